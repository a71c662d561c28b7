"""The vector operations, and the lasso that is built on them, against NumPy and scikit-learn."""

import numba
import numpy as np
import pytest
from sklearn.linear_model import lars_path_gram

from lbo.linalg.lanes import LANES, load
from lbo.linalg.rows import add_four_rows
from lbo.solvers.precision.gram_kernels import gather
from lbo.solvers.precision.lasso_kernels import lasso, new_room
from tests.reference import correlation


@numba.njit
def added(out, A, rows, factors, first, last):
    add_four_rows(out, A, rows, factors, first, last)


@numba.njit
def gathered(C, active, sizes, G):
    gather(C, active.copy(), sizes[0], 0, G)
    gather(C, active.copy(), sizes[1], sizes[0], G)


@numba.njit
def solved(C, s, w, support):
    room = new_room(len(C), support, C)
    size, _ = lasso(C, s, w, room, numba.int64(0), 1e-12, np.empty(len(C)))
    return room.beta, size


@pytest.mark.parametrize(("first", "last"), [(0, 0), (0, 7), (0, 16), (3, 29)])
def test_rows_are_added_between_the_limits_only(first, last):
    A, factors = np.random.default_rng(0).random((5, 30)), (1.0, -2.0, 0.5, 3.0)
    out, expected = np.ones(30), np.ones(30)
    added(out, A, (4, 0, 2, 0), factors, first, last)
    expected[first:last] += factors @ A[[4, 0, 2, 0], first:last]
    np.testing.assert_allclose(out, expected)


@pytest.mark.parametrize(("known", "size"), [(1, 2), (5, 8), (8, 9), (13, 35)])
def test_a_block_is_gathered_and_extended(known, size):
    C, active = correlation(50, 80), np.random.default_rng(0).permutation(50)
    G = np.full((5 * LANES, 7 * LANES), np.nan)
    gathered(C, active, (known, size), G)
    np.testing.assert_allclose(G[:size, :size], C[np.ix_(active[:size], active[:size])])


def test_an_array_with_gaps_is_refused():
    with pytest.raises(Exception, match="C-contiguous"):
        numba.njit(lambda row: load(row, 0) is None)(np.zeros(32)[::2])


@pytest.mark.parametrize("penalty", [0.2, 0.02])
def test_a_lasso_is_exact_or_says_that_it_needs_more_room(penalty):
    R = correlation(91, 200)
    C, s, w = R[1:, 1:].copy(), R[0, 1:].copy(), np.full(90, penalty)
    expected = lars_path_gram(s, C, n_samples=1, alpha_min=penalty, method="lasso")[2][:, -1]
    needed = np.count_nonzero(expected)
    for support in (1, needed // 2 + 1, needed, 90):
        beta, size = solved(C, s, w, support)
        assert (size <= support) == (needed <= support)
        if size <= support:
            np.testing.assert_allclose(beta, expected, atol=1e-9)
