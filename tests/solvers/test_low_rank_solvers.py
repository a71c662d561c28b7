from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import lbo
from lbo.datasets.structured_models import spiked, spiked_two_block, two_block
from lbo.problems.low_rank import LowRankSparseProblem
from lbo.problems.low_rank_convex import LorecProblem
from lbo.solvers import ConvergenceWarning
from lbo.solvers.low_rank.lorec import Lorec
from lbo.solvers.low_rank.sau import SAU, Smoothing

# The model, the penalty and the rank penalty.
CASES = {
    "sparse": (two_block, 0.1, np.inf),
    "spiked": (spiked, 0.2, 3.0),
    "both": (spiked_two_block, 0.2, 8.0),
}


def covariance(model=spiked_two_block, p=24, n=60, seed=0):
    rng = np.random.default_rng(seed)
    return np.cov(rng.multivariate_normal(np.zeros(p), model(p, rng), n, method="cholesky").T)


def scalar_prox(d, weight, q):
    bend = (weight * q * (1 - q)) ** (1 / (2 - q))
    if d <= bend + q * weight * bend ** (q - 1):
        return 0.0
    x = brentq(lambda x: x - d + q * weight * x ** (q - 1), bend, d)
    return x if (x - d) ** 2 / 2 + weight * x**q < d**2 / 2 else 0.0


@pytest.mark.parametrize("q", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("case", CASES)
def test_the_answer_meets_the_papers_conditions(case, q):
    model, penalty, rank_penalty = CASES[case]
    S = covariance(model)
    solution = lbo.solve(LowRankSparseProblem(S, penalty, rank_penalty, q, floor=0), SAU(), 1e-9)
    L, R, multiplier = solution.low_rank, solution.sparse, solution.dual
    assert np.array_equal(solution.matrix, L + R)
    for A in (L, R, multiplier):
        assert np.array_equal(A, A.T)
        assert np.linalg.eigvalsh(A)[0] > -1e-12
    assert (R == 0).any()
    assert np.abs(R @ multiplier).max() < 1e-6
    G, W, support = L + R - S, penalty * (1 - np.eye(len(S))), R != 0
    slopes = q * W[support] * np.abs(R[support]) ** (q - 1) * np.sign(R[support])
    assert_allclose((G - multiplier)[support], -slopes, atol=1e-7)
    value = np.sum(G**2) / 2 + np.sum(W * np.abs(R) ** q)
    if np.isfinite(rank_penalty):
        d, Q = np.linalg.eigh(L - G / 1.05)
        kept = np.array([scalar_prox(x, rank_penalty / 1.05, q) for x in d])
        assert_allclose(L, (Q * kept) @ Q.T, atol=1e-7)
        value += rank_penalty * np.sum(kept**q)
    assert solution.rank == np.linalg.matrix_rank(L)
    assert solution.objective == pytest.approx(value)


@pytest.mark.parametrize("q", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("case", CASES)
def test_the_smoothed_objective_never_rises_within_a_level(case, q):
    model, penalty, rank_penalty = CASES[case]
    S = covariance(model)
    problem, solver = LowRankSparseProblem(S, penalty, rank_penalty, q), SAU(6, 15)
    state, levels = solver.init(problem, problem.start()), {}
    while isinstance(state, Smoothing):
        L, R, mu = state.L.numpy(), state.R.numpy(), state.mu
        psi = np.where(np.abs(R) > mu, np.abs(R), R**2 / (2 * mu) + mu / 2)
        d = np.linalg.eigvalsh(L)
        value = np.sum((L + R - S) ** 2) / 2 + np.sum(rank_penalty * d[d > 1e-9] ** q)
        levels.setdefault(mu, []).append(value + penalty * np.sum((1 - np.eye(len(S))) * psi**q))
        assert np.linalg.eigvalsh(R)[0] > 0
        state = solver.step(problem, state)
    assert len(levels) == 6
    assert all(b <= a * (1 + 1e-13) for values in levels.values() for a, b in pairwise(values))
    first = levels[max(levels)]
    assert first[-1] < first[0]


def test_exact_parts_are_recovered():
    rng = np.random.default_rng(0)
    B = rng.standard_normal((30, 2))
    R = np.eye(30) + 0.4 * (np.eye(30, k=7) + np.eye(30, k=-7))
    solution = lbo.solve(LowRankSparseProblem(B @ B.T + R, 0.03, 2.0), SAU())
    assert solution.rank == 2
    assert np.array_equal(solution.sparse != 0, R != 0)
    assert_allclose(solution.low_rank, B @ B.T, rtol=0.03, atol=0.1)


def test_a_residual_is_reported_and_never_a_gap():
    with pytest.warns(ConvergenceWarning, match="stationarity residual") as caught:
        solution = lbo.solve(LowRankSparseProblem(covariance(), 0.2, 8.0), SAU(), max_iter=2)
    assert "gap" not in str(caught[0].message)
    assert solution.gap is None
    assert not hasattr(solution.history[-1], "gap")
    assert solution.residual == solution.history[-1].residual > 1e-6
    assert np.linalg.eigvalsh(solution.sparse)[0] > 0


@pytest.mark.parametrize("unit", [1e-12, 1e6])
def test_units_do_not_matter(unit):
    expected = lbo.solve(LowRankSparseProblem(covariance(), 0.2, 8.0), SAU())
    problem = LowRankSparseProblem(unit * covariance(), 0.2 * unit**1.5, 8.0 * unit**1.5)
    scaled = lbo.solve(problem, SAU())
    assert np.array_equal(scaled.sparse != 0, expected.sparse != 0)
    assert_allclose(scaled.matrix / unit, expected.matrix, atol=1e-4)


def test_an_earlier_answer_is_a_start_but_does_not_fix_the_support():
    S = covariance(two_block)
    problem = LowRankSparseProblem(S, 0.1, np.inf)
    assert lbo.solve(problem, SAU(), init=lbo.solve(problem, SAU(), 1e-8)).n_iter == 0
    diagonal = lbo.solve(LowRankSparseProblem(S, 50.0, np.inf), SAU())
    assert_allclose(diagonal.matrix, np.diag(np.diag(S)))
    assert np.count_nonzero(lbo.solve(problem, SAU(), init=diagonal).sparse) > 4 * len(S)
    assert lbo.solve(lbo.CovarianceProblem(S, 0.1), init=diagonal).converged


def test_an_infinite_weight_forces_a_zero():
    W = np.full((24, 24), 0.1)
    W[0, 1] = W[1, 0] = np.inf
    sparse = lbo.solve(LowRankSparseProblem(covariance(two_block), W, np.inf), SAU()).sparse
    assert sparse[0, 1] == 0 != sparse[1, 2]


@pytest.mark.parametrize(
    "S",
    [np.zeros((3, 3)), [[2.0]], [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], np.ones((4, 4))],
)
@pytest.mark.parametrize("penalties", [(0.0, 0.0), (0.05, 0.5), (np.inf, np.inf)])
def test_degenerate_input_gives_a_definite_matrix(S, penalties):
    solution = lbo.solve(LowRankSparseProblem(S, *penalties), SAU())
    assert np.linalg.eigvalsh(solution.matrix)[0] > 0


def test_a_batch_of_tensors():
    members = [covariance(spiked, seed=seed) for seed in range(2)]
    problem = LowRankSparseProblem(torch.tensor(np.array(members)), 0.2, 3.0)
    batch = lbo.solve(problem, SAU(), 1e-8)
    for k, S in enumerate(members):
        alone = lbo.solve(LowRankSparseProblem(S, 0.2, 3.0), SAU(), 1e-8)
        assert_allclose(batch.low_rank[k], alone.low_rank)
        assert batch.rank[k] == alone.rank
    assert lbo.solve(problem, SAU(), init=batch).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.1, 1.0, 1.0), "q is 1.0"),
        ((0.1, 1.0, 0), "q is 0"),
        ((0.1, -1.0), "rank_penalty is -1"),
        ((0.1, np.nan), "rank_penalty is nan"),
        ((-0.1, 1.0), "negative"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        LowRankSparseProblem(np.eye(3), *arguments)


@pytest.mark.parametrize(("penalty", "rank_penalty"), [(0.3, 1.0), (0.1, 0.5), (0.5, 50.0)])
def test_lorec_agrees_with_cvxpy(penalty, rank_penalty):
    S = covariance(p=8)
    L, R = (cp.Variable((8, 8), symmetric=True) for _ in range(2))
    value = cp.sum_squares(L + R - S) / 2 + rank_penalty * cp.normNuc(L)
    value += penalty * cp.sum(cp.multiply(1 - np.eye(8), cp.abs(R)))
    expected = cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL)
    solution = lbo.solve(LorecProblem(S, penalty, rank_penalty), Lorec(), tol=1e-9)
    assert solution.objective == pytest.approx(expected, rel=1e-6)
    assert_allclose(solution.matrix, L.value + R.value, atol=1e-3)
    assert solution.gap <= 1e-9
    assert solution.residual is None
