import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import lbo
from lbo.datasets.dependent_arrays import kronecker_product_samples, kronecker_sum_samples
from lbo.estimators import KroneckerGraphicalLasso
from lbo.estimators.kronecker import noise_levels
from lbo.inputs.axes import axis_grams
from lbo.problems import KroneckerProblem


def chain(p):
    return np.eye(p) - 0.45 * (np.eye(p, k=1) + np.eye(p, k=-1))


def test_the_samples_have_the_kronecker_sum_as_their_precision():
    X = kronecker_sum_samples([chain(2), chain(3)], 40_000, np.random.default_rng(0))
    total = np.kron(chain(2), np.eye(3)) + np.kron(np.eye(2), chain(3))
    np.testing.assert_allclose(np.linalg.inv(np.cov(X.reshape(-1, 6).T)), total, atol=0.05)


def test_finds_a_chain_on_each_axis_of_a_tensor():
    truths = [chain(p) for p in (8, 10, 12)]
    fit = KroneckerGraphicalLasso().fit(kronecker_sum_samples(truths, 30, np.random.default_rng(0)))
    assert fit.converged_
    for estimate, truth in zip(fit.precisions_, truths, strict=True):
        assert (estimate[truth != 0] != 0).all()
        assert np.abs(estimate[truth == 0]).max() < 0.1
    assert pickle.loads(pickle.dumps(fit)).edges_.equals(fit.edges_)
    assert clone(fit).alpha is None


def test_a_table_is_standardised_and_keeps_its_names():
    X = (
        5
        + np.arange(1, 7)
        * kronecker_sum_samples([chain(9), chain(6)], 1, np.random.default_rng(1))[0]
    )
    frame = pd.DataFrame(X, list("abcdefghi"), list("uvwxyz"))
    fit = KroneckerGraphicalLasso([0.3, 0.1], standardize=True, tol=1e-10).fit(frame)
    Z = (X - X.mean(0)) / X.std(0)
    expected = lbo.solve(KroneckerProblem([Z @ Z.T / 6, Z.T @ Z / 9], [0.3, 0.1]), tol=1e-10).matrix
    for estimate, matrix in zip(fit.precisions_, expected, strict=True):
        np.testing.assert_allclose(estimate, matrix, atol=1e-3)
    edge = fit.edges_.query("axis == 1").iloc[0]
    i, j = frame.columns.get_indexer([edge.source, edge.target])
    diagonal = np.diag(expected[1]) + np.diag(expected[0]).mean()
    partial = -expected[1][i, j] / np.sqrt(diagonal[i] * diagonal[j])
    assert edge.weight == pytest.approx(partial, abs=1e-3)
    assert set(fit.edges_.query("axis == 0").source) <= set(frame.index)


@pytest.mark.parametrize("dependent", [0, 1])
def test_dependence_along_one_axis_is_not_taken_for_edges_along_the_other(dependent):
    laws = [np.eye(150), np.eye(150)]
    laws[dependent] = 0.8 ** np.abs(np.subtract.outer(np.arange(150), np.arange(150)))
    X = kronecker_product_samples(laws, 1, np.random.default_rng(0))
    levels, other = noise_levels(axis_grams(X), X.size), 1 - dependent
    R = np.abs(np.triu(np.corrcoef(np.moveaxis(X[0], other, 0)), 1))
    assert np.sum(levels[other] < R) <= 5
    assert np.sum(4 / np.sqrt(150) < R) > 300  # The level for independent samples.


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"a": [1.0, 2, 4], "b": [0.1] * 3}), "axis 1.*: b"),
        (np.array([[1.0, 2], [2, 3], [3, 4]]), "axis 0.*: 1"),
        (np.array([[1.0, np.nan], [2, 3]]), "NaN"),
        (np.ones(3), "2D"),
    ],
)
def test_refusals(X, message):
    with pytest.raises(ValueError, match=message):
        KroneckerGraphicalLasso(0.1).fit(X)
