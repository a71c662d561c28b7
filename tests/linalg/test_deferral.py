import math
import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import lbo
from lbo.dispatch import auto
from lbo.linalg import deferral
from lbo.linalg.deferral import Deferral, entrywise, interpretable
from tests import reference

FIT = """
import pickle, sys
import lbo
from lbo.linalg.compiled import announce_compilation

announce_compilation()
fits = [lbo.analyse(table).estimator for table in pickle.load(sys.stdin.buffer)]
pickle.dump(fits, sys.stdout.buffer)
"""


def roots(values, out):
    for j in entrywise(len(values)):
        out[j] = math.sqrt(values[j])


@pytest.fixture
def deferring(monkeypatch):
    monkeypatch.delenv("LBO_EAGER_KERNELS")


def test_a_first_fit_compiles_nothing_and_has_the_same_answer(deferring, tmp_path):
    X = lbo.datasets.sample("banded", p=12, n=300, seed=0).X
    mixed = np.hstack([np.digitize(X[:, :8] / X[:, :8].std(0), [-1, 0, 1]), X[:, 8:]])
    cold = subprocess.run(
        [sys.executable, "-c", FIT],
        input=pickle.dumps([X, mixed]),
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        check=True,
    )
    assert not list(tmp_path.rglob("*.nbc"))
    assert b"Compiling" not in cold.stderr
    deferral.compile_eagerly()
    for table, first in zip([X, mixed], pickle.loads(cold.stdout), strict=True):
        warm = lbo.analyse(table).estimator
        assert (first.solution_.solver, warm.solution_.solver) == ("anderson_admm", "bcd")
        assert first.gap_ <= 1e-9
        assert ((first.precision_ != 0) == (warm.precision_ != 0)).all()
        np.testing.assert_allclose(first.precision_, warm.precision_, atol=1e-3)
        np.testing.assert_allclose(first.inference_.p_value, warm.inference_.p_value, atol=1e-5)


def test_a_kernel_is_interpreted_until_its_allowance_is_spent(deferring, monkeypatch):
    monkeypatch.setattr(deferral, "_INTERPRETED_SECONDS", 0.5)
    monkeypatch.setattr(deferral, "time", SimpleNamespace(thread_time=iter(range(9)).__next__))
    kernel = numba.njit(roots)
    call = interpretable(kernel)
    for compiled in (False, True):
        out = np.zeros(3)
        call(np.array([4.0, -1.0, 9.0]), out)
        np.testing.assert_array_equal(out, [2, np.nan, 3])
        assert bool(kernel.signatures) == compiled


def test_a_kernel_that_is_compiled_is_used(deferring):
    kernel = numba.njit(lambda: 1)
    assert Deferral(1.0).run(kernel, lambda: 2) == 2
    kernel()
    assert Deferral(1.0).run(kernel, lambda: 2) == 1


def test_block_descent_takes_over_where_admm_falls_short(monkeypatch):
    monkeypatch.setattr(auto, "_UNCOMPILED", SimpleNamespace(run=lambda _, slower: slower()))
    S = reference.correlation(20, 10)
    problem = lbo.PrecisionProblem(S, 0.1)
    sweeps, patient = lbo.solve(problem, "bcd").n_iter, lbo.solve(problem)
    hurried = lbo.solve(problem, max_iter=sweeps)
    assert (patient.solver, hurried.solver) == ("anderson_admm", "bcd")
    for solution in (patient, hurried):
        assert reference.precision_gap(S, 0.1, solution) <= 1e-6
