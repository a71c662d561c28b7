"""One case of a comparison: each solver's timed solve, and the traced ones beside it."""

import io
import math
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy import ndarray

from lbo.experiments import devices, metrics
from lbo.experiments.cases import Case
from lbo.experiments.findings.stored import LEAST_GAP, portrait_path
from lbo.experiments.journal import FAILED, Journal, Row
from lbo.experiments.lineup import Spec, candidates
from lbo.experiments.measure import Job, Outcome
from lbo.experiments.worker import InProcess, Worker
from lbo.files.writers.atomic import write_atomically
from lbo.solvers import statistical_tol
from lbo.training.config import locate

Runner = Worker | InProcess


class Contest:
    """The rows of one case, whose data are loaded only if a row is not in the journal."""

    def __init__(self, case: Case, config: dict[str, Any], journal: Journal, out: Path) -> None:
        self.case, self.config, self.journal, self.out = case, config, journal, out

    @cached_property
    def data(self) -> tuple[ndarray, ndarray | None, int]:
        return self.case.load()

    def row(self, label: str, spec: Spec, worker: Runner, limits: dict[str, Any]) -> Row:
        """A solver's row, from the journal if it is there."""
        key = [self.case.identity, label, spec]
        row = self.journal.row([*key, limits], partial(self._solved, spec, worker, limits))
        # A peer counts no iterations, so it can be neither traced nor stopped after some.
        if "n_iter" not in row:
            return row
        if tolerances := self.config["tolerances"]:
            deep = limits | {"tol": min(row["tol"], *tolerances)}
            trace = partial(self._trace, _winner(spec, row["method"]), worker, deep)
            row = row | self.journal.row([*key, deep, "trace"], trace)
        if steps := self.config["gap_after"]:
            short = limits | {"tol": LEAST_GAP, "max_iter": steps, "repeats": 1}
            first_steps = partial(self._first_steps, spec, worker, short)
            row = row | self.journal.row([*key, short, "gap_after"], first_steps)
        return row

    def _job(self, spec: Spec, limits: dict[str, Any]) -> Job:
        imports = [*self.config["imports"], *_modules_of(self.config["problem"])]
        return Job(self.case, self.data[0], spec, imports=imports, **limits)

    def _trace(self, spec: Spec, worker: Runner, limits: dict[str, Any]) -> Row:
        """The one solve that gives the curves, and the cost of every tolerance."""
        return _curve("trace", worker.run(self._job(spec, limits | {"traces": True})))

    def _first_steps(self, spec: Spec, worker: Runner, limits: dict[str, Any]) -> Row:
        """A solve that stops at no tolerance, since a solver's steps may depend on its aim."""
        outcome = _tuned(self._job(spec, limits | {"time_limit": None, "traces": True}), worker)
        return {"gap_after": outcome.values.get("gap")} | _curve("first_steps", outcome)

    def _solved(self, spec: Spec, worker: Runner, limits: dict[str, Any]) -> Row:
        case, device, (S, truth, n) = self.case, self.config["device"], self.data
        job = self._job(spec, limits)
        if limits["tol"] == "statistical":
            job = replace(job, tol=statistical_tol(case.pose(S), n))
        outcome = _tuned(job, worker)
        row: Row = {"problem": case.problem, "case": case.name, "setting": case.setting}
        row |= {"seed": case.seed, "p": S.shape[-1], "n": n, "penalty": case.penalty}
        row |= {"tol": job.tol, "device": device, "curve": outcome.curve} | outcome.values
        row["no_iteration"] = row["converged"] and row.get("n_iter") == 0
        if self.config["time_eigh"]:
            eigh = partial(torch.linalg.eigh, torch.from_numpy(S).to(device))
            row["eigh_seconds"] = min(devices.timed(eigh, device)[1] for _ in range(2))
        # The blocks of a point that is not a stack like S are parts, which estimate nothing alone.
        matrix = outcome.matrix
        if (
            self.config["errors"]
            and truth is not None
            and matrix is not None
            and matrix.shape == S.shape
        ):
            blocks = matrix.reshape(-1, *S.shape[-2:])
            truths = list(truth) if truth.ndim > 2 else [truth] * len(blocks)
            row |= pd.DataFrame(list(map(metrics.errors, blocks, truths))).mean().to_dict()
            path = portrait_path(self.out, case.problem, case.name, case.seed)
            if row["converged"] and case.seed == self.config["seeds"][0] and not path.exists():
                file = io.BytesIO()
                arrays: dict[str, Any] = metrics.portrait(blocks[0], truths[0])
                np.savez(file, **arrays)
                write_atomically(path, file.getvalue())
        return row


def _curve(name: str, outcome: Outcome) -> Row:
    """A traced solve's curve, and the last stage if a safeguard went on from it."""
    if outcome.values["status"] in FAILED:
        return outcome.values
    stages = outcome.values["n_stages"] if outcome.values.get("n_safeguard") else None
    return {name: outcome.curve, f"{name}_hand_over": stages}


def _modules_of(problem: dict[str, Any]) -> list[str]:
    """The module that a worker must import to know a problem that `_target_` names."""
    return [locate(problem["_target_"]).__module__] if problem.get("_target_") else []


def _tuned(job: Job, worker: Runner) -> Outcome:
    """The outcome of the candidate with the fewest iterations, or if none converges the least gap.

    The search is off the clock.
    """
    options = candidates(job.solver)
    (solver, settings), budget, least_gap = options[0], job.max_iter, math.inf
    for option in options if len(options) > 1 else ():
        trial = worker.run(replace(job, solver=option[0], max_iter=budget, repeats=1))
        if trial.values["status"] in FAILED:
            return trial
        if trial.values["converged"]:
            (solver, settings), budget, least_gap = option, trial.values["n_iter"] - 1, 0.0
            if budget < 1:
                break
        elif (gap := trial.values.get("gap")) is not None and gap < least_gap:
            (solver, settings), least_gap = option, gap
    outcome = worker.run(replace(job, solver=solver))
    if settings and "method" in outcome.values:
        outcome.values["method"] += f" {settings}"
    return outcome


def _winner(spec: Spec, method: str) -> Spec:
    """The candidate that `_tuned` chose, by the settings that it added to the row's method."""
    return next(option for option, settings in candidates(spec) if method.endswith(settings))
