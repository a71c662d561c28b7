import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import lbo
from lbo.cli import main
from lbo.dispatch.tiled import stored
from lbo.estimators.tiled import estimator as large
from lbo.estimators.tiled import model
from lbo.inputs.tiled import covariances
from tests import reference
from tests.tiled.tables import covariance, table

X = table("chain", 40, 120) * np.linspace(0.8, 1.2, 40) + 3
FIXED = [lbo.GraphicalLasso, lbo.SparseCovariance]
CHOOSING = [lbo.GraphicalLassoCV, lbo.SparseCovarianceCV]


@pytest.mark.parametrize("cls", FIXED)
@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"assume_centered": True}])
def test_a_sparse_fit_is_the_dense_fit(cls, settings):
    rows, weights = X - 2.9, np.linspace(0, 2, 120)
    fit, expected = (
        cls(0.25, sparse=choice, **settings).fit(rows, sample_weight=weights)
        for choice in (True, False)
    )
    fit = pickle.loads(pickle.dumps(fit))
    assert sparse.issparse(getattr(fit, f"{fit.estimates}_"))
    for name in ("covariance_", "precision_"):
        np.testing.assert_allclose(
            getattr(fit, name) @ np.eye(40), getattr(expected, name), atol=1e-4
        )
    np.testing.assert_allclose(fit.edges_["weight"], expected.edges_["weight"], atol=1e-4)
    np.testing.assert_allclose(fit.mahalanobis(rows), expected.mahalanobis(rows), rtol=1e-4)
    assert fit.score(rows[:9]) == pytest.approx(expected.score(rows[:9]), rel=1e-5)


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("cls", CHOOSING)
@pytest.mark.parametrize("criterion", ["cv", "ebic", "stars"])
def test_selection_agrees_with_the_dense_path_on_one_pass_each(cls, criterion, monkeypatch):
    passes, screened = [], covariances.screened
    monkeypatch.setattr(covariances, "screened", lambda S, w: passes.append(S) or screened(S, w))
    settings = {"criterion": criterion, "alphas": [0.5, 0.3, 0.2]}
    fit, expected = (cls(sparse=choice, **settings).fit(X) for choice in (True, False))
    assert fit.alpha_ == expected.alpha_
    for name in fit.cv_results_.keys() & {"mean_test_score", "ebic", "instability"}:
        np.testing.assert_allclose(fit.cv_results_[name], expected.cv_results_[name], rtol=5e-3)
    assert len(passes) == len(set(map(id, passes))) == {"cv": 6, "ebic": 1, "stars": 21}[criterion]


def test_a_search_among_very_many_variables_stops_above_the_noise(monkeypatch):
    monkeypatch.setattr(model, "ANY_PENALTY_UP_TO", 10)
    with pytest.warns(UserWarning, match="stops where solves become slow"):
        fit = lbo.GraphicalLassoCV(sparse=True).fit(table("grid", 400, 100))
    assert fit.alpha_ == fit.cv_results_["alphas"].min() > 0.2


def test_a_search_for_a_large_covariance_stops_while_the_floor_lifts_little(monkeypatch):
    monkeypatch.setattr(model, "ANY_PENALTY_UP_TO", 10)
    factors = table("modules", 200, 40, spread=1.5, factors=6)
    with pytest.warns(UserWarning, match="stops where solves become slow"):
        alpha = lbo.SparseCovarianceCV(sparse=True, cv=3).fit(factors).alpha_
    S = covariance(factors)
    W = reference.weights(S, 1.0)
    negative = [
        np.sum(np.linalg.eigvalsh(S - np.clip(S, -w * W, w * W)) < 0) for w in (alpha, 0.8 * alpha)
    ]
    assert negative[0] < 8 <= negative[1]


def test_the_bootstrap_agrees_with_the_dense_path():
    found, expected = (
        lbo.bootstrap(lbo.GraphicalLasso(0.3, sparse=choice).fit(X), X, 6)
        for choice in (True, False)
    )
    assert np.abs(found.frequency.toarray() - expected.frequency).sum() < 1
    np.testing.assert_allclose(found.strengths, expected.strengths, atol=5e-3)


def test_the_sparse_path_is_taken_only_where_the_dense_one_does_not_fit(monkeypatch):
    assert isinstance(lbo.GraphicalLasso(0.3).fit(sparse.csr_array(X)).precision_, np.ndarray)
    monkeypatch.setattr(large, "has_room", lambda p, matrices: False)
    assert sparse.issparse(lbo.GraphicalLasso(0.3).fit(X).precision_)
    for settings in ({"alpha": "learned"}, {"covariance": "spearman"}, {"reweighting": "mcp"}):
        with pytest.raises(ValueError, match="memory cannot hold.*does not take"):
            lbo.GraphicalLasso(**settings).fit(X)


def test_a_large_dense_fit_uses_the_sparse_solver_and_stays_dense(monkeypatch):
    monkeypatch.setattr(stored, "SMALLEST", 1000)
    wide = table("chain", 1100, 400)
    fit = lbo.GraphicalLasso(0.3).fit(wide)
    assert fit.solution_.solver == "sparse_bcd"
    assert reference.precision_gap(covariance(wide), 0.3, fit.solution_) <= fit.gap_ <= 1e-9
    np.testing.assert_allclose(fit.precision_ @ fit.covariance_, np.eye(1100), atol=1e-10)


@pytest.mark.parametrize("flags", [[], ["--model", "covariance", "--bootstrap", "3"]])
def test_the_command_writes_sparse_files_that_prove_the_gap(tmp_path, in_browser, flags):
    names = [f"=g{j}" for j in range(40)]
    pd.DataFrame(X, columns=names).to_csv(tmp_path / "X.csv", index=False)
    out = tmp_path / "out"
    assert main(["fit", str(tmp_path / "X.csv"), "--alpha", "0.3", "--out", str(out)]) == 0
    assert main(["fit", str(tmp_path / "X.csv"), "--sparse", "--out", str(out), *flags]) == 0
    assert not (out / "matrix.csv").exists()
    summary = json.loads((out / "summary.json").read_text())
    with np.load(out / "sparse_certificate.npz") as file:
        saved = dict(file)
    units, R = np.outer(saved["scale"], saved["scale"]), np.corrcoef(X, rowvar=False)
    core = sparse.coo_array((saved["core"], (saved["core_row"], saved["core_column"]))).toarray()
    core += np.triu(core, 1).T
    matrix, penalty = io.mmread(out / "matrix.mtx").toarray(), float(saved["penalty"])
    W = reference.weights(R, penalty)
    if not flags:
        i, j = saved["edge_penalty_row"], saved["edge_penalty_column"]
        W[i, j] = W[j, i] = saved["edge_penalty"]
    assert (np.abs(core - R) <= W + 1e-12).all()
    if flags:
        np.testing.assert_allclose(matrix / units, R - np.clip(R, -W, W), atol=1e-10)
    else:
        objective = (
            np.vdot(R, matrix * units) + W[matrix != 0] @ np.abs(matrix * units)[matrix != 0]
        )
        gap = (objective - np.linalg.slogdet(matrix * units @ core)[1]) / 40 - 1
        assert gap - 1e-13 <= summary["gap"] <= 1e-9
    assert summary["n_edges"] == len(pd.read_csv(out / "edges.csv")) >= 39
    assert int(in_browser(out / "report.html", "document.querySelectorAll('.trace').length")) > 0


def test_a_sparse_file_is_fitted_without_being_made_dense(tmp_path, monkeypatch):
    counts = sparse.coo_array(np.where(X > 4, X, 0))
    io.mmwrite(tmp_path / "X.mtx", counts)
    monkeypatch.setattr(lbo.files.Table, "dense", None)
    assert main(["fit", str(tmp_path / "X.mtx"), "--sparse", "--out", str(tmp_path / "out")]) == 0
    with pytest.warns(UserWarning, match="skewed|few levels|not assured"):
        expected = lbo.GraphicalLasso("fdr", covariance="pearson").fit(counts.toarray()).precision_
    np.testing.assert_allclose(
        io.mmread(tmp_path / "out" / "matrix.mtx").toarray(), expected, atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rows_of_no_weight_are_in_no_fold(form):
    settings = {"alphas": [0.5, 0.3, 0.2], "cv": 3}
    weights = np.arange(120) >= 45
    fit = lbo.GraphicalLassoCV(sparse=True, **settings).fit(form(X), sample_weight=weights)
    expected = lbo.GraphicalLassoCV(**settings).fit(X[45:])
    assert (fit.alpha_, fit.n_samples_) == (expected.alpha_, 75)
    scores = (each.cv_results_["mean_test_score"] for each in (fit, expected))
    np.testing.assert_allclose(*scores, rtol=1e-4)


def test_idle_settings_are_met_as_on_the_dense_path():
    with pytest.warns(UserWarning, match="n_samples is 7"):
        lbo.GraphicalLasso(0.3, sparse=True, n_samples=7, tune=np.False_).fit(X)


def test_a_precomputed_covariance_stays_on_the_dense_path(monkeypatch):
    monkeypatch.setattr(large, "has_room", lambda p, matrices: False)
    estimator = lbo.GraphicalLasso(0.3, covariance="precomputed").fit(covariance(X))
    assert reference.precision_gap(covariance(X), 0.3, estimator.solution_) < 1e-8
    with pytest.raises(ValueError, match="Pass the table"):
        estimator.set_params(sparse=True).fit(covariance(X))


@pytest.mark.parametrize(
    ("estimator", "rules"),
    [
        (lbo.GraphicalLassoCV(), "'fdr' or 'cv'"),
        (lbo.GraphicalLassoCV(sparse=True), "'fdr' or 'cv'"),
        (lbo.GraphicalLassoCV(reweighting="mcp"), "'cv'"),
        (lbo.SparseCovarianceCV(), "'cv'"),
    ],
)
def test_advice_names_only_rules_that_would_be_taken(estimator, rules):
    with pytest.warns(UserWarning, match=f"keeps no edge.*choose alpha by {rules}.$"):
        estimator.set_params(criterion="ebic", alphas=[9.0]).fit(X)
