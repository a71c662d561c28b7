import inspect
import pickle

import numpy as np
import pytest
from sklearn import covariance
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import lbo
from tests import reference

ESTIMATORS = [
    lbo.GraphicalLasso(),
    lbo.GraphicalLassoCV(cv=2, alphas=1),
    lbo.SparseCovariance(),
    lbo.SparseCovarianceCV(cv=2, alphas=1),
    lbo.ToeplitzPrecision(alphas=1, cv=2),
    lbo.LowRankSparseCovariance(2.0, 3.0),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_scikit_learns_checks(estimator):
    check_estimator(estimator, on_skip=None)


@pytest.mark.parametrize("name", ["GraphicalLasso", "GraphicalLassoCV"])
def test_changing_the_import_is_enough(name, frame):
    theirs, ours = getattr(covariance, name), getattr(lbo, name)
    defaults = {k: v.default for k, v in inspect.signature(theirs).parameters.items()}
    X = (frame - frame.mean()) / frame.std()
    fitted, expected = ours(**defaults).fit(X), theirs().fit(X)
    assert all(hasattr(fitted, a) for a in vars(expected) if a.endswith("_"))
    assert fitted.score(X) == pytest.approx(expected.score(X), abs=2e-2)
    np.testing.assert_allclose(fitted.mahalanobis(X), expected.mahalanobis(X), rtol=0.05)


@pytest.mark.parametrize("centred", [False, True])
def test_default_accuracy_matches_a_converged_scikit_learn(centred):
    X = lbo.datasets.sample("banded", p=40, n=60, seed=2).X + 0.1
    ours = lbo.GraphicalLasso(0.08, assume_centered=centred).fit(X)
    exact = {"tol": 1e-8, "enet_tol": 1e-12, "max_iter": 1000, "assume_centered": centred}
    theirs = covariance.GraphicalLasso(0.08, **exact).fit(X)
    np.testing.assert_allclose(ours.precision_, theirs.precision_, atol=2e-4)
    np.testing.assert_allclose(ours.covariance_, theirs.covariance_, atol=2e-4)
    np.testing.assert_allclose(ours.location_, theirs.location_, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_matrices_are_true_inverses_and_names_are_kept(estimator, frame):
    fitted = pickle.loads(pickle.dumps(estimator)).set_params(standardize=True).fit(frame)
    np.testing.assert_allclose(fitted.covariance_ @ fitted.precision_, np.eye(6), atol=1e-9)
    assert list(fitted.feature_names_in_) == list("abcdef")
    assert set(fitted.edges_["source"]) <= set("abcdef")
    assert fitted.converged_


def test_standardising_gives_the_datas_own_units(frame):
    fitted = lbo.GraphicalLasso(0.2, standardize=True).fit(frame)
    expected, _ = reference.cvxpy_precision(frame.corr().to_numpy(), 0.2)
    deviations = frame.std(ddof=0).to_numpy()
    np.testing.assert_allclose(fitted.precision_ * np.outer(*[deviations] * 2), expected, atol=1e-4)


def test_edges_are_partial_correlations_strongest_first(frame):
    fitted = lbo.GraphicalLasso(0.0).fit(frame)
    source, target, _, weight = fitted.edges_.iloc[0]
    others = np.c_[frame.drop(columns=[source, target]), np.ones(len(frame))]
    pair = frame[[source, target]].to_numpy()
    residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
    assert weight == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=1e-6)
    assert abs(weight) == pytest.approx(np.abs(np.triu(fitted.partial_correlation_, 1)).max())


@pytest.mark.parametrize(
    "zeros", [[("a", "b")], [(1, 0)], np.eye(6, k=5, dtype=bool)[:, [0, 5, 2, 3, 4, 1]]]
)
def test_weights_and_forced_zeros(zeros, frame):
    weights = np.add.outer(np.arange(6.0), np.arange(6.0)) * (1 - np.eye(6))
    fitted = lbo.GraphicalLasso(0.02, weights=weights, zeros=zeros, standardize=True).fit(frame)
    W = 0.02 * weights
    W[0, 1] = W[1, 0] = np.inf
    expected, _ = reference.cvxpy_precision(frame.corr().to_numpy(), W)
    assert fitted.precision_[0, 1] == 0
    np.testing.assert_allclose(fitted.solution_.matrix, expected, atol=1e-4)


@pytest.mark.parametrize("cls", [lbo.GraphicalLasso, lbo.SparseCovariance])
@pytest.mark.parametrize("alpha", [0.1, "ebic", "learned"])
def test_a_precomputed_covariance_gives_the_same(cls, alpha, frame):
    direct = cls(alpha, standardize=True).fit(frame)
    given = cls(alpha, standardize=True, covariance="precomputed", n_samples=120)
    np.testing.assert_allclose(given.fit(frame.cov(ddof=0)).covariance_, direct.covariance_, 1e-4)


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("adaptive", lambda s: s - 0.1**2 / s),
        ("scad", lambda s: np.where(s < 0.2, s - 0.1, np.minimum((2.7 * s - 0.37) / 1.7, s))),
        ("mcp", lambda s: np.minimum((s - 0.1) * 1.5, s)),
    ],
)
def test_reweighting_gives_the_known_thresholding_rules(name, rule):
    for s in (0.05, 0.15, 0.28, 0.6):
        fitted = lbo.SparseCovariance(0.1, covariance="precomputed", reweighting=name)
        value = fitted.fit(np.array([[1, s], [s, 1]])).covariance_[0, 1]
        assert value == pytest.approx(rule(s) if s > 0.1 else 0, abs=4e-3)


def test_reweighted_precision_is_certified_for_its_final_weights():
    X = lbo.datasets.sample("banded", p=30, n=20, seed=0).X
    fitted = lbo.GraphicalLasso(0.2, reweighting="scad").fit(X)
    assert fitted.penalty_[~np.eye(30, dtype=bool)].min() < 0.2
    assert reference.precision_gap(np.cov(X.T, bias=True), fitted.penalty_, fitted.solution_) < 1e-8


def test_the_ceiling_and_the_barrier():
    X = lbo.datasets.sample("toeplitz", p=12, n=8, seed=0, rho=0.9).X
    spectrum = np.linalg.eigvalsh(lbo.SparseCovariance(floor=0.2, ceiling=2).fit(X).covariance_)
    assert spectrum[[0, -1]] == pytest.approx([0.2, 2], abs=1e-4)
    fitted = lbo.SparseCovariance(0.0, tau=0.01).fit(X)
    stationary = fitted.covariance_ - 0.01 * fitted.precision_
    np.testing.assert_allclose(stationary, np.cov(X.T, bias=True), atol=1e-3)


def test_pipelines_grid_searches_and_discriminant_analysis(frame):
    pipeline = make_pipeline(StandardScaler(), lbo.GraphicalLasso())
    search = GridSearchCV(pipeline, {"graphicallasso__alpha": [0.03, 0.9]}, cv=3).fit(frame)
    assert search.best_params_ == {"graphicallasso__alpha": 0.03}
    labels = np.arange(120) % 2
    X = frame.to_numpy() + np.outer(labels, [4, 0, 0, 0, 0, 0])
    lda = LinearDiscriminantAnalysis("lsqr", covariance_estimator=lbo.SparseCovariance(0.01))
    assert lda.fit(X, labels).score(X, labels) > 0.95


def test_toeplitz_precision_finds_an_autoregression():
    X = lbo.datasets.sample("toeplitz", p=60, n=150, seed=0, rho=0.5).X
    fitted = lbo.ToeplitzPrecision().fit(X)
    np.testing.assert_allclose(fitted.coefficients_, [5 / 3, -2 / 3, *[0] * 11], atol=0.07)
    assert (
        fitted.alpha_
        == fitted.cv_results_["alphas"][fitted.cv_results_["mean_test_score"].argmax()]
    )


def test_low_rank_tunes_itself_and_finds_the_factors():
    draw = lbo.datasets.sample("spiked", p=24, n=300, seed=0, rank=2, strength=12.0)
    fitted = lbo.LowRankSparseCovariance().fit(draw.X)
    assert fitted.rank_ == np.linalg.matrix_rank(fitted.low_rank_) == 2
    np.testing.assert_allclose(fitted.low_rank_ + fitted.sparse_, fitted.covariance_)
    assert np.linalg.norm(fitted.covariance_ - draw.truth) < np.linalg.norm(draw.S - draw.truth)
    assert fitted.gap_ is None


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lbo.GraphicalLasso(-1), "alpha is -1"),
        (lbo.GraphicalLasso("bic"), "ebic"),
        (lbo.GraphicalLasso(zeros=[("a", "z")]), "'z'"),
        (lbo.GraphicalLasso(zeros=[("a", "a")]), "itself"),
        (lbo.GraphicalLasso(reweighting="log"), "scad"),
        (lbo.GraphicalLasso(missing="mean"), "pairwise"),
        (lbo.GraphicalLasso(covariance="precomputed"), "square"),
        (lbo.GraphicalLassoCV(alphas=[-1, 2]), "alphas"),
        (lbo.GraphicalLassoCV(criterion="aic"), "stars"),
        (lbo.SparseCovariance(tau=1e-4, floor=1), "not both"),
        (lbo.ToeplitzPrecision("learned"), "number or 'cv'"),
        (lbo.LowRankSparseCovariance(q=1), "q is 1"),
    ],
)
def test_bad_settings_are_named(estimator, message, frame):
    with pytest.raises(ValueError, match=message):
        estimator.fit(frame)


def test_forced_zeros_leave_the_diagonal_of_a_matrix_of_penalties(frame):
    W = np.full((frame.shape[1],) * 2, 0.2)
    fitted = lbo.GraphicalLasso(W, zeros=[(0, 1)]).fit(frame)
    assert fitted.precision_[0, 1] == 0
    np.testing.assert_allclose(np.diag(fitted.covariance_), frame.var(ddof=0) + 0.2, rtol=1e-3)


def test_a_pair_that_is_seen_only_in_rows_of_no_weight_is_refused(frame):
    frame.iloc[10:60, 0] = frame.iloc[60:, 1] = np.nan
    with pytest.raises(ValueError, match="Fewer than two rows have values for both"):
        lbo.SparseCovariance(missing="pairwise").fit(frame, sample_weight=np.arange(120) >= 10)
