"""`lbo evaluate`: run a study, and write its rows, tables and report."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

import hydra
import psutil
import torch
from omegaconf import DictConfig

from lbo.experiments.compare import compare
from lbo.report.study import Findings, brief, write_study
from lbo.training.config import CONFIG_PATH, hydra_job, instantiate, plain
from lbo.training.tracking import log_findings, tracked


def evaluate(cfg: DictConfig, out: Path) -> Findings:
    """Compare `cfg.solvers` on `cfg.cases`, or call `cfg.study` if the config names one.

    A study is a function `study(out: Path, **settings) -> Findings`. It can keep its rows in a
    `Journal(out)`, so that a killed run resumes.
    """
    config = plain(cfg)
    out.mkdir(parents=True, exist_ok=True)
    with tracked(config, out) as logger:
        if config["study"] is None:
            findings = compare(config, out)
        else:
            findings = instantiate(config["study"], _partial_=True)(out=out)
        write_study(out, config["title"], findings, _machine(), config)
        log_findings(logger, findings)
    return findings


def _machine() -> dict[str, str]:
    return {
        "System": f"{platform.system()} on {platform.machine()}",
        "Cores": f"{os.cpu_count()}, of which torch uses {torch.get_num_threads()}",
        "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "Python": platform.python_version(),
        **{package: version(package) for package in ("lbo", "torch", "numpy", "numba")},
    }


@hydra.main(version_base="1.3", config_path=CONFIG_PATH, config_name="evaluate")
def main(cfg: DictConfig) -> None:
    """The command line of `evaluate`."""
    with hydra_job() as out:
        print(brief(evaluate(cfg, out)))
        print(f"Report: {out / 'report.html'}")
