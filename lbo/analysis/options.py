"""What a user can say about an analysis."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from numbers import Real
from typing import Any

from threadpoolctl import threadpool_limits

from lbo.wording import as_flag

MODELS = ("precision", "covariance", "barrier", "toeplitz", "lowrank", "latent")
# The models of `lbo fit` that give no single network, and what takes the place of `analyse`.
OTHER_MODELS = {"kronecker": "KroneckerGraphicalLasso", "correlation": "nearest_correlation"}
RULES = ("fdr", "cv", "ebic", "stars", "learned")


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    """The settings of `analyse`. None leaves one to the model or to the table.

    Each is the flag of `lbo fit` of that name, and messages name it as that flag. One that the
    model or the rule would not use is refused.

    Attributes
    ----------
    model : {"precision", "covariance", "barrier", "toeplitz", "lowrank", "latent"}
        Groups and windows take only the first.
    alpha : float or {"fdr", "cv", "ebic", "stars", "learned"}, optional
        The penalty, or the rule that chooses the edges.
    fdr, gamma, folds, ordered, tune
        The settings of one rule each. Without `alpha`, all but `folds` choose their rule.
        With groups or windows, `fdr` is the rate of false differences instead.
    bootstrap : int, optional
        The number of resamples with which to see how often each edge is kept.
    input : {"samples", "covariance"}
        What the table holds.
    n : int, optional
        The number of samples behind a covariance.
    log_ratios : bool
        The columns are centred log-ratios, as after `--transform clr`.
    applied : tuple of str
        The flags that have shaped the table, such as "--transform log1p", for advice to leave out.
    windows : int, optional
        Fit a network for each of so many consecutive windows of the rows.
    weights : str, optional
        The file of trained weights for solver="lbo" or alpha="learned".
    jobs : int, optional
        The most cores to use. By default all.
    sparse : bool
        Form no dense matrix, even if one would fit in memory.
    missing, covariance, standardize, reweighting, kind, coupling, balanced, floor, ceiling, tau, \
bandwidth, rank_threshold, q, rank_penalty, solver, tol, max_iter, device
        The estimators' parameters of these names.
    """

    model: str = "precision"
    alpha: float | str | None = None
    fdr: float | None = None
    gamma: float | None = None
    folds: int | None = None
    ordered: bool = False
    tune: bool = False
    reweighting: str | None = None
    bootstrap: int | None = None

    input: str = "samples"
    n: int | None = None
    missing: str = "error"
    covariance: str | None = None
    log_ratios: bool = False
    applied: tuple[str, ...] = ()
    standardize: bool = True

    windows: int | None = None
    kind: str | None = None
    coupling: float | None = None
    balanced: bool = False

    floor: float | None = None
    ceiling: float | None = None
    tau: float | None = None
    bandwidth: int | None = None
    rank_threshold: float | None = None
    q: float | None = None
    rank_penalty: float | None = None

    solver: Any = None
    weights: str | None = None
    tol: float | None = None
    max_iter: int | None = None
    jobs: int | None = None
    sparse: bool = False
    device: Any = None

    def __post_init__(self) -> None:
        if self.model not in (*MODELS, *OTHER_MODELS, "joint"):  # `analyse` sets the last.
            raise ValueError(f"--model is {self.model!r}. Choose from: {', '.join(MODELS)}.")
        if self.input not in ("samples", "covariance"):
            raise ValueError(f"--input is {self.input!r}. Choose samples or covariance.")
        if self.jobs == 0:
            raise ValueError(
                "--jobs is 0. Pass a number of cores, or leave it out to use them all."
            )
        self._check_alpha()
        for name in ("covariance", "bootstrap"):
            if self.is_precomputed and self.is_given(name):
                raise ValueError(
                    f"{as_flag(name)} needs samples, not --input covariance. Leave it out."
                )
        if self.is_precomputed and self.log_ratios:
            raise ValueError("--transform needs samples, not --input covariance. Leave it out.")
        if self.n is not None and not self.is_precomputed:
            raise ValueError("--n applies to --input covariance only. Add that, or leave --n out.")

    @property
    def is_precomputed(self) -> bool:
        """Whether the table is a covariance matrix."""
        return self.input == "covariance"

    @property
    def most_threads(self) -> int | None:
        """None leaves the number to the libraries."""
        return self.jobs if self.jobs and self.jobs > 0 else None

    def thread_limit(self) -> AbstractContextManager[Any]:
        """Finding the libraries takes milliseconds, so that is done only if there is a limit."""
        return nullcontext() if self.most_threads is None else threadpool_limits(self.most_threads)

    def is_given(self, name: str) -> bool:
        """Whether the setting of this name has a value. A switch that is off has none."""
        value = getattr(self, name)
        return bool(value) if name in ("ordered", "tune", "balanced") else value is not None

    def check_for_groups(self) -> None:
        """Refuse what a fit of groups or windows cannot do."""
        if self.sparse:
            raise ValueError("--sparse does not apply to groups or windows. Leave it out.")
        if self.is_precomputed:
            raise ValueError("Groups need samples, not --input covariance. Pass their tables.")
        if self.bootstrap is not None:
            raise ValueError("--bootstrap does not apply to groups. Leave it out.")
        if self.model not in ("precision", "joint"):
            raise ValueError(f"--model {self.model} does not apply to groups. Leave it out.")

    def _check_alpha(self) -> None:
        alpha = self.alpha
        if isinstance(alpha, Real):
            if not 0 <= float(alpha) < math.inf:
                raise ValueError(
                    f"--alpha is {alpha:g}, but a penalty must be finite and not negative."
                )
        elif not (alpha is None or (isinstance(alpha, str) and alpha in RULES)):
            raise ValueError(
                f"--alpha is {alpha!r}. Pass a number, fdr, cv, ebic, stars or learned."
            )
