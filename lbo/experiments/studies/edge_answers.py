"""More kinds of table for the tests of edges: what questionnaires and sequencers record.

Each takes standard Gaussian rows X, their correlation matrix R and a generator.
"""

from functools import partial

import numpy as np
from numpy import ndarray
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from lbo.experiments.studies import edge_tables
from lbo.experiments.studies.edge_tables import Kind, Simulated, both
from lbo.inputs.transforms import transform

# The thresholds at which seven in ten give the lowest of four answers, as to a symptom's severity.
_SKEWED = (0.5, 1.2, 1.8)
# Even the shallowest sample has this many reads.
_FEWEST_READS = 20


def floor_and_ceiling(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Skewed ratings, half of which are skewed the other way."""
    signs = rng.choice([-1, 1], len(R))
    return Simulated(1.0 * signs * np.digitize(signs * X, _SKEWED))


def yes_or_no(X: ndarray, R: ndarray, rng: Generator, fewest: float, most: float) -> Simulated:
    """Each item has its own share of yes, and at least one."""
    thresholds = np.minimum(-ndtri(rng.uniform(fewest, most, len(R))), X.max(0))
    return Simulated(1.0 * (thresholds <= X))


def uneven_scales(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Each item has its own scale of 2 to 7 answers, some of which hardly anybody gives."""
    shares = [rng.dirichlet(np.full(levels, 1.5)) for levels in rng.integers(2, 8, len(R))]
    thresholds = [ndtri(np.clip(share.cumsum()[:-1], 0.04, 0.96)) for share in shares]
    # Even in a short table, no item is constant.
    thresholds = list(map(np.clip, thresholds, np.sort(X, axis=0)[1], X.max(0)))
    return Simulated(np.column_stack(list(map(np.digitize, X.T, thresholds))).astype(float))


def one_cut_column(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Measurements, of which the middle one is known only to be high or low."""
    return Simulated(np.where(np.arange(len(R)) == len(R) // 2, X > 0, X))


def mixed(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Items beside measurements, incomes, and counts that are zero in half of the rows."""
    forms = [X, np.exp(X), np.round(10 * np.maximum(X, 0) ** 1.5)]
    forms += [uneven_scales(X, R, rng).X, yes_or_no(X, R, rng, 0.1, 0.5).X]
    return Simulated(np.choose(rng.permutation(len(R)) % len(forms), forms))


def sliders(X: ndarray, R: ndarray, rng: Generator) -> Simulated:
    """Every other item runs from 0 to 100 in fives, and many push it to an end."""
    pushed = np.clip(140 * ndtr(X + rng.uniform(-1, 1, len(R))) - 20, 0, 100)
    is_slider = np.arange(len(R)) % 2 == 0
    return Simulated(np.where(is_slider, 5 * np.round(pushed / 5), uneven_scales(X, R, rng).X))


def reads(
    X: ndarray, R: ndarray, rng: Generator, depth: float, of_depths: float, of_taxa: float
) -> Simulated:
    """Centred log-ratios of counts. `depth` is a typical sample's reads for each taxon.

    `of_depths` is the deviation of the samples' log depths, and `of_taxa` of the taxa's log means.
    """
    amounts = np.exp(X * rng.uniform(0.7, 1.5, len(R)) + rng.normal(0, of_taxa, len(R)))
    totals = len(R) * depth * rng.lognormal(0, of_depths, len(X)) + _FEWEST_READS
    counts = rng.multinomial(totals.astype(int), amounts / amounts.sum(1, keepdims=True))
    return Simulated(transform(counts, "clr"))


_rare_yes = partial(yes_or_no, fewest=0.03, most=0.12)

KINDS: dict[str, Kind] = {
    "some_yes": partial(yes_or_no, fewest=0.1, most=0.4),
    "rare_yes": _rare_yes,
    "floor_and_ceiling": floor_and_ceiling,
    "uneven_scales": uneven_scales,
    "one_cut_column": one_cut_column,
    "mixed": mixed,
    "mixed_split_forms": both(mixed, edge_tables.split_forms),
    "weighted_ratings": both(uneven_scales, edge_tables.survey_weights),
    "weighted_rare_yes": both(_rare_yes, edge_tables.survey_weights),
    "diary": both(edge_tables.persistent, uneven_scales),
    "deep_reads": partial(reads, depth=2000, of_depths=0.3, of_taxa=1),
    "unequal_depths": partial(reads, depth=300, of_depths=1, of_taxa=1.5),
    "many_zeros": partial(reads, depth=30, of_depths=1, of_taxa=2),
    # The tests' constants were settled before they were first run on the rest.
    "sliders": sliders,
    "skipped_answers": both(uneven_scales, edge_tables.scattered_gaps),
    "mixed_repeated_measures": both(edge_tables.repeated_measures, mixed),
}
