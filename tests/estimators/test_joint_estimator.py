import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import lbo
from lbo.estimators.selection.unshrunk import joint_likelihood
from tests.group_reference import cvxpy_joint

DRAW = lbo.datasets.sample_groups("related", p=6, n=40, seed=1)
SIZES = [40, 25, 15]
PARTS = [
    pd.DataFrame(rows[:n] + 5 * k, columns=list("abcdef"))
    for k, (rows, n) in enumerate(zip(DRAW.X, SIZES, strict=True))
]
TABLE, LABELS = pd.concat(PARTS, ignore_index=True), np.repeat(["x", "y", "z"], SIZES)


@pytest.mark.parametrize("kind", ["group", "fused"])
def test_shuffled_rows_give_the_minimiser_with_each_groups_own_mean_and_size(kind):
    order = np.random.default_rng(0).permutation(len(TABLE))
    fitted = lbo.JointGraphicalLasso(0.1, 0.1, kind=kind).fit(TABLE.iloc[order], LABELS[order])
    S = np.array([part.cov(ddof=0) for part in PARTS])
    np.testing.assert_allclose(
        fitted.precision_, cvxpy_joint(S, 0.1, 0.1, kind, SIZES)[0], atol=3e-3
    )
    assert (fitted.classes_.tolist(), fitted.n_samples_.tolist()) == (["x", "y", "z"], SIZES)
    models = zip(PARTS, fitted.covariance_, strict=True)
    total = sum(multivariate_normal(X.mean(), C).logpdf(X).sum() for X, C in models)
    assert pickle.loads(pickle.dumps(fitted)).score(TABLE, LABELS) == pytest.approx(total / 80)
    edges, pairs = fitted.edges_, fitted.comparison_.set_index(["source", "target"])
    assert len(edges) == np.count_nonzero(np.triu(fitted.precision_, 1)) == pairs["groups"].sum()
    for edge in edges.itertuples():
        assert pairs.loc[(edge.source, edge.target), f"weight {edge.group}"] == edge.weight
    assert (pairs["groups"][pairs["shared"]] == 3).all()


def test_balanced_penalties_count_each_group_by_its_rows():
    fitted = lbo.JointGraphicalLasso(0.05, 0.1, balanced=True).fit(PARTS)
    shares, apart = np.array(SIZES) / np.mean(SIZES), 1 - np.eye(6)
    Xs = [cp.Variable((6, 6), symmetric=True) for _ in PARTS]
    entries = cp.vstack([cp.vec(cp.multiply(apart, X), "C") for X in Xs])
    fits = [
        cp.trace(A.cov(ddof=0).values @ X) - cp.log_det(X) for A, X in zip(PARTS, Xs, strict=True)
    ]
    own = shares @ (cp.hstack(fits) + 0.05 * cp.sum(cp.abs(entries), axis=1))
    shared = cp.sum(cp.norm(np.diag(np.sqrt(shares)) @ entries, 2, axis=0))
    cp.Problem(cp.Minimize(own + 0.1 * shared)).solve(cp.CLARABEL)
    np.testing.assert_allclose(fitted.precision_, [X.value for X in Xs], atol=3e-3)


@pytest.mark.parametrize("kind", ["group", "fused"])
@pytest.mark.parametrize("sizes", [(941, 252), (150, 30)])
def test_groups_of_unequal_size_get_like_weights_for_one_network(sizes, kind):
    tables = [lbo.datasets.sample("toeplitz", p=15, n=n, seed=n, rho=0.5).X for n in sizes]
    fitted = lbo.JointGraphicalLasso(kind=kind, criterion="ebic", standardize=True).fit(tables)
    large, small = np.diagonal(fitted.partial_correlation_, 1, 1, 2)
    assert small.mean() == pytest.approx(large.mean(), rel=0.25)
    assert (small > 0).all()


def test_labels_tables_and_windows_are_three_ways_to_say_the_same():
    model = lbo.JointGraphicalLasso(0.1, 0.1, kind="fused", standardize=True)
    parts = [part[:15] for part in PARTS]
    series = pd.concat(parts)
    expected = lbo.JointGraphicalLasso(0.1, 0.1, windows=3, standardize=True).fit(series)
    labels = pd.Categorical(np.repeat(["may", "june", "july"], 15), ["may", "june", "july"])
    named = {"b": parts[0], "a": parts[1][list("fedcba")], "c": parts[2]}
    for arguments in [(series, labels), (parts,), (named,), (np.array(parts),)]:
        np.testing.assert_allclose(clone(model).fit(*arguments).precision_, expected.precision_)
    assert (expected.comparison_["changes"] == 0).any()
    assert expected.score(parts[0]) == expected.score(parts[0], [2] * 15)


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize(("family", "criterion"), [("related", "ebic"), ("drifting", "cv")])
def test_the_chosen_penalties_beat_separate_fits(family, criterion):
    draw = lbo.datasets.sample_groups(family, p=15, n=120, seed=2, groups=4)
    kind, folds = ("group", {}) if family == "related" else ("fused", {"cv": 2})
    joint = lbo.JointGraphicalLasso(kind=kind, criterion=criterion, **folds).fit(draw.X)
    alone = [lbo.GraphicalLassoCV(criterion=criterion, **folds).fit(X).precision_ for X in draw.X]
    assert np.linalg.norm(joint.precision_ - draw.truth) < np.linalg.norm(alone - draw.truth)
    assert len(set(joint.cv_results_["couplings"])) > 2 < len(set(joint.cv_results_["alphas"]))


def test_the_ebic_judges_the_best_matrix_of_the_fits_structure():
    S = np.array([part.cov(ddof=0) for part in PARTS])
    X = lbo.solve(lbo.JointProblem(S, 0.1, 0.1, sizes=SIZES)).matrix
    refit = lbo.solve(lbo.PrecisionProblem(S, np.where(X == 0, np.inf, 0)), tol=1e-9)
    expected = -np.average(refit.objective + 6 * np.log(2 * np.pi), weights=SIZES) / 2
    assert joint_likelihood(X, S, SIZES, fused=False) == pytest.approx(expected, abs=5e-3)
    assert joint_likelihood(X, S, SIZES, fused=False) <= expected + 1e-8


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, (TABLE,), "exactly one of the two"),
        ({"windows": 2}, (TABLE, LABELS), "exactly one of the two"),
        ({"windows": 41}, (TABLE,), "from 1 to 40"),
        ({}, (TABLE, [*LABELS[:-1], "w"]), "group w has one row"),
        ({}, (TABLE, [*LABELS[:-1], None]), "1 row has no group"),
        ({}, (TABLE, LABELS[1:]), "each of the 80 rows"),
        ({}, ([PARTS[0], PARTS[1].drop(columns="c")],), "different columns.* has c"),
        ({}, ([DRAW.X[0], DRAW.X[1][:, :4]],), "different columns"),
        ({}, ({"p": PARTS[0], "q": PARTS[1].assign(d=2.0)},), "group q: .*constant.*: d"),
        ({}, (TABLE.assign(e=[np.nan, *TABLE["e"][1:]]), LABELS), "group x: 1 value is missing"),
        ({}, ([PARTS[0], PARTS[1][:2]],), "smallest group has 2 rows"),
        ({"kind": "chain"}, (TABLE, LABELS), "group, fused"),
        ({"kind": "fused", "balanced": True}, (TABLE, LABELS), "balanced does not apply"),
        ({"coupling": -1}, (TABLE, LABELS), "coupling is -1"),
    ],
)
def test_bad_input_is_named(settings, arguments, message):
    with pytest.raises(ValueError, match=message):
        lbo.JointGraphicalLasso(**settings).fit(*arguments)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_checks():
    check_estimator(lbo.JointGraphicalLasso(0.3, 0.1, solver="admm", tol=1e-3), on_skip=None)


def test_it_is_scored_where_metadata_is_routed():
    estimator, rows = lbo.JointGraphicalLasso(0.1, 0.1), np.arange(len(TABLE))
    expected = clone(estimator).fit(TABLE[::2], LABELS[::2]).score(TABLE[1::2], LABELS[1::2])
    with config_context(enable_metadata_routing=True):
        # Under routing, scikit-learn 1.6.0 fails without `params`.
        scores = cross_val_score(estimator, TABLE, LABELS, cv=[(rows[::2], rows[1::2])], params={})
    assert scores == pytest.approx([expected])
