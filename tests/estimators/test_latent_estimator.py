import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import log_likelihood
from sklearn.utils.estimator_checks import check_estimator

import lbo
from lbo.datasets.group_models import latent_parts
from tests.group_reference import cvxpy_latent

X = lbo.datasets.sample("latent", p=40, n=1500, seed=3, factors=1, degree=2.0).X
SPARSE, LOW_RANK = latent_parts(40, np.random.default_rng(3), factors=1, degree=2.0)


def errors(matrix):
    return np.count_nonzero((matrix != 0) != (SPARSE != 0))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_checks():
    check_estimator(lbo.LatentGraphicalLasso(0.3, 1.0, tol=1e-4), on_skip=None)


def test_the_parts_are_the_minimiser_in_the_datas_units():
    scales = np.geomspace(0.01, 100, 8)
    frame = pd.DataFrame(X[:200, :8] * scales, columns=list("abcdefgh"))
    fitted = lbo.LatentGraphicalLasso(0.1, 0.2, standardize=True, zeros=[("a", "b")]).fit(frame)
    W = 0.1 * (1 - np.eye(8))
    W[0, 1] = W[1, 0] = np.inf
    sparse, low_rank, _ = cvxpy_latent(frame.corr().to_numpy(), W, 0.2)
    units = np.outer(*[frame.std(ddof=0)] * 2)
    np.testing.assert_allclose(fitted.sparse_ * units, sparse, atol=3e-3)
    np.testing.assert_allclose(fitted.precision_ * units, sparse - low_rank, atol=3e-3)
    B = fitted.loadings_
    assert B.shape == (8, np.linalg.matrix_rank(low_rank, 1e-4))
    rebuilt = B @ B.T + np.linalg.inv(fitted.sparse_)
    np.testing.assert_allclose(rebuilt / units, fitted.covariance_ / units, atol=1e-10)
    assert len(fitted.edges_) == np.count_nonzero(np.triu(fitted.partial_correlation_, 1)) < 14


def test_the_ebic_finds_the_factor_and_fewer_wrong_edges_than_the_plain_lasso():
    fitted = lbo.LatentGraphicalLasso(criterion="ebic").fit(X)
    factor = np.linalg.eigh(np.linalg.inv(SPARSE - LOW_RANK) - np.linalg.inv(SPARSE))[1][:, -1]
    assert abs(np.corrcoef(fitted.loadings_[:, 0], factor)[0, 1]) > 0.98
    assert fitted.rank_ <= 3
    assert errors(fitted.sparse_) < errors(lbo.GraphicalLasso("ebic").fit(X).precision_) / 2
    curve = pd.DataFrame(fitted.cv_results_)
    best = curve.loc[curve["ebic"].idxmin()]
    assert (best["alphas"], best["rank_penalties"]) == (fitted.alpha_, fitted.rank_penalty_)


def test_cross_validation_scores_held_out_rows_and_keeps_a_given_penalty():
    rows = X[:120, :16]
    fitted = lbo.LatentGraphicalLasso(alpha=0.1, cv=2).fit(rows)
    curve = pd.DataFrame(fitted.cv_results_)
    assert set(curve["alphas"]) == {0.1}
    assert curve["rank_penalties"].min() < fitted.rank_penalty_ < curve["rank_penalties"].max()
    fold = lbo.LatentGraphicalLasso(0.1, curve["rank_penalties"][0]).fit(rows[60:])
    centred = rows[:60] - fold.location_
    expected = log_likelihood(centred.T @ centred / 60, fold.precision_)
    assert curve["split0_test_score"][0] == pytest.approx(expected, abs=5e-3)


def test_settings_are_used_or_refused():
    with pytest.raises(ValueError, match="Pass None to have it chosen"):
        lbo.LatentGraphicalLasso("cv").fit(X)
    with pytest.raises(ValueError, match="Choose from: cv, ebic"):
        lbo.LatentGraphicalLasso(criterion="stars").fit(X)
    with pytest.raises(ValueError, match="needs the samples"):
        lbo.LatentGraphicalLasso(covariance="precomputed", n_samples=9).fit(np.cov(X.T))
    with pytest.warns(UserWarning, match="gamma has no effect"):
        lbo.LatentGraphicalLasso(0.2, 1.0, gamma=0).fit(X)
