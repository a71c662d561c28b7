import numpy as np
import pytest
import scipy.linalg
import torch

from lbo import linalg as la
from tests.reference import correlation


def matrices():
    rotation = torch.linalg.qr(torch.tensor(correlation(4, 9))).Q
    nearly_tied = torch.tensor([1.0, 1.0 + 1e-11, 2.0, -1.0], dtype=torch.float64)
    return {
        "identity": torch.eye(4, dtype=torch.float64),
        "zero": torch.zeros(4, 4, dtype=torch.float64),
        "nearly tied": rotation * nearly_tied @ rotation.T,
        "batch": torch.tensor(np.stack([correlation(4, 9, seed) for seed in range(2)])),
    }


@pytest.mark.parametrize("name", matrices())
def test_spectral_map_passes_gradcheck(name):
    def prox(A, step):
        return la.spectral_map(la.symmetrize(A), lambda d: la.logdet_prox(d, step))

    step = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(prox, (matrices()[name].requires_grad_(), step))


def test_spectral_map_is_the_matrix_function():
    A = correlation(6, 20)
    result = la.spectral_map(torch.tensor(A), torch.exp)
    np.testing.assert_allclose(result, scipy.linalg.expm(A), atol=1e-12)
    assert torch.equal(result, result.T)


def test_logdet_prox_does_not_cancel_far_below_zero():
    root = la.logdet_prox(torch.tensor(-1e12, dtype=torch.float64), 1.0)
    assert root.item() == pytest.approx(1e-12, rel=1e-12, abs=0)
