import numpy as np
import pytest
from scipy import sparse

from lbo.inputs.tiled import SampleCovariance, screening, tables
from lbo.linalg import fixed_point, sparse_cholesky, sparse_logdet
from lbo.linalg.sparse_cholesky import SparseCholesky, is_definite
from lbo.linalg.sparse_logdet import local_logdet
from tests.tiled.tables import covariance, table


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(screening, "TILE", 32)
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 50)


def hard_table():
    """Mostly zeros, in units over twelve decades, with one column far from zero."""
    rng = np.random.default_rng(0)
    X = np.where(rng.random((120, 90)) < 0.04, rng.standard_normal((120, 90)), 0)
    X[np.arange(90), np.arange(90)] = 1
    X[:, 7] = 1e7 + rng.standard_normal(120)
    return X * 10.0 ** rng.uniform(-6, 6, 90)


@pytest.fixture(params=["array", "memory map", "sparse"])
def given(request, tmp_path, monkeypatch):
    X = hard_table()
    if request.param != "array":
        monkeypatch.setattr(tables, "_SHARE_FOR_A_COPY", 0)
    if request.param == "memory map":
        np.save(tmp_path / "X.npy", X)
        return X, np.load(tmp_path / "X.npy", "r")
    return X, sparse.csr_matrix(X) if request.param == "sparse" else X


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("quantile", [0.3, 0.995])
def test_the_pass_finds_exactly_the_entries_above_the_level(given, standardize, quantile):
    X, stored = given
    S = np.corrcoef(X, rowvar=False) if standardize else covariance(X)
    sizes = np.sort(np.abs(S[np.triu_indices(90, 1)]))
    level = sizes[int(quantile * len(sizes))] * (1 - 1e-7)  # Closer than float32 can tell.
    found = SampleCovariance.of(stored, standardize).pairs_above(level).matrix(90).toarray()
    np.fill_diagonal(S, 0)
    np.testing.assert_allclose(found, np.where(np.abs(S) > level, S, 0), rtol=1e-7)


@pytest.mark.parametrize("in_fixed_point", [False, True])
def test_the_pass_keeps_an_entry_that_its_rough_product_puts_too_low(monkeypatch, in_fixed_point):
    monkeypatch.setattr(fixed_point, "IS_FAST", in_fixed_point)
    X = hard_table()[:49]
    X[0] = X.std(0) + 1  # No column is constant.
    R, upper = np.corrcoef(X, rowvar=False), np.triu_indices(90, 1)
    for size in np.sort(np.abs(R[upper]))[-30:]:
        level = size * (1 - 1e-7)
        found = SampleCovariance.of(X, standardize=True).pairs_above(level)
        assert len(found) == np.count_nonzero(np.abs(R[upper]) > level)


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 33, 5), (400, 50, 501), (13, 16, 4096)])
def test_a_product_in_fixed_point_is_within_its_bound(shape):
    rng, (height, width, n) = np.random.default_rng(0), shape
    A, B = (rng.standard_normal((rows, n)) for rows in (height, width))
    A[-1], B[-1] = np.eye(1, n), -np.eye(1, n)  # The largest entries that there can be.
    A, B = (M / np.linalg.norm(M, axis=1, keepdims=True) for M in (A, B))
    # The worst case: every entry of two equal rows is rounded down by almost half a step.
    A[0] = B[0] = (np.floor(fixed_point._ONE / np.sqrt(n)) - 0.51) / fixed_point._ONE
    errors = np.abs(fixed_point.product(A.astype(np.float32), B.astype(np.float32)) - A @ B.T)
    assert 0.9 * fixed_point.product_error(n) < errors.max() <= fixed_point.product_error(n)


def test_resampled_rows_and_held_out_rows_have_their_own_covariance(given):
    X, stored = given
    whole, everything = SampleCovariance.of(stored, standardize=True), np.arange(90)
    Z, rows = X / X.std(0), np.random.default_rng(1).integers(120, size=120)
    resampled = whole.of_rows(rows)
    np.testing.assert_allclose(resampled.block(everything), covariance(Z[rows]), atol=1e-7)
    held_out, centred = whole.of_rows(np.arange(30), resampled.moments.centres), Z - Z[rows].mean(0)
    expected = centred[:30].T @ centred[:30] / 30
    np.testing.assert_allclose(held_out.block(everything), expected, atol=1e-7)
    np.testing.assert_allclose(
        held_out.entries(rows % 90, rows % 7), expected[rows % 90, rows % 7], atol=1e-7
    )
    for S, dense in ((held_out, expected), (whole, covariance(Z))):
        assert S.squared_norm() == pytest.approx(np.sum(dense**2), rel=1e-7)


def test_a_higher_level_needs_no_new_pass(monkeypatch):
    X = table("chain", 80)
    S = SampleCovariance.of(X)
    S.pairs_above(0.2)
    monkeypatch.setattr(S, "correlations", None)
    assert len(S.pairs_above(0.4)) == np.sum(np.abs(np.triu(covariance(X), 1)) > 0.4)


def random_graph(seed, p=300):
    A = sparse.random_array((p, p), density=2 / p, random_state=np.random.default_rng(seed))
    A.data = 0.3 * A.data - 0.15
    return sparse.csr_array(sparse.triu(A, 1) + sparse.triu(A, 1).T + sparse.eye_array(p))


@pytest.mark.parametrize("quick_work", [0, 1e10], ids=["with a dense core", "all sparse"])
def test_the_factor_gives_the_determinant_and_solves(monkeypatch, quick_work):
    monkeypatch.setattr(sparse_cholesky, "_QUICK_WORK", quick_work)
    A, B = random_graph(0), np.random.default_rng(0).standard_normal((300, 3))
    factor, lowest = SparseCholesky.of(A), np.linalg.eigvalsh(A.toarray())[0]
    assert factor.logdet == pytest.approx(np.linalg.slogdet(A.toarray())[1], abs=1e-10)
    np.testing.assert_allclose(A @ factor.solve(B), B, atol=1e-10)
    assert is_definite(A, 0.1 * lowest)
    assert is_definite(A, lowest - 1e-9)
    assert not is_definite(A, lowest + 1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dominant", [True, False])
def test_local_solves_bound_the_determinant_and_prove_nothing_false(monkeypatch, seed, dominant):
    A = random_graph(seed)
    if not dominant:
        monkeypatch.setattr(sparse_logdet, "dominance", lambda A: -1.0)
    spectrum = np.linalg.eigvalsh(A.toarray())
    assert -1e-11 <= local_logdet(A, 1e-4) - np.log(spectrum).sum() <= 1e-4
    shift = spectrum[0] + 1e-3
    indefinite = sparse.csr_array((A - shift * sparse.eye_array(300)) / (1 - shift))
    assert local_logdet(indefinite, 0.3) is None
