"""A user's own architectures, as configs name them."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import nn

import lbo.registry
from lbo.learned.architecture import Architecture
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
