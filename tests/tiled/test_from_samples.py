import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import lbo
from lbo import CovarianceProblem, PrecisionProblem, threads
from lbo.dispatch.tiled import capacity, jobs, routes
from lbo.inputs.tiled import screening
from lbo.linalg import compiled
from lbo.problems import PenaltyTooSmallError
from lbo.solvers.sparse import low_rank_floor, patches, stores
from tests import reference
from tests.tiled.tables import covariance, table


@pytest.fixture
def all_large(monkeypatch):
    """Small components take the ways of large ones."""
    monkeypatch.setattr(jobs, "_BATCHED_UP_TO", 3)
    monkeypatch.setattr(routes, "ALWAYS_DENSE", 3)
    monkeypatch.setattr(routes, "_DENSE_UP_TO", 3)
    monkeypatch.setattr(screening, "TILE", 48)


def dense(solution):
    return SimpleNamespace(matrix=solution.matrix.toarray(), dual=solution.dual.toarray())


def random_case(seed):
    rng = np.random.default_rng(seed)
    kind, p, n = rng.choice(["chain", "grid", "modules"]), rng.integers(20, 130), 10 + seed * 9
    settings = {"chain": {"rho": rng.uniform(0.4, 0.9)}, "modules": {"size": 12}}.get(kind, {})
    X = table(kind, int(p), n, seed, **settings) * rng.uniform(0.7, 1.4, p)
    unit = 10 ** rng.uniform(-4, 4)
    return unit * X, unit**2 * rng.uniform(0.2, 0.5), 10 ** rng.uniform(-9, -3)


@pytest.mark.parametrize("solver", ["sparse", "auto"], ids=["sparse C", "dense C"])
@pytest.mark.parametrize("seed", range(20))
def test_the_sparse_bound_is_never_below_the_true_gap(all_large, seed, solver):
    X, penalty, tol = random_case(seed)
    S, solution = covariance(X), lbo.solve(PrecisionProblem.from_samples(X, penalty), solver, tol)
    assert reference.precision_gap(S, penalty, dense(solution)) <= solution.gap + 1e-13
    assert solution.gap <= tol
    core = solution.dual.core_block(slice(None), slice(None))
    assert (np.abs(core - S) <= penalty * (1 + 1e-12)).all()
    implied = SimpleNamespace(
        matrix=solution.matrix.toarray(), dual=solution.dual.without_dense_cores().toarray()
    )
    assert reference.precision_gap(S, penalty, implied) <= solution.gap + 1e-13
    best = lbo.solve(PrecisionProblem(S, penalty), tol=1e-12)
    assert solution.bound - 1e-9 <= best.objective <= solution.objective + 1e-9
    assert solution.logdet == pytest.approx(np.linalg.slogdet(solution.matrix.toarray())[1])


@pytest.mark.parametrize(("tol", "roundings"), [(1e-6, 3), (1e-13, 3), (1e-13, 0)])
def test_the_gap_of_a_dense_core_can_be_recomputed(all_large, monkeypatch, tol, roundings):
    monkeypatch.setattr(stores, "_ROUNDED_CERTIFICATES", roundings)
    X = table("modules", 150, 60, size=75) * np.linspace(0.8, 1.3, 150)
    model = lbo.GraphicalLasso(0.2, sparse=True, tol=tol).fit(X)
    solution = pickle.loads(pickle.dumps(model.solution_))
    assert solution.solver == "tiled_bcd"
    S, theta = covariance(X), solution.matrix.toarray()
    C = solution.dual.core_block(slice(None), slice(None))
    assert (C == C.T).all()
    assert (np.abs(C - S) <= 0.2 * (1 - np.eye(150)) + 1e-14).all()
    found = SimpleNamespace(matrix=theta, dual=np.clip(C - S, -0.2, 0.2) * (1 - np.eye(150)))
    assert reference.precision_gap(S, 0.2, found) <= solution.gap + 1e-14 <= tol + 1e-14
    E = theta @ C - np.eye(150)
    assert np.sum(E * E.T) / 2 / 150 <= solution.gap
    rows, columns = [140, 3, 3], [7, 149, 0]
    assert (solution.dual.core_block(rows, columns) == C[np.ix_(rows, columns)]).all()
    triangle = solution.dual._parts[0].packed.triangle
    assert triangle.dtype == (np.float32 if roundings else np.float64)
    assert np.count_nonzero(triangle) > 1000


def test_a_dense_core_that_was_not_kept_is_not_made_up(all_large):
    X = table("modules", 150, 60, size=75)
    solution = lbo.solve(PrecisionProblem.from_samples(X, 0.2))
    dual = solution.dual.without_dense_cores()
    with pytest.raises(ValueError, match="no C for its dense component"):
        dual.core_block([0], [1])


@pytest.mark.parametrize("max_iter", [0, 1, 3])
def test_an_unfinished_solve_says_so_and_its_gap_still_holds(all_large, max_iter):
    X = table("chain", 80, rho=0.9)
    with pytest.warns(lbo.ConvergenceWarning, match="max_iter"):
        solution = lbo.solve(PrecisionProblem.from_samples(X, 0.3), "sparse", max_iter=max_iter)
    best = lbo.solve(PrecisionProblem(covariance(X), 0.3), tol=1e-10)
    assert np.linalg.eigvalsh(solution.matrix.toarray())[0] > 0
    assert 1e-6 < (solution.objective - best.objective) / 80 <= solution.gap


@pytest.mark.parametrize(("kind", "penalty"), [("chain", 0.3), ("grid", 0.25)])
def test_sparse_and_dense_paths_agree_at_2000_variables(kind, penalty):
    X = table(kind, 2000, 500)
    solution = lbo.solve(PrecisionProblem.from_samples(X, penalty), "sparse", 1e-10)
    expected = lbo.solve(PrecisionProblem(covariance(X), penalty), tol=1e-10)
    assert sparse.issparse(solution.matrix)
    assert solution.solver == "sparse_bcd"
    np.testing.assert_allclose(solution.matrix.toarray(), expected.matrix, atol=2e-5)


def test_the_answer_depends_on_neither_the_threads_nor_the_clock(monkeypatch):
    monkeypatch.setattr(stores, "_ROWS_PER_CALL", 64)
    X, solutions = table("grid", 400, 300), []
    for count, longest_call in ((1, 1e-9), (3, 1e9)):
        monkeypatch.setattr(threads, "available", lambda count=count: count)
        monkeypatch.setattr(compiled, "_LONGEST_CALL", longest_call)
        solutions.append(lbo.solve(PrecisionProblem.from_samples(X, 0.2), "sparse"))
    first, second = solutions
    assert (first.matrix != second.matrix).nnz == (first.dual.core != second.dual.core).nnz == 0
    assert (first.gap, first.objective) == (second.gap, second.objective)


@pytest.mark.parametrize(
    ("posed", "limits", "cvxpy"),
    [
        (PrecisionProblem, (), reference.cvxpy_precision),
        (PrecisionProblem, (0.9,), reference.cvxpy_precision),
        (CovarianceProblem, (0.8,), reference.cvxpy_covariance),
        (CovarianceProblem, (0.1, 1.3), reference.cvxpy_covariance),
    ],
)
def test_batches_of_small_components_match_cvxpy(posed, limits, cvxpy):
    X = np.hstack([table("chain", size, seed=k, rho=0.8) for k, size in enumerate([1, 1, 3, 3, 5])])
    solution = lbo.solve(posed.from_samples(X, 0.3, *limits), tol=1e-10)
    matrix, minimum = cvxpy(covariance(X), 0.3, *limits)
    assert solution.components.tolist() == [5, 3, 3, 1, 1]
    assert solution.objective == pytest.approx(minimum, rel=1e-6)
    np.testing.assert_allclose(solution.matrix.toarray(), matrix, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "settings", "floor", "solver"),
    [
        ("chain", {}, None, "threshold"),
        ("chain", {"rho": 0.9}, 0.33, "patches"),
        ("modules", {"spread": 1.0}, 0.05, "low_rank_floor"),
    ],
)
def test_a_large_covariance_is_certified(all_large, monkeypatch, kind, settings, floor, solver):
    monkeypatch.setattr(patches, "_PATCH_SIZES", (60, 200))
    if solver == "patches":
        monkeypatch.setattr(low_rank_floor, "_MOST_RANK", 0)
    X = table(kind, 150, **settings)
    solution = lbo.solve(CovarianceProblem.from_samples(X, 0.3, floor), "sparse")
    gap = reference.covariance_gap(covariance(X), 0.3, dense(solution), floor)
    assert solution.solver == solver
    assert gap - 1e-12 <= solution.gap <= 1e-6
    best = lbo.solve(CovarianceProblem(covariance(X), 0.3, floor), tol=1e-9)
    assert solution.objective == pytest.approx(best.objective, rel=1.1e-6)


@pytest.mark.parametrize("solver", ["sparse", "bcd"])
def test_a_warm_start_saves_sweeps(solver):
    problem = PrecisionProblem.from_samples(table("chain", 100, rho=0.9), 0.3)
    cold = lbo.solve(problem.at(0.29), solver)
    warm = lbo.solve(problem.at(0.29), solver, init=pickle.loads(pickle.dumps(lbo.solve(problem))))
    assert warm.n_iter < cold.n_iter
    assert warm.objective == pytest.approx(cold.objective, abs=1e-4)


@pytest.mark.parametrize(("free", "cause"), [(3e6, "pairs of variables"), (6e7, "one component")])
def test_a_penalty_too_small_for_the_memory_names_one_that_fits(monkeypatch, free, cause):
    for module in (screening, capacity, routes):
        monkeypatch.setattr(module, "free_memory", lambda: (free, "on this machine"))
    problem = PrecisionProblem.from_samples(table("modules", 3000, 100), 0.4)
    with pytest.raises(PenaltyTooSmallError, match=f"{cause}.*should fit") as refusal:
        lbo.solve(problem)
    solution = lbo.solve(problem.at(refusal.value.fitting))
    assert solution.converged
    assert solution.matrix.nnz > 4000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": np.ones(5)}, "a row for each sample"),
        ({"X": np.ones((1, 3))}, "at least two"),
        ({"X": [[1, 2], [np.nan, 3], [0, 1]]}, "missing.*columns 0"),
        ({"X": [[1, 0.1], [2, 0.1], [4, 0.1]]}, "constant columns 1"),
        ({"X": [["a", "b"]] * 3}, "real numbers"),
        ({"penalty": -1}, "zero or more"),
        ({"penalty": np.ones((4, 4))}, "one number"),
        ({"solver": "tosa"}, "Unknown solver"),
        ({"differentiable": True}, "no gradients"),
        ({"init": "warm"}, "earlier solution"),
    ],
)
def test_bad_input_is_refused(change, message):
    given = {"X": table("chain", 4), "penalty": 0.2} | change
    with pytest.raises(ValueError, match=message):
        lbo.solve(PrecisionProblem.from_samples(given.pop("X"), given.pop("penalty")), **given)


def test_the_ends_of_the_penalty_have_their_closed_forms():
    X = table("chain", 6)
    S = covariance(X)
    for posed, unpenalised in ((PrecisionProblem, np.linalg.inv(S)), (CovarianceProblem, S)):
        none, endless = (lbo.solve(posed.from_samples(X, w)).matrix.toarray() for w in (0, np.inf))
        np.testing.assert_allclose(none, unpenalised, atol=1e-9)
        power = -1 if posed is PrecisionProblem else 1
        np.testing.assert_allclose(endless, np.diag(np.diag(S) ** power))
