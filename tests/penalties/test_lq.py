import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from lbo.penalties.lq import lq_cutoff, lq_spectral, lq_threshold, lq_weight

EXPONENTS = [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999]


def brute_force(a, weight, q):
    grid = np.linspace(0, a, 100_001)
    return grid[np.argmin((grid - a) ** 2 / 2 + weight * np.abs(grid) ** q)]


@pytest.mark.parametrize("q", EXPONENTS)
def test_thresholding_agrees_with_brute_force(q):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.05, 2, 40)
    a = rng.uniform(-4, 4, 40)
    a[:10] = lq_cutoff(weights[:10], q) * np.tile([0.999, 1.001], 5)
    x = lq_threshold(torch.tensor(a), torch.tensor(weights), q).numpy()
    assert_allclose(x, [brute_force(*case, q) for case in zip(a, weights, strict=False)], atol=5e-5)
    assert np.array_equal(x[:10] != 0, np.tile([False, True], 5))
    kept = x != 0
    slope = q * weights[kept] * np.abs(x[kept]) ** (q - 1)
    assert_allclose(np.abs(x[kept]) + slope, np.abs(a[kept]), rtol=1e-12)


@pytest.mark.parametrize("q", [0.3, 0.5])
def test_no_weight_keeps_and_an_infinite_one_removes(q):
    a, weights = torch.tensor([[-2.0, 0.0, 3.0], [0.0, 0.0, torch.inf]], dtype=torch.float64)
    assert_allclose(lq_threshold(a, weights, q), [-2, 0, 0])


@pytest.mark.parametrize("q", EXPONENTS)
def test_a_weight_can_be_given_by_its_cutoff(q):
    assert lq_cutoff(lq_weight(0.7, q), q) == pytest.approx(0.7)


def test_the_spectral_form_drops_small_and_negative_eigenvalues():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4))).Q
    A = torch.tensor(Q @ np.diag([-9, 0.5, 2, 5]) @ Q.T)
    L, values = lq_spectral(A, A.new_tensor(1.0), 0.5)
    expected = [0, 0, brute_force(2, 1, 0.5), brute_force(5, 1, 0.5)]
    assert_allclose(L, Q @ np.diag(expected) @ Q.T, atol=1e-4)
    assert len(values) == 2
