"""Tables whose problem is solved rightly, and whose answer would still mislead."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.datasets import load_wine
from sklearn.model_selection import KFold

import lbo
from lbo.cli import main


@pytest.fixture
def fit(tmp_path):
    def run(X, *flags):
        pd.DataFrame(X).add_prefix("v").to_csv(tmp_path / "table.csv", index=False)
        assert main(["fit", str(tmp_path / "table.csv"), "--out", str(tmp_path), *flags]) == 0
        summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
        matrix = pd.read_csv(tmp_path / "matrix.csv", index_col=0).to_numpy()
        return SimpleNamespace(**summary, matrix=matrix, said=" ".join(summary["warnings"]))

    return run


def normal(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def chain(rho, n, p, seed=0):
    return lbo.datasets.sample("toeplitz", p=p, n=n, seed=seed, rho=rho).X


def test_a_chain_gets_its_edges_and_few_others(fit):
    fits = [fit(chain(0.7, 500, 20, seed)) for seed in range(6)]
    assert all(np.diag(result.matrix, 1).all() and result.fdr_assured for result in fits)
    assert np.mean([1 - 19 / result.n_edges for result in fits]) < 0.13


@pytest.mark.parametrize("flags", [[], ["--alpha", "ebic"]])
def test_each_pair_counts_its_own_rows(flags, fit):
    counts = []
    for seed in range(4):
        X = normal(1000, 12, seed)
        X[30:, :4] = np.nan
        counts.append(fit(X, "--missing", "pairwise", *flags).n_edges)
    assert sum(counts) <= 1


def test_a_pair_without_data_in_a_fold_is_not_a_zero(fit):
    X = np.sqrt(0.7) * normal(500, 12) + np.sqrt(0.3) * normal(500, 1, seed=1)
    X[:400, :4] = np.nan
    matrix = fit(X, "--model", "covariance", "--alpha", "cv", "--missing", "pairwise").matrix
    expected = pd.DataFrame(X).cov().to_numpy()
    for block in (np.s_[:4, 4:], np.s_[4:8, 8:]):
        assert matrix[block].mean() == pytest.approx(expected[block].mean(), abs=0.02)
        assert matrix[block].mean() == pytest.approx(0.3, abs=0.08)


def test_nor_is_it_for_a_precision():
    X = chain(0.6, 500, 12)
    whole = lbo.GraphicalLassoCV().fit(X)
    X[:400, :4] = np.nan
    assert 0.5 < lbo.GraphicalLassoCV(missing="pairwise").fit(X).alpha_ / whole.alpha_ < 2.5


@pytest.mark.parametrize("flags", [[], ["--alpha", "ebic"]])
@pytest.mark.parametrize(("parts", "named"), [([3], "v3, v10"), ([1, 4, 7], "v1, v4, v7, v10")])
def test_collinear_columns_are_named(parts, named, flags, fit):
    X = chain(0.4, 500, 10)
    result = fit(np.c_[X, 2.5 * X[:, parts].sum(1)], *flags)
    assert f"({named})" in result.said
    assert "less of a penalty" not in result.said
    assert not result.fdr_assured


@pytest.mark.parametrize("persistence", [1.0, 0.8])
def test_dependent_rows_get_a_caution_and_no_edges_after_its_remedy(persistence, fit):
    tables = [lfilter([1], [1, -persistence], normal(250, 10, seed), axis=0) for seed in range(5)]
    before = fit(tables[0])
    assert "rows are dependent" in before.said
    assert ("--transform difference" in before.said) == (persistence == 1)
    assert "--alpha fdr" not in before.said
    assert before.fdr_assured == (persistence < 1)
    after = [fit(X, "--transform", "difference") for X in tables]
    assert sum(result.n_edges for result in after) <= 1
    assert not any("rows are dependent" in result.said for result in after)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_tied_items_have_edges_in_one_table_of_ten(fit):
    tables = [np.random.default_rng(seed).integers(1, 4, (291, 15)) for seed in range(60)]
    assert fit(tables[0], "--covariance", "kendall").alpha_chosen_by == "fdr"
    estimator = lbo.GraphicalLasso("fdr", covariance="kendall")
    assert sum(not estimator.fit(X).edges_.empty for X in tables) <= 8


def test_taxa_at_unequal_depths(fit):
    def counts(seed):
        rng = np.random.default_rng(seed)
        amounts = np.exp(rng.normal(0, 0.6, (200, 20)) + rng.normal(0, 1, 20))
        return rng.poisson(amounts / amounts.sum(1, keepdims=True) * rng.lognormal(9, 1, (200, 1)))

    raw = fit(counts(0))
    assert "--transform clr" in raw.said
    assert not raw.fdr_assured
    after = [fit(counts(seed), "--transform", "clr") for seed in range(5)]
    assert sum(result.n_edges for result in after) <= 1
    assert all(result.fdr_assured for result in after)


def test_an_empty_network_comes_with_its_cause():
    latent = normal(291, 15) + 0.45 * normal(291, 1, seed=1)
    with pytest.warns(UserWarning, match="keeps no edge. The EBIC charges.*smaller gamma"):
        fitted = lbo.GraphicalLassoCV(criterion="ebic").fit(np.digitize(latent, [-1, 0, 1]))
    assert fitted.edges_.empty


@pytest.mark.parametrize("rule", ["fdr", "ebic", "cv", "stars"])
def test_no_rule_is_silent_about_an_empty_network(rule):
    X = np.linalg.qr(normal(100, 5) - normal(100, 5).mean(0))[0]
    with pytest.warns(UserWarning, match="keeps no edge.*may be independent"):
        lbo.GraphicalLasso(rule, standardize=True).fit(X)


@pytest.mark.parametrize("rule", ["fdr", "ebic", "cv"])
def test_nor_about_a_complete_one(rule):
    with pytest.warns(UserWarning, match="[Ee]very pair (is )?an edge"):
        lbo.GraphicalLasso(rule).fit(normal(3000, 4) + normal(3000, 1, seed=1))


@pytest.mark.parametrize("cv", [KFold(), KFold(shuffle=True, random_state=0)])
def test_unlike_units_extend_the_grid(cv):
    with pytest.warns(UserWarning, match="below its usual grid.*standardize=True"):
        fitted = lbo.GraphicalLassoCV(cv=cv).fit(load_wine().data)
    best = fitted.cv_results_["mean_test_score"].max()
    fine = lbo.GraphicalLassoCV(cv=cv, alphas=np.geomspace(1e-3, 1e3, 25)).fit(load_wine().data)
    assert best > fine.cv_results_["mean_test_score"].max() - 0.02
    assert best > -21.05 or not cv.shuffle
    assert fitted.alpha_ > fitted.cv_results_["alphas"].min()


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("alphas", [4, [0.08]])
def test_an_inverse_that_rests_on_the_floor(alphas):
    returns = 0.01 * (normal(60, 80) + normal(60, 3, seed=1) @ normal(3, 80, seed=2))
    fitted = lbo.SparseCovarianceCV(alphas=alphas, standardize=True).fit(returns)
    for use in (lambda: fitted.precision_, fitted.get_precision, lambda: fitted.score(returns)):
        with pytest.warns(UserWarning, match="at or near its floor"):
            use()
    assert np.isfinite(fitted.set_params(floor=0.1).fit(returns).precision_).all()


def test_a_column_that_is_constant_up_to_rounding(frame):
    flat = np.where(np.arange(120) % 2, 0.3, 0.1 + 0.2)
    with pytest.raises(ValueError, match="Constant.*: flat"):
        lbo.GraphicalLasso(standardize=True).fit(frame.assign(flat=flat))
