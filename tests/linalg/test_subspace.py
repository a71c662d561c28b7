import numpy as np
import pytest
import torch

from lbo.linalg.subspace import NegativeSpace, count_negative


def symmetric(p, seed):
    A = np.random.default_rng(seed).standard_normal((p, p))
    return torch.tensor(A + A.T) / np.sqrt(8 * p)


@pytest.mark.parametrize("shift", [-2, -0.5, 0, 0.5, 2])
def test_the_count_is_that_of_the_eigenvalues(shift):
    A = symmetric(90, 0) + shift * torch.eye(90)
    assert count_negative(A) == (np.linalg.eigvalsh(A) < 0).sum()


@pytest.mark.parametrize("shift", [0.7, 2])
def test_following_a_changed_matrix_converges_to_its_negative_part(shift):
    A = symmetric(150, 0) + shift * torch.eye(150)
    space, moved = NegativeSpace.of(A), A + 0.01 * symmetric(150, 1)
    for _ in range(12):
        space = space.follow(moved)
    d, Q = np.linalg.eigh(moved.numpy())
    np.testing.assert_allclose(space.negative_part(), (Q * np.maximum(-d, 0)) @ Q.T, atol=1e-9)
    assert not space.crowded


def test_a_space_notices_that_it_has_run_out_of_spare_vectors():
    A = symmetric(150, 0) + 0.7 * torch.eye(150)
    assert NegativeSpace.of(A).follow(A - 0.7 * torch.eye(150)).crowded
