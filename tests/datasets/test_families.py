import numpy as np
import pytest

from lbo.datasets import FAMILIES, sample
from lbo.datasets.mixture import Mixture


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_are_seeded_and_have_the_true_covariance(family):
    draw = sample(family, p=16, n=20_000, seed=1)
    covariance = draw.truth if draw.kind == "covariance" else np.linalg.inv(draw.truth)
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.testing.assert_allclose(draw.S / scale, covariance / scale, atol=0.05)
    np.testing.assert_allclose(draw.S, np.cov(draw.X, rowvar=False, bias=True), atol=1e-12)
    first, again, other = (sample(family, 16, 5, seed).X for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_structures_are_the_papers():
    assert sample("toeplitz", 3, rho=0.5).truth[0].tolist() == [1, 0.5, 0.25]
    assert sample("banded", 5, width=2).truth[0].tolist() == [1, 0.2, 0.2, 0, 0]
    assert np.flatnonzero(sample("grid", 9).truth[2]).tolist() == [1, 2, 5]
    spectrum = np.linalg.eigvalsh(sample("factor", 20, m=3).truth)
    assert np.isclose(spectrum, 0.04).sum() == 17
    sparse = sample("sparse", 200, q=0.3).truth
    assert (sparse == 0).mean() == pytest.approx(0.3, abs=0.02)
    assert np.linalg.eigvalsh(sparse)[0] == pytest.approx(0.1)
    block = sample("block", 200, size=10).truth
    assert (block[0, 1:10] == 0.7).all()
    assert (block == 0.1).sum() / (20 * 19) == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "band", "p": 4}, "Unknown family 'band'.*banded"),
        ({"family": "grid", "p": 10}, "try 9 or 16"),
        ({"family": "toeplitz", "p": 4, "q": 1}, "no parameter 'q'. It takes: rho"),
        ({"family": "toeplitz", "p": 4, "rho": 1}, "rho is 1"),
        ({"family": "toeplitz", "p": 0}, "p is 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sample(**arguments)


def test_the_mixture_tracks_the_truth_through_its_changes():
    mixture = Mixture([{"family": "hub", "size": [2, 4]}], 200_000, 1.0, 1.0, 1.0, 0.5)
    for seed in range(3):
        S, _, covariance = mixture(np.random.default_rng(seed), 6)
        assert np.linalg.norm(S - covariance) < 0.06 * np.linalg.norm(covariance)
