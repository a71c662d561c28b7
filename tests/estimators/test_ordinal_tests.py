"""The tests of edges among ratings, yes/no items and log-ratios, against the truth behind them."""

import numpy as np
import pytest
from scipy import stats

import lbo
from lbo.estimators.inference import ordinal
from lbo.estimators.inference.influence import Influences
from lbo.experiments.studies.edges import simulate
from lbo.inputs.polychoric import Polychoric

pytestmark = pytest.mark.filterwarnings("ignore::lbo.EmptyNetworkWarning")


def chain(rho, n, p, seed):
    return lbo.datasets.sample("toeplitz", p=p, n=n, seed=seed, rho=rho).X


def inferred(X, **settings):
    return lbo.GraphicalLasso("fdr", **settings).fit(X).inference_


def false_share_and_recall(inference, truth):
    kept = np.triu(inference.q_value <= 0.1, 1)
    real = np.triu(truth != 0, 1)
    return (kept & ~real).sum() / max(kept.sum(), 1), kept[real].mean()


def one_cut(X):
    return np.where(np.arange(X.shape[1]) == 4, X > 0, X)


@pytest.mark.parametrize(
    ("rho", "shape", "recorded"),
    [
        (0.85, (1000, 20), lambda X: X > 0),
        (0.7, (1000, 16), lambda X: stats.norm.isf(0.2) < X),
        (0.6, (300, 20), lambda X: np.digitize(X, [0.5, 1.2, 1.8])),
        (0.8, (2000, 10), one_cut),
        (0.8, (500, 10), lambda X: one_cut(np.round(np.maximum(3 * X, 0) ** 2, 1))),
    ],
    ids=["half yes", "a fifth yes", "skewed ratings", "one cut column", "counts with zeros"],
)
def test_the_chain_behind_the_answers_is_found_and_covered(rho, shape, recorded):
    outcomes, inner_edge = [], rho / (1 + rho**2)
    for seed in range(6):
        inference = inferred(recorded(chain(rho, *shape, seed)))
        low, high = (np.diag(end, 1)[1:-1] for end in inference.interval())
        covered = np.mean((low < inner_edge) & (inner_edge < high))
        found = false_share_and_recall(inference, np.eye(shape[1], k=1))
        outcomes.append((*found, covered, np.median(high - low), len(inference.doubts)))
    false_share, recall, coverage, width, doubts = np.mean(outcomes, 0)
    assert (false_share < 0.13, recall > 0.9, coverage > 0.9, width < 0.6) == (True,) * 4
    assert not doubts


def test_rare_answers_have_an_edge_in_one_table_of_ten():
    tables = (np.random.default_rng(seed).random((500, 16)) < 0.07 for seed in range(40))
    assert sum(np.nanmin(inferred(X).q_value) <= 0.1 for X in tables) <= 6


def test_in_few_rows_of_ratings_small_p_values_are_as_rare_as_they_say():
    tables = (simulate({"family": "independent"}, 60, 50, "ordinal", seed) for seed in range(16))
    p_values = np.array([inferred(table.X).table()["p_value"] for table, _ in tables])
    assert 0.005 < np.mean(p_values < 0.01) < 0.01


def test_a_lone_pair_gets_the_weaker_of_the_g_test_and_the_t_test():
    for counts in ([[900, 40], [45, 15]], [[700, 150], [145, 5]]):
        X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], np.ravel(counts), 0)
        X = np.random.default_rng(0).permutation(X)
        g = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood").pvalue
        expected = stats.norm.isf(max(g, stats.pearsonr(*X.T).pvalue) / 2)
        assert stats.norm.isf(inferred(X).p_value[0, 1] / 2) == pytest.approx(expected, rel=0.03)


def test_columns_that_act_as_they_are_make_no_false_edges():
    rng = np.random.default_rng(0)
    spins = np.where(rng.random((4000, 10)) < 0.25, -1, 1).cumprod(1) * rng.choice(
        [-1, 1], (4000, 1)
    )
    assert false_share_and_recall(inferred(spins), np.eye(10, k=1)) == (0, 1)
    treated = rng.integers(2, size=(4000, 1))
    X = np.c_[treated, treated + rng.standard_normal((4000, 9))]
    assert false_share_and_recall(inferred(X), np.eye(10)[:, :1] @ np.ones((1, 10))) == (0, 1)


def test_a_rows_influence_is_what_more_weight_on_it_does():
    X = chain(0.7, 20_000, 4, 0)
    X[:, 0], X[:, 1] = np.digitize(X[:, 0], [-1, 0, 0.4]), X[:, 1] > 0.8
    X[::3, 1] = X[1::5, 2] = np.nan
    members = np.array([[0, 1], [1, 2], [2, 3], [0, 3]])
    estimate = Polychoric(X)
    psi = Influences.of(estimate, None).on_correlation(members)
    for row in range(8):
        moved = Polychoric(X, 1.0 + 5 * (np.arange(len(X)) == row)).R - estimate.R
        expected = moved[tuple(members.T)] / 5 * len(X)
        np.testing.assert_allclose(psi[:, row] * len(X), expected, rtol=0.05, atol=0.03)


def test_the_shortcuts_of_a_large_table_give_about_the_same_edges(monkeypatch):
    X = np.digitize(chain(0.7, 8000, 8, 0), [-1, 0, 1])
    whole = inferred(X)
    monkeypatch.setattr(ordinal, "_MOST_INFLUENCES", 0)
    sampled = inferred(X)
    assert not np.array_equal(sampled.error, whole.error)
    np.testing.assert_allclose(np.diag(sampled.error, 1), np.diag(whole.error, 1), rtol=0.15)
    assert np.array_equal(sampled.q_value <= 0.01, whole.q_value <= 0.01)


@pytest.mark.parametrize("X", [np.eye(40, 3), np.tile([[0, 0, 1], [1, 1, 0], [1, 1, 1]], (20, 1))])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_single_answers_and_copies_give_finite_figures(X):
    fitted = lbo.GraphicalLasso("fdr").fit(X)
    assert np.isfinite(fitted.inference_.table().iloc[:, 2:]).all(axis=None)
    assert np.isfinite(lbo.bootstrap(fitted, X, 5).frequency).all()


@pytest.mark.parametrize("family", ["random_graph", "five_hubs"])
def test_the_network_behind_deep_reads_is_found(family):
    draws = [simulate({"family": family}, 1000, 25, "deep_reads", seed) for seed in range(5)]
    outcomes = [false_share_and_recall(inferred(table.X), truth) for table, truth in draws]
    false_share, recall = np.mean(outcomes, 0)
    assert (false_share < 0.13, recall > 0.95) == (True, True)


def test_the_intervals_of_log_ratios_allow_for_the_unknown_total():
    covered = []
    for seed in range(3):
        table, truth = simulate({"family": "common_effects"}, 2000, 24, "deep_reads", seed)
        low, high = inferred(table.X).interval()
        covered += list(((low < truth) & (truth < high))[np.triu(truth != 0, 1)])
    assert np.mean(covered) > 0.93


def test_answers_too_rare_for_the_rows_withdraw_the_promise():
    with pytest.warns(UserWarning, match="not assured: the answers are so rare or coarse"):
        assert inferred(chain(0.5, 200, 8, 0) > 1.5).doubts


def test_a_few_items_do_not_slow_a_wide_table_down():
    with pytest.warns(UserWarning, match="few levels|not assured"):
        fitted = lbo.GraphicalLasso("fdr").fit(one_cut(chain(0.8, 80, 301, 0)))
    assert (fitted.covariance_method_, bool(fitted.inference_.doubts)) == ("pearson", True)
