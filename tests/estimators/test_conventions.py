"""What a user of scikit-learn expects, and settings that are used or refused."""

import inspect

import numpy as np
import pyarrow as pa
import pytest
import sklearn
import torch
from sklearn import covariance
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lbo
from lbo.estimators import model
from tests.fake_device import fake_cuda

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")
EVERY_CLASS = [
    lbo.GraphicalLasso("fdr"),
    lbo.GraphicalLasso(0.1, reweighting="mcp"),
    lbo.GraphicalLassoCV(cv=2, alphas=2),
    lbo.SparseCovariance(),
    lbo.SparseCovarianceCV(cv=2, alphas=2),
    lbo.ToeplitzPrecision(0.05),
    lbo.LowRankSparseCovariance("cv", 3.0, cv=2),
]


@pytest.mark.parametrize("alias", [True, "subjects"])
def test_groups_are_routed_through_a_pipeline(alias, frame):
    groups, X = np.arange(120) % 4, StandardScaler().fit_transform(frame)
    direct = lbo.GraphicalLassoCV(cv=GroupKFold(2)).fit(X, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        splitter = GroupKFold(2).set_split_request(groups=alias)
        pipeline = make_pipeline(StandardScaler(), lbo.GraphicalLassoCV(cv=splitter))
        pipeline.fit(frame, **{"groups" if alias is True else alias: groups})
    assert pipeline[-1].alpha_ == pytest.approx(direct.alpha_)


@pytest.mark.parametrize("form", ["positions", "masks", "predefined"])
def test_given_splits_number_the_rows_before_any_is_dropped(form, frame):
    frame.iloc[[3, 50, 51], 2] = np.nan
    fold, kept = np.arange(120) // 40, frame.notna().all(axis=1).to_numpy()
    cv = {
        "positions": list(KFold(3).split(frame)),
        "masks": [(fold != k, fold == k) for k in range(3)],
        "predefined": PredefinedSplit(fold),
    }[form]
    settings = {"alphas": [0.3, 0.1], "standardize": True}
    fitted = lbo.GraphicalLassoCV(cv=cv, missing="drop", **settings).fit(frame)
    expected = lbo.GraphicalLassoCV(cv=PredefinedSplit(fold[kept]), **settings).fit(frame[kept])
    for key in ("split0_test_score", "split2_test_score"):
        np.testing.assert_allclose(fitted.cv_results_[key], expected.cv_results_[key])


def test_splits_of_another_table_are_refused(frame):
    with pytest.raises(ValueError, match="does not fit the table's 120 rows"):
        lbo.GraphicalLassoCV(cv=list(KFold(2).split(np.zeros(200)))).fit(frame)


def test_a_pyarrow_table_keeps_its_names(frame):
    assert lbo.GraphicalLasso().fit(pa.Table.from_pandas(frame)).names_ == list("abcdef")


@pytest.mark.parametrize("rows", [1, 6, 120])
def test_score_takes_samples_after_a_precomputed_fit(rows, frame):
    X = StandardScaler().fit_transform(frame)
    S, settings = (
        np.cov(X.T, bias=True),
        {"covariance": "precomputed", "tol": 1e-9, "enet_tol": 1e-12},
    )
    ours = lbo.GraphicalLasso(0.1, **settings).fit(S)
    held_out = X[:rows].T @ X[:rows] / rows
    expected = covariance.log_likelihood(
        held_out, covariance.GraphicalLasso(0.1, **settings).fit(S).precision_
    )
    assert ours.score(X[:rows]) == pytest.approx(expected, abs=1e-3)
    assert ours.score(held_out) == pytest.approx(expected, abs=1e-3)


def test_the_function_is_scikit_learns(frame):
    ours, theirs = lbo.graphical_lasso, covariance.graphical_lasso
    assert list(inspect.signature(ours).parameters) == list(inspect.signature(theirs).parameters)
    S = frame.corr().to_numpy()
    np.testing.assert_allclose(ours(S, 0.1), theirs(S, 0.1, tol=1e-9, enet_tol=1e-12), atol=1e-3)
    *_, costs, n_iter = ours(S, alpha=0.1, return_costs=True, return_n_iter=True)
    assert costs[-1][1] <= 1e-9
    assert ours(S, 0.1, return_n_iter=True)[2] == n_iter > 0


@pytest.mark.parametrize("estimator", EVERY_CLASS, ids=repr)
def test_problems_are_posed_on_the_device_and_results_come_back(estimator, frame, monkeypatch):
    expected = sklearn.clone(estimator).set_params(standardize=True).fit(frame)
    posed, solve = [], model.solve_quietly

    def spy(problem, *arguments):
        posed.append(problem.S.device.type)
        return solve(problem, *arguments)

    monkeypatch.setattr(model, "solve_quietly", spy)
    monkeypatch.setattr("lbo.estimators.low_rank.solve_quietly", spy)
    with fake_cuda():
        fitted = sklearn.clone(expected).set_params(device="cuda").fit(frame)
    assert set(posed) == {"cuda"}
    assert isinstance(fitted.solution_.dual, np.ndarray)
    np.testing.assert_allclose(fitted.covariance_, expected.covariance_, 1e-2, 1e-4)
    with pytest.raises(ValueError, match="MPS has no float64"):
        fitted.set_params(device="mps").fit(frame)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="There is no GPU.")
@pytest.mark.parametrize("estimator", EVERY_CLASS, ids=repr)
def test_a_gpu_gives_the_same(estimator, frame):
    on_cpu = sklearn.clone(estimator).set_params(standardize=True).fit(frame)
    on_gpu = sklearn.clone(on_cpu).set_params(device="cuda").fit(frame)
    np.testing.assert_allclose(on_gpu.covariance_, on_cpu.covariance_, 1e-2, 1e-4)


@pytest.mark.parametrize(
    ("estimator", "setting"),
    [
        (lbo.GraphicalLassoCV(gamma=0.2), "gamma"),
        (lbo.GraphicalLassoCV(criterion="ebic", cv=3), "cv"),
        (lbo.GraphicalLassoCV(criterion="fdr", alphas=[0.1]), "alphas"),
        (lbo.GraphicalLasso(0.1, fdr=0.05), "fdr"),
        (lbo.SparseCovarianceCV(instability=0.1), "instability"),
        (lbo.ToeplitzPrecision(0.1, cv=3), "cv"),
        (lbo.LowRankSparseCovariance(2.0, 2.0, cv=3), "cv"),
    ],
    ids=str,
)
def test_a_setting_that_the_rule_does_not_use_is_named(estimator, setting, frame):
    with pytest.warns(UserWarning, match=f"{setting} has no effect"):
        estimator.set_params(standardize=True).fit(frame)


def test_a_sample_size_that_contradicts_the_table_draws_a_warning(frame):
    with pytest.warns(UserWarning, match="n_samples is 30, but the table has 120"):
        assert lbo.GraphicalLasso("ebic", n_samples=30).fit(frame).n_samples_ == 120


def test_a_new_fit_forgets_the_last_rules_results(frame):
    estimator = lbo.GraphicalLasso("fdr").fit(frame).set_params(alpha=0.1).fit(frame)
    assert list(estimator.edges_) == ["source", "target", "value", "weight"]


@pytest.mark.parametrize("cls", [lbo.GraphicalLasso, lbo.SparseCovariance])
def test_whole_weights_are_repeated_rows(cls, frame):
    weights = np.arange(120) % 3
    weighted = cls(0.1, standardize=True).fit(frame, sample_weight=weights)
    repeated = cls(0.1, standardize=True).fit(frame.loc[frame.index.repeat(weights)])
    np.testing.assert_allclose(weighted.covariance_, repeated.covariance_, 1e-4, 1e-8)
    np.testing.assert_allclose(weighted.location_, repeated.location_)


def test_folds_are_weighted_too(frame):
    weights, fold = 1 + np.arange(120) % 3, np.arange(120) // 60
    settings = {"alphas": [0.3, 0.1], "standardize": True}
    weighted = lbo.GraphicalLassoCV(cv=PredefinedSplit(fold), **settings)
    repeated = lbo.GraphicalLassoCV(cv=PredefinedSplit(fold.repeat(weights)), **settings)
    weighted.fit(frame, sample_weight=weights)
    repeated.fit(frame.to_numpy().repeat(weights, 0))
    np.testing.assert_allclose(*(e.cv_results_["mean_test_score"] for e in (weighted, repeated)))


@pytest.mark.parametrize(
    ("settings", "weights", "message"),
    [
        ({}, -np.ones(120), "none negative"),
        ({}, np.ones(3), "120 rows"),
        ({"covariance": "kendall"}, np.arange(120), "takes no row weights"),
        ({"covariance": "precomputed"}, np.ones(120), "no rows to weigh"),
    ],
)
def test_bad_weights(settings, weights, message, frame):
    with pytest.raises(ValueError, match=message):
        lbo.GraphicalLasso(**settings).fit(frame, sample_weight=weights)


@pytest.mark.parametrize("cls", [lbo.GraphicalLasso, lbo.JointGraphicalLasso])
def test_a_subclass_may_have_parameters_of_its_own(cls, frame):
    class Scaled(cls):
        def __init__(self, alpha=0.1, factor=2.0):
            super().__init__(alpha)
            self.factor = factor

    fitted = sklearn.clone(Scaled(factor=3.0)).fit(frame, np.arange(120) % 2)
    assert (fitted.factor, fitted.alpha_, fitted.converged_) == (3.0, 0.1, True)


@pytest.mark.parametrize(
    "estimator",
    [
        lbo.GraphicalLasso("ebic"),
        lbo.GraphicalLasso("fdr"),
        lbo.LatentGraphicalLasso(criterion="ebic"),
    ],
    ids=repr,
)
def test_an_empty_network_has_a_warning_of_its_own_at_the_users_line(estimator):
    with pytest.warns(lbo.EmptyNetworkWarning) as caught:
        estimator.fit(np.random.default_rng(0).standard_normal((60, 4)))
    assert [warning.filename for warning in caught] == [__file__]
