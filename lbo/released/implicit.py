"""The graphical lasso as a layer, under its released name. See `lbo.solve(differentiable=True)`."""

import torch
from torch import Tensor

from lbo.problems import PrecisionProblem
from lbo.solvers import BCD
from lbo.solvers.adjoint import attach
from lbo.solvers.driver import Budget, run


class GraphicalLassoLayer:
    """X(S, W) for one matrix S, by block descent."""

    @staticmethod
    def apply(S: Tensor, W: Tensor, tol: float = 1e-6) -> Tensor:
        """The answer to a relative gap of `tol`, with gradients to S and W."""
        problem = PrecisionProblem(S, W)
        with torch.no_grad():
            answer = run(problem, BCD(), Budget(tol)).pair
        return attach(problem, answer, tol)
