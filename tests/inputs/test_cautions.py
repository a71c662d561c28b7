import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import lbo
from lbo.inputs.cautions import value_cautions
from lbo.inputs.layout_cautions import layout_cautions


def messages(X, labels=None, names=None, method="pearson"):
    X = np.asarray(X, float)
    names = names or [f"v{j}" for j in range(X.shape[1])]
    found = layout_cautions(X, names, labels or {}) + value_cautions(X, names, method)
    return [caution.message for caution in found]


def normal(n=200, p=8, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def shares():
    return 100 * np.exp(normal()) / np.exp(normal()).sum(1, keepdims=True)


@pytest.mark.parametrize(
    ("X", "remedy"),
    [
        (100 + normal().cumsum(0), "--transform log-returns"),
        (normal()[1:] + normal()[:-1], "rows are dependent"),
        (lbo.transform(shares(), "clr").round(1), "--covariance compositional"),
        (lbo.transform(shares(), "clr") * np.arange(1, 9), "--covariance compositional"),
        (lbo.transform(np.exp(normal(p=20)), "clr")[:, 3:], "--covariance compositional"),
        (np.c_[shares(), 7 + normal(p=2, seed=1)], "100 without v8, v9"),
        (np.round(shares(), 2), "--transform clr"),
        (np.round(shares() * np.linspace(5, 100, 200)[np.argsort(normal()[:, 0]), None]), "clr"),
        (lbo.transform(shares(), "clr"), "--covariance compositional"),
        (np.exp(normal(500)), "--covariance spearman"),
        (normal() + 99 * np.eye(200, 8) * (np.arange(8) == 2), "variance of v2"),
        (np.digitize(normal(), [-1, 0, 1]), "--covariance polychoric"),
        (np.maximum(normal(), -0.5), "--covariance polychoric"),
        (np.c_[normal(), np.arange(200) // 70], "--exclude v8"),
        (normal(900) + 4 * normal(900, 1, seed=1), "--transpose"),
        (np.c_[normal(10, 40), 3 * normal(10, 40)[:, 5]], "(v5, v40)"),
        (np.c_[np.arange(60) // 4, np.arange(60) % 4, normal(60, 1)], "--pivot v0 v1 v2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_trait_is_named_with_its_remedy(X, remedy):
    assert remedy in messages(X)[0]


def test_the_other_columns_of_a_table_are_evidence_too():
    genes = {"Gene Symbol": [f"g{k}" for k in range(200)]}
    assert "--transpose" in messages(normal(), genes)[0]
    X = np.c_[normal(p=2), normal(p=1, seed=1) > 0, normal(p=2, seed=2)]
    assert "--exclude 'tumour class'" in messages(X, names=[*"ab", "tumour class", *"cd"])[0]


@pytest.mark.parametrize(("n", "p"), [(3, 2), (5, 200), (25, 4), (60, 80), (1000, 20)])
def test_plain_tables_draw_next_to_no_caution(n, p):
    cautioned = 0
    for seed in range(20):
        X = lbo.datasets.sample("toeplitz", p=p, n=n, seed=seed, rho=0.8).X
        cautioned += bool(messages(X)) + bool(messages(np.round(170 + 10 * X)) if n > 50 else 0)
    assert cautioned <= 1


@pytest.mark.parametrize(("n", "p"), [(60, 30), (200, 100), (1200, 5)])
def test_only_series_near_a_unit_root_are_told_to_take_differences(n, p):
    def told(*denominator):
        series = (lfilter([1], denominator, normal(n, p, seed), axis=0) for seed in range(10))
        return sum("--transform difference" in " ".join(messages(X)) for X in series)

    assert told(1, -0.7) == 0
    assert told(1, -1) == 10


def test_a_smooth_series_that_is_stationary_is_no_walk():
    X = lfilter([1], [1, -1.9, 0.92], normal(1200), axis=0)
    assert np.corrcoef(X[1:, 0], X[:-1, 0])[0, 1] > 0.98
    assert "--transform" not in " ".join(messages(X))


@pytest.mark.parametrize("method", ["pearson", "compositional"])
def test_copies_and_sums_are_found_among_the_parts_of_a_whole(method):
    parts = shares()
    X = np.c_[parts, parts[:, :4].sum(1), parts[:, 4:7].sum(1), parts[:, 7]]
    said = " ".join(messages(X if method == "pearson" else lbo.transform(X, "clr"), method=method))
    assert "(v0, v1, v2, v3, v8), (v4, v5, v6, v9), (v7, v10)" in said


def test_sliders_are_not_taken_for_counts():
    X = np.round(np.clip(50 + 30 * (normal() + normal(p=1, seed=1)), 0, 100))
    assert messages(X, method="polychoric") == []


def test_a_copy_is_found_although_its_gaps_differ():
    X = normal(60, 20)
    X[:, 7] = 3 * X[:, 2]
    X[np.random.default_rng(1).random(X.shape) < 0.2] = np.nan
    (message,) = messages(X)
    assert "(v2, v7)" in message


def test_beside_ranks_a_wild_row_makes_no_copies():
    X = normal()
    X[0, :3] = 1e6
    assert not messages(X, method="spearman")
    assert "(v4, v5, v8)" in messages(np.c_[X, X[:, 4] + X[:, 5]], method="spearman")[0]


def test_a_wide_table_is_examined_without_a_matrix_of_all_pairs():
    X = np.random.default_rng(0).standard_normal((60, 6000))
    X[7, 5] = 40
    tracemalloc.start()
    (caution,) = value_cautions(X, [f"x{j}" for j in range(6000)])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert caution.columns == ["x5"]
    assert peak < 8 * 6000**2 / 2
