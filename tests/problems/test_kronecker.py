"""The Kronecker sum, against CVXPY on the whole sum and against arrays of all its eigenvalues."""

from functools import reduce

import cvxpy as cp
import numpy as np
import pytest
import torch

import lbo
from lbo.inputs.axes import axis_grams
from lbo.linalg.kronecker import Sums
from lbo.problems import KroneckerProblem, UnboundedError

SOLVERS = ["auto", "admm", "ladmm", "anderson_admm", "lbo", "lbo_untrained"]


def grams(*sizes, n=1, seed=0):
    X = np.random.default_rng(seed).standard_normal((n, *sizes))
    return axis_grams(X + 0.6 * np.roll(X, 1, 1) + 0.6 * np.roll(X, 1, -1))


def whole(factors, kron=np.kron):
    """Θ₁ ⊕ Θ₂ ⊕ …"""
    identities = [np.eye(A.shape[0]) for A in factors]
    return sum(
        reduce(kron, [*identities[:k], A, *identities[k + 1 :]]) for k, A in enumerate(factors)
    )


def by_cvxpy(S, penalties):
    factors = [cp.Variable(A.shape, symmetric=True) for A in S]
    total = whole(factors, cp.kron)
    objective = -cp.log_det(total) / total.shape[0]
    for A, X, penalty in zip(S, factors, penalties, strict=True):
        W = penalty * (1 - np.eye(len(A)))
        objective += cp.sum(cp.multiply(A, X) + cp.multiply(W, cp.abs(X))) / len(A)
    problem = cp.Problem(cp.Minimize(objective))
    problem.solve(solver="SCS", eps=1e-9)
    return problem.value, total.value


@pytest.fixture(scope="module", params=[(5, 3), (2, 3, 3)], ids=["table", "tensor"])
def case(request):
    S = grams(*request.param, n=6)
    penalties = [0.3, 0.1, 0.2][: len(S)]
    return S, penalties, *by_cvxpy(S, penalties)


@pytest.mark.parametrize("solver", SOLVERS)
def test_agrees_with_cvxpy(case, solver):
    S, penalties, optimum, total = case
    solution = lbo.solve(KroneckerProblem(S, penalties), solver, tol=1e-9)
    assert solution.converged
    assert solution.objective == pytest.approx(optimum, abs=1e-7)
    np.testing.assert_allclose(whole(solution.matrix), total, atol=1e-3)
    lowest = [np.linalg.eigvalsh(A)[0] for A in solution.matrix]
    assert lowest[0] > 0
    np.testing.assert_allclose(lowest, lowest[0], rtol=1e-9)
    assert any((A == 0).any() for A in solution.matrix)
    for U, penalty in zip(solution.dual, penalties, strict=True):
        assert np.abs(U).max() <= penalty
        assert not np.diag(U).any()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [0, 1, 3])
def test_an_early_certificate_brackets_the_optimum(case, max_iter):
    S, penalties, optimum, _ = case
    solution = lbo.solve(KroneckerProblem(S, penalties), "admm", max_iter=max_iter)
    total = whole(solution.matrix)
    objective = -np.linalg.slogdet(total)[1] / len(total)
    for A, X, penalty in zip(S, solution.matrix, penalties, strict=True):
        objective += (np.sum(A * X) + penalty * np.abs(X - np.diag(np.diag(X))).sum()) / len(A)
    assert solution.objective == pytest.approx(objective, abs=1e-12)
    assert -np.inf < solution.bound < optimum < solution.objective


@pytest.mark.parametrize("condition", [1.0, 1e3, 1e12])
def test_the_quadrature_is_exact_to_rounding(condition):
    values = [np.geomspace(1 / condition, 1, p) for p in (7, 4, 5)]
    x = torch.tensor(np.array([np.pad(v, (0, 7 - len(v))) for v in values]))
    sums, s = Sums(x, (x > 0).double() / (x > 0).sum(-1, keepdim=True)), sum(np.ix_(*values))
    assert float(sums.mean_log) == pytest.approx(np.log(s).mean(), abs=1e-12)
    np.testing.assert_allclose(sums.reciprocals[1, :4], (1 / s).mean((0, 2)), rtol=1e-11)


def test_axes_whose_product_no_memory_could_hold():
    chain = 0.1 ** np.abs(np.subtract.outer(np.arange(100), np.arange(100)))
    solution = lbo.solve(KroneckerProblem([chain] * 6, 0.06), "anderson_admm")
    assert solution.converged
    np.testing.assert_allclose(solution.matrix[0], solution.matrix[5], atol=1e-6)


def test_an_axis_of_one_is_the_graphical_lasso():
    S = grams(1, 12, n=30)
    rows, columns = lbo.solve(KroneckerProblem(S, 0.1), tol=1e-11).matrix
    expected = lbo.solve(lbo.PrecisionProblem(S[1], 0.1), "admm", tol=1e-11).matrix
    np.testing.assert_allclose(columns + rows * np.eye(12), expected, atol=1e-4)


def test_units_batches_forced_zeros_and_warm_starts():
    S, W = grams(9, 6), 0.1 * (1 - np.eye(6))
    W[0, 1] = W[1, 0] = np.inf
    one = lbo.solve(KroneckerProblem(S, [0.1, W]), tol=1e-10)
    assert one.matrix[1][0, 1] == 0
    assert lbo.solve(KroneckerProblem(S, [0.1, W]), init=one).n_iter == 0
    units = torch.tensor([1.0, 1e8])[:, None, None]
    batch = [torch.tensor(A) * units for A in (*S, 0.1 * (1 - np.eye(9)), W)]
    both = lbo.solve(KroneckerProblem(batch[:2], batch[2:]), tol=1e-10)
    np.testing.assert_allclose(both.matrix[1] * units, [one.matrix[1]] * 2, atol=1e-4)
    with pytest.raises(ValueError, match="init has axes of the sizes"):
        lbo.solve(KroneckerProblem(S[::-1], 0.1), init=one)


def test_the_prox_and_the_loss_have_the_gradients_of_finite_differences():
    problem = KroneckerProblem(grams(4, 3), 0.2)
    Y, U = problem.start()

    def gap(steps):
        X = problem.prox(Y - steps[:, None, None] * U, steps)
        return problem.training_gap(*problem.regularizer.split(X + U))

    steps = torch.tensor([0.7, 1.3], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(gap, steps, eps=1e-4, nondet_tol=1e-6)


@pytest.mark.parametrize(
    ("S", "penalty", "error", "message"),
    [
        (np.eye(3), 0.1, ValueError, "a Gram matrix for each of two or more axes"),
        ([np.eye(3), 2 * np.eye(2)], 0.1, UnboundedError, "mean diagonals 1, 2"),
        ([np.eye(3), np.diag([2.0, 0])], 0.1, ValueError, r"Axis 1: S\[1, 1\] is 0"),
        ([np.eye(3), np.eye(2)], [0.1] * 3, ValueError, "3 items, but S has 2 axes"),
        ([np.eye(3), np.eye(2)], [0.1, np.ones((2, 2))], ValueError, "not identified"),
        ([np.eye(3), np.ones((2, 2))], 0.0, UnboundedError, "larger penalty"),
    ],
)
def test_refusals(S, penalty, error, message):
    with pytest.raises(error, match=message):
        lbo.solve(KroneckerProblem(S, penalty))
