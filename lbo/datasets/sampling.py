"""Gaussian samples from a family."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.linalg import solve_triangular

from lbo.datasets import (
    covariance_models,
    dependent_models,
    families,
    group_models,
    ordered_models,
    structured_models,
)
from lbo.datasets.families import Kind, require

#: By name, each family's `build(p, rng, **parameters)` and the `kind` of matrix that it builds.
FAMILIES = (
    families.FAMILIES
    | covariance_models.FAMILIES
    | structured_models.FAMILIES
    | dependent_models.FAMILIES
    | group_models.FAMILIES
    | ordered_models.FAMILIES
)


@dataclass(frozen=True)
class Draw:
    """One simulated data set. From `sample_groups`, every array has a first axis of groups.

    Attributes
    ----------
    X : array of shape (n, p)
        Independent zero-mean Gaussian samples.
    S : array of shape (p, p)
        Their covariance about the sample mean, with divisor n.
    truth : array of shape (p, p)
        The true covariance or the true precision, as `kind` says.
    kind : {"covariance", "precision"}
        Which matrix the family builds.
    """

    X: ndarray = field(repr=False)
    S: ndarray = field(repr=False)
    truth: ndarray = field(repr=False)
    kind: Kind


def sample(
    family: str, p: int, n: int = 500, seed: int | Sequence[int] = 0, **parameters: Any
) -> Draw:
    """Draw a true matrix from a family, and n samples from it.

    Parameters
    ----------
    family : str
        A key of `FAMILIES`. For example "toeplitz" (rho), "factor" (m), "sparse" (q) and
        "block" (size) give a covariance; "banded" (width) and "grid" give a precision.
    p, n : int
        The number of variables and of samples.
    seed : int or sequence of int
        The same seed gives the same draw.
    **parameters
        The family's own, such as those in brackets above. `help(FAMILIES[family].build)` has all.

    Returns
    -------
    Draw
        The samples, their covariance and the true matrix.
    """
    require(family in FAMILIES, f"Unknown family {family!r}. Choose from: {', '.join(FAMILIES)}")
    _check_sizes(p, n)
    build, kind = FAMILIES[family]
    known = list(inspect.signature(build).parameters)[2:]
    for name in parameters:
        takes = ", ".join(known) or "none"
        require(name in known, f"The {family} family has no parameter {name!r}. It takes: {takes}")
    rng = np.random.default_rng(seed)
    truth = build(p, rng, **parameters)
    X = _gaussian(truth, kind, n, rng)
    return Draw(X, sample_covariance(X), truth, kind)


def sample_groups(
    family: str,
    p: int,
    n: int = 500,
    seed: int | Sequence[int] = 0,
    groups: int = 3,
    **parameters: Any,
) -> Draw:
    """Draw a true precision matrix for each of several groups, and n samples from each.

    Parameters
    ----------
    family : {"related", "drifting"}
        Random graphs that have some edges in common, or one that changes from group to group.
    p, n : int
        The number of variables, and of samples in each group.
    seed : int or sequence of int
        The same seed gives the same draw.
    groups : int
        The number of groups.
    **parameters
        `degree`, the mean number of a variable's edges (3). For "related", `shared`, the share of
        the edges that all groups have (0.8). For "drifting", `change`, the share that is replaced
        from each group to the next (0.1).

    Returns
    -------
    Draw
        Every array has a first axis of groups.
    """
    _check_sizes(p, n)
    rng = np.random.default_rng(seed)
    truth = group_models.group_truth(family, p, rng, groups, **parameters)
    X = np.array([_gaussian(precision, "precision", n, rng) for precision in truth])
    return Draw(X, np.array([sample_covariance(rows) for rows in X]), truth, "precision")


def _check_sizes(p: int, n: int) -> None:
    require(isinstance(p, Integral) and p >= 1, f"p is {p!r}, but it must be a whole number ≥ 1")
    require(isinstance(n, Integral) and n >= 2, f"n is {n!r}, but it must be a whole number ≥ 2")


def _gaussian(truth: ndarray, kind: Kind, n: int, rng: np.random.Generator) -> ndarray:
    root, noise = np.linalg.cholesky(truth), rng.standard_normal((n, len(truth)))
    if kind == "covariance":
        return noise @ root.T
    return solve_triangular(root, noise.T, lower=True, trans="T").T


def sample_covariance(X: ndarray) -> ndarray:
    """The covariance of the columns of X about their means, with divisor n."""
    centred = X - X.mean(0)
    return centred.T @ centred / len(X)
