"""Estimators that release 0.1.0 fitted to table.csv and pickled. Never make these again."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone

import lbo
from tests.conftest import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "estimators_version1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

# They hold objects of scikit-learn 1.9 and NumPy 2, which older versions cannot open.
OLDER = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)


@pytest.mark.skipif(OLDER, reason="The pickles are newer than this scikit-learn.")
@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_pickle_opens_whole_and_scores_clones_prints_and_refits(name):
    table, expected = pd.read_csv(FOLDER / "table.csv"), EXPECTED[name]
    old = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    assert type(old) is getattr(lbo, name)
    assert set(vars(old)) >= set(expected["attributes"])
    assert old.score(table) == pytest.approx(expected["score"], rel=1e-10)
    assert len(old.edges_) == expected["edges"]
    assert old.solution_.converged
    assert repr(old).startswith(f"{name}(")
    assert "device" not in repr(old)
    assert name in old._repr_html_()
    covariance = old.covariance_
    np.testing.assert_allclose(clone(old).fit(table).covariance_, covariance, 1e-2, 1e-3)
    np.testing.assert_allclose(old.fit(table).covariance_, covariance, 1e-2, 1e-3)
