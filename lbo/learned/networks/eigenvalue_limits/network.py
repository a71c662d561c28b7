"""The stage for covariance and barrier problems, in torch."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from lbo import linalg as la
from lbo import registry
from lbo.learned.architecture import Architecture, RunSettings
from lbo.learned.layers import Pointwise
from lbo.learned.networks.eigenvalue_limits.compiled import CompiledStages, Quadratic
from lbo.learned.networks.eigenvalue_limits.policy import (
    Controls,
    Memory,
    Policy,
    Summary,
    last_cosine,
    mixing_weights,
)
from lbo.linalg.rounding import LARGE
from lbo.problems import Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers import AndersonADMM
from lbo.solvers.accelerators.anderson import Anderson, combine
from lbo.solvers.splitting import Iterate

# A batch of matrices up to this size is quicker all at once in torch.
_SMALL = 32


@dataclass(frozen=True)
class EigenvalueLimitsConfig:
    """The architecture. Nothing in it depends on the number of variables.

    Attributes
    ----------
    stages : int
        How many stages run before classical ADMM takes over.
    controller, eta, xi : bool
        Whether the scalar steps, the eigenvalue map and the steps of each entry are learned.
    hidden, width : int
        The widths of the recurrent state, and of the two blocks.
    depth : int
        How many stages Anderson mixing combines.
    """

    stages: int = 1000
    controller: bool = True
    eta: bool = True
    xi: bool = True
    hidden: int = 32
    width: int = 12
    depth: int = 5

    def __post_init__(self) -> None:
        require_positive(stages=self.stages, hidden=self.hidden, width=self.width, depth=self.depth)


class EigenvalueLimitsState(NamedTuple):
    """Everything that passes from one stage to the next."""

    stage: int
    iterate: Iterate
    memory: Memory
    history: Anderson
    controls: Controls | None = None
    residual_norm: Tensor | None = None  # ‖R‖ + ‖X − Y‖ of the last stage.

    @property
    def pair(self) -> Pair:
        return self.iterate.pair

    @property
    def rough_gap(self) -> Tensor:
        X, Y, _, _ = self.iterate
        return torch.linalg.matrix_norm(X - Y) / torch.linalg.matrix_norm(X)


@registry.architectures.register("eigenvalue_limits")
class EigenvalueLimitsNetwork(Architecture):
    """ADMM split as Xue, Ma and Zou do, so that the spectral step only enforces the limits.

    With Λ = Y + U − S the multiplier of the limits, and Π their prox, a stage is

        A = Y − Λ/ρ;  R = η(ρ(Π(A) − A)) − Λ
        Y, U ← the split of U + r∘(Y/q + R), with the step q/r;  then Anderson mixing of Y + U

    Π(A) − A involves only the eigenpairs beyond the limits. r is the step where Y is zero and q
    the step where it is not; ξ gives both for each entry. R vanishes at the optimum, so that is
    a fixed point for any weights.

    Parameters
    ----------
    config : EigenvalueLimitsConfig, optional
        The architecture. By default `EigenvalueLimitsConfig()`.
    """

    default_loss = "stage_count"
    # Under a high floor the residual can stand still for long in a solve that ends well.
    run_settings = RunSettings(
        patience=None, judged_by_certificate=False, single_from=LARGE, safeguard=AndersonADMM()
    )

    def __init__(self, config: EigenvalueLimitsConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or EigenvalueLimitsConfig()
        self.policy = Policy(config.hidden, config.width, config.controller, config.eta, config.xi)
        self.double()

    def start(self, problem: SpectralProblem, start: Pair) -> EigenvalueLimitsState:
        if not isinstance(problem, Quadratic):
            raise ValueError(
                f"This network solves covariance and barrier problems, not a {problem.kind} "
                "problem. Choose another model, such as model=entrywise."
            )
        memory = self.policy.start(problem.norm(start.matrix + start.dual - problem.S).detach())
        return EigenvalueLimitsState(0, Iterate.at(start), memory, Anderson(self.config.depth))

    def aim(self, state: EigenvalueLimitsState, target: float) -> EigenvalueLimitsState:
        return state._replace(memory=state.memory.aimed(target))

    def forward(self, problem: Any, state: EigenvalueLimitsState) -> EigenvalueLimitsState:
        _, Y, U, _ = state.iterate
        multiplier, rho = Y + U - problem.S, state.memory.log_rho.exp()
        found = []

        def eigenvalue_map(d: Tensor) -> Tensor:
            found.append(self.multiplier_eigenvalues(problem, d, state.memory, state.stage))
            return found[-1]

        R = la.spectral_map(Y - multiplier / la.per_matrix(rho), eigenvalue_map) - multiplier
        # The policy needs R's inner products with earlier residuals before the step is known. So R
        # stands in for the step's result in the history, until `stepped` replaces it.
        history = state.history.push(R, R / la.per_matrix(rho.sqrt()))
        summary = _summary(problem.S, Y, U, R, found[-1], history)
        controls, memory = self.policy(summary, state.memory, state.stage)
        r, q = la.outer(controls.zeros), la.outer(controls.support)
        q = q.diagonal_scatter(controls.diagonal, dim1=-2, dim2=-1)
        stepped = torch.add(*problem.regularizer.split(U + r * (Y / q + R), q / r))
        history = history._replace(outputs=(*history.outputs[:-1], stepped))
        assert history.gram is not None
        mixed = combine(mixing_weights(history.gram, controls), history.outputs)
        new_Y, new_U = problem.regularizer.split(la.symmetrize(mixed))
        iterate = Iterate(Y + R / la.per_matrix(rho), new_Y, new_U, new_U)
        residuals = problem.norm(R) * (1 + 1 / rho)
        return EigenvalueLimitsState(state.stage + 1, iterate, memory, history, controls, residuals)

    def multiplier_eigenvalues(
        self, problem: Quadratic, d: Tensor, memory: Memory, stage: int
    ) -> Tensor:
        """The eigenvalues of R + Λ, from those of A."""
        rho = memory.log_rho.exp()
        exact = rho[..., None] * (problem.minimiser_eigenvalues(d, 1 / rho) - d)
        learned = self.policy.overshoot(exact, memory, stage)
        if problem.ceiling is None:
            return learned
        # An eigenvalue that η moves in from one limit must not pass the other.
        return rho[..., None] * (problem.limit(d + learned / rho[..., None]) - d)

    pushes = multiplier_eigenvalues  # Its released name.

    def parameters_of(self, state: EigenvalueLimitsState) -> dict[str, Tensor]:
        """The scalar parts of the last stage's parameters."""
        controls = state.controls
        assert controls is not None
        return {
            "rho": state.memory.log_rho.exp(),
            "step_on_zeros": controls.zeros.square().mean(-1),
            "step_on_support": controls.support.square().mean(-1),
            "momentum": controls.momentum,
            "mixing": controls.mixing,
        }

    def compiled(self, problem: SpectralProblem) -> type[CompiledStages] | None:
        weights = next(self.parameters())
        on_cpu = problem.S.is_cpu and weights.is_cpu and weights.dtype == torch.float64
        small_batch = bool(problem.batch_shape) and problem.p <= _SMALL
        suitable = isinstance(problem, Quadratic) and on_cpu and not small_batch
        as_shipped = self.consists_of(
            EigenvalueLimitsNetwork, Policy, Pointwise, nn.GRUCell, nn.Linear
        )
        return CompiledStages if suitable and as_shipped else None


@torch.no_grad()
def _summary(
    S: Tensor, Y: Tensor, U: Tensor, R: Tensor, eigenvalues: Tensor, history: Anderson
) -> Summary:
    support, squares = (Y != 0).to(Y.dtype), R.square()
    la.diagonal(support).zero_()
    la.diagonal(squares).zero_()
    assert history.gram is not None
    return Summary(
        support.sum(-1),
        (squares * support).sum(-1),
        (squares * (1 - support)).sum(-1),
        la.diagonal(R).detach(),
        la.diagonal(Y) + la.diagonal(U) - la.diagonal(S),
        la.diagonal(Y).detach(),
        eigenvalues.detach(),
        last_cosine(history.gram).to(Y.dtype),
        la.inner(U, S - U / 2) + eigenvalues.square().sum(-1) / 2,
    )
