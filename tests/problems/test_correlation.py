"""The nearest correlation matrix, against CVXPY and a published example."""

import cvxpy as cp
import numpy as np
import pytest
import torch

import lbo
from lbo.datasets.invalid_correlations import log_uniform_weights, perturbed
from lbo.problems import CorrelationProblem

SOLVERS = ["auto", "admm", "ladmm", "anderson_admm", "lbo", "lbo_untrained", "cvxpy"]


def invalid(p, seed=0):
    rng = np.random.default_rng(seed)
    return perturbed(np.corrcoef(rng.standard_normal((p, p // 2 + 2))), 0.3, rng)


def posed(kind, p=9):
    G, H, floor = invalid(p), np.ones((p, p)), 0.0
    if kind != "equal":
        H, floor = log_uniform_weights(p, 0.5, np.random.default_rng(1)), 0.05
    if kind == "fixed":  # With zeros between them, these two would not be definite.
        G[[0, 1, 1, 2], [1, 0, 2, 1]], H[[0, 1, 1, 2], [1, 0, 2, 1]] = 0.7, np.inf
    if kind == "missing":
        G[[3, 5], [5, 3]], H[[0, 4], [4, 0]] = np.nan, 0.0
    return G, H, floor


def by_cvxpy(G, H, floor):
    X, fixed = cp.Variable(G.shape, symmetric=True), np.isinf(H) | np.eye(len(G), dtype=bool)
    misfit = cp.multiply(np.where(fixed | np.isnan(G), 0, H), X - np.nan_to_num(G))
    constraints = [X >> floor * np.eye(len(G)), X[fixed] == np.where(np.eye(len(G)), 1, G)[fixed]]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit) / 2), constraints)
    problem.solve(solver="SCS", eps=1e-10)
    return problem.value, X.value


@pytest.fixture(scope="module", params=["equal", "weighted", "fixed", "missing"])
def case(request):
    arguments = posed(request.param)
    return arguments, *by_cvxpy(*arguments)


def assert_feasible(X, G, H, floor):
    assert (np.diag(X) == 1).all()
    assert (X == X.T).all()
    assert np.linalg.eigvalsh(X)[0] >= floor
    assert (X[np.isinf(H)] == G[np.isinf(H)]).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_agrees_with_cvxpy(case, solver):
    arguments, optimum, expected = case
    solution = lbo.solve(CorrelationProblem(*arguments), solver, tol=1e-7)
    assert solution.converged
    assert solution.objective == pytest.approx(optimum, rel=2e-7)
    np.testing.assert_allclose(solution.matrix, expected, atol=2e-3)
    assert_feasible(solution.matrix, *arguments)
    assert np.linalg.eigvalsh(solution.dual)[0] > -1e-13


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [0, 2])
def test_an_early_answer_is_feasible_and_brackets_the_optimum(case, max_iter):
    arguments, optimum, _ = case
    solution = lbo.solve(CorrelationProblem(*arguments), "admm", max_iter=max_iter)
    assert_feasible(solution.matrix, *arguments)
    assert -np.inf < solution.bound < optimum < solution.objective


@pytest.mark.parametrize("p", [30, 220])
def test_equal_weights_take_a_few_steps_of_newton(p):
    problem = CorrelationProblem(invalid(p), 3.0, 0.01)
    solution = lbo.solve(problem, tol=1e-10)
    assert (solution.solver, solution.converged) == ("dual_newton", True)
    assert solution.n_iter <= 5
    assert solution.objective == pytest.approx(lbo.solve(problem, "admm").objective, rel=2e-6)
    assert lbo.solve(problem, init=solution).n_iter == 0
    with pytest.raises(ValueError, match="needs equal weights"):
        lbo.solve(CorrelationProblem(*posed("weighted")), "dual_newton")


@pytest.mark.parametrize("solver", ["auto", "anderson_admm", "admm"])
@pytest.mark.parametrize("rows", [4, 40])
def test_a_valid_matrix_comes_back_unchanged(solver, rows):
    G = np.corrcoef(np.random.default_rng(0).standard_normal((12, rows)))
    G = (G + G.T) / 2
    np.fill_diagonal(G, 1)
    for weights in (None, np.inf):
        solution = lbo.solve(CorrelationProblem(G, weights), solver)
        assert (solution.matrix == G).all()
        assert (solution.gap, solution.n_iter) == (0, 0)


@pytest.mark.parametrize("decimals", [2, 7, 10, 13])
def test_a_singular_matrix_that_was_rounded(decimals):
    G = np.corrcoef(np.random.default_rng(0).standard_normal((40, 10))).round(decimals)
    for weights in (None, log_uniform_weights(40, 1, np.random.default_rng(1))):
        solution = lbo.solve(CorrelationProblem(G, weights))
        assert solution.converged
        assert np.abs(solution.matrix - G).max() < 10.0 ** (1 - decimals) + 1e-12


def test_missing_entries_that_can_be_filled_cost_nothing():
    G = np.where(np.abs(np.subtract.outer(range(8), range(8))) <= 1, 0.9, np.nan)
    np.fill_diagonal(G, 1)
    for weights in (None, np.inf):
        solution = lbo.solve(CorrelationProblem(G, weights))
        assert solution.converged
        np.testing.assert_allclose(solution.matrix[G > 0], G[G > 0], atol=1e-9)
        assert np.linalg.eigvalsh(solution.matrix)[0] > -1e-14


def test_a_batch_and_the_unit_of_the_weights():
    members = [posed(kind) for kind in ("equal", "fixed", "missing")]
    G, H, floor = (torch.tensor(np.array(each)) for each in zip(*members, strict=True))
    batch = lbo.solve(CorrelationProblem(G, 1e-20 * H, floor), tol=1e-8)
    for X, member in zip(batch.matrix, members, strict=True):
        np.testing.assert_allclose(X, lbo.solve(CorrelationProblem(*member)).matrix, atol=3e-3)


@pytest.mark.parametrize(
    ("entries", "floor", "message"),
    [
        ({(1, 4): 1.2}, 0, "among 'b' and 'e'\\."),
        ({(1, 4): 0.9}, 0.2, "at least 0.2 has the fixed entries among 'b' and 'e'"),
        ({(0, 1): 0.9, (1, 2): 0.9, (0, 2): -0.5, (2, 5): 0.1}, 0, "among 'a', 'b' and 'c'\\."),
        ({(0, 1): 0.9, (1, 2): 0.9, (2, 3): 0.9, (0, 3): -0.9}, 0, "'a', 'b', 'c' and 'd'\\."),
        ({(2, 3): 1.0}, 0, "among 'c' and 'd' leave no room"),
    ],
)
def test_impossible_fixed_entries_are_named(entries, floor, message):
    G, H = invalid(7), np.ones((7, 7))
    for (i, j), value in entries.items():
        G[[i, j], [j, i]], H[[i, j], [j, i]] = value, np.inf
    with pytest.raises(ValueError, match=message):
        CorrelationProblem(G, H, floor, names=list("abcdefg"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)),), "square"),
        (([[1, 0.2], [0.3, 1]],), r"G\[0, 1\] is 0.2, but G\[1, 0\] is 0.3"),
        (([[1, np.nan], [0.3, 1]],), "Make the two equal"),
        (([[1, np.inf], [np.inf, 1]],), "Use NaN"),
        ((np.eye(2), -1), r"weights\[0, 1\] is -1"),
        ((np.eye(2), np.ones(2)), "weights have shape"),
        ((np.eye(2), None, 1.0), "floor below 1"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        CorrelationProblem(*arguments)
