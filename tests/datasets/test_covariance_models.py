"""The block models against their papers' formulas."""

import numpy as np
import pytest

from lbo.datasets.covariance_models import equal_blocks, overlapping_blocks

RNG = np.random.default_rng(0)


def test_overlapping_blocks_are_xues_model_2():
    i, j = np.indices((100, 100)) + 1
    block_i, block_j = (i - 1) // 20, (j - 1) // 20
    joined = (i % 20 == 0) & (block_j == block_i + 1)
    expected = 0.6 * (i == j) + 0.4 * (block_i == block_j) + 0.4 * (joined | joined.T)
    np.testing.assert_allclose(overlapping_blocks(100, RNG), expected)


def test_equal_blocks_have_the_smallest_eigenvalue_that_li_states():
    spectrum = np.linalg.eigvalsh(equal_blocks(200, RNG))
    np.testing.assert_allclose(spectrum, [0.2] * 190 + [0.2 + 0.8 * 20] * 10)


@pytest.mark.parametrize(
    ("build", "wrong"),
    [(overlapping_blocks, {"size": 0}), (equal_blocks, {"groups": 0}), (equal_blocks, {"rho": 1})],
)
def test_bad_parameters_are_named(build, wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} is"):
        build(10, RNG, **wrong)
