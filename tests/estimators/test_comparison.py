import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis, multivariate_t, norm

import lbo
from lbo.experiments.studies.differences import differences

NAMES = list("abcdef")
CHAIN = np.eye(6) - 0.4 * (np.eye(6, k=1) + np.eye(6, k=-1))
CUT = CHAIN.copy()
CUT[2, 3] = CUT[3, 2] = 0


def rows(precision, n, seed):
    X = np.random.default_rng(seed).multivariate_normal(np.zeros(6), np.linalg.inv(precision), n)
    return pd.DataFrame(X, columns=NAMES)


WHOLE, WITHOUT = rows(CHAIN, 900, 0), rows(CUT, 300, 1)
TABLE, LABELS = pd.concat([WHOLE, WITHOUT], ignore_index=True), np.repeat(["x", "y"], [900, 300])


def pairs(comparison):
    return comparison.edges[["source", "target"]].to_numpy().tolist()


def test_with_many_rows_it_is_fishers_test_with_zous_interval():
    comparison = lbo.compare_networks(TABLE, LABELS, fdr=0.01)
    assert pairs(comparison) == [["c", "d"]]
    inverses = [np.linalg.inv(part.cov()) for part in (WHOLE, WITHOUT)]
    r = np.array([-T[2, 3] / np.sqrt(T[2, 2] * T[3, 3]) for T in inverses])
    errors = 1 / np.sqrt(np.array([900, 300]) - 4 - 3)
    low, high = (np.tanh(np.arctanh(r) + side * 1.96 * errors) for side in (-1, 1))
    found = comparison.edges.iloc[0]
    assert [found["estimate x"], found["estimate y"], found["difference"]] == pytest.approx(
        [*r, r[0] - r[1]]
    )
    margins = np.hypot(r[0] - low[0], high[1] - r[1]), np.hypot(high[0] - r[0], r[1] - low[1])
    reached = found["difference"] - found["low"], found["high"] - found["difference"]
    assert reached == pytest.approx(margins, rel=0.08)
    z = -np.diff(np.arctanh(r))[0] / np.hypot(*errors)
    assert norm.isf(found["p_value"] / 2) == pytest.approx(z, rel=0.08)
    assert found["q_value"] == pytest.approx(15 * found["p_value"])
    assert (len(comparison.table()), comparison.doubts) == (15, ())


def test_every_way_to_give_the_groups_agrees_whatever_their_means_and_units():
    expected = lbo.compare_networks(TABLE, LABELS).table()
    moved = (WITHOUT * [1, 1e3, 1e-3, 2, 5, 1] + 40)[NAMES[::-1]]
    for arguments in [(WHOLE, moved), ({"x": WHOLE, "y": moved},), (TABLE.assign(k=LABELS), "k")]:
        found = lbo.compare_networks(*arguments).table()
        pd.testing.assert_frame_equal(found.iloc[:, :7], expected.iloc[:, :7])


def test_of_three_groups_the_two_that_are_apart_are_named_with_a_wider_interval():
    tables = {"small": rows(CHAIN, 100, 2), "cut": WITHOUT, "large": WHOLE}
    found = lbo.compare_networks(tables, fdr=0.01).edges.iloc[0]
    assert found[["source", "target", "first", "second"]].tolist() == ["c", "d", "cut", "large"]
    alone = lbo.compare_networks(WITHOUT, WHOLE).edges.iloc[0]
    assert found["p_value"] == pytest.approx(3 * alone["p_value"])
    assert found["low"] < alone["low"] < -0.4 < alone["high"] < found["high"] < 0


def test_ratings_with_unlike_thresholds_and_gaps_show_only_the_cut_link():
    tables = [
        pd.DataFrame(np.digitize(rows(precision, 1500, seed), cuts) + 1.0, columns=NAMES)
        for precision, seed, cuts in [(CHAIN, 3, [-1.2, -0.4, 0.4, 1.2]), (CUT, 4, [0.5, 1.3])]
    ]
    tables[0].iloc[::7, 1] = np.nan
    comparison = lbo.compare_networks(tables, fdr=0.02, missing="pairwise")
    assert (comparison.covariance_method, pairs(comparison)) == ("polychoric", [["c", "d"]])


def test_too_few_rows_withdraw_the_promise_and_untested_pairs_are_counted():
    with pytest.warns(UserWarning, match="not") as caught:
        comparison = lbo.compare_networks({"x": WHOLE, "y": WITHOUT[:6]})
    assert "in the group y testing the edges among 6 variables takes 20 rows" in comparison.promise
    untested = comparison.table()["q_value"].isna().sum()
    assert any(str(w.message).startswith(f"{untested} pairs were not compared") for w in caught)


def test_a_column_that_a_group_hardly_has_withdraws_the_promise():
    patchy = WITHOUT.assign(c=WITHOUT["c"][:15])
    with pytest.warns(UserWarning, match="group y: 1 column shares fewer|not assured"):
        comparison = lbo.compare_networks({"x": WHOLE, "y": patchy}, missing="pairwise")
    assert "so many values are missing" in comparison.promise


def test_a_group_with_hardly_more_rows_than_variables_puts_only_the_intervals_in_doubt():
    X = np.random.default_rng(0).standard_normal((400, 30))
    X[:300, 0] += 3 * X[:300, 1]
    comparison = lbo.compare_networks({"x": X[:300], "y": X[300:360]})
    assert not comparison.doubts
    assert "95% is not assured: in the group y the rows are too few" in comparison.promise
    assert not lbo.compare_networks(X[:300], X[300:]).interval_doubts


def test_a_group_of_rows_that_are_nearly_repeats_withdraws_the_promise():
    with pytest.warns(UserWarning, match="group y|not assured|not compared"):
        comparison = lbo.compare_networks({"x": WHOLE, "y": WITHOUT[:80].cumsum()})
    assert "in the group y the rows are so alike" in comparison.promise


def test_heavy_ties_withdraw_the_promise_and_the_advice_restores_it():
    tables = [rows(CHAIN, 400, 5), rows(CHAIN, 400, 6).clip(lower=0)]
    with pytest.warns(UserWarning, match="ties") as caught:
        assert lbo.compare_networks(tables, covariance="spearman").doubts
    assert "--covariance polychoric" in str(caught[0].message)
    advised = lbo.compare_networks(tables, fdr=0.01, covariance="polychoric")
    assert (advised.doubts, pairs(advised)) == ((), [])


def test_calm_and_wild_spells_withdraw_the_promise():
    sizes = np.tile(np.repeat([1.0, 3.0], 30), 5)[:, None]
    with pytest.warns(UserWarning, match="calm and wild spells"):
        assert lbo.compare_networks(WHOLE, WITHOUT * sizes).doubts
    shuffled = (WITHOUT * sizes).sample(frac=1, random_state=0)
    assert not lbo.compare_networks(WHOLE, shuffled).doubts


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((TABLE,), {}, "no groups"),
        ((TABLE, "type"), {}, "not a column"),
        ((TABLE, ["x"] * 1200), {}, "needs two groups"),
        ((TABLE, LABELS), {"fdr": 10}, "between 0 and 1"),
        ((TABLE, LABELS), {"covariance": "huber"}, "sampling error"),
        ((TABLE, LABELS), {"covariance": "precomputed"}, "rows"),
        ((WHOLE, WITHOUT.assign(b=1.0)), {}, "group 1: .*constant"),
        ((WHOLE, WITHOUT.shift()), {}, "group 1: 6 values are missing"),
    ],
)
def test_bad_input_is_named(arguments, settings, message):
    with pytest.raises(ValueError, match=message):
        lbo.compare_networks(*arguments, **settings)


def test_with_few_rows_the_level_holds_and_cut_links_are_found(tmp_path):
    cell = {"graph": "chain", "data": "gaussian", "sizes": [400, 110], "p": 12}
    found = differences(tmp_path, [cell], 30).tables["results"].iloc[0]
    assert max(found["false_alarms"], found["false_share"]) <= 0.2
    assert found["power"] > 0.7
    assert found["coverage"] > 0.9


@pytest.mark.parametrize("freedom", [1000, 4])
def test_groups_of_unlike_size_estimate_dense_blocks_alike(freedom):
    """Only the larger has the rows to be given all the other variables."""
    blocks = (np.eye(30) + np.kron(np.eye(3), np.ones((10, 10)))) / 2
    X = multivariate_t(shape=np.linalg.inv(blocks), df=freedom).rvs(2280, random_state=0)
    groups = lbo.compare_networks(X[:2000], X[2000:]).by_group
    means = [group.partial_correlation[blocks == 0.5].mean() for group in groups]
    assert means == pytest.approx([-0.5, -0.5], abs=0.03)


def test_a_small_groups_chance_edges_are_not_conditioned_on():
    """Given them, a pair's estimate would take on the noise for which they were picked."""
    chain = np.eye(30) - 0.45 * (np.eye(30, k=1) + np.eye(30, k=-1))
    X = np.random.default_rng(0).multivariate_normal(np.zeros(30), np.linalg.inv(chain), 400)
    found = lbo.compare_networks(X[:300], X[300:]).by_group[1].partial_correlation
    is_exact = []
    for i in range(1, 28):
        T = np.linalg.inv(np.cov(X[300:, i - 1 : i + 3].T))
        is_exact.append(np.isclose(found[i, i + 1], -T[1, 2] / np.sqrt(T[1, 1] * T[2, 2])))
    assert np.mean(is_exact) > 0.3  # A search from the edges at a rate of 0.2 leaves about 0.1.


def test_links_that_only_a_small_group_has_do_not_make_others_differ(tmp_path):
    cell = {"graph": "overlapping_blocks", "data": "gaussian", "sizes": [100, 50], "p": 60}
    found = differences(tmp_path, [cell | {"change": "alone"}], 10).tables["results"].iloc[0]
    assert found["false_share"] < 0.15
    assert found["power"] > 0.3
    assert found["coverage"] > 0.85


def test_the_error_of_a_strong_link_follows_the_tails_of_what_the_two_share():
    """On Fisher's scale its variance is ½ + (κ − 1)/4 over the rows, for a sum of kurtosis κ."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((8000, 8))
    X[:, :2] = rng.laplace(size=(8000, 1)) + 0.2 * X[:, :2]
    errors = lbo.compare_networks(X[:4000], X[4000:]).by_group[0].error
    kappa = kurtosis(X[:4000, :2].sum(1), fisher=False)
    assert 4000 * errors[0, 1] ** 2 == pytest.approx(0.5 + (kappa - 1) / 4, rel=0.1)


def test_forty_rows_of_ratings_never_seem_as_precise_as_measurements():
    tables = [np.digitize(rows(CHAIN, n, n), [-1.2, -0.4, 0.4, 1.2]) for n in (300, 40)]
    errors = lbo.compare_networks(tables).by_group[1].error
    assert errors[np.triu_indices(6, 1)].min() > 1 / np.sqrt(40 - 3)
