"""A bound on the iterations that unseen draws of a family need.

Let a solver take N₁ ≤ … ≤ Nₙ iterations on n independent draws. More than 1 − c of all draws need
more than Nₖ only if k of the n lie below the quantile c, which has at most the probability
P(Binomial(n, c) ≥ k). So the least k for which that is at most 1 − confidence gives Wilks's
tolerance limit, whatever the distribution. Ties only make it safer.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from lbo.training.config import typed_sections


def rank(draws: int, coverage: float, confidence: float) -> int:
    """Which of the sorted counts is the bound, from 1. It exceeds `draws` if they are too few."""
    return int(binom.ppf(confidence, draws, coverage)) + 1


def check(config: Mapping[str, Any], draws: int) -> None:
    """Refuse a bound that was asked for, but that so many draws of a family cannot give."""
    coverage, confidence = config["coverage"], config["confidence"]
    for name in ("coverage", "confidence"):
        if not (isinstance(config[name], float) and 0 < config[name] < 1):
            raise ValueError(f"{name} is {config[name]!r}, but it must lie between 0 and 1.")
    asked = {"coverage", "confidence"} & typed_sections(config)
    if asked and draws < (needed := math.ceil(math.log1p(-confidence) / math.log(coverage))):
        raise ValueError(
            f"A bound with coverage={coverage} and confidence={confidence} needs {needed} draws of "
            f"a family, but there are {draws}. Run with draws={needed} or more."
        )


def bounds(results: pd.DataFrame, coverage: float, confidence: float) -> pd.DataFrame:
    """A row for each case, solver and training seed that has enough draws.

    A solve that did not converge counts as endless. `within_stages` says that no solve as short as
    the bound needed a network's safeguard.
    """
    keys, rows = ["problem", "case", "solver", "training_seed"], []
    for names, runs in results.groupby(keys, sort=False, dropna=False):
        # Several files with one training seed share their draws, so their worst counts.
        counts = runs["n_iter"].astype(float).where(runs["converged"], np.inf)
        counts = counts.groupby(runs["seed"]).max()
        k = rank(len(counts), coverage, confidence)
        if runs["n_iter"].isna().all() or k > len(counts):
            continue
        bound = np.sort(counts)[k - 1]
        handed_over = (runs["n_safeguard"] > 0) & (runs["n_iter"] <= bound)
        row = {"draws": len(counts), "coverage": coverage, "confidence": confidence, "rank": k}
        row |= {
            "n_iter_bound": bound,
            "median": counts.median(),
            "within_stages": not handed_over.any(),
        }
        rows.append(dict(zip(keys, names, strict=True)) | row)
    return pd.DataFrame(rows)
