"""Each caution comes once, names no flag that is in use, and gives the true cause."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import lbo
from lbo import AnalysisOptions
from lbo.cli.fit_options import analysis_options


def normal(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def said(X, flags=None, **rows):
    options = analysis_options(flags or {})
    return lbo.analyse(X, options, on_warning=print, **rows).warnings


SKEWED = np.exp(1.5 * lbo.datasets.sample("toeplitz", p=6, n=400, seed=0, rho=0.7).X)
SERIAL = lfilter([1], [1, -0.6], normal(200, 5), axis=0)


@pytest.mark.parametrize(
    ("X", "flag", "in_use"),
    [
        (SKEWED, "--transform log1p", {"transform": "log1p"}),
        (SKEWED, "--covariance spearman", {"sparse": True, "alpha": "0.1"}),
        (normal(200, 5).cumsum(0), "--transform difference", {"transform": "difference"}),
        (normal(900, 5) + 4 * normal(900, 1, seed=1), "--transpose", {"transpose": True}),
        (normal(50, 5), "--top", {"top": 5}),
        (SERIAL, "--group", {"windows": 2, "alpha": "0.1", "coupling": 0.1}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_flag_is_advised_unless_it_is_in_use_or_would_be_refused(X, flag, in_use):
    assert flag in " ".join(said(X))
    warnings = said(X, in_use)
    assert warnings
    assert flag not in " ".join(warnings)


def test_ranks_are_not_advised_beside_weights_nor_tests_beside_tests():
    weighted = " ".join(said(SKEWED, sample_weight=lbo.decay_weights(400, 900)))
    assert "Strongly skewed" in weighted
    assert "spearman" not in weighted
    assert "--alpha fdr" in said(SERIAL, {"alpha": "0.1"})[0]
    assert "which the tests allow for" in said(SERIAL)[0]


def test_a_caution_comes_once_although_the_fit_sees_other_rows():
    weights = np.r_[np.zeros(100), np.ones(300)]
    analysis = lbo.analyse(normal(400, 5).cumsum(0), sample_weight=weights, on_warning=print)
    assert sum("wander" in message for message in analysis.warnings) == 1
    assert analysis.promise.count("wander") == 1


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (normal(500, 6).cumsum(0), "resemble one another"),
        (normal(300, 16, seed=1) > 1.8, "Rare or coarse answers"),
        (normal(500, 12) / np.random.default_rng(0).random((500, 1)), "heavy tails"),
        (normal(30, 20, seed=1) + 1.2 * normal(30, 1), "too few"),
        (normal(500, 6, seed=1), "No correlation exceeds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_empty_network_is_put_down_to_few_rows_only_if_that_is_the_cause(X, cause):
    message = said(X, {"fdr": 0.001})[-1]
    assert cause in message
    assert ("too few" in message) == (cause == "too few")


def test_rows_that_weights_use_up_are_not_called_absent():
    analysis = lbo.analyse(
        normal(300, 5), AnalysisOptions(), sample_weight=lbo.decay_weights(300, 4), on_warning=print
    )
    assert "weights or missing values leave 12 of the 300" in " ".join(analysis.notes)


def test_advice_survives_a_pickle():
    with pytest.warns(lbo.EmptyNetworkWarning) as caught:
        lbo.GraphicalLasso("ebic").fit(normal(50, 5))
    warning = caught[0].message
    assert str(pickle.loads(pickle.dumps(warning))) == str(warning) == warning.args[0]
