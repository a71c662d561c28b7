"""The kinds of table on which the tests of edges are measured, with the traits of real ones.

Each takes Gaussian rows X, their correlation matrix R and a generator, and keeps their network.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from scipy import signal

from lbo.inputs.transforms import decay_weights

# Each item's four thresholds are these, moved together by up to 0.7, so that most are skewed.
_THRESHOLDS = np.array([-1.2, -0.4, 0.4, 1.2])
_LARGEST_SHIFT = 0.7
# The rows that a filter runs through before those that are kept.
_BURN_IN = 200
_PAIRWISE = {"missing": "pairwise"}


class Simulated(NamedTuple):
    """A table, the estimator's settings that the docs advise for it, and its rows' weights."""

    X: ndarray
    settings: Mapping[str, Any] = {}
    weights: ndarray | None = None


Kind = Callable[[ndarray, ndarray, Generator], Simulated]


def gaussian(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """The rows as they are."""
    return Simulated(X)


def ratings(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Five points."""
    shifts = rng.uniform(-_LARGEST_SHIFT, _LARGEST_SHIFT, len(R))
    return Simulated(np.digitize(X + shifts, _THRESHOLDS) + 1.0)


def heavy_tailed(X: ndarray, R: ndarray, rng: Generator, freedom: int = 4) -> Simulated:
    """A multivariate t: whole rows are wild."""
    return Simulated(X / np.sqrt(rng.chisquare(freedom, (len(X), 1)) / freedom))


def heavy_shocks(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Each variable has wild values of its own, from a t with 3 degrees of freedom."""
    return _correlated(rng.standard_t(3, X.shape), R)


def skewed_shocks(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Skew that is too mild for a caution."""
    return _correlated(rng.gamma(2, size=X.shape), R)


def volatile(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Returns: calm and wild spells, which are partly the market's and partly a sector's."""
    spells = _autoregressive(rng, len(X), np.full(4, 0.95))
    sectors = 1 + np.arange(len(R)) % 3
    noise = rng.standard_normal(X.shape) * np.exp(0.4 * spells[:, :1] + 0.4 * spells[:, sectors])
    return _correlated(noise, R)


def lognormal(X: ndarray, R: ndarray, rng: Generator, covariance: str) -> Simulated:
    """Concentrations, for a covariance of ranks."""
    return Simulated(np.exp(1.5 * X), {"covariance": covariance})


def mostly_zero(X: ndarray, R: ndarray, rng: Generator, covariance: str) -> Simulated:
    """Amounts, of which 20 to 85% are below the limit of detection and tied at zero."""
    limits = rng.uniform(-0.85, 1.05, len(R))
    return Simulated(np.exp(X) * (limits < X), {"covariance": covariance})


def scattered_gaps(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Each column lacks up to half of its values, at random."""
    return _without(X, rng.random(X.shape) < rng.uniform(0, 0.5, len(R)))


def late_starts(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Half of the series begin late, as the prices of younger firms do."""
    starts = rng.uniform(0, 0.8 * len(X), len(R)) * (rng.random(len(R)) < 0.5)
    return _without(X, np.arange(len(X))[:, None] < starts)


def split_forms(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Each person is asked two of three sets of questions, so no row is complete."""
    return _without(X, rng.integers(3, size=(len(X), 1)) == np.arange(len(R)) % 3)


def skipped_questions(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """The last third of the columns are asked only of those who score high in the first."""
    return _without(X, (X[:, :1] < 0) & (np.arange(len(R)) >= 2 * len(R) / 3))


def survey_weights(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """The largest weight is some hundred times the smallest."""
    return Simulated(X, weights=rng.lognormal(0, 1, len(X)))


def decaying_weights(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """A half-life of a fifth of the rows."""
    return Simulated(X, weights=decay_weights(len(X), len(X) / 5))


def persistent(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Series with first autocorrelations from 0.2 to 0.9."""
    return _correlated(_autoregressive(rng, len(X), rng.uniform(0.2, 0.9, len(R))), R)


def band_passed(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """As fMRI series are: from 0.01 to 0.1 Hz, with a scan every two seconds."""
    return _filtered(X, R, rng, *signal.butter(3, (0.01, 0.1), "bandpass", fs=0.5))


def overlapping_sums(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Quarterly changes, taken every month."""
    return _filtered(X, R, rng, np.ones(3), [1])


def seasonal(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Each month resembles the same month of the year before, but not the month before."""
    return _filtered(X, R, rng, [1], np.r_[1, np.zeros(11), -0.6])


def drifting(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Noise, and a slow drift that makes up a fifth of the variance."""
    drift = _autoregressive(rng, len(X), np.full(len(R), 0.97))
    return _correlated(2 * rng.standard_normal(X.shape) + drift, R)


def repeated_measures(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Five rows in a row for each subject, whose own level makes up half of the variance."""
    levels = rng.standard_normal(X.shape)[np.arange(len(X)) // 5]
    return _correlated(levels + rng.standard_normal(X.shape), R)


def precomputed(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Only the correlations, and the number of rows."""
    return Simulated(np.corrcoef(X.T), {"covariance": "precomputed", "n_samples": len(X)})


def both(first: Kind, second: Kind) -> Kind:
    """The second kind's traits, laid over a table of the first."""

    def kind(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
        inner = first(X, R, rng)
        outer = second(inner.X, R, rng)
        return outer._replace(settings={**inner.settings, **outer.settings})

    return kind


def _correlated(noise: ndarray, R: ndarray) -> Simulated:
    return Simulated(noise @ np.linalg.cholesky(R).T)


def _without(X: ndarray, missing: ndarray) -> Simulated:
    return Simulated(np.where(missing, np.nan, X), _PAIRWISE)


def _filtered(X: ndarray, R: ndarray, rng: Generator, top: Any, bottom: Any) -> Simulated:
    noise = rng.standard_normal((_BURN_IN + len(X), len(R)))
    return _correlated(signal.lfilter(top, bottom, noise, axis=0)[_BURN_IN:], R)


def _autoregressive(rng: Generator, n: int, slopes: ndarray) -> ndarray:
    """A column of variance 1 for each first autocorrelation."""
    noise = rng.standard_normal((len(slopes), _BURN_IN + n)) * np.sqrt(1 - slopes**2)[:, None]
    columns = [signal.lfilter([1], [1, -a], row) for a, row in zip(slopes, noise, strict=True)]
    return np.transpose(columns)[_BURN_IN:]


KINDS: dict[str, Kind] = {
    "gaussian": gaussian,
    "ordinal": ratings,
    "precomputed": precomputed,
    "heavy_tailed": heavy_tailed,
    "heavy_shocks": heavy_shocks,
    "skewed_shocks": skewed_shocks,
    "volatile": volatile,
    "lognormal_spearman": partial(lognormal, covariance="spearman"),
    "lognormal_kendall": partial(lognormal, covariance="kendall"),
    "mostly_zero_spearman": partial(mostly_zero, covariance="spearman"),
    "mostly_zero_kendall": partial(mostly_zero, covariance="kendall"),
    "scattered_gaps": scattered_gaps,
    "late_starts": late_starts,
    "split_forms": split_forms,
    "skipped_questions": skipped_questions,
    "survey_weights": survey_weights,
    "decaying_weights": decaying_weights,
    "persistent": persistent,
    "band_passed": band_passed,
    "overlapping_sums": overlapping_sums,
    "seasonal": seasonal,
    "drifting": drifting,
    "repeated_measures": repeated_measures,
    # The tests' constants were settled before they were first run on the rest.
    "volatile_late_starts": both(volatile, late_starts),
    "volatile_decaying_weights": both(volatile, decaying_weights),
    "heavy_tailed_spearman": both(heavy_tailed, partial(lognormal, covariance="spearman")),
    "persistent_gaps": both(persistent, scattered_gaps),
    "persistent_kendall": both(persistent, partial(lognormal, covariance="kendall")),
    "gaps_spearman": both(scattered_gaps, partial(lognormal, covariance="spearman")),
    "gaps_survey_weights": both(scattered_gaps, survey_weights),
}
