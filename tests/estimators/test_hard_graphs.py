"""The tests of edges on networks whose variables have many or strong neighbours."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lbo
from lbo.estimators.inference import neighbourhoods, regressions
from lbo.experiments.studies.edges import simulate
from lbo.inputs.moments import unit_diagonal

pytestmark = pytest.mark.filterwarnings("ignore:The rule 'fdr' keeps no edge")


def measured(family, n, p, draws, data="gaussian"):
    """The mean false share, recall, and share of the true edges that the intervals cover."""
    outcomes, pairs = [], np.triu_indices(p, 1)
    for seed in range(draws):
        table, truth = simulate({"family": family}, n, p, data, seed)
        tests = lbo.GraphicalLasso("fdr", **table.settings).fit(table.X).inference_
        assert not tests.doubts
        kept, real, (low, high) = tests.q_value[pairs] <= 0.1, truth[pairs] != 0, tests.interval()
        covered = ((low <= truth) & (truth <= high))[pairs]
        outcomes.append([np.mean(~real[kept]), kept[real].mean(), covered[real].mean()])
    return np.mean(outcomes, 0)


@pytest.mark.parametrize(
    ("family", "n", "p", "least_recall"),
    [
        ("two_hubs", 300, 40, 0.75),
        ("five_hubs", 80, 100, 0.2),
        ("overlapping_blocks", 130, 99, 0.95),
        ("second_order_chain", 300, 60, 0.7),
        ("dense_blocks", 300, 100, 0.95),
        ("dense_blocks", 128, 60, 0.95),
    ],
)
def test_the_level_holds_and_the_intervals_cover(family, n, p, least_recall):
    false_share, recall, coverage = measured(family, n, p, draws=5)
    assert false_share < 0.15
    assert recall > least_recall
    assert coverage > 0.9


def test_nothing_changes_much_at_ten_rows_for_each_variable():
    below, above = (measured("overlapping_blocks", n, 99, draws=2) for n in (989, 990))
    np.testing.assert_allclose(below, above, atol=0.04)
    assert below[0] < 0.15


@pytest.mark.filterwarnings("ignore:The rows are dependent")
@pytest.mark.parametrize("data", ["seasonal", "repeated_measures", "lognormal_kendall"])
def test_the_level_holds_with_the_traits_of_real_tables(data):
    false_share, recall, coverage = measured("five_hubs", 400, 30, 20, data)
    assert false_share < 0.15
    assert min(recall, coverage) > 0.9


@pytest.mark.parametrize(
    ("data", "n", "p", "least_recall"),
    [
        ("late_starts", 120, 30, 0.6),
        ("scattered_gaps", 120, 20, 0.7),
        ("split_forms", 300, 20, 0.9),
    ],
)
def test_with_many_gaps_the_level_holds_and_the_hubs_are_found(data, n, p, least_recall):
    false_share, recall, coverage = measured("five_hubs", n, p, 4, data)
    assert false_share < 0.12
    assert recall > least_recall
    assert coverage > 0.9


def test_gaps_that_follow_another_column_do_not_bias_the_estimates():
    X = lbo.datasets.sample("toeplitz", p=4, n=6000, seed=0, rho=0.7).X
    complete = -unit_diagonal(np.linalg.inv(np.cov(X.T)))
    X[X[:, 0] > 0, 1] = np.nan
    tests = lbo.GraphicalLasso("fdr", missing="pairwise").fit(X).inference_
    np.testing.assert_allclose(
        tests.partial_correlation - np.eye(4), complete + np.eye(4), atol=0.03
    )


def test_a_column_with_too_few_values_is_named_and_withdraws_the_promise():
    X = simulate({"family": "five_hubs"}, 150, 20, "gaussian", 0)[0].X
    X[15:, 4] = np.nan
    analysis = lbo.analyse(X, lbo.AnalysisOptions(missing="pairwise"), on_warning=print)
    assert "not assured: so many values are missing" in analysis.promise
    assert "--exclude 4" in " ".join(analysis.warnings)


def test_ranks_of_wild_rows_give_small_p_values_no_more_often_than_they_say():
    draw = partial(simulate, {"family": "independent"}, 100, 30, "heavy_tailed_spearman")
    fits = (lbo.GraphicalLasso("fdr", covariance="spearman").fit(draw(k)[0].X) for k in range(20))
    assert 0.004 < np.mean([fit.inference_.table()["p_value"] < 0.01 for fit in fits]) < 0.01


def test_a_few_dependent_rows_withdraw_the_promise():
    table, _ = simulate({"family": "five_hubs"}, 40, 30, "overlapping_sums", 0)
    assert "the rows are so alike" in lbo.analyse(table.X, on_warning=print).promise


def test_neighbours_too_weak_to_find_are_allowed_for():
    assert measured("dense_random", 80, 100, draws=12)[0] < 0.15


def test_a_few_rows_to_spare_make_no_burst_of_false_edges():
    tables = (np.random.default_rng(seed).standard_normal((44, 40)) for seed in range(30))
    assert max(len(lbo.GraphicalLasso("fdr").fit(X).edges_) for X in tables) <= 3


@pytest.mark.parametrize(
    ("family", "n", "p", "data", "cause"),
    [
        ("dense_blocks", 80, 100, "gaussian", "the rows are too few"),
        ("dense_blocks", 800, 20, "rare_yes", "the rows are too few"),
        ("five_hubs", 300, 20, "volatile", "calm and wild spells"),
        ("scale_free", 800, 21, "deep_reads", "parts are related"),
        ("dense_blocks", 128, 60, "gaussian", ""),
        ("five_hubs", 300, 20, "band_passed", ""),
    ],
)
def test_a_note_says_where_only_the_intervals_are_not_assured(family, n, p, data, cause):
    table, _ = simulate({"family": family}, n, p, data, 1001)
    analysis = lbo.analyse(table.X, on_warning=print)
    notes = [note for note in analysis.notes if "95% is not assured" in note]
    assert analysis.fdr_assured
    assert [cause in note for note in notes] == [True] * bool(cause)


def test_each_pair_is_regressed_on_the_neighbours_of_either():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 12)) @ rng.standard_normal((12, 12))
    neighbours = neighbourhoods.from_pairs(*np.nonzero(rng.random((12, 12)) < 0.25), 12)
    i, j = np.triu_indices(12, 1)
    found, sizes = regressions.partial_correlations(np.corrcoef(X.T), neighbours, i, j)
    for pair, estimate, size in zip(np.transpose([i, j]), found, sizes, strict=True):
        given = sorted(set(neighbours[pair].nonzero()[1]) - set(pair))
        design = np.c_[X[:, given], np.ones(40)]
        residuals = X[:, pair] - design @ np.linalg.lstsq(design, X[:, pair])[0]
        assert (estimate, size) == (pytest.approx(np.corrcoef(residuals.T)[0, 1]), len(given))


def test_two_leaves_that_predict_each_other_best_are_given_their_hub():
    R = np.eye(100)
    R[:3, :3] = [[1, 0.9, 0.9], [0.9, 1, 0.91], [0.9, 0.91, 1]]
    assert neighbourhoods.stepwise(R, np.full(100, 40), 1, 100).tolist() == [2]
    assert neighbourhoods.find_neighbours(R, 40)[[1, 2], [0, 0]].all()


def test_a_note_says_why_a_weight_is_outside_the_interval():
    table = lbo.files.read_table(Path(__file__).parents[2] / "data/khan.csv.gz")
    # Sorted by type, the rows would be worth so few that the intervals hold nearly any weight.
    shuffled = np.random.default_rng(0).permutation(table.most_variable(100).values)
    analysis = lbo.analyse(shuffled, on_warning=lambda warning: None)
    edges = analysis.edges
    assert edges["debiased"].between(edges["low"], edges["high"]).all()
    outside = (~edges["weight"].between(edges["low"], edges["high"])).sum()
    assert any(f"For {outside} of {len(edges)} edges" in note for note in analysis.notes)
