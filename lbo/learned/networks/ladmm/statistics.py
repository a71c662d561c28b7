"""What a schedule reads: figures that depend neither on units nor on the order of variables."""

from typing import NamedTuple

import torch
from torch import Tensor

from lbo.learned.layers import bounded
from lbo.learned.networks.ladmm.parts import weights_by_block
from lbo.linalg import diagonal, inner
from lbo.problems import SpectralProblem
from lbo.solvers.splitting.step import Iterate

STATISTICS = 16
# Added to a norm that may be zero, and to a density or a size whose logarithm is a feature.
_TINY, _SMALL = 1e-12, 1e-3
# Bounds that keep the logarithms within a network's working range.
_MOST_LOG_BALANCE, _MOST_LOG_PROGRESS, _MOST_LOG_RESIDUAL = 4.0, 3.0, 2.0
# The residual's logarithm falls to about −15, so it is read in units of this.
_LOG_RESIDUAL_UNIT = 5


class Trace(NamedTuple):
    """What the statistics need of earlier stages.

    Attributes
    ----------
    log_gamma : Tensor of shape (...)
        That of the last stage. The schedule sets it.
    norms : Tensor of shape (..., 3)
        Those of X − Y and of the changes of Y and U, when they were last observed.
    description : Tensor of shape (..., 4)
        The size of S, the size and the density of its part beyond W, and the size of the first U.
    """

    log_gamma: Tensor
    norms: Tensor
    description: Tensor

    @classmethod
    def at(cls, problem: SpectralProblem, iterate: Iterate) -> "Trace":
        """The trace before the first stage."""
        S = problem.S.reshape(weights_by_block(problem).shape)
        excess = (S.abs() - weights_by_block(problem)).clamp(min=0)
        diagonal(excess).zero_()
        sizes = [
            _rms(problem, S),
            _rms(problem, excess),
            _density(problem, excess),
            _rms(problem, iterate.U),
        ]
        description = torch.stack([soft_log(_over_blocks(problem, size)) for size in sizes], -1)
        zeros = _over_blocks(problem, S.new_zeros(iterate.Y.shape[:-2]))
        return cls(zeros, torch.stack([zeros] * 3, -1), description.detach() / 2)

    def observe(
        self, problem: SpectralProblem, stage: int, iterate: Iterate, changes: tuple[Tensor, Tensor]
    ) -> tuple[Tensor, "Trace"]:
        """The statistics before a stage, of shape (..., 16), and the trace with its new norms."""

        def size(A: Tensor) -> Tensor:
            return _over_blocks(problem, _rms(problem, A))

        X, Y, U, _ = iterate
        dY, dU = changes
        started = float(stage > 0)
        with torch.no_grad():
            norms = torch.stack([size(X - Y), size(dY), size(dU)], -1) + _TINY
            primal, moved, dual = norms.unbind(-1)
            cosine = _over_blocks(problem, inner(dY, dU)) / (moved * dual * problem.block_sizes)
            values = [
                torch.full_like(primal, 1 / (1 + stage)),
                self.log_gamma / 2,
                # Two forms of the balance between ADMM's primal and dual residuals.
                bounded((primal / moved).log(), _MOST_LOG_BALANCE),
                bounded((dual / moved).log() - self.log_gamma, _MOST_LOG_BALANCE) * started,
                cosine,
                soft_log(size(U)) / 2 - soft_log(size(Y)) / 2,
                soft_log(_over_blocks(problem, diagonal(Y).abs().sum(-1) / problem.block_sizes)),
                soft_log(_over_blocks(problem, _density(problem, Y))) / 2,
                bounded(primal.log() / _LOG_RESIDUAL_UNIT, _MOST_LOG_RESIDUAL) * started,
            ]
            progress = (norms / (self.norms + _TINY)).log() * (stage > 1)
            groups = [torch.stack(values, -1), bounded(progress, _MOST_LOG_PROGRESS)]
        return torch.cat([*groups, self.description], -1), self._replace(norms=norms)


def soft_log(x: Tensor) -> Tensor:
    """A logarithm that is finite at zero."""
    return (x + _SMALL).log()


def _over_blocks(problem: SpectralProblem, values: Tensor) -> Tensor:
    """The mean of a value for each block, if the blocks of a point share their scalars."""
    axes = tuple(range(-len(problem.block_shape), 0))
    return values.mean(axes, keepdim=True) if axes and not problem.blocks_step_apart else values


def _rms(problem: SpectralProblem, A: Tensor) -> Tensor:
    return torch.linalg.matrix_norm(A) / problem.block_sizes**0.5


def _density(problem: SpectralProblem, A: Tensor) -> Tensor:
    return A.sign().abs().sum((-2, -1)) / problem.block_sizes**2
