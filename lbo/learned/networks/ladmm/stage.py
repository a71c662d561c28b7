"""The stage that every network of the family takes."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo.learned.architecture import Architecture
from lbo.learned.networks.ladmm.parts import Controls, Eta, Mixing, Part, Plan, Schedule, Xi
from lbo.linalg import per_matrix, symmetrize
from lbo.problems import Pair, SpectralProblem
from lbo.solvers.splitting.step import Iterate, Steps, threshold_step


class Parts(NamedTuple):
    """What one stage is made of. A plain `Eta` or `Xi` is the exact prox."""

    schedule: Schedule
    eta: Eta
    xi: Xi
    mixing: Mixing | None


class StageState(NamedTuple):
    """Everything that passes from one stage to the next."""

    stage: int
    iterate: Iterate
    changes: tuple[Tensor, Tensor]  # What the last stage added to Y and to U.
    trace: Any  # The schedule's memory.
    memory: Any  # The mixing's.
    unit: Tensor  # The problem's natural step.
    controls: Controls | None = None
    rough_gap: Tensor | None = None  # ‖X − Y‖/‖X‖.

    @property
    def pair(self) -> Pair:
        return self.iterate.pair


class LADMMNetwork(Architecture):
    """Equations (15), (20) and (23) of Tian et al., one stage for each call.

        X ← η(X − α∘(U + γ∘(X − Y)))
        Y ← ξ(Y + β∘(U + γ∘(X̂ − Y)))
        U ← U + γ∘(X̂ − Y)

    In the paper X̂ is X. Here it is Y + rE, where r is a relaxation and E is the residual X − Y as
    the blocks shape it. A schedule may also add momentum to Y and U before the stage, and mix X̂
    and U with those of earlier stages. Untrained, the stages are the iterations of `LADMM()` on the
    normalised problem.
    """

    # The paper's entrywise α multiplies U as well as X − Y, which moves the optimum.
    alpha_shapes_multiplier: bool = False

    @abstractmethod
    def parts(self, stage: int) -> Parts:
        """The parts of a stage, counted from 0. The schedule and the mixing span all stages."""

    def start(self, problem: SpectralProblem, start: Pair) -> StageState:
        for module in self.modules():
            if isinstance(module, Part):
                module.check(problem)
        schedule, _, _, mixing = self.parts(0)
        iterate, no_change = Iterate.at(start), torch.zeros_like(start.matrix)
        trace = schedule.start(problem, iterate)
        memory = () if mixing is None else mixing.start()
        unit = problem.per_block(problem.natural_step)
        return StageState(0, iterate, (no_change, no_change), trace, memory, unit)

    def forward(self, problem: SpectralProblem, state: StageState) -> StageState:
        schedule, eta, xi, mixing = self.parts(state.stage)
        old, memory = state.iterate, state.memory
        plan, trace = schedule(problem, state.trace, state.stage, old, state.changes)
        controls = plan.controls
        ahead = old._replace(
            Y=torch.addcmul(old.Y, per_matrix(controls.primal_momentum), state.changes[0]),
            U=torch.addcmul(old.U, per_matrix(controls.dual_momentum), state.changes[1]),
        )
        steps = plan.steps(state.unit)
        seen = ahead._replace(U=steps.shape * ahead.U) if self.alpha_shapes_multiplier else ahead
        X, E, steps = _apply_eta(eta, problem, seen, plan, steps)
        E, steps = xi(problem, old, E, steps, plan.context)
        relaxed, U = ahead.Y + steps.relaxation * E, ahead.U
        if mixing is not None:
            point = torch.stack([relaxed, U])
            (relaxed, U), memory = mixing(problem, memory, point, E, controls.mixing)
        # With the exact prox, this way keeps the dual point feasible to the last bit.
        update = threshold_step if type(xi).prox is Xi.prox else xi.update
        new = update(problem, ahead._replace(X=X, U=U), relaxed, steps)
        new = new._replace(Y=symmetrize(new.Y), U=symmetrize(new.U))
        changes = (new.Y - old.Y, new.U - old.U)
        with torch.no_grad():
            rough_gap = problem.norm(X - new.Y) / problem.norm(X)
        return StageState(
            state.stage + 1, new, changes, trace, memory, state.unit, controls, rough_gap
        )

    def parameters_of(self, state: StageState) -> dict[str, Tensor]:
        """The last stage's scalars, with the natural step as the unit."""
        assert state.controls is not None
        steps, controls = state.controls.scalar_steps(), state.controls._asdict()
        sizes = {"alpha": steps.alpha, "beta": steps.beta, "gamma": steps.gamma}
        return sizes | {name: controls[name] for name in controls if not name.startswith("log_")}


def _apply_eta(
    eta: Eta, problem: SpectralProblem, iterate: Iterate, plan: Plan, steps: Steps
) -> tuple[Tensor, Tensor, Steps]:
    """η in the plan's units. Its X, its residual and the steps come back in the problem's."""
    units = plan.units
    if units is None:
        X, E = eta(problem, iterate, steps, plan.context)
        return X, E, steps
    rescaled = iterate._replace(X=iterate.X / units, Y=iterate.Y / units, U=iterate.U * units)
    in_units = problem.replace(S=problem.S * units, weights=problem.weights * units)
    X, E = eta(in_units, rescaled, steps, plan.context)
    weight = units.square()
    steps = replace(steps, beta=steps.beta * weight, gamma=steps.gamma / weight)
    return X * units, E * units, steps
