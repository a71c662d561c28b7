import os
import pickle
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from packaging.requirements import Requirement
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import lbo
from lbo import threads
from tests.conftest import ROOT
from tests.cores import eight_cores as eight_cores


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def counts():
    return threads.available(), torch.get_num_threads(), blas_threads()


def test_the_least_of_the_users_limits_counts(eight_cores, monkeypatch):
    assert threads.available() == 8
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6))
    assert threads.available() == 6
    torch.set_num_threads(5)
    assert threads.available() == 5
    with threadpool_limits(3, "blas"):
        assert threads.available() == 3
        with threads.limited(7):
            assert threads.available() == 3


def test_numbas_variable_counts():
    code = "from lbo import threads; print(threads.available())"
    wide = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")
    environment = os.environ | wide | {"NUMBA_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment).strip() == b"1"


def test_workers_divide_the_threads_and_give_them_back(eight_cores):
    together = threading.Barrier(4)

    def work(_):
        with threads.share(4):
            together.wait()
            seen = counts()
            together.wait()
        return seen

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [(2, 2, 2)] * 4
    assert counts() == (8, 8, 8)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(counts).result() == (8, 8, 8)


def test_shares_nest_and_survive_an_error(eight_cores):
    with threads.share(2):
        with threads.share(100):
            assert counts() == (1, 1, 1)
        with pytest.raises(KeyError), threads.share(100):
            raise KeyError
        assert counts() == (4, 4, 4)
    assert counts() == (8, 8, 8)


def test_a_share_carries_the_callers_limit_to_another_thread(eight_cores):
    with threadpool_limits(4, "openmp"), threads.divided(2) as shared:
        task = pickle.loads(pickle.dumps(shared(counts)))
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(task).result() == (2, 2, 2)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((60, 60), (8, 1, 1)), ((50, 60, 60), (8, 8, 8)), ((321, 321), (8, 8, 8))],
)
def test_only_a_small_solve_keeps_the_libraries_to_one_thread(eight_cores, shape, expected):
    seen = []

    class Watched(lbo.solvers.ADMM):
        def review(self, problem, state, certificate):
            seen.append(counts())
            return state

        def step(self, problem, state):
            return state

    S = np.broadcast_to(np.eye(shape[-1]) + 0.5, shape)
    with pytest.warns(lbo.ConvergenceWarning):
        lbo.solve(lbo.PrecisionProblem(S, 0.1), Watched(), max_iter=1)
    assert seen == [expected]
    assert counts() == (8, 8, 8)


FORKING = """
import multiprocessing, sys, warnings
import numpy as np, torch, lbo, lbo.threads
warnings.simplefilter("ignore")
torch.set_num_threads(2)
lbo.threads._SERIAL_UP_TO = 0
if sys.argv[1] == "1":  # As with an old OpenMP, which lacks the call.
    lbo.threads._PAUSE = "absent"
draw = lbo.datasets.sample("toeplitz", p=200, n=400, rho=0.3)
S = draw.S

def solves():
    W = torch.tensor(0.3, requires_grad=True)
    lbo.solve(lbo.PrecisionProblem(S, W), differentiable=True).matrix.sum().backward()
    problems = lbo.LatentProblem(S, 0.3, 5.0), lbo.JointProblem([S, S], 0.3, 0.1)
    objectives = [lbo.solve(problem, max_iter=2).objective for problem in problems]
    search = lbo.GraphicalLassoCV(alphas=[0.3, 0.25], cv=2).fit(draw.X)
    return [W.grad.item(), *objectives, *search.cv_results_["mean_test_score"]]

def in_child():
    np.testing.assert_allclose(solves(), expected, 1e-3)
    assert torch.get_num_threads() == int(sys.argv[1])

expected = solves()
child = multiprocessing.get_context("fork").Process(target=in_child)
child.start()
child.join(60)
child.kill()
assert child.exitcode == 0
np.testing.assert_allclose(solves(), expected, 1e-3)
assert torch.get_num_threads() == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only there is forking usual.")
@pytest.mark.parametrize("can_end_threads", [True, False])
def test_a_forked_child_solves_after_torch_has_used_its_threads(can_end_threads):
    openmp = ThreadpoolController().select(prefix="libgomp").lib_controllers
    if can_end_threads and not all(hasattr(o.dynlib, "omp_pause_resource_all") for o in openmp):
        pytest.skip("This OpenMP is older than GCC 9.")
    subprocess.run([sys.executable, "-c", FORKING, "2" if can_end_threads else "1"], check=True)


def test_no_allowed_threadpoolctl_misses_the_wheels_openblas():
    """3.5 is the first to know the library's present name, libscipy_openblas."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    allowed = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    assert "3.4.0" not in allowed["threadpoolctl"]
