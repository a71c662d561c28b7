import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean

import lbo

PRICES = pd.DataFrame({"a": [10, 11, np.nan, 12, 9], "b": [1.0, 2, 4, 2, 3]}, list("vwxyz"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("returns", (PRICES / PRICES.shift() - 1)[1:]),
        ("log-returns", np.log(PRICES).diff()[1:]),
        ("difference", PRICES.diff()[1:]),
        ("log1p", np.log(1 + PRICES)),
    ],
)
def test_transforms_are_pandas_own(name, expected):
    pd.testing.assert_frame_equal(lbo.transform(PRICES, name), expected)


def test_log_ratios_are_to_the_geometric_mean_with_half_a_count_for_zeros():
    counts = np.array([[0, 3, 9], [4, 4, 1]])
    expected = np.log((counts + 0.5) / gmean(counts + 0.5, 1, keepdims=True))
    np.testing.assert_allclose(lbo.transform(counts, "clr"), expected)


def test_the_compositional_covariance_is_that_of_the_amounts():
    draw = lbo.datasets.sample("toeplitz", p=20, n=20_000, seed=0, rho=0.5)
    ratios = lbo.transform(np.exp(draw.X), "clr")
    assert np.abs(lbo.input_covariance(ratios) - draw.truth).max() > 0.15
    np.testing.assert_allclose(lbo.input_covariance(ratios, "compositional"), draw.truth, atol=0.07)


def test_decay_is_pandas_own():
    x = np.random.default_rng(0).standard_normal(50)
    variance = lbo.input_covariance(x[:, None], sample_weight=lbo.decay_weights(50, 8))
    assert variance == pytest.approx(pd.Series(x).ewm(halflife=8).var(bias=True).iloc[-1])


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (PRICES - 2, "returns", "above zero, unlike b.*--transform difference"),
        (PRICES - 2, "log1p", "above −1, unlike b"),
        (PRICES, "clr", "every value.*unlike a"),
        ([[1, 2], [0, 0]], "clr", "all zero.*: 2"),
        (PRICES, "sqrt", "Choose from: returns"),
    ],
)
def test_bad_input(table, name, message):
    with pytest.raises(ValueError, match=message):
        lbo.transform(table, name)
