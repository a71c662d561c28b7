"""Blocks that change the proxes themselves, as the paper's equations (15) and (20) write them.

They move the optimum, which puts a floor under the gap. They serve as an ablation.
"""

import torch
from torch import Tensor

from lbo import registry
from lbo.learned.networks.ladmm.parts import (
    Eta,
    Xi,
    perceptron,
    require_separable,
    require_spectral_prox,
)
from lbo.linalg import spectral_map, symmetrize
from lbo.problems import SpectralProblem

# The blocks see their input at these scales, which span the eigenvalues and entries of a
# normalised problem.
_SCALES = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
# A block's output is damped so that one step of Adam moves it by less than the error it corrects.
# Ten times as much left the validation gap 2.5 to 11 times larger.
_DAMPING = 0.003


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
        self.hidden, self.shift = hidden, perceptron(len(_SCALES), hidden, 1)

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
        self.hidden, self.factors = hidden, perceptron(len(_SCALES), hidden, 2)

    def check(self, problem: SpectralProblem) -> None:
        require_separable(problem, "NeuralXi", "model.network.xi=false")

    def prox(self, problem: SpectralProblem, V: Tensor, step: Tensor) -> Tensor:
        off_diagonal = 1 - torch.eye(problem.p, dtype=V.dtype, device=V.device)
        logs = _DAMPING * self.factors(_at_each_scale(V.abs())) * off_diagonal[..., None]
        threshold, gain = logs.exp().unbind(-1)
        return symmetrize(gain * problem.regularizer.prox(V, step * threshold))
