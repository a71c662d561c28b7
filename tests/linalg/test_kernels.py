import threading

import numpy as np
import pytest
import torch
from scipy.sparse.csgraph import connected_components

from lbo.linalg import blocks, team
from lbo.linalg.components import component_labels, has_links
from lbo.linalg.elimination import sparse_first_logdet
from tests.cores import four_threads as four_threads


def test_parts_cover_the_range_in_order(four_threads):
    parts = team.in_parts(lambda first, last: list(range(first, last)), 1000, 5000)
    assert len(parts) > 4
    assert np.concatenate(parts).tolist() == list(range(1000))


def test_a_helpers_error_reaches_the_caller(four_threads):
    both = threading.Barrier(2)

    def call():
        both.wait()
        if threading.current_thread() is not threading.main_thread():
            raise KeyError

    with pytest.raises(KeyError):
        team.together(call, call)


def test_a_call_ends_while_every_helper_is_busy(four_threads):
    release = threading.Event()
    with team.helpers(3, release.wait):
        results = team.together(lambda: 1, lambda: 2)
        release.set()
    assert results == [1, 2]


@pytest.mark.parametrize("place", [(0, 602), (602, 601), (17, 16), (300, 300)])
@pytest.mark.parametrize("value", [np.nan, np.inf, 2.0])
def test_one_wrong_entry_is_found_anywhere(four_threads, place, value):
    A = torch.ones(603, 603, dtype=torch.float64)
    assert blocks.is_finite_and_symmetric(A)
    A[place] = value
    assert blocks.is_finite_and_symmetric(A) == (value == 2 and place == (300, 300))
    A[place[::-1]] = value
    assert blocks.is_finite_and_symmetric(A) == (value == 2)


@pytest.mark.parametrize("share", [0, 0.002, 0.005, 0.05])
def test_components_agree_with_scipy(share):
    upper = np.triu(np.random.default_rng(0).random((200, 200)) < share, 1)
    S = torch.tensor(np.eye(200) - upper - upper.T)
    W = torch.full_like(S, 0.5)
    ours, theirs = component_labels(S, W), connected_components(upper, directed=False)[1]
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    assert has_links(S, W) == upper.any()


@pytest.mark.parametrize("share", [0, 0.005, 0.02, 0.05, 0.5])
def test_eliminating_sparse_variables_first_keeps_the_determinant(share):
    rng = np.random.default_rng(0)
    upper = np.triu(rng.standard_normal((300, 300)) * (rng.random((300, 300)) < share), 1)
    A = upper + upper.T + np.diag(rng.random(300))
    edge = A - np.linalg.eigvalsh(A)[0] * np.eye(300)
    definite = edge + 1e-3 * np.eye(300)
    assert sparse_first_logdet(definite) == pytest.approx(np.linalg.slogdet(definite)[1], abs=1e-9)
    assert sparse_first_logdet(edge - 1e-9 * np.eye(300)) == -np.inf
    definite[5, 9] = definite[9, 5] = np.nan
    assert sparse_first_logdet(definite) == -np.inf
