"""Masked arrays, tensors and extreme units, at every way into the library."""

import numpy as np
import pandas as pd
import pytest
import torch

import lbo
from tests.fake_device import fake_cuda

X = lbo.datasets.sample("toeplitz", p=6, n=120, seed=3, rho=0.6).X
LABELS = np.arange(120) % 2
HOLES = np.eye(120, 6, dtype=bool)
MASKED, WITH_NAN = np.ma.array(np.where(HOLES, -999, X), mask=HOLES), np.where(HOLES, np.nan, X)


def joint(*data):
    return lbo.JointGraphicalLasso(0.1, 0.1, missing="drop").fit(*data).precision_


TAKES_A_TABLE = {
    "input_covariance": lbo.input_covariance,
    "rows in a list": lambda A: lbo.input_covariance(list(A) if A is MASKED else A),
    "transform": lambda A: lbo.transform(A, "difference"),
    "fit": lambda A: lbo.GraphicalLasso(0.1, missing="pairwise").fit(A).precision_,
    "score": lambda A: lbo.GraphicalLasso(0.1, missing="drop").fit(X).score(A),
    "sparse": lambda A: lbo.GraphicalLasso(0.1, missing="drop", sparse=True).fit(A).score(A),
    "joint": lambda A: joint(A, LABELS),
    "stacked groups": lambda A: joint(A.reshape(2, 60, 6)),
}


@pytest.mark.parametrize("name", TAKES_A_TABLE)
def test_masked_values_are_missing(name):
    np.testing.assert_allclose(TAKES_A_TABLE[name](MASKED), TAKES_A_TABLE[name](WITH_NAN))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lbo.SparseCovariance().fit(MASKED), "6 values are missing"),
        (lambda: lbo.PrecisionProblem.from_samples(MASKED, 0.1), "missing"),
        (lambda: lbo.PrecisionProblem(np.ma.masked_equal(np.eye(2), 0), 0.1), "missing"),
        (lambda: lbo.GraphicalLasso(np.ma.masked_equal(1 - np.eye(6), 1)).fit(X), "alpha is"),
        (lambda: lbo.GraphicalLasso().fit(X).mahalanobis(MASKED), "NaN"),
        (lambda: lbo.input_covariance(X, sample_weight=abs(MASKED[:, 0])), "must be finite"),
        (lambda: joint(X, np.ma.array(LABELS, mask=HOLES[:, 0])), "no group"),
    ],
)
def test_a_masked_value_is_refused_where_a_missing_one_is(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("name", TAKES_A_TABLE)
def test_a_tensor_on_a_device_gives_what_its_array_does(name):
    expected = TAKES_A_TABLE[name](X)
    with fake_cuda():
        found = TAKES_A_TABLE[name](torch.tensor(X, device="cuda"))
    np.testing.assert_allclose(found, expected)


def test_a_tensor_that_numpy_cannot_take_as_it_is():
    narrow = torch.tensor(X, dtype=torch.bfloat16, requires_grad=True)
    with pytest.warns(UserWarning, match="requires a gradient"):
        S = lbo.input_covariance(narrow)
    np.testing.assert_allclose(S, torch.cov(narrow.detach().double().T, correction=0))


@pytest.mark.parametrize("unit", [1e-160, 1e-170])
@pytest.mark.parametrize(
    "estimator",
    [
        lbo.GraphicalLasso("fdr"),
        lbo.GraphicalLasso(0.1, standardize=True),
        lbo.GraphicalLasso(0.1, sparse=True),
        lbo.JointGraphicalLasso(windows=2),
    ],
    ids=repr,
)
def test_values_too_small_to_square_get_the_advice_to_rescale(estimator, unit):
    with pytest.raises(ValueError, match="columns 2 are so small.*Rescale"):
        estimator.fit(X * [1, 1, unit, 1, 1, 1])


@pytest.mark.parametrize(
    ("problem", "settings", "variance"),
    [
        (lbo.PrecisionProblem, (), 1e-320),
        (lbo.CovarianceProblem, (), 1e-200),
        (lbo.BarrierProblem, (), 1e200),
        (lbo.ToeplitzProblem, (2,), 1e200),
        (lbo.LowRankSparseProblem, (1.0,), 1e-200),
    ],
)
def test_so_does_a_problem_that_float64_cannot_hold(problem, settings, variance):
    with pytest.raises(ValueError, match="Rescale"):
        problem(variance * np.corrcoef(X.T), 0.1 * variance, *settings)


@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_units_within_reach_change_no_edge(unit):
    estimator = lbo.GraphicalLasso("fdr", missing="pairwise")
    expected = estimator.fit(WITH_NAN).edges_.drop(columns="value")
    found = estimator.fit(unit * WITH_NAN).edges_.drop(columns="value")
    assert len(found) == 5
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)
