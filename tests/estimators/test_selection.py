import joblib
import numpy as np
import pytest
from sklearn import covariance
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, TimeSeriesSplit

import lbo
from lbo.estimators.selection import chance_correlation

DRAW = lbo.datasets.sample("banded", p=20, n=300, seed=0, width=1)
CHAIN = lbo.datasets.sample("toeplitz", p=20, n=300, seed=0, rho=0.6).X


def test_fold_scores_are_scikit_learns():
    alphas = [0.2, 0.08, 0.01]
    results = lbo.GraphicalLassoCV(alphas=alphas, cv=3).fit(DRAW.X).cv_results_
    training, test = next(KFold(3).split(DRAW.X))
    fits = [
        covariance.GraphicalLasso(alpha, enet_tol=1e-10).fit(DRAW.X[training]) for alpha in alphas
    ]
    expected = [fit.score(DRAW.X[test]) for fit in fits]
    np.testing.assert_allclose(results["split0_test_score"], expected, atol=1e-3)
    assert results["gap"].max() <= 1e-9


@pytest.mark.parametrize("cls", [lbo.GraphicalLassoCV, lbo.SparseCovarianceCV])
def test_the_short_search_finds_what_a_fine_grid_does(cls):
    quick, fine = cls().fit(DRAW.X), cls(alphas=np.geomspace(0.005, 0.5, 60)).fit(DRAW.X)
    assert quick.alpha_ == pytest.approx(fine.alpha_, rel=0.1)
    assert len(quick.cv_results_["alphas"]) < 12


def test_the_ebic_is_its_formula_and_finds_the_chain():
    fitted = lbo.GraphicalLassoCV(criterion="ebic", gamma=0.5).fit(CHAIN)
    edges = len(fitted.edges_)
    expected = -2 * 300 * fitted.score(CHAIN) + edges * (np.log(300) + 2 * np.log(20))
    assert fitted.cv_results_["ebic"].min() == pytest.approx(expected, rel=1e-6)
    assert np.diag(fitted.precision_, 1).all()
    assert edges < 60


def test_stars_stops_before_the_graph_becomes_unstable():
    fitted = lbo.GraphicalLassoCV(criterion="stars").fit(CHAIN)
    alphas, instability = fitted.cv_results_["alphas"], fitted.cv_results_["instability"]
    assert instability[alphas >= fitted.alpha_].max() <= 0.05 < instability[-1]
    assert np.diag(fitted.precision_, 1).all()
    assert len(fitted.edges_) < 45


@pytest.mark.parametrize("splitter", [TimeSeriesSplit(3), GroupKFold(3), LeaveOneOut()])
@pytest.mark.filterwarnings("ignore:The groups parameter")
def test_any_splitter(splitter):
    X, groups = CHAIN[:24, :8], np.arange(24) % 4
    fitted = lbo.GraphicalLassoCV(cv=splitter, alphas=2).fit(X, groups=groups)
    folds = [key for key in fitted.cv_results_ if key.startswith("split")]
    assert len(folds) == splitter.get_n_splits(X, groups=groups)
    assert 0.02 < fitted.alpha_ < 0.6


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_jobs_change_nothing(backend):
    with joblib.parallel_config(backend=backend):
        parallel = lbo.GraphicalLassoCV(n_jobs=2).fit(DRAW.X)
    assert parallel.alpha_ == pytest.approx(lbo.GraphicalLassoCV().fit(DRAW.X).alpha_)


def test_folds_that_fall_short_are_reported():
    with pytest.warns(lbo.ConvergenceWarning) as caught:
        lbo.GraphicalLassoCV(max_iter=1).fit(CHAIN)
    assert any("While choosing alpha" in str(warning.message) for warning in caught)


def test_an_indefinite_input_ends_the_search_with_a_reason():
    S = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    estimator = lbo.GraphicalLasso("ebic", covariance="precomputed", n_samples=500)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        estimator.fit(S)
    assert any("no minimum" in str(warning.message) for warning in caught)
    assert estimator.alpha_ > 0.4


def test_progress_is_shown_on_request(capsys):
    lbo.GraphicalLassoCV(verbose=True).fit(DRAW.X)
    assert "Choosing alpha by cv" in capsys.readouterr().err


def test_the_chance_level_is_seldom_exceeded():
    rng, level = np.random.default_rng(0), chance_correlation(20, 15)
    draws = (np.corrcoef(rng.standard_normal((15, 20))) for _ in range(1000))
    assert 0.025 < np.mean([np.abs(np.triu(R, 1)).max() > level for R in draws]) < 0.075
