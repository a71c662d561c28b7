"""The network of Tian et al. as its equations (15) and (20) write it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from lbo import registry
from lbo.learned.architecture import Architecture
from lbo.learned.layers import zero_linear
from lbo.learned.networks.ladmm.parts import (
    Controls,
    Eta,
    Part,
    Xi,
    require_separable,
    require_spectral_prox,
)
from lbo.learned.networks.ladmm.schedules import Shape
from lbo.learned.networks.ladmm.table import Table
from lbo.linalg import per_matrix, spectral_map, symmetrize
from lbo.problems import Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.splitting.step import Iterate

# The blocks see their input at these scales, which span the eigenvalues and entries of a
# normalised problem.
_SCALES = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
# A block's output is damped so that one step of Adam moves it by less than the error it corrects.
# Ten times as much left the validation gap 2.5 to 11 times larger.
_DAMPING = 0.003


def _perceptron(inputs: int, hidden: int, outputs: int) -> nn.Module:
    require_positive(hidden=hidden)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Tanh(), zero_linear(hidden, outputs))


def _at_each_scale(x: Tensor) -> Tensor:
    return torch.tanh(x[..., None] / x.new_tensor(_SCALES))


@registry.architectures.register("neural_eta")
class NeuralEta(Eta):
    """A perceptron moves each eigenvalue before the exact map and the floor, which keep X ≻ 0.

    Parameters
    ----------
    hidden : int
        The width of its hidden layer.
    """

    def __init__(self, hidden: int = 16) -> None:
        super().__init__()
        self.hidden, self.shift = hidden, _perceptron(len(_SCALES), hidden, 1)

    def check(self, problem: SpectralProblem) -> None:
        require_spectral_prox(problem, "NeuralEta")

    def prox(self, problem: SpectralProblem, V: Tensor, step: Tensor) -> Tensor:
        def eigenvalues(d: Tensor) -> Tensor:
            moved = d + _DAMPING * self.shift(_at_each_scale(d))[..., 0]
            return problem.limit(problem.prox_eigenvalues(moved, step))

        return spectral_map(problem.prox_argument(V, step), eigenvalues)


@registry.architectures.register("neural_xi")
class NeuralXi(Xi):
    """A perceptron sets each entry's threshold and gain. It keeps exact zeros, and the diagonal.

    Parameters
    ----------
    hidden : int
        The width of its hidden layer.
    """

    def __init__(self, hidden: int = 8) -> None:
        super().__init__()
        self.hidden, self.factors = hidden, _perceptron(len(_SCALES), hidden, 2)

    def check(self, problem: SpectralProblem) -> None:
        require_separable(problem, "NeuralXi", "model.network.xi=false")

    def prox(self, problem: SpectralProblem, V: Tensor, step: Tensor) -> Tensor:
        off_diagonal = 1 - torch.eye(problem.p, dtype=V.dtype, device=V.device)
        logs = _DAMPING * self.factors(_at_each_scale(V.abs())) * off_diagonal[..., None]
        threshold, gain = logs.exp().unbind(-1)
        return symmetrize(gain * problem.regularizer.prox(V, step * threshold))


@dataclass(frozen=True)
class TianConfig:
    """The architecture.

    Attributes
    ----------
    stages : int
        K. No two stages share a parameter.
    schedule : {"scalar", "diagonal", "entrywise"}
        Whether each of α, β and γ is one value, has a factor dᵢdⱼ, or has one for each entry.
    variables : int, optional
        p, which the diagonal and entrywise schedules need. They then serve only that size.
    eta, xi : bool, Eta or Xi
        Whether each block is neural or exact, or a block of which each stage gets a copy.
    """

    stages: int = 10
    schedule: Shape = "scalar"
    variables: int | None = None
    eta: bool | Eta = True
    xi: bool | Xi = True

    def __post_init__(self) -> None:
        for name, base in (("eta", Eta), ("xi", Xi)):
            part = getattr(self, name)
            only_prox = isinstance(part, base) and type(part).forward is base.forward
            if not (only_prox or isinstance(part, bool)):
                raise ValueError(
                    f"{name} is a {type(part).__name__}, but this network's blocks see only the "
                    f"prox's argument. Subclass lbo.learned.{base.__name__} and override `prox`."
                )


class TianState(NamedTuple):
    stage: int
    iterate: Iterate
    controls: Controls | None = None


@registry.architectures.register("tian")
class TianNetwork(Architecture):
    """K untied stages, which untrained are the iterations of `LADMM()` on the normalised problem.

        X ← ηₖ(X − αₖ∘(U + γₖ∘(X − Y)))
        Y ← ξₖ(Y + βₖ∘(U + γₖ∘(X − Y)))
        U ← U + γₖ∘(X − Y)

    The optimum is not a fixed point of a trained stage. After the last, `LBO` goes on with ADMM.

    Parameters
    ----------
    config : TianConfig, optional
        The architecture. By default `TianConfig()`.
    """

    def __init__(self, config: TianConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or TianConfig()
        self.table = Table(
            config.stages, config.schedule, config.variables, context=0, accelerated=False
        )
        self.etas = _untied(config.eta, NeuralEta, Eta, config.stages)
        self.xis = _untied(config.xi, NeuralXi, Xi, config.stages)
        self.double()

    def start(self, problem: SpectralProblem, start: Pair) -> TianState:
        for part in self.modules():
            if isinstance(part, Part):
                part.check(problem)
        return TianState(0, Iterate.at(start))

    def forward(self, problem: SpectralProblem, state: TianState) -> TianState:
        eta, xi = self.etas[state.stage], self.xis[state.stage]
        assert isinstance(eta, Eta)
        assert isinstance(xi, Xi)
        plan = self.table.plan(problem, state.stage)
        steps = plan.steps(problem.per_block(problem.natural_step))
        X, Y, U, _ = state.iterate
        alpha = per_matrix(steps.alpha) * steps.shape
        X = eta.prox(problem, X - alpha * (U + steps.gamma * (X - Y)), steps.alpha)
        iterate = xi.update(problem, state.iterate._replace(X=X), X, steps)
        return TianState(state.stage + 1, iterate, plan.controls)

    def parameters_of(self, state: TianState) -> dict[str, Tensor]:
        """The scalar parts of the last stage's α, β and γ."""
        assert state.controls is not None
        steps = state.controls.scalar_steps()
        return {"alpha": steps.alpha, "beta": steps.beta, "gamma": steps.gamma}


def _untied(
    setting: bool | Part, neural: Callable[[], Part], exact: Callable[[], Part], stages: int
) -> nn.ModuleList:
    if isinstance(setting, Part):
        return nn.ModuleList(copy.deepcopy(setting) for _ in range(stages))
    return nn.ModuleList((neural if setting else exact)() for _ in range(stages))
