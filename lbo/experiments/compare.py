"""The default study: every solver on every case."""

import io
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy import ndarray
from rich.progress import track

from lbo.experiments import devices, metrics, summaries
from lbo.experiments.cases import Case, chosen_cases, file_notes, skipped
from lbo.experiments.checkpoints import Checkpoint, checkpoints_for
from lbo.experiments.inspection import learned_figures
from lbo.experiments.journal import FAILED, Journal, Row, digest
from lbo.experiments.lineup import Lineup, Spec, candidates, split_label
from lbo.experiments.measure import Job, Outcome
from lbo.experiments.worker import InProcess, Worker
from lbo.files.writers.atomic import write_atomically
from lbo.report import study_plots
from lbo.report.study import Findings, write_results
from lbo.report.study_plots import LEAST_GAP
from lbo.solvers import statistical_tol
from lbo.training.config import locate, typed_sections

COLUMNS = [
    *("problem", "case", "setting", "p", "n", "penalty", "seed", "solver", "method", "tol"),
    *("seconds", "certificate_seconds", "eigh_seconds", "n_iter", "no_iteration"),
    *("gap", "converged", "status", "objective", "bound", "peak_memory_mb"),
    *("frobenius", "nuclear", "spectral", "true_positive_rate", "false_positive_rate", "message"),
    *("device", "peak_device_memory_mb"),
    *("n_stages", "n_safeguard", "gap_after_stages", "gap_after", "training_seed"),
]
_LIMITS = ("tol", "max_iter", "time_limit", "repeats")


def compare(config: dict[str, Any], out: Path) -> Findings:
    """Run what `config` lists, skipping rows that `out` already holds."""
    cases, missing = chosen_cases(config)
    _check(config)
    lineup = Lineup(config, checkpoints_for(config, cases, out))
    plan = list(zip(cases, lineup.plan(cases), strict=True))
    journal, rows = Journal(out), list[Row]()
    workers: dict[str, Worker | InProcess] = defaultdict(Worker if config["isolate"] else InProcess)
    try:
        # A bar that redraws itself would take time from the solvers.
        for case, labels in track(plan, "Cases", auto_refresh=False, transient=True):
            contest, done = _Contest(case, config, journal, out), dict[str, Row]()
            for label in labels:
                if config["give_up"] and (p := _timed_out_below(rows, case, label)):
                    note = f"{label} skipped {case.setting} above p={p}, where it ran out of time."
                    lineup.notes[note] = None
                    continue
                limits = {name: config[name] for name in _LIMITS} | _race(config, label, done)
                if rival := split_label(label)[1]:
                    limits["tol"] = done.get(rival, {}).get("gap")
                    if limits["tol"] is None or not np.isfinite(limits["tol"]):
                        lineup.notes[f"{label} skipped {case.name}: {rival} has no gap."] = None
                        continue
                limits |= {} if config["device"] == "cpu" else {"device": config["device"]}
                for spec, seed in lineup.specs(label, case.problem):
                    row = contest.row(label, spec, workers[label], limits)
                    done[label] = row | {"solver": label, "training_seed": seed}
                    rows.append(done[label])
                write_results(out, pd.DataFrame(rows, columns=COLUMNS))
    finally:
        for worker in workers.values():
            worker.close()
    notes = [*skipped(missing), *file_notes(cases), *lineup.notes]
    return _findings(rows, cases, config, out, notes, lineup.checkpoints)


def _check(config: dict[str, Any]) -> None:
    """Refuse now what would be ignored, or would fail on every row."""
    if not config["train"] and "train_seeds" in typed_sections(config):
        raise ValueError("train_seeds is for the networks of `train`, which is empty. Remove it.")
    if not (isinstance(config["train_seeds"], list) and config["train_seeds"]):
        raise ValueError("train_seeds must be a list of at least one seed, such as [0,1,2].")
    if (steps := config["gap_after"]) is not None and not (isinstance(steps, int) and steps >= 1):
        raise ValueError(f"gap_after is {steps!r}, but it must be a whole number ≥ 1.")
    if unknown := set(config["race"]) - set(config["best_of"]):
        raise ValueError(f"race names {min(unknown)!r}, which is not in best_of. Add that group.")
    if config["give_up"] and config["time_limit"] is None:
        raise ValueError("give_up needs a time_limit. Set one, or leave give_up out.")
    if not (isinstance(config["repeats"], int) and config["repeats"] >= 1):
        raise ValueError(f"repeats is {config['repeats']!r}, but it must be a whole number ≥ 1.")
    if isinstance(config["tol"], str) and config["tol"] != "statistical":
        raise ValueError(f"tol is {config['tol']!r}, but it must be a number or 'statistical'.")


def _timed_out_below(rows: list[Row], case: Case, label: str) -> int | None:
    """A smaller size of this case's setting and seed at which the solver ran out of time."""
    wanted = case.problem, case.setting, case.seed, label, "time_limit"
    for row in rows:
        found = row["problem"], row["setting"], row["seed"], row["solver"], row["status"]
        if found == wanted and row["p"] < (case.p or 0):
            return row["p"]
    return None


def _race(config: dict[str, Any], label: str, done: dict[str, Row]) -> dict[str, int]:
    """The budget of a racing solver: one iteration short of the best in its group so far."""
    groups = [config["best_of"][name] for name in config["race"]]
    rivals = [done[other] for group in groups if label in group for other in group if other in done]
    counts = [row["n_iter"] for row in rivals if row["converged"]]
    return {"max_iter": max(min(counts) - 1, 0)} if counts else {}


class _Contest:
    """The rows of one case, whose data are loaded only if a row is not in the journal."""

    def __init__(self, case: Case, config: dict[str, Any], journal: Journal, out: Path) -> None:
        self.case, self.config, self.journal, self.out = case, config, journal, out

    @cached_property
    def data(self) -> tuple[ndarray, ndarray | None, int]:
        return self.case.load()

    def row(
        self, label: str, spec: Spec, worker: Worker | InProcess, limits: dict[str, Any]
    ) -> Row:
        """A solver's row, from the journal if it is there."""
        key = [self.case.identity, label, spec]
        row = self.journal.row([*key, limits], partial(self._solved, spec, worker, limits))
        # A peer counts no iterations, so it cannot be stopped after some.
        if self.config["gap_after"] is None or "n_iter" not in row:
            return row
        short = limits | {"tol": LEAST_GAP, "max_iter": self.config["gap_after"], "repeats": 1}
        measure = partial(self._first_steps, spec, worker, short)
        return row | self.journal.row([*key, short, "gap_after"], measure)

    def _job(self, spec: Spec, limits: dict[str, Any]) -> Job:
        imports = [*self.config["imports"], *_modules_of(self.config["problem"])]
        return Job(self.case, self.data[0], spec, imports=imports, **limits)

    def _first_steps(self, spec: Spec, worker: Worker | InProcess, limits: dict[str, Any]) -> Row:
        """A second run, off the clock, which certifies every step and stops at no tolerance."""
        outcome = _tuned(self._job(spec, limits | {"time_limit": None}), worker)
        if outcome.values["status"] in FAILED:
            return outcome.values
        stages = outcome.values.get("n_stages") if outcome.values.get("n_safeguard") else None
        curve = {"first_steps": outcome.curve, "first_steps_hand_over": stages}
        return {"gap_after": outcome.values["gap"]} | curve

    def _solved(self, spec: Spec, worker: Worker | InProcess, limits: dict[str, Any]) -> Row:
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
            path = _portrait_path(self.out, case)
            if row["converged"] and case.seed == self.config["seeds"][0] and not path.exists():
                file = io.BytesIO()
                np.savez(file, allow_pickle=False, **metrics.portrait(blocks[0], truths[0]))
                write_atomically(path, file.getvalue())
        return row


def _modules_of(problem: dict[str, Any]) -> list[str]:
    """The module that a worker must import to know a problem that `_target_` names."""
    return [locate(problem["_target_"]).__module__] if problem.get("_target_") else []


def _tuned(job: Job, worker: Worker | InProcess) -> Outcome:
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


def _portrait_path(out: Path, case: Case) -> Path:
    return out / "portraits" / f"{digest([case.problem, case.name, case.seed])}.npz"


def _findings(
    rows: list[Row],
    cases: list[Case],
    config: dict[str, Any],
    out: Path,
    notes: list[str],
    checkpoints: Mapping[str, list[Checkpoint]],
) -> Findings:
    results = pd.DataFrame(rows, columns=COLUMNS)
    tables = {"results": results, "summary": summaries.over_seeds(results)}
    if config["subject"] in set(results["solver"]):
        ratios = summaries.ratios(results, config["subject"], config["best_of"])
        cut_short = [label for name in config["race"] for label in config["best_of"][name]]
        ratios = ratios if ratios.empty else ratios[~ratios["rival"].isin(cut_short)]
        tables |= {} if ratios.empty else {"ratios": ratios}
        notes.append(
            f"A ratio is the rival's cost over that of {config['subject']}. "
            "In seconds_uncertified, the rival's certificates are off its clock."
        )
        if "handed_over" in ratios:
            notes.append(
                f"n_iter leaves out the cases in which {config['subject']} handed over to its "
                "safeguard. n_iter_with_safeguard and the times include them."
            )
    if (steps := config["gap_after"]) is not None:
        tables[f"gap_after_{steps}"] = summaries.gaps_side_by_side(results)
        gains = summaries.gap_ratios(results, config["subject"])
        tables |= {} if gains.empty else {"gap_ratios": gains}
        notes.append(
            f"gap_after is the least gap within {steps} steps, and counts as no less than "
            f"{LEAST_GAP:g}. A tuned solver is tuned anew for it."
        )
    tables["agreement"] = summaries.agreement(results)
    portraits = {}
    for case in cases:
        if (path := _portrait_path(out, case)).exists():
            with np.load(path) as stored:
                portraits[f"{case.problem}: {case.name}"] = dict(stored)
    figures = study_plots.comparison_figures(rows, portraits)
    ran = results[~results["status"].isin(FAILED)]
    for label in dict.fromkeys(ran["solver"]):
        kinds = set(ran.loc[ran["solver"] == label, "problem"])
        solved = [case for case in cases if case.problem in kinds]
        figures |= learned_figures(solved, label, checkpoints.get(label, []))
    return Findings(tables, figures, notes, _failures(results, tables["agreement"]))


def _failures(results: pd.DataFrame, agreement: pd.DataFrame) -> list[str]:
    """What went wrong. A solver that only ran out of its budget is a finding, not a failure."""
    failed = results[results["status"].isin(FAILED)]
    failures = [f"{row.solver} failed on {row.case}: {row.message}" for row in failed.itertuples()]
    disputed = agreement.loc[agreement["agree"].eq(False), "case"]
    return failures + [f"The solvers' certificates contradict each other on {c}." for c in disputed]
