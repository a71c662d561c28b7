import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.model_selection import train_test_split

import lbo
from lbo.experiments.evaluate import evaluate
from lbo.experiments.studies import xue
from tests.reference import correlation

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")


@pytest.fixture
def study(compose, tmp_path):
    X = lbo.datasets.sample("factor", p=8, n=42, seed=0, m=1, noise=1.0).X / 20
    pd.DataFrame(X).add_prefix("s").to_csv(tmp_path / "returns.csv", index=False)

    def run(name, *overrides):
        config = compose("evaluate", f"experiment={name}", f"data_dir={tmp_path}", *overrides)
        return evaluate(config, tmp_path / "out").tables

    return run


def test_xues_simulation(study):
    rows = study("xue", "study.sizes=[20]", "study.draws=1", "study.methods=[soft,floor]")[
        "results"
    ]
    row = rows[rows["method"] == "floor"].iloc[0]
    draw = lbo.datasets.sample("triangular", p=20, n=50, seed=0, width=10)
    R, X = np.corrcoef(draw.X.T), cp.Variable((20, 20), symmetric=True)
    penalty = row["alpha"] * cp.sum(cp.multiply(1 - np.eye(20), cp.abs(X)))
    objective = cp.Minimize(cp.sum_squares(X - R) / 2 + penalty)
    cp.Problem(objective, [X >> 1e-5 * np.eye(20)]).solve(cp.CLARABEL)
    assert row["frobenius"] == pytest.approx(np.linalg.norm(X.value - draw.truth), rel=1e-3)
    assert row["positive_definite"]


def test_soft_thresholding_of_the_khan_genes_is_indefinite(study):
    (row,) = study("xue_genes", "study.methods=[soft]")["results"].to_dict("records")
    assert row["negative_eigenvalues"] > 0
    assert row["non_zero_top"] > row["non_zero_between"]


@pytest.mark.filterwarnings("ignore:The default value of raise_error")  # Old CVXPY, new OSQP.
def test_the_long_only_portfolio_is_cvxpys():
    S, w = correlation(12, 8) * np.outer(*[np.linspace(1, 2, 12)] * 2), cp.Variable(12, nonneg=True)
    least = cp.Problem(cp.Minimize(cp.quad_form(w, cp.psd_wrap(S))), [cp.sum(w) == 1]).solve()
    weights = xue.long_only(S)
    assert weights.min() == 0
    assert weights @ S @ weights == pytest.approx(least, rel=1e-4)


def test_markowitz_uses_only_past_months(study, tmp_path):
    rows = study("xue_markowitz", "study.file=returns.csv")["results"]
    X = pd.read_csv(tmp_path / "returns.csv").to_numpy()
    assert len(rows) == 6
    assert rows["sample"][0] == pytest.approx(X[36] @ xue.long_only(np.cov(X[:36].T)))


def test_wangs_methods_beat_the_sample_covariance(study):
    only = ["~study.models", "+study.models={sparse:{family:two_block}}"]
    rows = study("wang", "study.sizes=[24]", "study.draws=1", *only)["results"]
    errors = rows.set_index("method")["frobenius"]
    assert (errors.drop("sample") < errors["sample"]).all()


def test_the_penalty_studies(study, tmp_path):
    cases = (
        "study.cases=[{problem:covariance,family:block,p:60},{problem:precision,family:grid,p:49}]"
    )
    assert (study("penalty", cases, "seeds=[0,1]")["summary"]["learned_over_lasso"] < 1).all()
    summary = study("penalty_real", "study.files=[{file:returns.csv}]", "study.splits=1")["summary"]
    X = pd.read_csv(tmp_path / "returns.csv").to_numpy()
    training, test = train_test_split(X, test_size=0.25, random_state=0)
    training, test = training / training.std(0), test / training.std(0)
    for alpha in ("cv", "learned"):
        misfit = lbo.SparseCovariance(alpha).fit(training).covariance_ - np.cov(test.T, bias=True)
        law = multivariate_normal(
            training.mean(0), lbo.GraphicalLasso(alpha).fit(training).covariance_
        )
        expected = np.array([np.sum(misfit**2), -law.logpdf(test).mean()]) / 8
        np.testing.assert_allclose(summary[alpha], expected, rtol=1e-4)


def test_the_throughput_studies(study):
    paths = study("paths", "study.cases=[{problem:precision,file:returns.csv,penalty:0.02}]")[
        "results"
    ]
    assert paths["path_iterations"][0] < paths["cold_iterations"][0]
    assert study("batches", "study.sizes=[6]", "study.count=4")["results"]["converged"].all()
    scores = study("cross_validation", "study.file=returns.csv")["results"][
        "held_out_log_likelihood"
    ]
    assert scores[0] == pytest.approx(scores[1], rel=0.05)


def test_a_study_says_which_files_it_lacks(compose, tmp_path):
    absent, drawn = "{problem:precision,file:absent.csv}", "{problem:precision,family:banded,p:6}"

    def run(name, cases):
        config = compose("evaluate", f"experiment={name}", f"study.cases=[{cases}]")
        return evaluate(config, tmp_path)

    (note,) = run("paths", f"{absent},{drawn}").notes
    assert note.startswith("Skipped absent.csv")
    with pytest.raises(ValueError, match="No row is left"):
        run("paths", absent)
    with pytest.raises(ValueError, match="absent.csv was not found"):
        run("gradient_accuracy", f"{absent},{drawn}")
