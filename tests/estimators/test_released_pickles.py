"""Estimators that releases 0.1 and 0.2 fitted to table.csv and pickled. Never make these again."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone

import lbo
from tests.conftest import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
TABLE = FIXTURES / "estimators_version1" / "table.csv"
# Each file is named after its class, and in the second release also after what it holds.
EXPECTED = {
    path.parent / f"{name}.pickle": expected
    for path in sorted(FIXTURES.glob("estimators_version*/expected.json"))
    for name, expected in json.loads(path.read_text()).items()
}

# They hold objects of scikit-learn 1.9 and NumPy 2, which older versions cannot open.
OLDER = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)


def dense_covariance(fitted):
    """The sparse path holds a sparse matrix or an operator."""
    return fitted.covariance_ @ np.eye(fitted.n_features_in_)


@pytest.mark.skipif(OLDER, reason="The pickles are newer than this scikit-learn.")
@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", EXPECTED, ids=lambda path: path.stem)
def test_a_pickle_opens_whole_and_scores_clones_prints_and_refits(path):
    table, expected, name = pd.read_csv(TABLE), EXPECTED[path], path.stem.split("_")[0]
    old = pickle.loads(path.read_bytes())
    assert type(old) is getattr(lbo, name)
    assert set(vars(old)) >= set(expected["attributes"])
    assert old.score(table) == pytest.approx(expected["score"], rel=1e-10)
    assert len(old.edges_) == expected["edges"]
    assert old.solution_.converged
    assert repr(old).startswith(f"{name}(")
    assert "device" not in repr(old)
    assert name in old._repr_html_()
    covariance = dense_covariance(old)
    np.testing.assert_allclose(dense_covariance(clone(old).fit(table)), covariance, 1e-2, 1e-3)
    np.testing.assert_allclose(dense_covariance(old.fit(table)), covariance, 1e-2, 1e-3)
