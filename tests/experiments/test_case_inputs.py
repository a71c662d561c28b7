"""Evaluations of the problems whose inputs are not one covariance matrix."""

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.datasets.invalid_correlations import observed_runs, pairwise_correlations
from lbo.experiments.cases import Case
from lbo.experiments.studies import dependent_rows
from tests.commands import here

X = lbo.datasets.sample("toeplitz", p=6, n=30, seed=0, rho=0.6).X


def test_pairwise_correlations_are_those_of_pandas():
    observed = observed_runs(30, 6, 0.2, np.random.default_rng(0))
    G, _ = pairwise_correlations(X, observed)
    np.testing.assert_allclose(G, pd.DataFrame(X).where(observed).corr(min_periods=3))


def test_a_file_gives_the_gram_matrices_of_its_first_rows(tmp_path):
    np.save(tmp_path / "X.npy", X)
    case = Case("kronecker", file=str(tmp_path / "X.npy"), first=4, inputs={"rows": 9})
    problem, Z = case.pose(case.load()[0]), X[:9, :4] - X[:9, :4].mean(0)
    Z /= Z.std(0)
    for found, expected in zip(problem.factors(problem.S), [Z @ Z.T / 4, Z.T @ Z / 9], strict=True):
        np.testing.assert_allclose(found, expected)


def test_both_problems_are_evaluated(tmp_path, no_figures):
    cases = (
        "cases=[{problem:kronecker,family:banded,p:7,inputs:{rows:5,depth:6}},"
        "{problem:correlation,family:sectors,p:20,n:20,inputs:{shortest_run:0.5,weights:rows}}]"
    )
    flags = ["solvers=[anderson_admm]", "subject=anderson_admm", "isolate=false"]
    done = here(tmp_path, "evaluate", cases, *flags, "hydra.run.dir=out")
    assert done.returncode == 0, done.stderr
    rows = lbo.files.read_results(tmp_path / "out" / "results.csv")
    assert rows["converged"].tolist() == [True, True]
    assert (rows["n_iter"] > 0).all()
    with pytest.raises(ValueError, match="inputs is for kronecker and correlation"):
        Case("precision", family="banded", p=5, inputs={"rows": 3})


def test_taking_dependent_rows_for_independent_gives_false_edges(tmp_path):
    columns = {"family": "random_graph", "p": 60, "degree": 1.0}
    edges = dependent_rows.study(tmp_path, columns, 100, [0.8], 1).tables["edges"]
    false = edges.query("law == 'product'").set_index("method")["false_edges"]
    assert false["kronecker"] < false["glasso as if independent"] / 2
