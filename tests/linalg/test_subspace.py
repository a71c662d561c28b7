import numpy as np
import pytest
import torch

from lbo.linalg.eigenpairs import Eigenpairs, TriangleEigenpairs
from lbo.linalg.subspace import count_negative, orthogonal_iteration


def symmetric(p, seed):
    A = np.random.default_rng(seed).standard_normal((p, p))
    return torch.tensor(A + A.T) / np.sqrt(8 * p)


@pytest.mark.parametrize("shift", [-2, -0.5, 0, 0.5, 2])
def test_the_count_is_that_of_the_eigenvalues(shift):
    A = symmetric(90, 0) + shift * torch.eye(90)
    assert count_negative(A) == (np.linalg.eigvalsh(A) < 0).sum()


def test_orthogonal_iteration_finds_the_leading_eigenpairs():
    Q = torch.linalg.qr(symmetric(30, 0)).Q
    A = Q * 0.5 ** torch.arange(30) @ Q.T
    V, values = orthogonal_iteration(A, symmetric(30, 1)[:, :3], 40)
    np.testing.assert_allclose(values, [1, 0.5, 0.25], atol=1e-9)
    np.testing.assert_allclose((V.T @ Q[:, :3]).abs(), np.eye(3), atol=1e-9)


@pytest.mark.parametrize("shift", [0.7, 2])
def test_following_a_changed_matrix_converges_to_its_negative_part(shift):
    A = symmetric(150, 0) + shift * torch.eye(150)
    pairs, moved = Eigenpairs.of(A, (0, np.inf)), A + 0.01 * symmetric(150, 1)
    assert all(pairs.follow(moved) for _ in range(12))
    d, Q = np.linalg.eigh(moved.numpy())
    negative_part = pairs.compose(-pairs.values.clamp(max=0))
    np.testing.assert_allclose(negative_part, (Q * np.maximum(-d, 0)) @ Q.T, atol=1e-9)
    assert pairs.error < 1e-8


def test_following_notices_that_it_has_run_out_of_guard_vectors():
    A = symmetric(150, 0) + 0.7 * torch.eye(150)
    assert not Eigenpairs.of(A, (0, np.inf)).follow(A - 0.7 * torch.eye(150))


@pytest.mark.parametrize("ceiling", [np.inf, 1.8])
def test_followed_eigenpairs_of_a_triangle_approach_those_of_the_new_matrix(ceiling):
    rng = np.random.default_rng(0)
    A, change = ((N + N.T) / np.sqrt(600) for N in rng.standard_normal((2, 300, 300)))
    limits, B = (-1.7, ceiling), A + 0.003 * change
    pairs, found = TriangleEigenpairs.of(np.triu(A), limits), np.zeros_like(A)
    assert pairs.basis.shape[1] < 100
    assert all(pairs.follow(np.triu(B)) for _ in range(4))
    pairs.compose_into(np.clip(pairs.values, *limits) - pairs.values, found)
    d, Q = np.linalg.eigh(B)
    np.testing.assert_allclose(
        np.triu(found), np.triu(Q * (np.clip(d, *limits) - d) @ Q.T), atol=1e-7
    )
