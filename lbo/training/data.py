"""Batches of training problems. Each is a function of (seed, split, epoch, index) alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from numpy import ndarray
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from lbo.datasets.mixture import Instance, draw_from
from lbo.datasets.sampling import sample_covariance
from lbo.datasets.tables import Tables
from lbo.learned.blueprints import call
from lbo.problems.validation import require_positive

Source = Callable[[Generator, int], Instance]
Batch = dict[str, Any]

_TRAIN, _VALIDATION = 1, 2
# The search for a binding floor: how many instances it tries, the factors that it tries on each
# one's penalty, and the relative gap at the start that is worth solving for.
_MOST_DRAWS = 12
_PENALTY_FACTORS = (1.0, 0.4, 2.0)
_LEAST_COST = 3e-3
# Random weights lie within a factor of about three of λ.
_WEIGHT_SPREAD = 0.4
# Adaptive weights fall from 2λ, and equal λ at this correlation.
_ADAPTIVE_KNEE = 0.2


@dataclass(frozen=True)
class Penalties:
    """Random penalty matrices.

    Attributes
    ----------
    level : float or [low, high]
        λ over the mean variance, drawn log-uniformly.
    weighted : float
        The probability that entries get weights of their own.
    binding : bool
        Seek problems whose thresholded S is far from definite: other covariance problems need
        hardly any solving, and teach nothing.
    """

    level: Any
    weighted: float = 0.0
    binding: bool = False

    def pose(self, rng: Generator, draw: Callable[[], Instance]) -> tuple[Instance, ndarray]:
        """An instance and its penalty."""
        for _ in range(_MOST_DRAWS):
            instance = draw()
            W = self._weights(rng, instance.S)
            if not self.binding:
                break
            for factor in _PENALTY_FACTORS:
                if _cost_of_the_floor(instance.S, factor * W) > _LEAST_COST:
                    return instance, factor * W
        return instance, W

    def _weights(self, rng: Generator, S: ndarray) -> ndarray:
        variances = np.diag(S)
        W = draw_from(rng, self.level, logarithmic=True) * variances.mean() * (1 - np.eye(len(S)))
        if rng.random() < self.weighted:
            if rng.random() < 0.5:
                noise = rng.standard_normal(S.shape)
                W *= np.exp(_WEIGHT_SPREAD * (noise + noise.T))
            else:
                W *= 2 / (1 + (S / _ADAPTIVE_KNEE) ** 2 / np.outer(variances, variances))
        return W


def _cost_of_the_floor(S: ndarray, W: ndarray) -> float:
    """About the relative gap of the thresholded S once it is shifted to be definite."""
    U = np.clip(S, -W, W)
    shift = min(np.linalg.eigvalsh(S - U)[0], 0)
    return len(S) * shift**2 / (np.sum(U**2) + 2 * np.sum(W * np.abs(S - U)) or 1.0)


@dataclass(frozen=True)
class RandomSetting:
    """An argument of the problem, such as `floor`, that is drawn anew for each batch.

    Attributes
    ----------
    range : float or [low, high]
        The value, drawn uniformly, or log-uniformly if `logarithmic`.
    probability : float
        The share of batches that have it. The others keep the problem's own setting.
    scale : {None, "variance", "inverse_variance", "spectrum"}
        None gives the batch one number. The others give each matrix its own: times its mean
        variance, over it, or that share of the way from it to the largest eigenvalue of S.
    """

    range: Any
    probability: float = 1.0
    logarithmic: bool = False
    scale: str | None = None

    def __post_init__(self) -> None:
        if self.scale not in (None, "variance", "inverse_variance", "spectrum"):
            raise ValueError(
                f"Unknown scale {self.scale!r}. Choose from: variance, inverse_variance, spectrum."
            )
        if not 0 <= self.probability <= 1:
            raise ValueError(f"probability is {self.probability}, but it must lie in [0, 1].")

    def draw(self, rng: Generator, S: Tensor) -> Any:
        """The value for a batch of matrices."""
        if self.scale is None:
            return draw_from(rng, self.range, self.logarithmic)
        interval = np.asarray(self.range, float).tolist()
        variance = S.diagonal(dim1=-2, dim2=-1).mean(-1)
        drawn = [draw_from(rng, interval, self.logarithmic) for _ in range(variance.numel())]
        values = S.new_tensor(drawn).view_as(variance)
        if self.scale == "spectrum":
            return torch.lerp(variance, torch.linalg.eigvalsh(S)[..., -1], values)
        return values * variance if self.scale == "variance" else values / variance


@dataclass(frozen=True)
class Batches(Dataset[Batch]):
    """Each item is a whole batch of one size p, with about `entries` matrix entries in all."""

    source: Source
    penalties: Penalties | None
    sizes: Sequence[int]
    entries: int
    key: tuple[int, ...]
    length: int
    settings: Mapping[str, RandomSetting] = field(default_factory=dict)
    groups: int | None = None

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> Batch:
        rng = np.random.default_rng([*self.key, index])
        source, p = self.source, int(rng.choice(self.sizes))
        if isinstance(source, Tables):
            source, p = source.of_one_size(rng, p)
        draw = partial(source, rng, p)
        count = max(self.entries // (p**2 * (self.groups or 1)), 1)
        columns: dict[str, Sequence[Any]] = {}
        if self.penalties is None:
            instances = [draw() for _ in range(count)]
        else:
            posed = [self.penalties.pose(rng, draw) for _ in range(count)]
            instances, columns["W"] = [instance for instance, _ in posed], [W for _, W in posed]
        columns["S"] = [instance.S for instance in instances]
        if self.groups is not None:
            columns["S"] = [_resampled(rng, instance, self.groups) for instance in instances]
            if "W" in columns:
                columns["W"] = [[W] * self.groups for W in columns["W"]]
        columns["n"] = [instance.n for instance in instances]
        if instances[0].covariance is not None:
            columns["covariance"] = [instance.covariance for instance in instances]
        batch: Batch = {name: torch.tensor(np.array(columns[name], float)) for name in columns}
        return batch | {"settings": self.draw_settings(rng, batch["S"])}

    def draw_settings(self, rng: Generator, S: Tensor) -> dict[str, Any]:
        """The problem's random arguments for this batch."""
        return {
            name: setting.draw(rng, S)
            for name, setting in self.settings.items()
            if rng.random() < setting.probability
        }


def _resampled(rng: Generator, instance: Instance, groups: int) -> list[ndarray]:
    """Sample covariances of related groups: each is drawn anew from the instance's own law."""
    law = instance.S if instance.covariance is None else instance.covariance
    X = rng.multivariate_normal(np.zeros(len(law)), law, (groups, instance.n), method="eigh")
    return [sample_covariance(samples) for samples in X]


class ProblemData(LightningDataModule):
    """New training batches in every epoch, and the same validation batches.

    The data are map-style so that Lightning gives each process of a distributed run its own.
    A problem with inputs of another form sets `batch_class`.
    """

    batch_class: type[Batches] = Batches

    def __init__(
        self,
        source: Source,
        penalties: Penalties | None,
        sizes: Sequence[int],
        entries: int,
        train_batches: int,
        validation_batches: int,
        seed: int = 0,
        settings: Mapping[str, Mapping[str, Any]] | None = None,
        groups: int | None = None,
    ) -> None:
        super().__init__()
        require_positive(
            entries=entries, train_batches=train_batches, groups=groups, sizes=min(sizes, default=0)
        )
        self.settings = {name: call(RandomSetting, how) for name, how in (settings or {}).items()}
        self.batches = partial(
            self.batch_class,
            source,
            penalties,
            sizes,
            entries,
            settings=self.settings,
            groups=groups,
        )
        self.train_batches, self.validation_batches = train_batches, validation_batches
        self.source, self.seed = source, seed

    def prepare_data(self) -> None:
        """Lightning calls this in one process only, so the notes on the files are printed once."""
        if isinstance(self.source, Tables):
            print(*self.source.notes, sep="\n")

    def train_dataloader(self) -> DataLoader[Batch]:
        epoch = self.trainer.current_epoch if self.trainer else 0
        return self._loader(self.batches((self.seed, _TRAIN, epoch), self.train_batches))

    def val_dataloader(self) -> DataLoader[Batch]:
        batches = self.batches((self.seed, _VALIDATION, 0), self.validation_batches)
        if isinstance(self.source, Tables):
            batches = replace(batches, source=self.source.for_validation())
        return self._loader(batches)

    def _loader(self, batches: Batches) -> DataLoader[Batch]:
        return DataLoader(batches, batch_size=None)
