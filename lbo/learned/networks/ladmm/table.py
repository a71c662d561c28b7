"""Schedules that store a row of parameters for each stage."""

from typing import Any

import torch
from torch import Tensor, nn

from lbo import registry
from lbo.learned.networks.ladmm.parts import Controls, Plan, Schedule, require_separable
from lbo.learned.networks.ladmm.schedules import Shape, check_shape, controls_from
from lbo.learned.networks.ladmm.statistics import STATISTICS, Trace
from lbo.linalg import outer, symmetrize
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.splitting.step import Iterate

# Of the controls, the first three give α, β and γ.
_STEP_SIZES = 3
# Sixteen statistics each move a parameter, so each gets a share of the optimiser's step.
_FEEDBACK_SCALE = 0.15


@registry.architectures.register("table")
class Table(Schedule):
    """A row of parameters for each stage, which starts as LADMM's. Later stages repeat the last.

    Parameters
    ----------
    stages : int
        The number of rows.
    shape : {"scalar", "diagonal", "entrywise"}
        Whether α, β and γ have one value, a factor dᵢdⱼ, or a factor for each entry.
    variables : int, optional
        p. The shapes other than "scalar" need it, and then serve only problems of that size.
    context : int
        The width of the vector, one for each stage, that steers η and ξ.
    accelerated : bool
        Whether a row also holds the relaxation, the momenta and the share of mixing.
    """

    def __init__(
        self,
        stages: int = 32,
        shape: Shape = "scalar",
        variables: int | None = None,
        context: int = 8,
        accelerated: bool = True,
    ) -> None:
        super().__init__()
        check_shape(shape)
        require_positive(stages=stages, variables=variables)
        if (variables is None) != (shape == "scalar"):
            raise ValueError(
                f"The table's shape is {shape}, and variables is {variables}. Give the number of "
                "variables for a diagonal or entrywise table, and none for a scalar one."
            )
        self.stages, self.shape, self.variables = stages, shape, variables
        self.context, self.accelerated = context, accelerated
        width = len(Controls._fields) if accelerated else _STEP_SIZES
        self.rows = nn.Parameter(torch.zeros(stages, width))
        self.contexts = nn.Parameter(torch.randn(stages, context)) if context else None
        axes = (variables,) * (2 if shape == "entrywise" else 1) if variables else ()
        self.log_factors = nn.Parameter(torch.zeros(stages, _STEP_SIZES, *axes)) if axes else None

    def check(self, problem: SpectralProblem) -> None:
        if self.variables is None:
            return
        require_separable(problem, f"The {self.shape} table", "a scalar table")
        if problem.p != self.variables:
            raise ValueError(
                f"The {self.shape} table is for {self.variables} variables, but the problem has "
                f"{problem.p}. Train one for that size, or a scalar one, which serves any."
            )

    def forward(
        self,
        problem: SpectralProblem,
        memory: Any,
        stage: int,
        iterate: Iterate,
        changes: tuple[Tensor, Tensor],
    ) -> tuple[Plan, Any]:
        return self.plan(problem, stage), memory

    def plan(
        self,
        problem: SpectralProblem,
        stage: int,
        shift: Tensor | float = 0.0,
        gamma_shift: Tensor | float = 0.0,
    ) -> Plan:
        """That stage's row, for each problem of the batch, plus shifts of the row and of log γ."""
        row = self.row_of(stage)
        batch = (*problem.batch_shape, *(1 for _ in problem.block_shape))
        outputs = self.rows[row].expand(*batch, -1) + shift
        outputs = nn.functional.pad(outputs, (0, len(Controls._fields) - self.rows.shape[1]))
        context = self.rows.new_zeros(0) if self.contexts is None else self.contexts[row]
        factors = None
        if self.log_factors is not None:
            logs = self.log_factors[row]
            factors = symmetrize(logs).exp() if self.shape == "entrywise" else outer(logs.exp())
        return Plan(controls_from(outputs, gamma_shift), context.expand(*batch, -1), factors)

    def row_of(self, stage: int) -> int:
        """The row that a stage takes."""
        return min(stage, self.stages - 1)


@registry.architectures.register("feedback_table")
class FeedbackTable(Table):
    """A table whose rows respond to the problem: each adds a linear function of its statistics.

    The best γ differs a hundredfold between problems, so no one row suits them all. Here a row
    gives the change of log γ from the last stage's, as residual balancing does in ADMM. The
    parameters are those of `Table`.
    """

    def __init__(
        self,
        stages: int = 32,
        shape: Shape = "scalar",
        variables: int | None = None,
        context: int = 8,
        accelerated: bool = True,
    ) -> None:
        super().__init__(stages, shape, variables, context, accelerated)
        self.gains = nn.Parameter(torch.zeros(stages, STATISTICS, self.rows.shape[1]))

    def start(self, problem: SpectralProblem, iterate: Iterate) -> Trace:
        return Trace.at(problem, iterate)

    def forward(
        self,
        problem: SpectralProblem,
        memory: Trace,
        stage: int,
        iterate: Iterate,
        changes: tuple[Tensor, Tensor],
    ) -> tuple[Plan, Trace]:
        statistics, trace = memory.observe(problem, stage, iterate, changes)
        response = _FEEDBACK_SCALE * statistics @ self.gains[self.row_of(stage)]
        plan = self.plan(problem, stage, response, gamma_shift=trace.log_gamma)
        return plan, trace._replace(log_gamma=plan.controls.log_gamma)
