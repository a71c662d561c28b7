import warnings
from functools import partial

import numpy as np
import pytest
import torch
from torch.autograd import forward_ad, gradcheck

import lbo
from lbo.dispatch import solver_names
from lbo.linalg import spectral_map
from lbo.solvers.adjoint import backward, conjugate_gradients, sweeps
from tests import reference
from tests.fake_device import fake_cuda

# Every limit here binds on the matrices below.
POSED = {
    "precision": (lbo.PrecisionProblem, {}),
    "precision_floor": (lbo.PrecisionProblem, {"floor": 0.5}),
    "covariance": (lbo.CovarianceProblem, {"floor": 0.6}),
    "covariance_ceiling": (lbo.CovarianceProblem, {"floor": 0.6, "ceiling": 1.8}),
    "barrier": (lbo.BarrierProblem, {"tau": 0.05}),
}


def tracked(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def answer(problem, solver="auto", tol=1e-13):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*below float64 rounding")
        return lbo.solve(problem, solver, tol, differentiable=True).matrix


def symmetric_noise(shape, seed):
    noise = torch.tensor(np.random.default_rng(seed).standard_normal(shape))
    return (noise + noise.mT) / 2


def gradients(build, S, W, solver="auto", tol=1e-13):
    S, W = tracked(S), tracked(W)
    loss = (answer(build(S, W), solver, tol) * symmetric_noise(S.shape, 1)).sum()
    return torch.autograd.grad(loss, (S, W))


def assert_matches_differences(build, S, penalty, step=1e-6):
    """Along one direction of S, and along the penalty."""
    to_S, to_penalty = gradients(build, S, penalty)
    S, G = torch.tensor(S), symmetric_noise(S.shape, 1)
    direction = symmetric_noise(S.shape, 2) * S.abs().mean()

    def slope(at):
        return float(((answer(at(step)) - answer(at(-step))) * G).sum()) / (2 * step)

    along_S = slope(lambda h: build(S + h * direction, penalty))
    along_penalty = slope(lambda h: build(S, penalty * (1 + h)))
    assert float((to_S * direction).sum()) == pytest.approx(along_S, rel=1e-3)
    assert float(to_penalty) * penalty == pytest.approx(along_penalty, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("name", POSED)
def test_gradcheck_of_every_input(name):
    cls, settings = POSED[name]
    S = reference.correlation(5, 8)
    W = reference.weights(S, 0.3) * np.exp(0.3 * symmetric_noise(S.shape, 0).numpy()) + 0.02
    forced = torch.zeros(5, 5, dtype=torch.float64)
    forced[0, 1] = forced[1, 0] = torch.inf

    def solved(S, W, *values):
        given = dict(zip(settings, values, strict=True))
        return answer(cls((S + S.T) / 2, (W + W.T) / 2 + forced, **given))

    inputs = [tracked(value) for value in (S, W, *settings.values())]
    torch.manual_seed(0)
    assert gradcheck(solved, inputs, eps=1e-4, atol=1e-5, rtol=1e-3, fast_mode=True)
    by_setting = torch.autograd.grad(solved(*inputs).square().sum(), inputs)[2:]
    assert all(gradient != 0 for gradient in by_setting)


def test_gradcheck_of_a_scalar_penalty_and_the_default_floor():
    def solved(rows, penalty):
        return answer(lbo.CovarianceProblem(rows.T @ rows - 0.3 * (1 - torch.eye(3)), penalty))

    inputs = tracked([[1.0, 0.6, -0.7]]), tracked(0.05)
    assert torch.linalg.eigvalsh(solved(*inputs))[0] < 1e-5
    assert gradcheck(solved, inputs, eps=1e-4, atol=1e-6, rtol=1e-4)


@pytest.mark.parametrize(
    ("build", "penalty"),
    [
        (lbo.PrecisionProblem, 0.01),
        (partial(lbo.PrecisionProblem, floor=0.2), 0.05),
        (lbo.CovarianceProblem, 0.05),
        (lbo.BarrierProblem, 0.05),
    ],
)
def test_central_differences_on_a_singular_matrix(build, penalty):
    assert_matches_differences(build, reference.correlation(60, 20, strength=0.95), penalty, 1e-5)


@pytest.mark.parametrize("penalty", [0.3, 0.005], ids=["sparse", "dense"])
def test_a_precision_against_the_optimality_conditions(penalty):
    S = reference.correlation(100, 400)
    S *= np.outer(*[np.linspace(0.7, 1.4, 100)] * 2)
    V = -gradients(lbo.PrecisionProblem, S, penalty, tol=1e-12)[0].numpy()
    X = lbo.solve(lbo.PrecisionProblem(S, penalty), tol=1e-12).matrix
    C, G = np.linalg.inv(X), symmetric_noise(S.shape, 1).numpy()
    assert not V[X == 0].any()
    np.testing.assert_allclose((C @ V @ C)[X != 0], G[X != 0], atol=1e-3)


@pytest.mark.parametrize("name", POSED)
def test_repeated_eigenvalues(name):
    cls, settings = POSED[name]
    assert_matches_differences(partial(cls, **settings), 0.05 * np.eye(6) + 0.95, 0.05, 1e-4)


@pytest.mark.parametrize("name", ["precision", "covariance", "barrier"])
def test_every_solver_gives_the_same_gradient(name):
    cls, settings = POSED[name]
    build, S = partial(cls, **settings), reference.correlation(10, 12)
    expected = gradients(build, S, 0.15)[0]
    for solver in sorted(set(solver_names(cls)) - {"cvxpy", "mm"}):  # These two take seconds.
        found = gradients(build, S, 0.15, solver, 1e-9)[0]
        assert (found - expected).norm() < 2e-3 * expected.norm(), solver


@pytest.mark.parametrize(
    ("name", "p"), [*((name, 8) for name in POSED), ("precision", 70), ("barrier", 70)]
)
def test_a_batch_is_its_members(name, p):
    cls, settings = POSED[name]
    S, penalty = tracked(np.array([reference.correlation(p, n) for n in (9, 300)])), tracked(0.2)
    together = answer(cls(S, penalty, **settings), tol=1e-10)
    apart = torch.stack([answer(cls(member, penalty, **settings), tol=1e-10) for member in S])
    G = symmetric_noise(S.shape, 1)
    found, expected = (torch.autograd.grad(X, (S, penalty), G) for X in (together, apart))
    for A, B in zip(found, expected, strict=True):
        assert (A - B).norm() < 1e-3 * B.norm()


@pytest.mark.parametrize(
    "build", [lbo.PrecisionProblem, partial(lbo.CovarianceProblem, floor=0.15)]
)
def test_components_are_differentiated_apart(build):
    S = np.kron(reference.correlation(66, 200), np.eye(2) + 0.01 * (1 - np.eye(2)))
    assert_matches_differences(build, S, 0.2, 1e-5)


def test_an_unpenalised_zero_still_moves():
    S = tracked(np.diag([1.0, 2.0]))
    answer(lbo.PrecisionProblem(S, 0.0))[0, 1].backward()
    np.testing.assert_allclose(S.grad, [[0, -0.25], [-0.25, 0]])


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_units_do_not_matter(unit):
    S = reference.correlation(12, 30)
    found = gradients(lbo.PrecisionProblem, unit * S, unit * 0.1)[0] * unit**2
    np.testing.assert_allclose(found, gradients(lbo.PrecisionProblem, S, 0.1)[0], atol=1e-4)


def test_float32_inputs_and_an_array_beside_a_tensor():
    S = reference.correlation(6, 30)
    penalty = torch.tensor(0.1, requires_grad=True)
    solution = lbo.solve(lbo.PrecisionProblem(S, penalty), differentiable=True)
    (solution.matrix * symmetric_noise(S.shape, 1)).sum().backward()
    assert penalty.grad.dtype == torch.float32
    np.testing.assert_allclose(penalty.grad, gradients(lbo.PrecisionProblem, S, 0.1)[1], rtol=1e-2)
    assert lbo.solve(lbo.PrecisionProblem(S, 0.11), init=solution).converged


@pytest.mark.parametrize("name", POSED)
def test_the_backward_pass_stays_on_the_device(name):
    cls, settings = POSED[name]
    problem = cls(torch.tensor(reference.correlation(8, 12)), 0.1, **settings)
    solution, G = lbo.solve(problem), symmetric_noise((8, 8), 1)
    pair = lbo.problems.Pair(solution.matrix, solution.dual)
    expected = backward._adjoint(problem, pair, G, 1e-6).gradients["S"]
    with fake_cuda():
        moved = cls(problem.S.cuda(), 0.1, **settings)
        pair = lbo.problems.Pair(*(A.cuda() for A in pair))
        found = backward._adjoint(moved, pair, G.cuda(), 1e-6).gradients["S"]
        assert found.is_cuda
        np.testing.assert_allclose(found.cpu(), expected)


def test_a_backward_solve_that_falls_short_warns(monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "MOST_STEPS", 2)
    monkeypatch.setattr(sweeps, "PATIENCE", 0)
    with pytest.warns(lbo.ConvergenceWarning, match="backward solve stopped"):
        gradients(lbo.PrecisionProblem, reference.correlation(20, 10), 0.02)


def test_a_gradient_that_is_not_finite_stays_so():
    penalty = tracked(0.1)
    X = answer(lbo.PrecisionProblem(reference.correlation(5, 30), penalty))
    (X.sum() * torch.nan).backward()
    assert penalty.grad.isnan()


def test_a_dropped_gradient_warns():
    S = reference.correlation(5, 30)
    for problem in (lbo.PrecisionProblem(tracked(S), 0.1), lbo.BarrierProblem(S, tracked(0.1))):
        with pytest.warns(UserWarning, match="differentiable=True"):
            lbo.solve(problem)
        with torch.no_grad():
            assert lbo.solve(problem).converged


def test_other_problems_are_refused():
    class Mine(lbo.PrecisionProblem):
        pass

    for problem in (lbo.LatentProblem(np.eye(3), 0.1, 1.0), Mine(np.eye(3), 0.1)):
        with pytest.raises(ValueError, match="cannot be differentiated"):
            lbo.solve(problem, differentiable=True)


def test_a_second_derivative_is_refused():
    penalty = tracked(0.1)
    X = answer(lbo.PrecisionProblem(reference.correlation(5, 30), penalty))
    (slope,) = torch.autograd.grad(X.square().sum(), penalty, create_graph=True)
    with pytest.raises(RuntimeError, match="differentiate twice"):
        slope.backward()


def sum_of_precision(penalty):
    """2/(1.5 − λ), since the answer is the inverse of S with 0.5 − λ off its diagonal."""
    return answer(lbo.PrecisionProblem(tracked([[1, 0.5], [0.5, 1]]).detach(), penalty)).sum()


def sum_of_exponential(factor):
    """2·exp(1.5·factor), since (1, 1) is an eigenvector."""
    return spectral_map(factor * tracked([[1, 0.5], [0.5, 1]]).detach(), torch.exp).sum()


def penalise_the_gradient(f, x):
    value = f(x)
    (slope,) = torch.autograd.grad(value, x, create_graph=True)
    torch.autograd.grad(value + slope.square(), x)


def forward_mode(f, x):
    with forward_ad.dual_level():
        f(forward_ad.make_dual(x.detach(), torch.ones_like(x)))


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize("f", [sum_of_precision, sum_of_exponential])
@pytest.mark.parametrize(
    "derivative",
    [
        torch.autograd.functional.hessian,
        torch.autograd.functional.jvp,
        penalise_the_gradient,
        forward_mode,
        lambda f, x: torch.func.jvp(f, (x.detach(),), (torch.ones_like(x),)),
    ],
)
def test_no_derivative_is_zero_in_silence(f, derivative):
    with pytest.raises(NotImplementedError, match="differentiate twice|forward-mode"):
        derivative(f, tracked(0.1))


def test_torch_func_is_refused_with_the_remedy():
    with pytest.raises(NotImplementedError, match="torch.func.*Use backward"):
        torch.func.grad(sum_of_precision)(tracked(0.1).detach())


@pytest.mark.parametrize(
    ("f", "expected"), [(sum_of_precision, 2 / 1.4**2), (sum_of_exponential, 3 * np.exp(0.15))]
)
def test_create_graph_still_gives_the_first_derivative(f, expected):
    x = tracked(0.1)
    assert torch.autograd.grad(f(x), x, create_graph=True)[0].item() == pytest.approx(expected)
