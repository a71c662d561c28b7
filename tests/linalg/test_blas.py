import ctypes

import numpy as np
import pytest
from scipy.linalg import cython_blas, cython_lapack
from threadpoolctl import ThreadpoolController

from lbo.linalg import blas
from tests.reference import correlation

new_capsule = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)(("PyCapsule_New", ctypes.pythonapi))
# A capsule does not keep its name alive.
ILP64 = b"void (char *, int64_t *, d *, int64_t *, int64_t *)"
UNKNOWN = b"void (char *, blas_int *, d *, blas_int *, blas_int *)"


@pytest.fixture
def export(monkeypatch):
    """Makes SciPy seem to export another function under a routine's name."""

    def replace(name, function, signature):
        library = cython_blas if name in cython_blas.__pyx_capi__ else cython_lapack
        capsule = new_capsule(ctypes.cast(function, ctypes.c_void_p), signature, None)
        monkeypatch.setitem(library.__pyx_capi__, name, capsule)

    blas._routine.cache_clear()
    yield replace
    blas._routine.cache_clear()


@pytest.fixture(params=["scipy", "ilp64"])
def library(request, export):
    """NumPy's wheels bring a real BLAS with 64-bit integers."""
    if request.param == "ilp64":
        loaded = [pool.dynlib for pool in ThreadpoolController().lib_controllers]
        wide = next((each for each in loaded if hasattr(each, "scipy_dgemm_64_")), None)
        if wide is None:
            pytest.skip("This NumPy has no ILP64 OpenBLAS.")
        for name in ("symm", "syr2k", "gemm", "potrf", "potri", "geqrf", "orgqr"):
            for letter in "sd":
                export(letter + name, getattr(wide, f"scipy_{letter}{name}_64_"), ILP64)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_routine_agrees_with_numpy(library, dtype):
    rng, S = np.random.default_rng(0), correlation(5, 30)
    V, Z, out = rng.standard_normal((3, 2, 5)).astype(dtype)
    A, K = np.zeros((5, blas.padded_width(5)), dtype), np.empty((2, 2), dtype)
    A[:, :5] = np.triu(S)

    def assert_close(found, expected):
        np.testing.assert_allclose(found, expected, atol=100 * np.finfo(dtype).eps)

    blas.thin_times_symmetric(V, A, out)()
    assert_close(out, V @ S)
    blas.coordinates(Z, V, K)()
    blas.add_combinations(K, V, out, -1)()
    assert_close(out, V @ S - Z @ V.T.astype(float) @ V)
    inversion = blas.Inversion(A)
    assert_close(inversion.logdet(), np.linalg.slogdet(S)[1])
    inversion.finish()
    blas.add_symmetric_product(Z, V, A)()
    assert_close(A[:, :5], np.triu(np.linalg.inv(S) + Z.T @ V + V.T @ Z))
    Q, R = np.linalg.qr(V.T)
    assert_close(blas.Orthonormalization(V)(), abs(R.diagonal()))
    assert_close(abs(V), abs(Q.T))
    assert blas.Inversion(np.array([[1, 2], [2, 1]], dtype)).logdet() == -np.inf


def test_all_64_bits_of_the_status_are_read(export):
    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 5)
    def failing(uplo, n, a, lda, info):
        info[0] = 1 << 32

    export("dpotrf", failing, ILP64)
    export("dpotri", failing, ILP64)
    assert blas.Inversion(np.eye(2)).logdet() == -np.inf


def test_an_unknown_integer_is_not_guessed(export):
    export("dpotrf", ctypes.CFUNCTYPE(None)(lambda: None), UNKNOWN)
    with pytest.raises(RuntimeError, match="width of its integers"):
        blas.Inversion(np.eye(2))


def ones(*shapes):
    return [np.ones(shape) for shape in shapes]


@pytest.mark.parametrize(
    ("bind", "arguments", "cause"),
    [
        (blas.Inversion, [np.eye(3, dtype=np.float16)], "holds float16"),
        (blas.Inversion, [np.eye(3, dtype=">f8")], "holds >f8"),
        (blas.Inversion, [np.eye(4)[:3, :3]], "contiguous"),
        (blas.Inversion, ones((4, 3)), "shape"),
        (blas.Orthonormalization, ones((4, 3)), "orthonormal"),
        (blas.thin_times_symmetric, [*ones((2, 3), (3, 3)), np.ones((2, 3), "f")], "one dtype"),
        (blas.thin_times_symmetric, ones((2, 3), (2, 3), (2, 3)), "shape"),
        (blas.thin_times_symmetric, ones((2, 3), (3, 3), (1, 3)), "shape"),
        (blas.add_symmetric_product, ones((1, 3), (2, 3), (3, 3)), "shape"),
        (blas.add_symmetric_product, ones((2, 3), (2, 3), (3, 2)), "shape"),
        (blas.coordinates, ones((2, 4), (2, 3), (2, 2)), "shape"),
        (blas.coordinates, ones((2, 2, 3), (2, 3), (2, 2)), "shape"),
        (blas.add_combinations, [*ones((2, 3), (2, 3), (2, 3)), 1.0], "shape"),
        (blas.add_combinations, [*ones((2, 2, 2), (2, 3), (2, 3)), 1.0], "shape"),
    ],
)
def test_an_array_that_does_not_fit_is_refused_before_any_call(bind, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        bind(*arguments)
