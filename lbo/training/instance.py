"""One problem as the whole of the training data, as in the figures of Tian et al."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from lbo import datasets
from lbo.datasets.data_files import correlations, read_file
from lbo.problems.validation import require_positive
from lbo.training.data import Batch


class OneProblem(LightningDataModule):
    """A family's draw, or a file's correlation matrix, with a penalty on its off-diagonal.

    An epoch shows it `train_batches` times, and validation scores the same problem.
    `precomputed` and `reading` are those of a case of an evaluation.
    """

    def __init__(
        self,
        penalty: float,
        family: str = "banded",
        parameters: Mapping[str, Any] | None = None,
        p: int | None = None,
        n: int = 500,
        seed: int = 0,
        file: str | None = None,
        train_batches: int = 10,
        precomputed: bool | None = None,
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        require_positive(train_batches=train_batches)
        self.notes: list[str] = []
        if file is not None:
            inputs = read_file(file, precomputed, reading)
            S, self.notes = correlations(inputs)[0], inputs[0].table.notes
            if p not in (None, len(S)):
                raise ValueError(f"{file} has {len(S)} variables, not {p}. Set data.p={len(S)}.")
        elif precomputed is not None or reading:
            raise ValueError("precomputed and reading say how to read a file. Set data.file.")
        elif p is None:
            raise ValueError("A family's draw needs a size. Set data.p.")
        else:
            S = datasets.sample(family, p, n, seed, **(parameters or {})).S
        W = penalty * (1 - np.eye(len(S)))
        self.batch: Batch = {"S": torch.tensor(S)[None], "W": torch.tensor(W)[None]}
        self.train_batches = train_batches

    def prepare_data(self) -> None:
        """Lightning calls this in one process only, so the notes on the file are printed once."""
        for note in self.notes:
            print(note)

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.train_batches)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(1)

    def _loader(self, length: int) -> DataLoader[Batch]:
        batches: Any = [self.batch] * length
        return DataLoader(batches, batch_size=None)
