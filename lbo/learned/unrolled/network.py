"""LADMM unrolled into stages with learned parameters."""

from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import torch
from torch import Tensor

from lbo import registry
from lbo.learned.architecture import Architecture
from lbo.learned.unrolled.blocks import EntrywiseBlock, SpectralBlock
from lbo.learned.unrolled.schedules import Controller, Controls, Shape, Trace
from lbo.linalg import per_matrix, symmetrize
from lbo.problems import Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.accelerators.anderson import Anderson, affine_weights, combine
from lbo.solvers.splitting.step import Iterate, Steps, prox_point, threshold_step

_RIDGE = 1e-3


@dataclass(frozen=True)
class UnrolledConfig:
    """The architecture. Nothing in it depends on the number of variables.

    Attributes
    ----------
    stages : int
        K: how many stages run before classical ADMM takes over.
    schedule : {"scalar", "diagonal", "entrywise"}
        Whether α, β and γ have one value, a factor for each variable, or also one on the support.
    eta, xi : bool
        Whether the spectral and the entrywise block are learned or exact.
    hidden, eta_hidden, xi_hidden : int
        The widths of the controller and of the two blocks.
    depth : int
        How many stages Anderson mixing combines; 1 turns it off.
    """

    stages: int = 200
    schedule: Shape = "entrywise"
    eta: bool = True
    xi: bool = True
    hidden: int = 32
    eta_hidden: int = 16
    xi_hidden: int = 8
    depth: int = 5

    def __post_init__(self) -> None:
        if self.schedule not in get_args(Shape):
            choices = ", ".join(get_args(Shape))
            raise ValueError(f"Unknown schedule {self.schedule!r}. Choose from: {choices}.")
        require_positive(stages=self.stages, hidden=self.hidden, depth=self.depth)


class StageState(NamedTuple):
    """Everything that passes from one stage to the next."""

    stage: int
    iterate: Iterate
    changes: tuple[Tensor, Tensor]
    trace: Trace
    memory: Anderson
    controls: Controls | None = None


@registry.architectures.register("unrolled")
class UnrolledNetwork(Architecture):
    """Equation (23) of Tian et al., one stage for each call, on a normalised problem.

    A stage adds momentum to Y and U, applies η, relaxes, mixes with earlier stages, and applies
    ξ. All stages share their weights, and differ through the controller's state. Untrained, the
    stages are the iterations of `LADMM()`.
    """

    def __init__(self, config: UnrolledConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or UnrolledConfig()
        self.controller = Controller(config.hidden, config.schedule)
        self.eta = SpectralBlock(config.eta_hidden, config.hidden) if config.eta else None
        self.xi = EntrywiseBlock(config.xi_hidden, config.hidden) if config.xi else None
        self.double()

    def start(self, problem: SpectralProblem, start: Pair) -> StageState:
        iterate, still = Iterate.at(start), torch.zeros_like(start.matrix)
        trace = self.controller.start(problem, iterate)
        return StageState(0, iterate, (still, still), trace, Anderson(self.config.depth))

    def forward(self, problem: SpectralProblem, state: StageState) -> StageState:
        old = state.iterate
        controls, trace = self.controller(state.trace, state.stage, old, state.changes)
        steps = self.controller.steps(controls, trace.context, old)
        ahead = old._replace(
            Y=torch.addcmul(old.Y, per_matrix(controls.primal_momentum), state.changes[0]),
            U=torch.addcmul(old.U, per_matrix(controls.dual_momentum), state.changes[1]),
        )
        units = self.controller.units(trace.context, old) if problem.scale_free else None
        if units is None:
            X, E = self._spectral(problem, ahead, steps, trace.context)
        else:
            rescaled = ahead._replace(X=ahead.X / units, Y=ahead.Y / units, U=ahead.U * units)
            X, E = self._spectral(
                problem.replace(S=problem.S * units), rescaled, steps, trace.context
            )
            X, E, weight = X * units, E * units, units.square()
            steps = replace(steps, beta=steps.beta * weight, gamma=steps.gamma / weight)
        if self.xi is not None:
            E, steps = self.xi(problem, old, E, steps, trace.context)
        relaxed = ahead.Y + steps.relaxation * E
        relaxed, U, memory = _mix(relaxed, ahead.U, E, state.memory, controls.mixing)
        new = threshold_step(problem, ahead._replace(X=X, U=U), relaxed, steps)
        new = new._replace(Y=symmetrize(new.Y), U=symmetrize(new.U))
        changes = (new.Y - old.Y, new.U - old.U)
        return StageState(state.stage + 1, new, changes, trace, memory, controls)

    def _spectral(
        self, problem: SpectralProblem, iterate: Iterate, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Tensor]:
        if self.eta is not None:
            return self.eta(problem, iterate, steps, context)
        X = problem.prox(prox_point(iterate, steps), steps.alpha)
        return X, X - iterate.Y


def _mix(
    relaxed: Tensor, U: Tensor, residual: Tensor, memory: Anderson, share: Tensor
) -> tuple[Tensor, Tensor, Anderson]:
    """Move X̂ and U by `share` of the way to their Anderson combination with earlier stages."""
    if memory.depth == 1:
        return relaxed, U, memory
    memory = memory.push(torch.stack([relaxed, U]), residual.detach())
    assert memory.gram is not None
    weights = share[..., None] * affine_weights(memory.gram, _RIDGE)
    weights = torch.cat([weights[..., :-1], weights[..., -1:] + 1 - share[..., None]], -1)
    relaxed, U = combine(weights, memory.outputs)
    return relaxed, U, memory
