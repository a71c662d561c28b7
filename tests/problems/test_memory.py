import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import lbo
from lbo import memory
from lbo.problems.memory import require_memory, require_room

linux = pytest.mark.skipif(sys.platform != "linux", reason="These limits are Linux's.")


def test_a_solver_beyond_memory_is_refused_with_its_estimate(monkeypatch):
    problem = lbo.CovarianceProblem(np.eye(2000), 0.1)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(available=1e8))
    with pytest.raises(ValueError, match=r"need about 0.6 GB more .* but 0.1 GB is free") as caught:
        lbo.solve(problem, "admm")
    assert "penalty" not in str(caught.value)


@linux
@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job_7/step_0/task_0",
            {
                "slurm/job_7/step_0/task_0/memory.max": "max",
                "slurm/job_7/step_0/task_0/memory.current": "5",
                "slurm/job_7/memory.max": "1000000000",
                "slurm/job_7/memory.current": "900000000",
                "slurm/job_7/memory.stat": "anon 7\ninactive_file 200000000",
            },
        ),
        (
            "5:cpu,cpuacct:/elsewhere\n4:memory:/docker/not-mounted-here",
            {
                "memory/memory.limit_in_bytes": "1000000000",
                "memory/memory.usage_in_bytes": "900000000",
                "memory/memory.stat": "total_inactive_file 200000000",
            },
        ),
    ],
    ids=["nested", "version 1"],
)
def test_control_groups(membership, files, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    with pytest.raises(ValueError, match="0.3 GB is free within the limit of the container"):
        require_room(4000, 4)


@linux
def test_ulimit():
    code = """
import numpy, psutil, resource, lbo
problem = lbo.CovarianceProblem(numpy.eye(2000), 0.1)
solve = lbo.solve
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**8, -1))
problem.start = lambda previous: problem.S.new_empty(10**9)
class Unguarded(lbo.solvers.ADMM):
    matrices = 0
for solver in ("admm", Unguarded()):
    try:
        solve(problem, solver)
    except ValueError as error:
        print(error)
"""
    refused, ran_out = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert "0.2 GB is free under ulimit -v" in refused
    assert "memory ran out" in ran_out


def test_blocks_in_the_cuda_cache_count_as_free(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (1e8, 8e9))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 7e9)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 1e9)
    S = SimpleNamespace(is_cuda=True, device="cuda:0", shape=(10**4, 10**4), numel=lambda: 10**8)
    require_memory(S, 7)
    with pytest.raises(ValueError, match="6.1 GB is free on cuda:0"):
        require_memory(S, 8)
