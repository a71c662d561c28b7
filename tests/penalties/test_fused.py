import cvxpy as cp
import numpy as np
import pytest
import torch

from lbo.linalg import symmetrize
from lbo.penalties import Fused, SummedL1


def noise(*shape, seed=0):
    return symmetrize(torch.from_numpy(np.random.default_rng(seed).standard_normal(shape)))


@pytest.mark.parametrize("groups", [2, 3, 12])
def test_the_fused_prox_is_the_minimiser_with_exact_ties(groups):
    V, W, C = noise(groups, 7, 7), noise(7, 7, seed=1).abs() / 4, noise(1, 7, 7, seed=2).abs()
    X = cp.Variable((groups, 49))
    penalty = cp.sum(cp.abs(X) @ W.numpy().ravel()) + cp.sum(
        cp.abs(X[1:] - X[:-1]) @ C.numpy().ravel()
    )
    fit = cp.sum_squares(X - V.numpy().reshape(groups, -1)) / (2 * 0.7)
    cp.Problem(cp.Minimize(fit + penalty)).solve(cp.CLARABEL)
    found = Fused(W, C).prox(V, 0.7).numpy().reshape(groups, -1)
    np.testing.assert_allclose(found, X.value, atol=1e-3)
    tied = np.abs(np.diff(X.value, axis=0)) < 1e-7
    assert tied.any()
    assert (np.diff(found, axis=0)[tied] == 0).all()


def test_the_fused_prox_has_the_gradient_of_its_values():
    def prox(V, step):
        return Fused(V.new_tensor(0.1), V.new_full((1, 3, 3), 0.3)).prox(symmetrize(V), step)

    step = torch.tensor(0.9, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(prox, (noise(2, 4, 3, 3).requires_grad_(), step))


def test_the_summed_prox_thresholds_the_sum_and_keeps_the_difference():
    V = noise(2, 9, 9)
    X = SummedL1(torch.full((9, 9), 0.4, dtype=V.dtype)).prox(V, 0.7)
    expected = torch.nn.functional.softshrink(V.sum(0), 2 * 0.7 * 0.4)
    torch.testing.assert_close(X.sum(0), expected)
    torch.testing.assert_close(X[0] - X[1], V[0] - V[1])
    assert torch.equal(X.sum(0) == 0, expected == 0)
