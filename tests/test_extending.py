"""Problems and solvers from outside the package."""

import re
import shlex
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
import torch

import lbo
from lbo.penalties import L1, Group, Penalty
from lbo.problems import Certificate, LeastSquaresProblem, LogDetProblem, Pair
from tests import reference
from tests.commands import apart, run_script
from tests.conftest import ROOT

S = reference.correlation(8, 5)
OFF = 1 - np.eye(8)
GENERAL = ["auto", "admm", "adaptive_admm", "anderson_admm", "ladmm"]


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """Not a norm, so its conjugate enters the dual value."""

    weights: torch.Tensor
    separable = True

    def value(self, X):
        return L1(self.weights).value(X) + 0.15 * X.square().sum((-2, -1))

    def prox(self, V, step):
        return L1(self.weights).prox(V, step) / (1 + 0.3 * step)


class Elastic:
    @property
    def regularizer(self):
        return ElasticNet(self.weights)


class ElasticPrecision(Elastic, LogDetProblem):
    kind = "test_elastic_precision"


class ElasticCovariance(Elastic, LeastSquaresProblem):
    pass


class Groups(LogDetProblem):
    stacked, block_shape = True, (3,)

    @property
    def regularizer(self):
        return Group(self.weights, 2 * self.weights[..., :1, :, :])


def minimum(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(
        cp.SCS, eps=1e-9, max_iters=200_000
    )


def brackets(solution, value):
    assert solution.converged
    assert np.all(solution.bound - 1e-6 <= value)
    assert np.all(value <= solution.objective + 1e-6)


@pytest.mark.parametrize("solver", [*GENERAL, "lbo_untrained"])
@pytest.mark.parametrize("problem", [ElasticPrecision, ElasticCovariance])
def test_a_value_and_a_prox_are_enough_for_a_certificate(problem, solver):
    X = cp.Variable(S.shape, symmetric=True)
    penalty = 0.1 * cp.sum(cp.multiply(OFF, cp.abs(X))) + 0.15 * cp.norm(X, "fro") ** 2
    if problem is ElasticPrecision:
        value, posed = minimum(cp.trace(S @ X) - cp.log_det(X) + penalty), problem(S, 0.1)
    else:
        value = minimum(cp.sum_squares(X - S) / 2 + penalty, [X >> 0.3 * np.eye(8)])
        posed = problem(S, 0.1, floor=0.3)
    solution = lbo.solve(posed, solver, tol=1e-8)
    brackets(solution, value)
    np.testing.assert_allclose(solution.matrix, X.value, atol=5e-3)
    assert (solution.matrix[np.abs(X.value) < 1e-8] == 0).all()
    with pytest.warns(lbo.ConvergenceWarning):
        early = lbo.solve(posed, solver, tol=1e-12, max_iter=1)
    assert early.bound <= value + 1e-6 <= early.objective + 2e-6


@pytest.mark.parametrize("solver", GENERAL)
def test_blocks_share_one_certificate_also_in_a_batch(solver):
    batch = np.array([[reference.correlation(8, 9, 3 * b + k) for k in range(3)] for b in range(2)])
    solution, values = lbo.solve(Groups(batch, 0.05), solver, tol=1e-8), []
    for stack in batch:
        Xs = [cp.Variable(S.shape, symmetric=True) for _ in stack]
        entries = cp.vstack([cp.vec(cp.multiply(OFF, X), "C") for X in Xs])
        fit = sum(cp.trace(A @ X) - cp.log_det(X) for A, X in zip(stack, Xs, strict=True))
        penalty = 0.05 * cp.sum(cp.abs(entries)) + 0.1 * cp.sum(cp.norm(entries, 2, axis=0))
        values.append(minimum(fit + penalty))
    assert (solution.matrix.shape, solution.gap.shape) == ((2, 3, 8, 8), (2,))
    brackets(solution, np.array(values))
    assert lbo.solve(Groups(batch, 0.05), solver, init=solution).n_iter == 0


class FixedTrace(lbo.CovarianceProblem):
    """½‖X − S‖² + ‖W∘X‖₁ with tr X = 50 and no limits: the constraint couples all components."""

    def _onto_trace(self, A):
        return A + (50 - A.trace()) / self.p * torch.eye(self.p, dtype=A.dtype)

    def prox(self, V, step):
        return self._onto_trace(self.prox_argument(V, step))

    def normalized(self):
        return lbo.problems.SpectralProblem.normalized(self)

    def certify(self, matrix, dual):
        X, U = self._onto_trace(matrix), self.regularizer.project(dual)
        Z = self._onto_trace(self.S - U)
        bound = (Z - self.S).square().sum() / 2 + (U * Z).sum()
        return Certificate(X, U, self.objective(X), bound, self.objective(X))


def test_a_problem_is_split_only_if_its_own_class_says_so():
    blocks = np.kron(np.eye(2), reference.correlation(50, 200))
    solution = lbo.solve(FixedTrace(blocks, 0.1))
    assert solution.converged
    assert np.trace(solution.matrix) == pytest.approx(50)


def test_solvers_that_assume_the_lasso_refuse_another_penalty():
    with pytest.raises(ValueError, match="Unknown solver 'bcd'.*anderson_admm"):
        lbo.solve(ElasticPrecision(S, 0.1), "bcd")
    with pytest.raises(TypeError, match="Subclass .*LogDetProblem"):
        type("Wrong", (Elastic, lbo.PrecisionProblem), {})
    with pytest.raises(ValueError, match="`regularizer`"):
        lbo.PrecisionProblem(S, L1(torch.tensor(OFF)))


def test_names_are_registered_and_never_stolen(monkeypatch):
    monkeypatch.setattr(lbo.registry.solvers, "_entries", dict(lbo.registry.solvers))
    assert lbo.registry.problems["test_elastic_precision"] is ElasticPrecision

    @lbo.registry.solvers.register("mine")
    class Mine(lbo.solvers.ADMM):
        name = "mine"

    assert lbo.solve(ElasticPrecision(S, 0.1), "mine").solver == "mine"
    with pytest.raises(ValueError, match="'admm' belongs to lbo"):
        lbo.registry.solvers.add("admm", Mine)
    type("Impostor", (lbo.PrecisionProblem,), {"kind": "precision"})
    assert lbo.registry.problems["precision"] is lbo.PrecisionProblem


def test_the_hooks_of_release_0_1_are_still_called(monkeypatch):
    seen = []

    @dataclass(frozen=True)
    class Hooked(lbo.solvers.ADMM):
        tol: float = 0.0
        honours_floor = certifies_start = False

        def aim(self, tol):
            return replace(super().aim(tol), tol=tol)

        def review(self, problem, state, certificate):
            seen.append((self.tol, problem.floor, problem.may_pass(Pair(*state.iterate[:2]), 1)))
            return super().review(problem, state, certificate)

    monkeypatch.setitem(lbo.dispatch.SOLVERS["precision"], "hooked", Hooked)
    solution = lbo.solve(lbo.PrecisionProblem(S, 0.1, floor=1e-3), "hooked", tol=1e-5)
    assert seen == [(1e-5, None, True)] * solution.n_iter
    assert solution.history[0].iteration == 1


def test_the_documented_network_trains_by_one_override_and_solves_in_a_new_process(tmp_path):
    page = (ROOT / "docs" / "researchers" / "extending.md").read_text("utf-8")
    code = re.search(r"```python\n(# my_network.py.*?)```", page, re.DOTALL)[1]
    assert len(code.splitlines()) <= 40
    (tmp_path / "my_network.py").write_text(code, "utf-8")
    script = re.search(r"```bash\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", " ")
    training, solving = script.split("\n", 1)
    done = apart(tmp_path, *shlex.split(training)[1:])
    assert done.returncode == 0, done.stderr
    untrained = "lbo.learned.UntrainedLBO('network/weights.safetensors')"
    control = f"print(lbo.solve(problem, {untrained}).n_iter)"
    (tmp_path / "solve.py").write_text(f"{shlex.split(solving)[-1]}\n{control}", "utf-8")
    done = run_script(tmp_path / "solve.py", tmp_path)
    converged, stages, stages_untrained = done.stdout.split()
    assert converged == "True"
    assert int(stages) < int(stages_untrained)
