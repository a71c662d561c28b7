import numpy as np
import pytest
import torch
from scipy.sparse.csgraph import connected_components

from lbo import linalg as la
from tests.reference import correlation


@pytest.mark.parametrize("p", [5, 801])
def test_whole_and_slabwise_results_are_numpys(p):
    rng = np.random.default_rng(0)
    A, W = rng.standard_normal((p, p)), rng.random((p, p))
    W[0, 1] = np.inf
    thresholded = la.soft_threshold(torch.tensor(A), torch.tensor(W))
    expected = np.sign(A) * np.maximum(np.abs(A) - W, 0)
    np.testing.assert_array_equal(thresholded, expected)
    l1 = np.sum(W[expected != 0] * np.abs(expected[expected != 0]))
    assert la.weighted_l1(thresholded, torch.tensor(W)).item() == pytest.approx(l1)
    np.testing.assert_array_equal(la.into_box(torch.tensor(A), torch.tensor(W)), np.clip(A, -W, W))


@pytest.mark.parametrize("overwrite", [False, True])
def test_logdet_marks_indefinite_members_of_a_batch(overwrite):
    A = correlation(5, 30)
    values = la.logdet(torch.tensor(np.stack([A, -A])), overwrite)
    assert values.tolist() == pytest.approx([np.linalg.slogdet(A)[1], -np.inf])


@pytest.mark.parametrize("min_size", [1, 10])
@pytest.mark.parametrize("clique", [0, 40])
def test_components_never_cut_an_edge(min_size, clique):
    edges = np.random.default_rng(1).random((80, 80)) < 0.008
    edges[80 - clique :, 80 - clique :] = True
    edges |= edges.T
    count, labels = connected_components(edges)
    groups = la.components(torch.tensor(edges), min_size)
    assert sorted(torch.cat(groups).tolist()) == list(range(80))
    assert sum(len(set(labels[group.numpy()])) for group in groups) == count
    assert len(groups) == count if min_size == 1 else min(map(len, groups[:-1])) >= min_size
