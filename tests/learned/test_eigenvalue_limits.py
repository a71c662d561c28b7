"""The stage for covariance and barrier problems."""

import numpy as np
import pytest
import torch

import lbo
from lbo.learned import LBO, EigenvalueLimitsConfig, EigenvalueLimitsNetwork
from lbo.learned.stages import TorchStages
from lbo.linalg.eigenpairs import TriangleEigenpairs
from lbo.problems import Pair
from tests import reference

S = reference.correlation(14, 4, strength=0.6)
W = reference.weights(S, 0.08) + 0.02 * np.eye(14)
W[0, 3] = W[3, 0] = np.inf
W[1, 2] = W[2, 1] = 0
# Large enough to run in float32, and to follow eigenpairs. Its answer's largest eigenvalue is 10.8.
LARGE = lbo.datasets.sample("toeplitz", 260, 70, rho=0.8).S
PROBLEMS = {
    "floor": lambda S, W: lbo.CovarianceProblem(S, W, floor=0.2),
    "ceiling": lambda S, W: lbo.CovarianceProblem(S, W, floor=0.1, ceiling=2.5),
    "barrier": lambda S, W: lbo.BarrierProblem(S, W, tau=1e-3),
}
each_problem = pytest.mark.parametrize("pose", PROBLEMS.values(), ids=PROBLEMS)


def random_network(spread, seed=0):
    torch.manual_seed(seed)
    network = EigenvalueLimitsNetwork()
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=spread)
    for weight in network.policy.eta.parameters():
        weight.data.abs_()  # η drops a negative gain, and would then go untested.
    return network


@torch.no_grad()
def stages(network, problem, count, start=None):
    state = network.start(problem, start or problem.start())
    return [(state := network(problem, state)).iterate for _ in range(count)]


def test_the_first_untrained_stage_is_a_relaxed_step_of_xues_admm():
    problem, admm = PROBLEMS["floor"](S, W), lbo.solvers.ADMM(1.0, relaxation=1.6, splitting="xue")
    expected = admm.step(problem, admm.init(problem, problem.start())).iterate
    (found,) = stages(EigenvalueLimitsNetwork(), problem, 1)
    np.testing.assert_allclose([found.X, *found.pair], [expected.X, *expected.pair], atol=1e-12)


@each_problem
def test_the_compiled_stages_are_those_in_torch(pose):
    network, problem = random_network(0.1), pose(S, W)
    compiled = network.compiled(problem)(network, problem, problem.start(), 1e-6, single=False)
    with torch.no_grad():
        for iterate in stages(network, problem, 8):
            assert compiled.advance()
            compiled.within = False  # Otherwise its answer is shifted into the limits.
            np.testing.assert_allclose(compiled.pair(), iterate.pair, atol=1e-5)


@each_problem
@pytest.mark.parametrize(("spread", "seed"), [(0.1, 0), (1.0, 1), (10.0, 2)])
def test_any_weights_keep_the_limits_and_converge(pose, spread, seed):
    network, problem = random_network(spread, seed), pose(S, W)
    for X, Y, _, _ in stages(network, problem, 3):
        spectrum = torch.linalg.eigvalsh(X)
        assert torch.equal(Y, Y.T)
        assert Y[0, 3] == 0
        assert spectrum[0] > -1e-9
        torch.testing.assert_close(problem.limit(spectrum), spectrum)
    solution, exact = (lbo.solve(problem, solver, 1e-9) for solver in (LBO(network), "admm"))
    assert solution.objective == pytest.approx(exact.objective, rel=1e-8)


@each_problem
def test_the_optimum_is_a_fixed_point_and_order_does_not_matter(pose):
    network, problem, admm = random_network(0.1), pose(S, W), lbo.solvers.ADMM()
    state = admm.init(problem, problem.start())
    for _ in range(1500):
        state = admm.step(problem, state)
    optimum = state.iterate.pair
    np.testing.assert_allclose(stages(network, problem, 3, optimum)[-1].pair, optimum, atol=1e-6)
    order = np.ix_(*[np.random.default_rng(0).permutation(len(S))] * 2)
    base, shuffled = (stages(network, p, 4)[-1] for p in (problem, pose(S[order], W[order])))
    np.testing.assert_allclose(shuffled.Y, base.Y.numpy()[order], atol=1e-9)


def test_a_batch_takes_each_members_own_stages_and_trains_every_weight():
    batch = np.stack([S, reference.correlation(14, 5, seed=1)])
    network, problem = random_network(0.1), lbo.CovarianceProblem(batch, 0.08)
    state = network.start(problem, problem.start())
    for _ in range(3):
        state = network(problem, state)
    alone = stages(network, problem.member((1,)), 3)[-1]
    np.testing.assert_allclose(state.iterate.Y[1].detach(), alone.Y, atol=1e-10)
    problem.training_gap(*state.iterate.pair).log().sum().backward()
    assert all(0 < weight.grad.abs().max() < torch.inf for weight in network.parameters())


@pytest.mark.parametrize("single", [True, False], ids=["float32", "float64"])
@pytest.mark.parametrize(
    ("problem", "share"),
    [
        (lbo.CovarianceProblem(LARGE, 0.1), 0.2),
        (lbo.CovarianceProblem(LARGE, 0.1, floor=0.05, ceiling=9.0), 0.2),
        (lbo.BarrierProblem(LARGE, 0.1, 1e-4), 0.005),
    ],
    ids=["floor", "ceiling", "barrier"],
)
@torch.no_grad()
def test_the_shipped_stages_keep_to_the_definition_as_a_solve_runs_them(problem, share, single):
    """Followed eigenpairs lag a stage behind, so the error is measured against the stage's move."""
    network = LBO().network(problem)
    compiled = network.compiled(problem)(network, problem, problem.start(), 1e-6, single)
    defined = TorchStages(network, problem, problem.start(), 1e-6, single=False)
    for _ in range(5):
        before = torch.stack(defined.pair())
        assert compiled.advance()
        assert defined.advance()
        compiled.within = False  # Otherwise its answer is shifted into the limits.
        ours, after = torch.stack(compiled.pair()), torch.stack(defined.pair())
        assert (ours - after).norm() < share * (after - before).norm()
    assert compiled.work.dtype == (np.float32 if single else np.float64)
    assert problem.floor is None or compiled.pairs.age > 0


@pytest.mark.parametrize("limits", [{}, {"floor": 0.2}, {"floor": 0.05, "ceiling": 9.0}])
def test_a_large_problem_needs_few_eigendecompositions(limits, monkeypatch):
    decompose, calls = TriangleEigenpairs.of, []
    monkeypatch.setattr(TriangleEigenpairs, "of", lambda *A: calls.append(1) or decompose(*A))
    solution = lbo.solve(lbo.CovarianceProblem(LARGE, 0.1, **limits), "lbo", tol=1e-8)
    assert solution.solver == "lbo"
    assert reference.covariance_gap(LARGE, 0.1, solution, **limits) <= 1e-8
    assert 0 < len(calls) <= solution.n_iter / 3
    if "ceiling" in limits:
        assert np.linalg.eigvalsh(solution.matrix)[-1] == pytest.approx(limits["ceiling"])


def test_another_problem_is_refused():
    problem = lbo.PrecisionProblem(S, 0.1)
    with pytest.raises(ValueError, match="covariance and barrier"):
        EigenvalueLimitsNetwork(EigenvalueLimitsConfig(eta=False)).start(
            problem, Pair(*problem.start())
        )


def test_the_steps_of_a_network_that_drops_the_floor_can_be_listed():
    floored, free = lbo.PrecisionProblem(S, 0.1, floor=0.5), lbo.PrecisionProblem(S, 0.1)
    network = LBO().network(floored)
    assert lbo.learned.schedule(network, floored).equals(lbo.learned.schedule(network, free))
