import pickle

import numpy as np
import pytest
import torch
from sklearn.model_selection import KFold, cross_val_score

import lbo
from lbo.estimators.model import Model
from lbo.estimators.selection import tuning
from tests import reference


def with_jumps(n, seed):
    """Sectors, with rare huge values that the network cannot see in S."""
    X = lbo.datasets.sample("sectors", p=25, n=2100, seed=3).X[seed * 100 :][:n]
    rng = np.random.default_rng(seed)
    return X + 12 * rng.standard_normal(X.shape) * (rng.random(X.shape) < 0.01)


@pytest.fixture(scope="module")
def tuned():
    return lbo.GraphicalLasso("learned", tune=True).fit(with_jumps(100, 0))


def test_tuning_helps_on_new_rows(tuned):
    plain, fresh = lbo.GraphicalLasso("learned").fit(with_jumps(100, 0)), with_jumps(2000, 1)
    assert tuned.score(fresh) > plain.score(fresh) + 1
    assert tuned.tuning_.ridge > 0


def test_the_tuned_answer_is_certified_for_the_stated_weights(tuned):
    X = with_jumps(100, 0)
    S = np.cov(X.T, bias=True)
    assert reference.precision_gap(S, tuned.penalty_, tuned.solution_) < 1e-8
    scale, contrast, ridge = tuned.tuning_
    errors = np.sqrt(np.outer(np.diag(S), np.diag(S)) / 100)
    expected = (
        scale * errors * (lbo.learned.learned_penalty("precision", S, 100) / errors) ** contrast
    )
    np.fill_diagonal(expected, ridge * np.diag(S))
    np.testing.assert_allclose(tuned.penalty_, expected, rtol=1e-3)
    assert pickle.loads(pickle.dumps(tuned)).tuning_ == tuned.tuning_


def test_the_first_trial_is_scikit_learns_score_of_the_untuned_penalty(tuned):
    scores = cross_val_score(lbo.GraphicalLasso("learned"), with_jumps(100, 0), cv=KFold(5))
    trials = tuned.tuning_results_["mean_test_score"]
    assert trials[0] == pytest.approx(scores.mean(), rel=1e-3)
    assert tuned.tuning_.scale == tuned.tuning_results_["scale"][trials.argmax()]


@pytest.mark.parametrize("inverse", [True, False])
def test_the_loss_is_cross_validations_even_with_pairs_unseen(inverse):
    X, held_out = reference.correlation(5, 30), reference.correlation(5, 9, 1)
    held_out[0, 1] = held_out[1, 0] = held_out[4] = held_out[:, 4] = np.nan
    loss = tuning._held_out_loss(torch.tensor(X), torch.tensor(held_out), inverse)
    assert -loss.item() == pytest.approx(Model(None, inverse).score(X, held_out))


@pytest.mark.parametrize(
    "estimator",
    [
        lbo.GraphicalLasso(zeros=[(0, 1)], missing="pairwise"),
        lbo.SparseCovariance(zeros=[(0, 1)], missing="pairwise"),
        lbo.SparseCovariance(zeros=[(0, 1)], missing="pairwise", tau=1e-3),
    ],
)
def test_tuning_with_forced_zeros_missing_values_and_weights(estimator, frame):
    frame.iloc[:45, 2] = np.nan
    estimator.set_params(alpha="learned", tune=True, cv=3, standardize=True)
    with torch.no_grad():
        estimator.fit(frame, sample_weight=np.linspace(1, 2, 120))
    assert estimator.converged_
    assert estimator.solution_.matrix[0, 1] == 0
    scores = estimator.tuning_results_["mean_test_score"]
    assert scores.max() > scores[0]
    assert not hasattr(estimator.set_params(tune=False, cv=None).fit(frame), "tuning_")


def test_columns_that_are_copies_in_every_fold_keep_a_weight():
    X = lbo.datasets.sample("toeplitz", p=8, n=200, seed=0).X
    X = np.c_[X, X[:, 0]]
    fitted = lbo.GraphicalLasso("learned", tune=True, standardize=True).fit(X)
    assert fitted.penalty_[0, 8] * np.sqrt(200) == pytest.approx(0.02)


def test_the_bootstrap_keeps_the_tuning(tuned):
    X = with_jumps(100, 0)
    fixed = lbo.GraphicalLasso(tuned.penalty_).fit(X)
    assert np.array_equal(*(lbo.bootstrap(each, X, 3).frequency for each in (tuned, fixed)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": 0.1, "tune": True}, "needs a learned penalty"),
        ({"alpha": "fdr", "ordered": True}, "needs a learned penalty"),
        ({"alpha": "learned", "tune": "yes"}, "True or False"),
        ({"alpha": "learned", "tune": True, "reweighting": "mcp"}, "no reweighting"),
        ({"alpha": "learned", "tune": True, "covariance": "precomputed"}, "Pass the table"),
    ],
)
def test_settings_that_cannot_be_used_are_refused(settings, message, frame):
    with pytest.raises(ValueError, match=message):
        lbo.GraphicalLasso(**settings).fit(frame.cov() if "covariance" in settings else frame)


@pytest.mark.parametrize("cls", [lbo.GraphicalLasso, lbo.SparseCovariance])
def test_weights_multiply_a_tuned_penalty_of_ordered_variables(cls, frame):
    weights = np.ones((frame.shape[1],) * 2)
    weights[0, 1] = weights[1, 0] = 0
    settings = {"ordered": True, "tune": True, "cv": 2, "weights": weights, "zeros": [(1, 2)]}
    fitted = cls("learned", **settings).fit(frame, sample_weight=np.linspace(1, 2, 120))
    assert fitted.converged_
    assert fitted.penalty_[0, 1] == fitted.solution_.matrix[1, 2] == 0
    assert lbo.bootstrap(fitted, frame, 2, sample_weight=np.linspace(1, 2, 120)).frequency[0, 1]
