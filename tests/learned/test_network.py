import itertools

import numpy as np
import pytest
import torch

import lbo
from lbo.learned import LBO, TianNetwork, UnrolledConfig, UnrolledNetwork
from lbo.linalg import symmetrize
from lbo.solvers.splitting.step import Iterate, Steps
from tests import reference

S = reference.correlation(12, 3, strength=0.5)
UNLIKE = S * np.outer(*[np.geomspace(0.5, 6, 12)] * 2)
each_problem = pytest.mark.parametrize("problem", [lbo.CovarianceProblem, lbo.PrecisionProblem])


def ladmm(problem, count, phi=1.01):
    """Equations (14) and (19) of Tian et al. in NumPy, with ρ = 1 for a mean variance of 1."""
    A, W = problem.S.numpy(), problem.weights.numpy()
    Y, U = (matrix.numpy() for matrix in problem.start())
    X, precision = Y, problem.kind == "precision"
    rho = A.diagonal().mean() ** 2 if precision else 1.0
    step = 1 / (rho * phi)
    for _ in range(count):
        V = X - (X - Y + U / rho) / phi
        d, Q = np.linalg.eigh(V - step * A if precision else (V + step * A) / (1 + step))
        x = (d + np.sqrt(d**2 + 4 * step)) / 2 if precision else np.maximum(d, problem.floor.item())
        X = Q * x @ Q.T
        V = Y + (X - Y + U / rho) / phi
        Y = np.sign(V) * np.maximum(np.abs(V) - step * W, 0)
        U = U + rho * (X - Y)
        yield X, Y, U


def random_network(spread, seed=0, **config):
    torch.manual_seed(seed)
    network = UnrolledNetwork(UnrolledConfig(**config))
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=spread)
    return network


def stages(network, problem, count, start=None):
    state = network.start(problem, start or problem.start())
    with torch.no_grad():
        return [(state := network(problem, state)).iterate for _ in range(count)]


@each_problem
@pytest.mark.parametrize(
    ("schedule", "blocks"),
    list(itertools.product(["scalar", "diagonal", "entrywise"], [False, True])),
)
def test_the_untrained_network_is_ladmm(problem, schedule, blocks):
    network = UnrolledNetwork(UnrolledConfig(schedule=schedule, eta=blocks, xi=blocks))
    problem = problem(UNLIKE, 0.1 * UNLIKE.diagonal().mean())
    for iterate, expected in zip(stages(network, problem, 8), ladmm(problem, 8), strict=True):
        np.testing.assert_allclose(iterate[:3], expected, rtol=1e-7, atol=1e-10)


@each_problem
@pytest.mark.parametrize("network", [UnrolledNetwork, TianNetwork])
def test_as_a_solver_it_is_ladmm_in_the_normalised_units(problem, network):
    """A precision problem is normalised to its correlations, a covariance one by one factor."""
    deviations = np.sqrt(UNLIKE.diagonal())
    unit = np.outer(deviations, deviations)
    unit = unit if problem is lbo.PrecisionProblem else UNLIKE.diagonal().mean()
    W = reference.weights(S, 0.1) * np.outer(deviations, deviations)
    solver, posed = LBO(network()), problem(UNLIKE, W)
    state = solver.init(posed, posed.start())
    for _, Y, _ in ladmm(problem(UNLIKE / unit, W / unit), 6):
        with torch.no_grad():
            state = solver.step(posed, state)
        expected = Y / unit if problem is lbo.PrecisionProblem else Y * unit
        np.testing.assert_allclose(solver.candidate(posed, state).matrix, expected, 1e-7, 1e-10)


@each_problem
@pytest.mark.parametrize(("spread", "seed"), [(0.1, 0), (0.3, 1), (1.0, 2), (10.0, 3)])
def test_random_weights_keep_the_structure_and_still_converge(problem, spread, seed):
    network, problem = random_network(spread, seed), problem(S, 0.1)
    for X, Y, _, _ in stages(network, problem, 2):
        assert torch.equal(X, X.T)
        assert torch.equal(Y, Y.T)
        spectrum = torch.linalg.eigvalsh(X)
        assert spectrum[0] > -1e-15 * spectrum[-1] if spread > 1 else spectrum[0] > 0
    solution = lbo.solve(problem, LBO(network))
    gap = getattr(reference, f"{problem.kind}_gap")
    assert gap(S, 0.1, solution) <= 1e-6


@each_problem
def test_the_optimum_is_a_fixed_point_for_any_weights(problem):
    problem = problem(S, 0.1)
    solution = lbo.solve(problem, tol=1e-14)
    polished = lbo.solvers.ADMM(rho=1.0)
    state = polished.init(
        problem, lbo.problems.Pair(*map(torch.tensor, (solution.matrix, solution.dual)))
    )
    for _ in range(500):
        state = polished.step(problem, state)
    optimum = state.iterate.pair
    for iterate in stages(random_network(0.2), problem, 2, optimum):
        np.testing.assert_allclose(iterate.pair, optimum, atol=1e-6)


@each_problem
def test_random_weights_commute_with_reordering(problem):
    order = np.ix_(*[np.random.default_rng(0).permutation(len(S))] * 2)
    network = random_network(0.1)
    base, shuffled = (stages(network, problem(A, 0.1), 4)[-1] for A in (S, S[order]))
    np.testing.assert_allclose(shuffled.Y, base.Y.numpy()[order], atol=1e-9)


@each_problem
def test_the_spectral_block_passes_gradcheck_at_the_identity(problem):
    identity = torch.eye(3, dtype=torch.float64)
    block, problem = random_network(0.2).eta, problem(identity, 0.1)

    def eta(U, alpha, context):
        iterate = Iterate(1.5 * identity, identity, symmetrize(U), U)
        return block(problem, iterate, Steps(alpha, identity, 1 + 0 * identity), context)

    inputs = (0 * identity, identity[0, 0].clone(), torch.randn(32, dtype=torch.float64))
    assert torch.autograd.gradcheck(eta, [tensor.requires_grad_() for tensor in inputs])


@each_problem
def test_every_parameter_gets_a_finite_gradient(problem):
    network, problem = random_network(0.05), problem(S, 0.1)
    state = network.start(problem, problem.start())
    for _ in range(3):
        state = network(problem, state)
    problem.training_gap(*state.iterate.pair).log().backward()
    for name, weight in network.named_parameters():
        if problem.kind == "precision" or "metric" not in name:
            assert 0 < weight.grad.abs().max() < torch.inf, name


def test_the_training_gap_is_the_true_gap_or_a_finite_stand_in():
    problem = lbo.PrecisionProblem(S, 0.1)
    X, U = problem.start()
    assert problem.training_gap(X, U).item() == pytest.approx(problem.certify(X, U).gap.item())
    assert problem.training_gap(X, U) < problem.training_gap(-X, U) < torch.inf


def test_admm_takes_over_when_the_stages_run_out():
    solution = lbo.solve(
        lbo.PrecisionProblem(S, 0.1), LBO(UnrolledNetwork(UnrolledConfig(stages=3)))
    )
    assert solution.solver == "lbo+adaptive_admm"
    assert [record.iteration for record in solution.history] == list(range(1, solution.n_iter + 1))


@pytest.mark.parametrize(
    ("problem", "family", "parameters"),
    [(lbo.CovarianceProblem, "toeplitz", {"rho": 0.9}), (lbo.PrecisionProblem, "banded", {})],
)
def test_the_shipped_weights_need_fewer_iterations_than_admm(problem, family, parameters):
    problem = problem(lbo.datasets.sample(family, p=230, n=100, seed=1, **parameters).S, 0.08)
    learned = lbo.solve(problem, "lbo")
    assert learned.solver == "lbo"
    assert 1.5 * learned.n_iter <= lbo.solve(problem, lbo.solvers.ADMM(rho=1.0)).n_iter


def test_a_schedule_is_for_one_problem():
    batch = lbo.PrecisionProblem(torch.eye(3, dtype=torch.float64).repeat(2, 1, 1), 0.1)
    with pytest.raises(ValueError, match="batch of 2"):
        lbo.learned.schedule(lbo.learned.UnrolledNetwork(), batch)
