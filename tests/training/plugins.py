"""A user's own architectures, problems, losses and callbacks, as configs name them."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import torch
from lightning import Callback
from torch import nn

import lbo.registry
from lbo.learned.architecture import Architecture
from lbo.penalties import L1, Group, Penalty
from lbo.problems import LeastSquaresProblem, LogDetProblem
from lbo.solvers.splitting import Iterate, Steps, split_step


@lbo.registry.architectures.register("test_rho")
class Rho(nn.Module):
    def __init__(self, first=0.0, count=1):
        super().__init__()
        self.logs = nn.Parameter(torch.full((count,), first, dtype=torch.float64))


@dataclass(frozen=True)
class TinyConfig:
    rho: nn.Module
    stages: int = 20
    unused: tuple[int, ...] = (1, 2)


class TinyState(NamedTuple):
    stage: int
    iterate: Iterate


@lbo.registry.architectures.register("test_tiny")
class Tiny(Architecture):
    """ADMM with one learned ρ."""

    def __init__(self, config: TinyConfig):
        super().__init__()
        self.config, self.part = config, config.rho

    def start(self, problem, start):
        return TinyState(0, Iterate.at(start))

    def forward(self, problem, state):
        steps = Steps.classical(self.part.logs.mean().exp().expand(problem.batch_shape))
        return TinyState(state.stage + 1, split_step(problem, state.iterate, steps))


class Unregistered(nn.Module):
    pass


class Poisoned:
    """A loss whose gradient is not finite at every `every`th update."""

    def __init__(self, every):
        self.every, self.calls = every, 0

    def __call__(self, window):
        self.calls += 1
        return window.gaps.mean() * (torch.nan if self.calls % self.every == 0 else 1)


class Signal(Callback):
    """Sends its own process a signal in the second epoch, or the first, and may then die."""

    def __init__(self, name, epoch=1):
        self.name, self.epoch = name, epoch

    def on_train_batch_start(self, trainer, task, batch, index):
        if (trainer.current_epoch, index) == (self.epoch, 2) and not os.environ.get("REQUEUED"):
            signal.raise_signal(signal.Signals[self.name])
            if self.name == "SIGUSR1":
                raise RuntimeError("killed")


class Rates(Callback):
    """Keeps the learning rate of every update, and the update at which the run began."""

    seen: ClassVar[list[float]] = []
    began_at = None

    def on_train_start(self, trainer, task):
        Rates.seen.clear()
        Rates.began_at = trainer.global_step

    def on_before_optimizer_step(self, trainer, task, optimizer):
        Rates.seen.append(optimizer.param_groups[0]["lr"])


@dataclass(frozen=True)
class ElasticNet(Penalty):
    weights: torch.Tensor
    ridge: float
    separable = True

    def value(self, X):
        return L1(self.weights).value(X) + self.ridge / 2 * X.square().sum((-2, -1))

    def prox(self, V, step):
        return L1(self.weights).prox(V, step) / (1 + self.ridge * step)


class Elastic(LogDetProblem):
    kind = "plugin_elastic"

    def __init__(self, S, penalty, ridge=0.3):
        super().__init__(S, penalty)
        self.ridge = ridge

    @property
    def regularizer(self):
        return ElasticNet(self.weights, self.ridge)


class Groups(LogDetProblem):
    kind = "plugin_groups"
    stacked, block_shape = True, (3,)

    @property
    def regularizer(self):
        return Group(self.weights, 2 * self.weights[..., :1, :, :])


class Interrupt(Callback):
    def on_train_batch_start(self, trainer, task, batch, index):
        if trainer.current_epoch == 1 and index == 2:
            raise RuntimeError("killed")


class Witness(Callback):
    """Stores what each process saw first, and the weights with which it ended."""

    def __init__(self, folder):
        self.folder, self.first = Path(folder), None

    def on_train_batch_start(self, trainer, task, batch, index):
        self.first = batch["S"] if self.first is None else self.first

    def on_train_end(self, trainer, task):
        weights = torch.nn.utils.parameters_to_vector(task.parameters()).detach()
        torch.save({"S": self.first, "weights": weights}, self.folder / f"{trainer.global_rank}.pt")


class Spoil(Callback):
    """Gives `Tiny` a far too large ρ at the end of these epochs, before they are validated."""

    def __init__(self, epochs):
        self.epochs = epochs

    def on_validation_start(self, trainer, task):
        if not trainer.sanity_checking and trainer.current_epoch + 1 in self.epochs:
            task.network.part.logs.data.fill_(3.0)


@dataclass(frozen=True)
class Box(Penalty):
    """The constraint that no entry is larger than 0.9."""

    separable = True

    def value(self, X):
        return torch.where(X.abs().amax((-2, -1)) > 0.9, torch.inf, X.new_zeros(()))

    def prox(self, V, step):
        return V.clamp(-0.9, 0.9)


class BoxedCovariance(LeastSquaresProblem):
    kind = "plugin_boxed"
    regularizer = Box()


class BoxedPrecision(LogDetProblem):
    """All that a solve needs: it has no name, and takes no weights."""

    regularizer = Box()

    def __init__(self, S):
        super().__init__(S, 0.0)


class SummingNet(ElasticNet):
    """Written for one matrix: of a batch it would add up all the values."""

    def value(self, X):
        return (self.weights * X.abs()).sum() + self.ridge / 2 * X.square().sum()


class Summing(Elastic):
    @property
    def regularizer(self):
        return SummingNet(self.weights, self.ridge)


class Single(Elastic):
    def __init__(self, S, penalty):
        rows, columns = S.shape
        super().__init__(S[:rows, :columns], penalty)
