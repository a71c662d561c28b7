import numpy as np
import pytest
from numpy.testing import assert_allclose

from lbo.datasets.structured_models import spiked, spiked_two_block, two_block


def test_model_1_has_a_band_and_a_diagonal_block():
    truth = two_block(30, np.random.default_rng(0))
    assert_allclose(truth[0], np.r_[np.arange(10, 0, -1) / 10, np.zeros(20)])
    assert_allclose(truth[15:], 4 * np.eye(30)[15:])
    assert np.linalg.eigvalsh(truth)[0] > 0


def test_models_2_and_3_add_three_eigenvalues_of_eight():
    rng, expected = np.random.default_rng(0), np.r_[np.zeros(27), 8, 8, 8]
    for low_rank in (spiked(30, rng) - np.eye(30), spiked_two_block(30, rng) - two_block(30, rng)):
        assert_allclose(np.linalg.eigvalsh(low_rank), expected, atol=1e-12)


def test_a_rank_above_p_is_refused():
    with pytest.raises(ValueError, match="rank is 3"):
        spiked(2, np.random.default_rng(0))
