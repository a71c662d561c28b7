import numpy as np
import pandas as pd
import pytest

from lbo.estimators import nearest_correlation
from lbo.solvers import ConvergenceWarning

G = pd.DataFrame([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]], list("abc"), list("abc"))


def test_the_example_of_higham():
    X = nearest_correlation(G.to_numpy())
    np.testing.assert_allclose(X[0], [1, 0.7607, 0.1573], atol=2e-4)


def test_frames_are_matched_by_their_labels():
    H = pd.DataFrame([[1, 9, 1], [9, 1, 2], [1, 2, 1]], G.index, G.columns)
    expected = nearest_correlation(G.to_numpy(), H.to_numpy(), 0.1)
    X = nearest_correlation(G.loc[list("cab")], H.loc[list("bca"), list("cba")], 0.1)
    assert (list(X.index), list(X.columns)) == (list("cab"), list("abc"))
    np.testing.assert_allclose(X.loc[list("abc")], expected)
    with pytest.raises(ValueError, match=r"not those of G \(z, a\)"):
        nearest_correlation(G, H.rename(columns={"a": "z"}, index={"a": "z"}))
    with pytest.raises(ValueError, match="among 'a', 'b' and 'c'"):
        nearest_correlation(0.9 * G, np.inf)


def test_an_answer_out_of_budget_is_valid_and_says_so():
    with pytest.warns(ConvergenceWarning):
        X = nearest_correlation(G, floor=0.2, max_iter=0)
    assert np.linalg.eigvalsh(X)[0] >= 0.2
