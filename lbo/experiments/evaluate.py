"""`lbo evaluate`: run a study, and write its rows, tables and report."""

import os
import platform
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
import torch
from omegaconf import DictConfig

from lbo.experiments import devices
from lbo.experiments.compare import compare
from lbo.experiments.findings.assembly import REPORT_KEYS, reported
from lbo.linalg.deferral import compile_eagerly
from lbo.problems.validation import checked_device
from lbo.report.study import Findings, brief, write_study
from lbo.training.command import hydra_job, run_hydra
from lbo.training.config import checked, instantiate, referred_keys, typed_sections
from lbo.training.tracking import log_findings, tracked

# The keys that hold for any study. The others reach one only if its own settings refer to them.
_GENERAL = {"study", "experiment", "title", "logger", "imports", "data_dir"}


def evaluate(cfg: DictConfig, out: Path) -> Findings:
    """Compare `cfg.solvers` on `cfg.cases`, or call `cfg.study`, or report `cfg.results` again.

    A study is a function `study(out: Path, **settings) -> Findings`. It can keep its rows in a
    `Journal(out)`, so that a killed run resumes.
    """
    config = checked(cfg, "evaluate")
    config["device"] = str(checked_device(config["device"]))
    _refuse_unused(config, referred_keys(cfg))
    out.mkdir(parents=True, exist_ok=True)
    compile_eagerly()
    with tracked(config, out) as logger:
        machine = _machine(config["device"])
        if config["study"] is not None:
            findings = instantiate(config["study"], _partial_=True)(out=out)
        elif config["results"] is not None:
            # This machine need not be the one that measured them.
            findings, machine = reported(config, out), {}
        else:
            findings = compare(config, out)
        write_study(out, config["title"], findings, machine, config)
        log_findings(logger, findings)
    return findings


def _refuse_unused(config: dict[str, Any], referred: set[str]) -> None:
    chosen = typed_sections(config)
    chosen |= set() if devices.is_cpu(config["device"]) else {"device"}
    unused = chosen - _GENERAL - referred
    if config["study"] is not None and unused:
        names = ", ".join(sorted(unused))
        settings = ", ".join(f"study.{name}" for name in config["study"] if name != "_target_")
        raise ValueError(f"This study does not use {names}. Its settings are: {settings}.")
    if config["results"] is not None and (unused := unused - REPORT_KEYS):
        raise ValueError(f"With results, nothing is solved. Remove {', '.join(sorted(unused))}.")


def _machine(device: str) -> dict[str, str]:
    return {
        "System": f"{platform.system()} on {platform.machine()}",
        "Cores": f"{os.cpu_count()}, of which torch uses {torch.get_num_threads()}",
        "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "Device": devices.name_of(device),
        "Python": platform.python_version(),
        **{package: version(package) for package in ("lbo", "torch", "numpy", "numba")},
    }


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """By default SIGTERM ends Python on the spot, which would leave the workers running."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _job(cfg: DictConfig) -> float | None:
    with hydra_job() as out, _unwinding_on_sigterm():
        findings = evaluate(cfg, out)
        print(brief(findings))
        print(f"Report: {out / 'report.html'}")
        if findings.failures:
            first, *others = findings.failures
            raise ValueError(first + (f" The report lists {len(others)} more." if others else ""))
    return findings.score


def main(cfg_passthrough: DictConfig | None = None) -> None:
    """The command line of `evaluate`."""
    run_hydra(_job, "evaluate", cfg_passthrough)
