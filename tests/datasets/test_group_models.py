import numpy as np
import pytest

from lbo.datasets import sample, sample_groups
from lbo.datasets.group_models import GROUP_FAMILIES, latent_parts


def test_the_latent_family_is_sparse_less_low_rank():
    sparse, low_rank = latent_parts(60, np.random.default_rng(4), factors=2)
    np.testing.assert_array_equal(sample("latent", 60, seed=4, factors=2).truth, sparse - low_rank)
    assert np.linalg.matrix_rank(low_rank) == 2
    assert np.count_nonzero(sparse) / 60 - 1 == pytest.approx(3, abs=1)


@pytest.mark.parametrize("family", GROUP_FAMILIES)
def test_each_group_has_its_true_covariance(family):
    draw = sample_groups(family, p=10, n=20_000, groups=2)
    np.testing.assert_allclose(draw.S, np.linalg.inv(draw.truth), atol=0.08)
    with pytest.raises(ValueError, match="takes degree"):
        sample_groups(family, p=10, rho=0.5)


def test_groups_share_and_change_as_many_edges_as_asked():
    first, second = np.triu(sample_groups("related", 300, 2, groups=2, shared=0.6).truth, 1)
    assert np.mean(second[first != 0] == first[first != 0]) == pytest.approx(0.6, abs=0.07)
    first, second, third = np.triu(sample_groups("drifting", 300, 2, change=0.2).truth, 1)
    assert np.mean(second[first != 0] == 0) == pytest.approx(0.2, abs=0.06)
    assert np.mean(third[first != 0] == 0) == pytest.approx(0.36, abs=0.07)
