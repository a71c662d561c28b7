import numpy as np
import pytest

from lbo.datasets import FAMILIES, ordered_models, sample
from lbo.datasets.mixture import Mixture


@pytest.mark.parametrize("family", ordered_models.FAMILIES)
@pytest.mark.parametrize("p", [1, 2, 90])
def test_the_truth_is_a_definite_matrix(family, p):
    truth = FAMILIES[family].build(p, np.random.default_rng(p))
    np.testing.assert_allclose(truth, truth.T)
    assert np.linalg.eigvalsh(truth)[0] > 0


def test_the_structures():
    # Sums of fractional Gaussian noise have the variance p^(2H).
    assert sample("long_memory", 50, hurst=0.7).truth.sum() == pytest.approx(50**1.4)
    still = sample("drifting_chain", 6, rho=0.6, drift=0.0).truth
    np.testing.assert_allclose(still, sample("toeplitz", 6, rho=0.6).truth)
    assert np.abs(np.triu(np.linalg.inv(sample("drifting_chain", 30).truth), 2)).max() < 1e-10
    assert not np.triu(sample("uneven_band", 12, width=2).truth, 3).any()


def test_the_mixture_tracks_the_truth_through_outliers_and_shuffling():
    mixture = Mixture([{"family": "toeplitz"}], 3, outliers=1.0, shuffled=1.0)
    draws = [mixture(np.random.default_rng(seed), 4) for seed in range(3000)]
    # About the sample mean, three rows keep two thirds of the covariance.
    ratios = [1.5 * np.vdot(S, np.linalg.inv(covariance)) / 4 for S, _, covariance in draws]
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)
    assert np.mean([covariance[0, 1] for *_, covariance in draws]) == pytest.approx(0.354, abs=0.02)
