import numpy as np
import pytest
import scipy.linalg
import torch
from numpy.testing import assert_allclose

from lbo.linalg.toeplitz import band_counts, band_gram, band_sums, toeplitz
from lbo.solvers.toeplitz.kernels import durbin, trench

SHAPES = [(1, 0), (2, 1), (7, 0), (7, 3), (8, 7), (13, 5)]


def basis(p, bandwidth):
    return np.array([scipy.linalg.toeplitz(row) for row in np.eye(p)[: bandwidth + 1]])


@pytest.mark.parametrize(("p", "bandwidth"), SHAPES)
def test_the_operators_match_their_definitions(p, bandwidth):
    rng, T = np.random.default_rng(p), basis(p, bandwidth)
    x, A = rng.standard_normal(bandwidth + 1), rng.standard_normal((p, p))
    A = A + A.T
    assert_allclose(toeplitz(torch.tensor(x), p), np.einsum("k,kij->ij", x, T))
    assert_allclose(band_sums(torch.tensor(A), bandwidth), np.einsum("kij,ij->k", T, A))
    assert_allclose(band_counts(torch.tensor(A), bandwidth), T.sum((1, 2)))
    expected = np.einsum("kij,lji->kl", A @ T, A @ T)
    assert_allclose(band_gram(torch.tensor(A), bandwidth), expected, atol=1e-10)


@pytest.mark.parametrize(("p", "bandwidth"), SHAPES)
def test_the_recursions_match_dense_algebra(p, bandwidth):
    x = np.random.default_rng(p).standard_normal(bandwidth + 1)
    x[0] = 2 * np.abs(x).sum()
    X = np.einsum("k,kij->ij", x, basis(p, bandwidth))
    logdet, column = durbin(x, p)
    assert logdet == pytest.approx(np.linalg.slogdet(X)[1])
    assert_allclose(trench(column), np.linalg.inv(X), atol=1e-14)


def test_durbin_finds_where_definiteness_ends():
    # The smallest eigenvalue is 1 − 1.2·cos(π/(p + 1)).
    x = np.array([1.0, 0.6])
    assert np.isfinite(durbin(x, 4)[0])
    assert durbin(x, 5)[0] == -np.inf
