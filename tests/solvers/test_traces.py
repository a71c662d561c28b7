"""A traced solve compares methods, so none may show the rounding of float32."""

import pytest

import lbo
from lbo.linalg.rounding import LARGE
from lbo.solvers import BCD, DualNewton, DualSubspace
from lbo.solvers.budget import Budget

S = lbo.datasets.sample("toeplitz", p=LARGE, n=100, seed=0, rho=0.5).S


@pytest.mark.parametrize(("traces", "dtype"), [(False, "float32"), (True, "float64")])
def test_the_solvers_that_start_in_float32_do_not_in_a_trace(traces, dtype):
    def first_state(solver, problem):
        return solver.prepare(problem, Budget(1e-8, traces=traces)).begin(problem, None)

    assert first_state(BCD(), lbo.PrecisionProblem(S, 0.2)).C.dtype == dtype
    for solver in DualNewton(), DualSubspace():
        state = first_state(solver, lbo.CovarianceProblem(S, 0.05))
        assert str(state.working.S.dtype) == f"torch.{dtype}"
