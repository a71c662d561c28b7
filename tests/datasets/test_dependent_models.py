import numpy as np
import pytest

from lbo.datasets import sample
from lbo.datasets.mixture import Mixture


@pytest.mark.parametrize("family", ["sectors", "field", "near_copies"])
@pytest.mark.parametrize("p", [1, 7, 60])
def test_the_truth_is_a_covariance(family, p):
    truth = sample(family, p, n=5).truth
    np.testing.assert_allclose(truth, truth.T)
    assert np.linalg.eigvalsh(truth)[0] > 0


def test_the_market_is_a_factor_that_grows_with_p():
    truth = sample("sectors", 200, n=5, market=0.5).truth
    assert np.linalg.eigvalsh(truth)[-1] > 0.4 * 200


def test_only_a_share_of_the_variables_are_near_copies():
    truth = sample("near_copies", 50, n=5, share=0.2, noise=0.01).truth
    np.testing.assert_array_equal(truth[10:], np.eye(50)[10:])
    assert np.linalg.eigvalsh(truth)[0] == pytest.approx(0.01)


def test_a_mixture_draws_a_grid_of_any_size():
    instance = Mixture([{"family": "grid"}], n=20)(np.random.default_rng(0), 10)
    whole = np.linalg.inv(sample("grid", 16).truth)
    np.testing.assert_allclose(instance.covariance, whole[:10, :10])
    assert instance.S.shape == (10, 10)
