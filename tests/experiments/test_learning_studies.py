import numpy as np
import pytest
from sklearn.model_selection import KFold

import lbo
from lbo.experiments.evaluate import evaluate
from lbo.experiments.studies.ordered_rivals import rival


@pytest.fixture
def study(compose, tmp_path):
    def run(name, *overrides):
        return evaluate(compose("evaluate", f"experiment={name}", *overrides), tmp_path).tables

    return run


def test_banding_is_the_best_band_by_brute_force():
    X = lbo.datasets.sample("toeplitz", p=12, n=60, seed=0, rho=0.6).X
    lags = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))

    def S(rows):
        return np.cov(X[rows].T, bias=True)

    def error(width):
        return sum(np.sum((S(a) * (lags < width) - S(b)) ** 2) for a, b in KFold(5).split(X))

    best = min(range(1, 13), key=error)
    assert 1 < best < 12
    np.testing.assert_allclose(rival("banding", X), S(slice(None)) * (lags < best))
    np.testing.assert_allclose(np.diag(rival("averaging", X)), X.var(0).mean())


def test_the_ordered_study(study):
    cases = "{problem:covariance,family:[toeplitz,long_memory],p:40},"
    cases += "{problem:precision,family:grid,p:36}"
    summary = study("ordered", f"study.cases=[{cases}]", "seeds=[0]")["summary"]
    assert summary["trained_on"].tolist() == [True, False, True]
    assert (summary["ordered"] < summary["unordered"]).all()
    assert summary["averaging"][0] < summary["banding"][0] < summary["lasso"][0]


def test_the_gradient_studies(study):
    cases = "study.cases=[{problem:precision,family:toeplitz,p:12,n:8,penalty:0.05}]"
    rows = study("gradient_accuracy", cases, "seeds=[0]", "study.tols=[1e-10]")["results"]
    assert rows[["along_S", "along_penalty"]].max(axis=None) < 1e-3
    assert study("gradient_cost", cases, "study.repeats=1")["results"]["name"].tolist() == list(
        rows["name"]
    )
