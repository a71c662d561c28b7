import tracemalloc

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import lbo
from lbo.learned import LBO, DualAscentConfig, DualAscentNetwork
from lbo.learned.networks.dual_ascent.point import Point
from lbo.learned.stages import TorchStages
from lbo.problems import Pair
from lbo.problems.prediction import Guess
from lbo.solvers.base import Stalled


def scrambled(size=0.1, **settings):
    torch.manual_seed(0)
    network = DualAscentNetwork(DualAscentConfig(**settings))
    for name, weight in network.named_parameters():
        if "readout" in name:
            torch.nn.init.normal_(weight, std=size)
    return network


def covariance(p=40, seed=0):
    S = lbo.datasets.sample("sectors", p, n=30, seed=seed).S
    scales = np.geomspace(0.5, 2, p)
    return S * np.outer(scales, scales)


def mixed_penalty(p=40):
    """Uneven weights with a penalised diagonal, forced zeros and a free pair."""
    W = np.random.default_rng(0).uniform(0.03, 0.1, (p, p))
    W[0, 5:9] = np.inf
    W = W + W.T
    W[1, 2] = W[2, 1] = 0
    return W


def stages(network, problem, count, start=None):
    state = network.start(problem, start or problem.start())
    for _ in range(count):
        state = network(problem, state)
    return state


def assert_optimal(problem, solution, tol):
    """The optimality conditions, from NumPy's inverse."""
    X, S, W = np.asarray(solution.matrix), problem.S.numpy(), problem.weights.numpy()
    U = np.linalg.inv(X) - S
    assert (np.abs(U) <= W + tol).all()
    np.testing.assert_allclose(U[X != 0], np.copysign(W, X)[X != 0], atol=tol)


SWITCHES = [{}, {"controller": False}, {"eta": False}, {"xi": False}, {"entry_hidden": 6}]


@pytest.mark.parametrize("penalty", [0.1, mixed_penalty()], ids=["scalar", "matrix"])
@pytest.mark.parametrize(
    "network", [DualAscentNetwork(), scrambled(0.6), *(scrambled(**s) for s in SWITCHES)]
)
@torch.no_grad()
def test_the_compiled_stages_are_those_of_the_definition(network, penalty):
    problem = lbo.PrecisionProblem(covariance(), penalty)
    scaled, units = problem.normalized()
    start = problem.start()
    solver = network.solver(problem)
    compiled = solver.init(problem, start)
    state = network.start(scaled, Pair(start.matrix / units.matrix, start.dual / units.dual))
    for _ in range(12):
        compiled, state = solver.step(problem, compiled), network(scaled, state)
        answer = solver.candidate(problem, compiled)
        for ours, defined, unit in zip(answer, state.iterate.pair, units, strict=True):
            torch.testing.assert_close(ours, defined * unit, atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize("penalty", [0.1, mixed_penalty(90)], ids=["scalar", "matrix"])
@torch.no_grad()
def test_so_are_the_shipped_ones_in_float32_as_a_solve_runs_them(penalty):
    """Only a few stages: once rounding decides whether an entry is bound, the two part ways."""
    problem = lbo.PrecisionProblem(covariance(90), penalty)
    network = LBO().network(problem)
    compiled = network.compiled(problem)(network, problem, problem.start(), 1e-6, single=True)
    defined = TorchStages(network, problem, problem.start(), 1e-6, single=False)
    for _ in range(4):
        assert compiled.advance()
        assert defined.advance()
        torch.testing.assert_close(compiled.pair(), defined.pair(), atol=1e-4, rtol=1e-4)
        assert compiled.rough_gap == pytest.approx(defined.rough_gap, rel=1e-3)
    assert compiled.ascent.packed.dtype == np.float32


class InTorch(DualAscentNetwork):
    """A subclass never runs compiled."""


@pytest.mark.parametrize("network", [DualAscentNetwork, InTorch])
@pytest.mark.parametrize("penalty", [0.1, mixed_penalty(70)], ids=["scalar", "matrix"])
def test_the_stages_alone_reach_the_optimum_far_below_float32(penalty, network):
    problem = lbo.PrecisionProblem(covariance(70), penalty)
    solution = lbo.solve(problem, LBO(network()), tol=1e-13)
    assert solution.solver == "lbo"
    assert_optimal(problem, solution, 2e-4)


@pytest.mark.parametrize("p", [1, 2, 3, 6])
def test_the_smallest_problems(p):
    problem = lbo.PrecisionProblem(covariance(p), 0.01)
    assert_optimal(problem, lbo.solve(problem, LBO(scrambled()), tol=1e-12), 1e-4)


def test_equal_correlations_have_their_closed_form():
    """Every variable has the same score, and all but one eigenvalue are equal."""
    off = 1 - np.eye(30)
    solution = lbo.solve(lbo.PrecisionProblem(1 - 0.4 * off, 0.1), LBO(scrambled()), tol=1e-12)
    np.testing.assert_allclose(solution.matrix, np.linalg.inv(1 - 0.5 * off), atol=1e-5)


@pytest.mark.parametrize("size", [3.0, float("nan")])
def test_any_weights_give_a_certified_answer(size):
    network = scrambled(1.0)
    for weight in network.parameters():
        weight.data *= size
    problem = lbo.PrecisionProblem(covariance(), 0.1)
    assert_optimal(problem, lbo.solve(problem, LBO(network), tol=1e-10), 1e-3)


@torch.no_grad()
def test_the_stage_after_a_rejection_goes_uphill_whatever_xi_says():
    problem, network = lbo.PrecisionProblem(covariance(), 0.1).normalized()[0], DualAscentNetwork()
    network.xi_entries.readout.bias[0] = -2
    start, first, second = (stages(network, problem, count).point.value for count in range(3))
    assert start == first < second


@torch.no_grad()
def test_the_optimum_is_a_fixed_point_for_any_weights():
    problem, _ = lbo.PrecisionProblem(torch.tensor(covariance()), 0.1).normalized()
    best = lbo.solve(problem, "bcd", tol=1e-14)
    state = stages(scrambled(0.5), problem, 3, Pair(best.matrix, best.dual))
    assert problem.certify(*state.iterate.pair).gap < 1e-11


@torch.no_grad()
def test_reordering_the_variables_reorders_the_stages():
    S, order, network = covariance(), np.random.default_rng(0).permutation(40), scrambled()
    plain, shuffled = (
        stages(network, lbo.PrecisionProblem(A, 0.1).normalized()[0], 6).point.U
        for A in (S, S[np.ix_(order, order)])
    )
    torch.testing.assert_close(shuffled, plain[order][:, order])


@torch.no_grad()
def test_each_member_of_a_batch_takes_and_rejects_its_own_steps():
    S = np.array([covariance(seed=seed) for seed in range(4)]).reshape(2, 2, 40, 40)
    problem, network = lbo.PrecisionProblem(S, 0.1).normalized()[0], scrambled(0.6)
    state, mixed = network.start(problem, problem.start()), False
    for _ in range(6):
        state = network(problem, state)
        mixed |= len((state.point.value == state.trial.value).unique()) == 2
    assert mixed
    for index in np.ndindex(2, 2):
        alone = stages(network, problem.member(index), 6)
        torch.testing.assert_close(state.point.U[index], alone.point.U)


def test_a_stage_reads_nothing_back_from_the_device():
    class Refusal(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            waits = ("_local_scalar_dense", "nonzero", "check_errors", "eigh", "cholesky_inverse")
            assert not any(name in str(function) for name in waits), function
            return function(*args, **(kwargs or {}))

    problem, network = lbo.PrecisionProblem(covariance(), 0.1).normalized()[0], scrambled()
    state = stages(network, problem, 1)
    with Refusal():
        assert network(problem, state).stage == 2


def test_the_gradient_of_the_inverse_and_of_the_determinant():
    S, U = torch.tensor(covariance(5)), torch.zeros(5, 5, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda U: Point.at(S, U + U.mT)[1:], U)


def test_every_block_gets_a_gradient_from_the_gap():
    problem, network = lbo.PrecisionProblem(covariance(), 0.1).normalized()[0], scrambled(0.02)
    problem.training_gap(*stages(network, problem, 4).iterate.pair).backward()
    for name, weight in network.named_parameters():
        assert 0 < weight.grad.norm() < torch.inf, name


@torch.no_grad()
def test_an_indefinite_guess_retreats_until_it_is_definite():
    problem, network = lbo.PrecisionProblem(covariance(), 0.3).normalized()[0], DualAscentNetwork()
    guess = Guess(problem.start().matrix, problem.weights * -torch.ones(40, 40).double())
    assert torch.linalg.eigvalsh(problem.S + guess.dual)[0] < 0
    solver = network.solver(problem)
    dual = solver.candidate(problem, solver.init(problem, guess)).dual
    assert torch.linalg.eigvalsh(problem.S + dual)[0] > 0
    torch.testing.assert_close(dual, network.start(problem, guess).point.U)


@pytest.mark.parametrize(("rho", "n", "definite"), [(0.5, 100, True), (0.97, 400, False)])
@torch.no_grad()
def test_a_cold_start_thresholds_s_if_that_is_sparse_and_definite(rho, n, definite):
    S = np.corrcoef(lbo.datasets.sample("toeplitz", 40, n, rho=rho).X.T)
    W = np.where(np.abs(np.subtract.outer(range(40), range(40))) > 4, 1, 0.05) * (1 - np.eye(40))
    problem, network = lbo.PrecisionProblem(S, W), DualAscentNetwork()
    thresholded = -np.clip(S, -W, W)
    assert (np.linalg.eigvalsh(S + thresholded)[0] > 0) == definite
    start, solver = problem.start(), network.solver(problem)
    compiled = solver.candidate(problem, solver.init(problem, start)).dual
    for dual in (compiled, network.start(problem, start).point.U):
        np.testing.assert_allclose(dual, thresholded if definite else start.dual, atol=1e-12)


def test_with_no_definite_start_the_stages_stall_and_keep_it():
    S = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    problem = lbo.PrecisionProblem(S, 0.1)
    guess = Guess(torch.eye(3).double(), torch.zeros(3, 3).double())
    solver = DualAscentNetwork().solver(problem)
    state = solver.init(problem, guess)
    with pytest.raises(Stalled):
        solver.step(problem, state)
    assert solver.candidate(problem, state) is guess


def test_a_warm_start_saves_stages():
    solver, S = LBO(DualAscentNetwork()), covariance()
    near = lbo.solve(lbo.PrecisionProblem(S, 0.102), solver)
    cold, warm = (lbo.solve(lbo.PrecisionProblem(S, 0.1), solver, init=s) for s in (None, near))
    assert warm.n_iter < 0.7 * cold.n_iter


def test_one_certificate_and_twelve_matrices_are_enough():
    problem, solver = lbo.PrecisionProblem(covariance(300), 0.1), LBO(DualAscentNetwork())
    assert len(lbo.solve(problem, solver).history) == 1
    lbo.solve(lbo.PrecisionProblem(covariance(), 0.1), solver, tol=1e-13)
    for tol, matrices in ((1e-6, 6), (1e-13, 12)):
        tracemalloc.start()  # It sees NumPy's arrays, which are all of the solver's own.
        lbo.solve(problem, solver, tol=tol)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak <= matrices * problem.S.nbytes


def test_the_shipped_weights_take_fewer_stages_than_the_control():
    problems = [lbo.PrecisionProblem(covariance(120, seed), 0.08) for seed in range(4)]
    trained, control = (
        sum(lbo.solve(problem, name).n_iter for problem in problems)
        for name in ("lbo", "lbo_untrained")
    )
    assert 1.1 * trained < control


def test_other_problems_are_refused():
    with pytest.raises(ValueError, match="only a precision problem"):
        lbo.solve(lbo.CovarianceProblem(covariance(), 0.1), LBO(DualAscentNetwork()))
