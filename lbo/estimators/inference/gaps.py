"""The tests on a table with missing values: those of its completions, joined by Rubin's rules.

A matrix whose entries each come from their own pair's rows will not do. Its errors do not cancel,
so a regression on it can leave a variable no variance, and that variable then seems linked to all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy import ndarray

from lbo.estimators.inference.errors import LARGEST, Evidence, scores_of
from lbo.estimators.inference.imputation import Imputations
from lbo.estimators.inference.neighbourhoods import Neighbours, common_causes, from_edges
from lbo.inputs import moments

# Sweeps of the imputation, for its burn-in and again for its draws. The most give the variance
# that the gaps add to within a fifth. The fewest do where no pair lacks a twentieth of the rows.
_FEWEST_SWEEPS, _MOST_SWEEPS, _FEW_GAPS = 2, 8, 0.05


def despite_gaps(evidence: Evidence) -> Evidence:
    """Itself if the table is complete, and otherwise that of its completions.

    The imputation loses a link that its model lacks, while a needless one costs little. So the
    model has the neighbours that show with the gaps at their means, and all that a first, short
    imputation then shows or hints at.
    """
    if evidence.scores is None or not np.isnan(evidence.scores).any():
        return evidence
    filled = np.nan_to_num(evidence.scores)
    R = moments.pairwise_correlation(filled, True, evidence.weights)
    counts = np.broadcast_to(evidence.counts.max(), R.shape)
    model = replace(evidence, R=R, scores=filled, counts=counts).searched()
    model = model + common_causes(evidence.R, evidence.independent_rows, model)

    pilot = ImputedEvidence.under(model, evidence, _FEWEST_SWEEPS)
    found = pilot.searched()
    if (wild := pilot.student_weights(found)) is not None:
        evidence, _ = evidence.weighed(*wild)
    return ImputedEvidence.under(model + found + pilot.hinted_at(found), evidence, _MOST_SWEEPS)


@dataclass(frozen=True, kw_only=True)
class ImputedEvidence(Evidence):
    """R is the mean over the completed tables. `scores` and `counts` are of the values given."""

    imputations: Imputations

    @classmethod
    def under(cls, model: Neighbours, evidence: Evidence, sweeps: int) -> Self:
        """With each column imputed from those that are linked with it in the `model`."""
        scores, weights, centred = evidence.scores, evidence.weights, evidence.centred
        assert scores is not None
        present, model = 1.0 * ~np.isnan(scores), Neighbours(model + model.T)
        shares = moments.products(present, present, weights)
        shares /= len(scores) if weights is None else weights.sum()
        burn_in = _FEWEST_SWEEPS if shares.min() > 1 - _FEW_GAPS else _MOST_SWEEPS
        tables = Imputations.of(scores, weights, model, burn_in, min(sweeps, burn_in))
        S = sum(moments.pearson(table.astype(float), centred, weights) for table in tables)
        # Where there are no gaps, R has more digits than the tables, or is that of amounts.
        R = np.where(shares < 1 - 1e-9, moments.unit_diagonal(S), evidence.R)
        given = {field.name: getattr(evidence, field.name) for field in fields(Evidence)}
        return replace(cls(**given, imputations=tables), R=R)

    def hinted_at(self, neighbours: Neighbours) -> Neighbours:
        """The pairs whose link is as clear as chance makes one of each variable's."""
        p = len(self.R)
        i, j = np.triu_indices(p, 1)
        is_hinted = self.test_pairs(neighbours, i, j, may_miss=False).p_value < 1 / p
        return from_edges(i[is_hinted], j[is_hinted], p)

    def _tempered(self, neighbours: Neighbours | None) -> Self:
        return self  # That was done before the imputation.

    def _residuals(self, unit: ndarray) -> ndarray:
        return next(self._tables()) @ unit.astype(np.float32)

    def _tables(self) -> Iterator[ndarray]:
        """On R's scale. If the gaps follow another column, the values given have another."""
        for table in self.imputations:
            yield scores_of(table, "pearson", self.centred, self.weights).astype(np.float32)

    def _in_own_rows(
        self, estimate: ndarray, unit: ndarray, i: ndarray, j: ndarray
    ) -> tuple[ndarray, ndarray]:
        """An imputed value only repeats the model, so a pair counts just the rows that have both.

        To first order, its estimate moves as its residuals' correlation does. Rubin's rules add the
        variance between the completed tables, which is that from its neighbours' gaps.
        """
        draws, (sums, squares) = len(self.imputations), np.zeros((2, len(i)))
        present = (~np.isnan(self.imputations.scores)).astype(np.float32)
        weights = None if self.weights is None else self.weights.astype(np.float32)
        for table in self._tables():
            residuals = table @ unit.astype(np.float32) * present
            norms = np.sqrt(moments.products(residuals**2, present, weights))
            products = moments.products(residuals, residuals, weights)[i, j]
            z = _fisher(moments.ratio(products, norms[i, j] * norms[j, i]))
            sums, squares = sums + z, squares + z**2
        shift = sums / draws - _fisher((unit.T @ self.R @ unit)[i, j])
        between = (squares - sums**2 / draws) / (draws - 1) * (1 + 1 / draws)
        return np.tanh(_fisher(estimate) + shift), 1 / (
            1 / np.maximum(self.counts[i, j], 1) + between
        )


def _fisher(correlations: ndarray) -> ndarray:
    return np.arctanh(np.clip(correlations.astype(float), -LARGEST, LARGEST))
