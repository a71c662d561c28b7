"""The claims of Tian et al. behind Theorems 4.1, 4.7 and 4.8, checked on actual iterates."""

from itertools import pairwise

import numpy as np
import pytest

import lbo
from lbo.solvers import LADMM, statistical_tol
from tests import reference

S = reference.correlation(12, 8)
PROBLEMS = {
    "covariance": lbo.CovarianceProblem(S, 0.15, floor=0.3),
    "precision": lbo.PrecisionProblem(S, 0.15),
}


def kkt_point(kind):
    """X* = Y* from CVXPY, and U* from X* or, where the floor hides it, from another solver."""
    if kind == "precision":
        X = reference.cvxpy_precision(S, 0.15)[0]
        return X, X, np.linalg.inv(X) - S
    X = reference.cvxpy_covariance(S, 0.15, 0.3)[0]
    return X, X, lbo.solve(PROBLEMS[kind], "fista", tol=1e-13).dual


def trajectory(problem, solver, length=40):
    states = [solver.init(problem, problem.start())]
    for _ in range(length):
        states.append(solver.step(problem, states[-1]))
    return [np.array([A.numpy() for A in state.iterate[:3]]) for state in states]


def shortfalls(kind, rho, phi1, phi2, y_weight):
    """By how much each step misses the promised fall of the potential, over its first value."""
    optimum = np.array(kkt_point(kind))
    path = trajectory(PROBLEMS[kind], LADMM(rho, phi1, phi2))

    def potential(point):
        return np.dot([phi1 - 1, y_weight, rho**-2], np.sum((point - optimum) ** 2, (1, 2)))

    def promised(dX, dY, dU):
        return np.sum((phi1 - 1) * dX**2 + (phi2 - 1) * dY**2 + (dU / rho + dY) ** 2)

    missed = [potential(b) - potential(a) + promised(*(b - a)) for a, b in pairwise(path)]
    return np.array(missed) / potential(path[0])


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("rho", [0.1, 1.0, 10.0])
@pytest.mark.parametrize(("phi1", "phi2"), [(1.01, 1.01), (3.0, 1.5), (1.2, 5.0)])
def test_the_lyapunov_potential_falls_by_the_promised_amount(kind, rho, phi1, phi2):
    assert shortfalls(kind, rho, phi1, phi2, y_weight=phi2).max() < 1e-6


def test_the_potential_needs_the_weight_phi2_that_the_paper_leaves_out():
    assert shortfalls("covariance", 1.0, 1.2, 5.0, y_weight=1.0).max() > 0.1


@pytest.mark.parametrize("constant", [0.3, 0.03])
@pytest.mark.parametrize("units", [1.0, 1e3])
def test_a_covariance_stopped_early_is_within_the_statistical_radius(constant, units):
    p, n = 40, 20
    sample = units * reference.correlation(p, n, strength=0.95)
    problem = lbo.CovarianceProblem(sample, 0.2 * units, floor=0.5 * units)
    early = lbo.solve(problem, "admm", tol=statistical_tol(problem, n, constant=constant))
    exact = lbo.solve(problem, "admm", tol=1e-6)
    excess = (constant * units) ** 2 * p * np.log(p) / n
    assert 0 < early.n_iter < exact.n_iter
    assert early.objective - exact.objective <= excess
    assert np.linalg.norm(early.matrix - exact.matrix) <= np.sqrt(2 * excess)


def test_a_precision_stopped_early_estimates_as_well_as_the_minimiser():
    p, n = 64, 2000
    draw = lbo.datasets.sample("grid", p, n)
    problem = lbo.PrecisionProblem(draw.S, np.sqrt(np.log(p) / n))
    support = np.count_nonzero(draw.truth) - p
    early = lbo.solve(problem, "admm", tol=statistical_tol(problem, n, support))
    exact = lbo.solve(problem, "admm", tol=1e-10)
    assert 0 < early.n_iter < exact.n_iter / 3
    assert early.objective - exact.objective <= 0.1**2 * support * np.log(p) / n
    errors = [np.linalg.norm(solution.matrix - draw.truth) for solution in (early, exact)]
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.parametrize("wrong", [{"n": 0}, {"n": 2.5}, {"support": 0}, {"constant": 0.0}])
def test_bad_statistical_settings_are_named(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} is"):
        statistical_tol(PROBLEMS["precision"], **{"n": 10, **wrong})
