"""The networks that an evaluation trains before it compares them."""

import os
import shlex
import subprocess
import sys
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from lbo.experiments.journal import digest

_POLL_SECONDS = 0.2


class Training(NamedTuple):
    """One run of `lbo train`."""

    label: str
    overrides: list[str]
    folder: Path

    @property
    def weights(self) -> Path:
        """The file that the run writes last."""
        return self.folder / "weights.safetensors"

    @property
    def log(self) -> Path:
        return self.folder / "output.txt"


def trainings(
    train: Mapping[str, Mapping[str, str]], seeds: Sequence[int], kinds: Collection[str], out: Path
) -> list[Training]:
    """A run for each label of `train`, each of its problems that is among `kinds`, and each seed.

    A run's folder is named after its settings, so that other settings never find its weights.
    """
    runs = []
    for label, recipes in train.items():
        if not (isinstance(recipes, Mapping) and all(isinstance(r, str) for r in recipes.values())):
            raise ValueError(
                f"train.{label} must give the settings of `lbo train` for each kind of problem, "
                "as in {precision: 'model=tian data=tian'}."
            )
        if not set(recipes) & set(kinds):
            raise ValueError(f"train.{label} names no problem that a case has. Add one.")
        for kind in (kind for kind in recipes if kind in kinds):
            for seed in seeds:
                overrides = [f"problem={kind}", *shlex.split(recipes[kind]), f"seed={seed}"]
                name = f"{kind}_seed{seed}_{digest(overrides)[:8]}"
                runs.append(Training(label, overrides, out.resolve() / "training" / label / name))
    return runs


def run_all(runs: Sequence[Training]) -> None:
    """Make the weights that are missing, one run on each core. A run that was cut off resumes."""
    waiting = [run for run in runs if not run.weights.exists()]
    running: dict[subprocess.Popen[bytes], Training] = {}
    try:
        while waiting or running:
            if waiting and len(running) < (os.cpu_count() or 1):
                run = waiting.pop(0)
                running[_start(run)] = run
                continue
            time.sleep(_POLL_SECONDS)
            for process in [process for process in running if process.poll() is not None]:
                _report(running.pop(process), process.returncode)
    finally:
        for process in running:
            process.kill()
            process.wait()


def _start(run: Training) -> "subprocess.Popen[bytes]":
    print(f"Training {run.label}: lbo train {shlex.join(run.overrides)}", flush=True)
    run.folder.mkdir(parents=True, exist_ok=True)
    place = ["trainer.enable_progress_bar=false", f"hydra.run.dir='{run.folder}'"]
    command = [sys.executable, "-m", "lbo", "train", *run.overrides, *place]
    with run.log.open("wb") as log:
        return subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)


def _report(run: Training, status: int) -> None:
    """Pass on how the run ended, with its scores and any warning."""
    lines = run.log.read_text("utf-8", errors="replace").splitlines() or ["It printed nothing."]
    if status:
        # Our own errors and Python's come last, and Hydra's first.
        cause = next((line for line in reversed(lines) if "error:" in line.lower()), lines[0])
        raise ValueError(f"Training {run.label} failed, as {run.log} shows: {cause}")
    print("\n".join(f"  {run.label}: {line}" for line in lines), flush=True)
