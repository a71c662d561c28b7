"""Every stored solver takes the stages that it took in the release that recorded the fixture."""

import pandas as pd
import pytest

import lbo
from tests.conftest import ROOT
from tests.learned.stored_cases import CASES

FIXTURES = ROOT / "tests" / "fixtures"
SOLVES = list(pd.read_csv(FIXTURES / "version2" / "solves.csv").itertuples())


@pytest.mark.parametrize("row", SOLVES, ids=lambda row: f"{row.weights}-{row.kind}-{row.case}")
def test_a_solve_ends_where_it_did(row):
    solver = lbo.learned.LBO(None if row.weights == "shipped" else FIXTURES / row.weights)
    solution = lbo.solve(CASES[row.kind][row.case](), solver)
    assert (solution.n_iter, solution.solver) == (row.n_iter, row.solver)
    # Float32 rounds differently on another processor.
    share = 0.2 if row.case == "single" else 0.01
    assert solution.history[-1].gap == pytest.approx(row.gap, rel=share)
