"""Cases of an evaluation on a user's files, which are read as `lbo fit` reads them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import graphical_lasso

import lbo
from lbo.experiments.cases import Case, expand
from tests.commands import here

X = lbo.datasets.sample("toeplitz", p=6, n=40, seed=0, rho=0.6).X * [1, 5, 2, 6, 3, 4]
R = np.corrcoef(X.T)
QUICK = ["solvers=[bcd]", "subject=bcd", "isolate=false", "penalty=0.2", "hydra.run.dir=out"]


def optimum(S):
    precision = graphical_lasso(S, 0.2, tol=1e-9, enet_tol=1e-10)[1]
    off_diagonal = np.abs(precision).sum() - np.trace(precision)
    return np.sum(S * precision) - np.linalg.slogdet(precision)[1] + 0.2 * off_diagonal


def evaluated(folder, *words):
    done = here(folder, "evaluate", *QUICK, *words)
    assert done.returncode == 0, done.stderr
    return lbo.files.read_results(folder / "out" / "results.csv")


def test_a_correlation_matrix_is_not_taken_for_samples(tmp_path):
    np.save(tmp_path / "S.npy", R)
    [row] = evaluated(tmp_path, "file=S.npy").itertuples()
    assert row.objective == pytest.approx(optimum(R), rel=1e-5)
    assert "precomputed=True" in row.case


def test_a_list_of_files_gives_a_case_each_even_if_their_names_agree(tmp_path):
    for name, rows in (("a", X[:20]), ("b", X[20:])):
        (tmp_path / name).mkdir()
        pd.DataFrame(rows).add_prefix("v").to_csv(tmp_path / name / "x.csv", index=False)
    rows = evaluated(tmp_path, "cases=[{file:[a/x.csv,absent.csv,b/x.csv]}]")
    expected = [optimum(np.corrcoef(part.T)) for part in (X[:20], X[20:])]
    assert rows["objective"].tolist() == pytest.approx(expected, rel=1e-5)
    assert rows["case"].nunique() == 2
    assert "Skipped absent.csv" in (tmp_path / "out" / "report.html").read_text("utf-8")


def loaded(path, problem="precision", **settings):
    S, _, n = Case(problem, file=str(path), **settings).load()
    return S, n


def test_a_case_can_say_what_its_file_holds(tmp_path):
    path = tmp_path / "S.csv"
    pd.DataFrame(X).add_prefix("v").cov().to_csv(path)
    S, n = loaded(path, precomputed=True, n=40, top=3, first=2)
    np.testing.assert_allclose(S, R[np.ix_([1, 3], [1, 3])])
    assert n == 40
    np.testing.assert_allclose(loaded(path, precomputed=False)[0], np.corrcoef(np.cov(X.T).T))


def test_a_printed_triangle_is_a_matrix(tmp_path):
    (tmp_path / "S.txt").write_text("1\n.5 1\n.2 .4 1\n")
    assert loaded(tmp_path / "S.txt")[0].tolist() == [[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]]


def test_a_stack_of_matrices_serves_a_joint_problem_only(tmp_path):
    np.save(tmp_path / "S.npy", [np.cov(X[:20].T), np.cov(X[20:].T)])
    S, _ = loaded(tmp_path / "S.npy", "joint", groups=2)
    np.testing.assert_allclose(S, [np.corrcoef(X[:20].T), np.corrcoef(X[20:].T)])
    with pytest.raises(ValueError, match="takes 1 .* holds 2"):
        loaded(tmp_path / "S.npy")


def test_a_case_takes_the_flags_for_reading(tmp_path):
    path, coded = tmp_path / "x.csv", np.vstack([X, [-999, 1, 2, 3, 1, 2]])
    pd.DataFrame(coded).add_prefix("v").T.add_prefix("s").to_csv(path)
    with pytest.raises(ValueError, match="(?s)x.csv: -999.*--na-values.*`reading`"):
        loaded(path, reading={"transpose": True})
    np.testing.assert_allclose(loaded(path, reading={"transpose": True, "exclude": "s40"})[0], R)
    with pytest.raises(ValueError, match="has missing values, in v0"):
        loaded(path, reading={"na_values": -999, "transpose": True})


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        (X, {"precomputed": True}, "needs a square matrix"),
        (X[:6], {"precomputed": True}, "not symmetric"),
        (np.pad(R, (0, 1)), {}, "constant column: V7"),
        (X, {"reading": {"transposed": True}}, "unknown key 'transposed'"),
    ],
)
def test_a_file_that_is_not_what_its_case_says_is_refused(values, settings, message, tmp_path):
    np.save(tmp_path / "x.npy", values)
    with pytest.raises(ValueError, match=message):
        loaded(tmp_path / "x.npy", **settings)


def test_a_family_refuses_the_keys_of_a_file():
    with pytest.raises(ValueError, match="precomputed is about a file"):
        expand(
            [{"problem": "precision", "family": "banded", "p": 5, "precomputed": True}], [0], None
        )
