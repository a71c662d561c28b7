"""The cases of problems that are not posed on a covariance matrix and a penalty.

Each packs its inputs into one array, which travels to a worker as any other case's S does.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy import ndarray

from lbo import datasets
from lbo.datasets import invalid_correlations as invalid
from lbo.datasets.data_files import narrowed, read_file, usable_values
from lbo.datasets.dependent_arrays import kronecker_sum_samples
from lbo.inputs.axes import axis_grams
from lbo.inputs.covariances import input_covariance
from lbo.inputs.moments import unit_diagonal
from lbo.learned.blueprints import call
from lbo.linalg.basis import padded_stack

if TYPE_CHECKING:
    from lbo.experiments.cases import Case


@dataclass(frozen=True)
class AxisInputs:
    """One table or tensor with standardised columns, for a `KroneckerProblem`.

    Attributes
    ----------
    rows : int, optional
        How many of a file's first rows to keep, or the length of a draw's first axis: by default p.
    depth : int, optional
        The length of a draw's middle axis, which makes it a tensor. The family gives each axis's Θ.
    """

    rows: int | None = None
    depth: int | None = None

    def load(self, case: "Case") -> tuple[ndarray, int]:
        """The Gram matrices as a padded stack, and the number of samples."""
        if case.file is None:
            sizes = [size for size in (self.rows or case.p, self.depth, case.p) if size]
            precisions = [_precision(case, size, axis) for axis, size in enumerate(sizes)]
            X = kronecker_sum_samples(precisions, 1, np.random.default_rng(case.seed))
        elif self.depth is not None or case.precomputed:
            raise ValueError(f"{case.name} needs a table of samples, and takes no depth.")
        else:
            X = _values(case)[None, : self.rows]
        rest = tuple(range(X.ndim - 1))
        grams = axis_grams((X - X.mean(rest)) / X.std(rest))
        return padded_stack(list(map(torch.from_numpy, grams))).numpy(), 1

    @staticmethod
    def arguments(stack: Any, penalty: float | None) -> tuple[Any, ...]:
        sizes = [int((A.diagonal() > 0).sum()) for A in stack]
        return [A[:p, :p] for A, p in zip(stack, sizes, strict=True)], penalty


@dataclass(frozen=True)
class CorrelationInputs:
    """Correlations and their weights, for a `CorrelationProblem`. A file may hold G itself.

    Attributes
    ----------
    rows : int, optional
        How many of the first rows to keep.
    shortest_run : float
        Each column keeps a random run of at least this share of them, so correlations are pairwise.
    method : str
        That of `input_covariance`, such as "kendall".
    weights : {"equal", "rows", "log_uniform"}
        "rows" is the share of the rows that a pair has, and "log_uniform" is random, over two
        decades. A pair without a correlation is free, but under equal weights it counts as zero.
    """

    rows: int | None = None
    shortest_run: float = 1.0
    method: str = "pearson"
    weights: str = "equal"

    def load(self, case: "Case") -> tuple[ndarray, int]:
        """G and H as a stack, and the number of samples."""
        rng = np.random.default_rng(case.seed)
        if case.file and case.precomputed:
            if self != CorrelationInputs(weights=self.weights) or self.weights == "rows":
                raise ValueError(
                    f"{case.file} holds no samples, so inputs can only set random weights."
                )
            G, shared, n = unit_diagonal(_values(case)), 1.0, case.n
        else:
            X = (_values(case) if case.file else _draw(case, case.p, case.seed).X)[: self.rows]
            n, observed = len(X), invalid.observed_runs(len(X), X.shape[1], self.shortest_run, rng)
            G, counts = invalid.pairwise_correlations(X, observed)
            shared = counts / n
            if self.method != "pearson":
                G = unit_diagonal(input_covariance(np.where(observed, X, np.nan), self.method))
        if self.weights == "equal":
            G = np.nan_to_num(G)
        random = invalid.log_uniform_weights(len(G), 2, rng)
        weights: dict[str, Any] = {"equal": 1.0, "rows": shared, "log_uniform": random}
        if self.weights not in weights:
            raise ValueError(
                f"Unknown weights {self.weights!r}. Choose from: {', '.join(weights)}."
            )
        return np.stack(np.broadcast_arrays(G, weights[self.weights])), n

    @staticmethod
    def arguments(stack: Any, penalty: float | None) -> tuple[Any, ...]:
        return tuple(stack)


_BY_KIND: dict[str, Any] = {"kronecker": AxisInputs, "correlation": CorrelationInputs}


def own_inputs(kind: str, settings: dict[str, Any] | None) -> AxisInputs | CorrelationInputs | None:
    """What builds this kind of problem's inputs from a case's `inputs`, if it has its own."""
    if kind in _BY_KIND:
        return call(_BY_KIND[kind], settings or {})
    if settings is not None:
        raise ValueError(f"inputs is for {' and '.join(_BY_KIND)} cases, not {kind}. Remove it.")
    return None


def _values(case: "Case") -> ndarray:
    assert case.file is not None
    inputs = narrowed(read_file(case.file, case.precomputed, case.reading), case.top, case.first)
    if len(inputs) > 1:
        raise ValueError(f"{case.file} holds {len(inputs)} tables, but the case takes one.")
    return usable_values(inputs[0])


def _draw(case: "Case", p: Any, seed: Any) -> datasets.Draw:
    assert case.family is not None
    return datasets.sample(case.family, p, case.n, seed, **case.parameters)


def _precision(case: "Case", p: int, axis: int) -> ndarray:
    draw = _draw(case, p, [case.seed, axis])
    return draw.truth if draw.kind == "precision" else np.linalg.inv(draw.truth)
