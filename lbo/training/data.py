"""Batches of training problems. Each is a function of (seed, split, epoch, index) alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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

Source = Callable[[Generator, int], Instance]
Batch = dict[str, Tensor]

_TRAIN, _VALIDATION = 1, 2
_MOST_DRAWS = 12
_LEAST_COST = 3e-3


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
            for factor in (1.0, 0.4, 2.0):
                if _cost_of_the_floor(instance.S, factor * W) > _LEAST_COST:
                    return instance, factor * W
        return instance, W

    def _weights(self, rng: Generator, S: ndarray) -> ndarray:
        variances = np.diag(S)
        W = draw_from(rng, self.level, logarithmic=True) * variances.mean() * (1 - np.eye(len(S)))
        if rng.random() < self.weighted:
            if rng.random() < 0.5:
                noise = rng.standard_normal(S.shape)
                W *= np.exp(0.4 * (noise + noise.T))
            else:
                W *= 2 / (1 + 25 * S**2 / np.outer(variances, variances))
        return W


def _cost_of_the_floor(S: ndarray, W: ndarray) -> float:
    """About the relative gap of the thresholded S once it is shifted to be definite."""
    U = np.clip(S, -W, W)
    shift = min(np.linalg.eigvalsh(S - U)[0], 0)
    return len(S) * shift**2 / (np.sum(U**2) + 2 * np.sum(W * np.abs(S - U)) or 1.0)


@dataclass(frozen=True)
class Batches(Dataset[Batch]):
    """Each item is a whole batch of one size p, with about `entries` matrix entries in all."""

    source: Source
    penalties: Penalties | None
    sizes: Sequence[int]
    entries: int
    key: tuple[int, ...]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> Batch:
        rng = np.random.default_rng([*self.key, index])
        p = int(rng.choice(self.sizes))
        draw, count = partial(self.source, rng, p), max(self.entries // p**2, 1)
        columns: dict[str, Sequence[Any]] = {}
        if self.penalties is None:
            instances = [draw() for _ in range(count)]
        else:
            posed = [self.penalties.pose(rng, draw) for _ in range(count)]
            instances, columns["W"] = [instance for instance, _ in posed], [W for _, W in posed]
        columns["S"] = [instance.S for instance in instances]
        columns["n"] = [instance.n for instance in instances]
        if instances[0].covariance is not None:
            columns["covariance"] = [instance.covariance for instance in instances]
        return {name: torch.from_numpy(np.array(values, float)) for name, values in columns.items()}


class ProblemData(LightningDataModule):
    """New training batches in every epoch, and the same validation batches.

    The data are map-style so that Lightning gives each process of a distributed run its own.
    """

    def __init__(
        self,
        source: Source,
        penalties: Penalties | None,
        sizes: Sequence[int],
        entries: int,
        train_batches: int,
        validation_batches: int,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.batches = partial(Batches, source, penalties, sizes, entries)
        self.train_batches, self.validation_batches = train_batches, validation_batches
        self.seed = seed

    def train_dataloader(self) -> DataLoader[Batch]:
        epoch = self.trainer.current_epoch if self.trainer else 0
        return self._loader((self.seed, _TRAIN, epoch), self.train_batches)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader((self.seed, _VALIDATION, 0), self.validation_batches)

    def _loader(self, key: tuple[int, ...], length: int) -> DataLoader[Batch]:
        return DataLoader(self.batches(key, length), batch_size=None)
