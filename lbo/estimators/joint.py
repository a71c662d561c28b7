"""The graphical lasso for several groups at once, or for consecutive windows of a series."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy import ndarray
from sklearn.utils.validation import check_is_fitted

from lbo import linalg as la
from lbo.dispatch import solve_quietly
from lbo.estimators import grouping
from lbo.estimators.base import Estimator
from lbo.estimators.joint_scores import cross_validation, extended_bic
from lbo.estimators.model import Model, on_host, penalty_shape
from lbo.estimators.samples import Samples, column_names, usable_rows
from lbo.estimators.selection.two_penalties import (
    Compass,
    as_ebic,
    check_settings,
    count_edges,
    warn_if_empty,
)
from lbo.inputs.covariances import input_covariance
from lbo.inputs.moments import unit_diagonal
from lbo.problems import JointProblem, PrecisionProblem
from lbo.solvers import Solution

# The first alpha and coupling of the search, in units of the noise in S, √(log p / n). It starts
# with the groups alike. From a weak coupling it can settle where a small group has no edges.
_GROUP_START, _FUSED_START = (0.125, 2.0), (1.0, 4.0)


class JointGraphicalLasso(Estimator):
    """A network for each group, which borrow strength from each other; see `JointProblem`.

    Each group has its own means, and its likelihood counts in proportion to its rows.

    Parameters not listed here are those of `GraphicalLassoCV`.

    Parameters
    ----------
    alpha, coupling : float, optional
        The penalties on each edge and across the groups. By default `criterion` chooses each.
    kind : {"group", "fused"}, optional
        Whether the groups share their zeros, or consecutive groups share their values. By default
        "fused" for windows, and otherwise "group".
    windows : int, optional
        Take this many consecutive windows of the rows as the groups, in place of labels.
    balanced : bool, optional
        Let a group's penalties count in proportion to its rows too, so that all groups are shrunk
        alike. Otherwise a small group is shrunk most. It is for kind="group", where it is the
        default if both penalties are chosen.
    criterion, gamma, tol
        As in `LatentGraphicalLasso`.
    cv : int or splitter, optional
        It splits each group's rows. By default five folds, or as many as the smallest has rows.
    standardize : bool
        Penalise each group on its own correlation scale. Fused entries are then exactly equal in
        `solution_.matrix`, and not in `precision_`.

    Attributes
    ----------
    classes_, n_samples_ : array of shape (K,)
        The groups' labels in their order, and their numbers of rows.
    precision_, covariance_, partial_correlation_ : array of shape (K, p, p)
    location_, scale_ : array of shape (K, p)
    edges_ : DataFrame
        `source`, `target`, `group`, `value` and `weight` for each edge of each group.
    comparison_ : DataFrame
        A row for each pair that is an edge in some group.
    alpha_, coupling_, kind_, balanced_
        As given or chosen.
    cv_results_ : dict of arrays
        Each pair that was tried: `alphas`, `couplings`, `edges`, `gap`, and the scores.
    gap_, converged_, n_iter_, solution_, penalty_, names_, covariance_method_
        As in `GraphicalLasso`.
    """

    _inverse = True
    alpha: float | None
    coupling: float | None
    kind: str | None
    windows: int | None
    balanced: bool | None
    criterion: str
    cv: Any
    gamma: float
    max_iter: int | None
    solver: Any
    weights: Any
    zeros: Any

    def __init__(
        self,
        alpha: float | None = None,
        coupling: float | None = None,
        *,
        kind: str | None = None,
        windows: int | None = None,
        balanced: bool | None = None,
        criterion: str = "cv",
        cv: Any = None,
        gamma: float = 0.5,
        tol: float = 1e-8,
        max_iter: int | None = None,
        solver: Any = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
        covariance: str | None = None,
        assume_centered: bool = False,
        standardize: bool = False,
        missing: str = "error",
        weights: Any = None,
        zeros: Any = None,
        device: Any = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a table whose rows `y` labels, or a list or a dictionary of the groups' tables.

        The groups are in the sorted order of their labels, or in a pandas categorical's own.
        """
        X, y = grouping.one_table(X, y)
        if (y is None) == (self.windows is None):
            # scikit-learn's checks look for the words of the first cause.
            cause = "requires y to be passed, but the target y is None" if y is None else "got both"
            raise ValueError(
                f"JointGraphicalLasso {cause}. Give exactly one of the two: y, as each row's "
                "group, or windows."
            )
        if self.covariance == "precomputed":
            raise ValueError("For precomputed covariances, solve an lbo.JointProblem.")
        table = self._table(X, reset=True)
        names = column_names(X, table.shape[1])
        n = len(table)
        labels, codes = grouping.windowed(self.windows, n) if y is None else grouping.labelled(y, n)
        reading = self.covariance or "pearson", self.missing, self.assume_centered, self.standardize
        parts = [
            grouping.group_samples(table[codes == k], names, label, *reading)
            for k, label in enumerate(labels)
        ]
        self._forget_last_fit()
        self.kind_ = self.kind or ("group" if self.windows is None else "fused")
        self.balanced_ = self._is_balanced(parts)
        parts = _balanced(parts) if self.balanced_ else parts
        self._store(labels, parts, self._solve(parts))
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows, each under its own group's model.

        After a fit on windows, rows without labels are taken to follow the last window.
        """
        check_is_fitted(self)
        X, y = grouping.one_table(X, y)
        table, total = self._table(X, reset=False), 0.0
        if y is None and self.windows is not None:
            y = np.full(len(table), self.classes_[-1])
        labels, codes = grouping.labelled(y, len(table))
        places = pd.Index(self.classes_).get_indexer(pd.Index(labels))
        if (places < 0).any():
            raise ValueError(f"The group {labels[places < 0][0]} was not in the fit. Remove it.")
        kept = usable_rows(table, self.names_, self.missing)
        for k in np.unique(places[codes[kept]]):
            rows = table[kept & (places[codes] == k)] - self.location_[k]
            S = input_covariance(rows, assume_centered=True)
            total += len(rows) * Model(PrecisionProblem, True).log_likelihood(self.precision_[k], S)
        return total / int(kept.sum())

    @property
    def partial_correlation_(self) -> ndarray:
        """−Θᵢⱼ/√(ΘᵢᵢΘⱼⱼ) in each group, with ones on the diagonal."""
        check_is_fitted(self)
        return np.array([2 * np.eye(len(X)) - unit_diagonal(X) for X in self.precision_])

    @property
    def edges_(self) -> pd.DataFrame:
        """By group, and strongest first. `weight` is the partial correlation."""
        weights, names = self.partial_correlation_, np.array(self.names_, object)
        k, i, j = np.nonzero(np.triu(self.precision_, 1))
        order = np.lexsort((-np.abs(weights[k, i, j]), k))
        k, i, j = k[order], i[order], j[order]
        columns = {"source": names[i], "target": names[j], "group": self.classes_[k]}
        return pd.DataFrame(
            columns | {"value": self.precision_[k, i, j], "weight": weights[k, i, j]}
        )

    @property
    def comparison_(self) -> pd.DataFrame:
        """Strongest first, with a column `weight LABEL` of partial correlations for each group.

        `groups` counts those that have the edge, and `shared` says that all have it with one sign.
        `spread` is the range of its weights. A fused fit adds the `changes` of its value.
        """
        weights, names = self.partial_correlation_, np.array(self.names_, object)
        i, j = np.nonzero(np.triu(self.precision_.any(0), 1))
        order = np.argsort(-np.abs(weights[:, i, j]).mean(0), kind="stable")
        i, j = i[order], j[order]
        weights = weights[:, i, j]
        columns = {
            "source": names[i],
            "target": names[j],
            "groups": np.count_nonzero(weights, axis=0),
            "shared": (weights > 0).all(0) | (weights < 0).all(0),
            "spread": np.ptp(weights, axis=0),
        }
        if self.kind_ == "fused":
            columns["changes"] = (np.diff(self.solution_.matrix[:, i, j], axis=0) != 0).sum(0)
        by_group = zip(self.classes_, weights, strict=True)
        return pd.DataFrame(columns | {f"weight {label}": row for label, row in by_group})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.windows is None
        return tags

    def _is_balanced(self, parts: Sequence[Samples]) -> bool:
        if self.balanced and self.kind_ == "fused":
            raise ValueError(
                "balanced does not apply to the fused penalty, which ties like values whatever "
                "the groups' sizes. Leave it out."
            )
        if self.balanced is not None:
            return bool(self.balanced)
        is_chosen = self.alpha is None and self.coupling is None
        return is_chosen and self.kind_ == "group" and len({part.n for part in parts}) > 1

    def _solve(self, parts: Sequence[Samples]) -> Solution:
        S, sizes = (
            np.array([part.S for part in parts]),
            [part.size("A joint fit") for part in parts],
        )
        shape = penalty_shape(S[0], parts[0].names, self.weights, self.zeros)
        model = Model(PrecisionProblem, inverse=True, shape=shape)
        device = self._device()
        kind: Any = self.kind_

        def penalty(alpha: float) -> Any:
            if not self.balanced_:
                return model.penalty(alpha)
            W = alpha * (1 - np.eye(len(S[0]))) if shape is None else model.penalty(alpha)
            return np.sqrt(_shares(parts))[:, None, None] * W

        def pose(stack: ndarray, alpha: float, coupling: float) -> JointProblem:
            placed = stack if device is None else torch.as_tensor(stack, device=device)
            return JointProblem(placed, penalty(alpha), coupling, kind, sizes)

        given: dict[str, Any] = {"alpha": self.alpha, "coupling": self.coupling}
        chosen = tuple(given.values())
        if check_settings(self, given):
            if self.criterion == "ebic":
                scoring = extended_bic(parts, kind, self.gamma)
            elif isinstance(self.cv, Iterable):
                raise ValueError("cv splits each group in turn. Pass a number or a splitter.")
            else:
                scoring = cross_validation(model, parts, self.cv)
            noise = math.sqrt(math.log(S.shape[-1] + 1) / np.mean(sizes))
            noise *= float(np.median(np.diagonal(S, 0, 1, 2)))
            alpha, coupling = _FUSED_START if kind == "fused" else _GROUP_START
            compass = Compass(pose, *scoring, -1, self)
            chosen = compass.search(given, (alpha * noise, coupling * noise))
            curve = compass.results("couplings")
            self.cv_results_ = curve if self.criterion == "cv" else as_ebic(curve, sum(sizes))
        self.alpha_, self.coupling_ = chosen
        self.penalty_ = penalty(self.alpha_)
        return on_host(solve_quietly(pose(S, *chosen), self.solver, self.tol, self.max_iter))

    def _store(self, labels: ndarray, parts: Sequence[Samples], solution: Solution) -> None:
        self.classes_, self.names_ = labels, parts[0].names
        self.covariance_method_ = parts[0].method
        self.n_samples_ = np.array([part.n for part in parts])
        self.location_ = np.array([part.location for part in parts])
        self.scale_ = np.array([part.scales for part in parts])
        units = self.scale_[:, :, None] * self.scale_[:, None, :]
        self.precision_ = solution.matrix / units
        self.covariance_ = la.inverse(torch.from_numpy(solution.matrix)).numpy() * units
        self._store_certificate(solution)
        warn_if_empty(self, count_edges(self.precision_))


def _shares(parts: Sequence[Samples]) -> ndarray:
    """wₖ, each group's rows over their mean."""
    sizes = np.array([part.size("A joint fit") for part in parts])
    return sizes / sizes.mean()


def _balanced(parts: Sequence[Samples]) -> list[Samples]:
    """In units that turn each precision Xₖ into √wₖ·Xₖ.

    The balanced penalty is α·Σₖ wₖ|Xₖ| + λ₂·√(Σₖ wₖXₖ²) for each pair. In these units it is
    `JointProblem`'s own, with α·√wₖ for the edges of group k.
    """
    roots = np.sqrt(_shares(parts))
    return [
        replace(part, S=part.S / root, scales=part.scales * math.sqrt(root))
        for part, root in zip(parts, roots, strict=True)
    ]
