"""The default study: every solver on every case."""

import io
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from rich.progress import track

from lbo.dispatch import SOLVERS
from lbo.experiments import metrics, summaries
from lbo.experiments.cases import Case, expand, problem_class
from lbo.experiments.inspection import learned_figures
from lbo.experiments.journal import Journal, Row, digest
from lbo.experiments.measure import Job, Outcome, measure, timed, warm_up
from lbo.experiments.peers import Peer
from lbo.experiments.worker import Worker
from lbo.files.atomic import write_atomically
from lbo.report import study_plots
from lbo.report.study import Findings, write_results
from lbo.solvers import Solver, statistical_tol
from lbo.training.config import instantiate

COLUMNS = [
    *("problem", "case", "setting", "p", "n", "penalty", "seed", "solver", "method", "tol"),
    *("seconds", "certificate_seconds", "eigh_seconds", "n_iter", "no_iteration"),
    *("gap", "converged", "status", "objective", "bound", "peak_memory_mb"),
    *("frobenius", "nuclear", "spectral", "true_positive_rate", "false_positive_rate", "message"),
]
_LIMITS = ("tol", "max_iter", "time_limit", "repeats")


def compare(config: dict[str, Any], out: Path) -> Findings:
    """Run what `config` lists, skipping rows that `out` already holds."""
    cases, missing = _cases(config)
    lineup = _Lineup(config)
    plan = [(case, lineup.of(case)) for case in cases]
    journal, rows = Journal(out), []
    workers: dict[str, Worker] = defaultdict(Worker)
    try:
        # A bar that redraws itself would take time from the solvers.
        for case, labels in track(plan, "Cases", auto_refresh=False, transient=True):
            load, done = cache(case.load), dict[str, Row]()
            for label in labels:
                run = workers[label].run if config["isolate"] else _in_process
                limits = {name: config[name] for name in _LIMITS} | _race(config, label, done)
                settings = [asdict(case) | {"solvers": None}, label, lineup.spec(label), limits]
                compute = partial(_row, case, load, lineup.spec(label), run, config | limits, out)
                done[label] = journal.row(settings, compute) | {"solver": label}
                rows.append(done[label])
                write_results(out, pd.DataFrame(rows, columns=COLUMNS))
    finally:
        for worker in workers.values():
            worker.close()
    notes = [f"Skipped {name}: not found. Pass its folder as data_dir=DIR." for name in missing]
    return _findings(rows, cases, config, out, notes)


def _race(config: dict[str, Any], label: str, done: dict[str, Row]) -> dict[str, int]:
    """The budget of a racing solver: one iteration short of the best in its group so far."""
    groups = [config["best_of"][name] for name in config["race"]]
    rivals = [done[other] for group in groups if label in group for other in group if other in done]
    counts = [row["n_iter"] for row in rivals if row["converged"]]
    return {"max_iter": max(min(counts) - 1, 0)} if counts else {}


def _cases(config: dict[str, Any]) -> tuple[list[Case], list[str]]:
    specifications = config["cases"]
    if config["file"] is not None:
        if not Path(config["file"]).is_file():
            raise ValueError(f"There is no file {config['file']}. Pass the path of a table.")
        kind = config["problem"]["kind"]
        specifications = [{"problem": kind, "file": config["file"], "penalty": config["penalty"]}]
    cases, missing = expand(specifications, config["seeds"], config["data_dir"])
    cases = [
        case
        for case in cases
        if config["only"] in f"{case.problem} {case.name}"
        and (case.p or 0) <= (config["max_p"] or np.inf)
    ]
    if not cases:
        raise ValueError("No case is left to run. Check cases, only, max_p and data_dir.")
    return cases, missing


class _Lineup:
    """The solvers' labels, and what each stands for."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.labels, self.defined = config["solvers"], dict(config["solver"])
        if config["checkpoint"] is not None:
            self.defined["lbo"] = {"_target_": "lbo.learned.LBO", "weights": config["checkpoint"]}

    def spec(self, label: str) -> str | dict[str, Any]:
        return self.defined.get(label, label)

    def of(self, case: Case) -> list[str]:
        """The labels that apply to the case's problem."""
        labels = [label for label in case.solvers or self.labels if self._solves(label, case)]
        if not labels:
            raise ValueError(f"No listed solver takes a {case.problem} problem. Add auto.")
        return labels

    def _solves(self, label: str, case: Case) -> bool:
        if label in self.defined:
            solver = instantiate(self.defined[label])
            if not isinstance(solver, Solver | Peer):
                raise ValueError(f"solver.{label} must be a subclass of lbo.solvers.Solver.")
            return issubclass(problem_class(case.problem), solver.solves)
        known = sorted({"auto", *self.defined}.union(*SOLVERS.values()))
        if label not in known:
            raise ValueError(f"Unknown solver {label!r}. Choose from: {', '.join(known)}.")
        return label == "auto" or label in SOLVERS[case.problem]


def _in_process(job: Job) -> Outcome:
    warm_up(job)
    return measure(job)


def _row(
    case: Case,
    load: Callable[[], Any],
    solver: str | dict[str, Any],
    run: Callable[[Job], Outcome],
    config: dict[str, Any],
    out: Path,
) -> Row:
    S, truth, n = load()
    tol = config["tol"]
    if tol == "statistical":
        tol = statistical_tol(problem_class(case.problem)(S, case.penalty, **case.options), n)
    outcome = run(Job(case, S, solver, tol, *(config[name] for name in _LIMITS[1:])))
    row = {"problem": case.problem, "case": case.name, "setting": case.setting, "seed": case.seed}
    row |= {"p": len(S), "n": n, "penalty": case.penalty, "tol": tol, "curve": outcome.curve}
    row |= outcome.values
    row["no_iteration"] = row["converged"] and row.get("n_iter") == 0
    if config["time_eigh"]:
        eigh = partial(torch.linalg.eigh, torch.from_numpy(S))
        row["eigh_seconds"] = min(timed(eigh)[1] for _ in range(2))
    if config["errors"] and outcome.matrix is not None and truth is not None:
        row |= metrics.errors(outcome.matrix, truth)
        path = _portrait_path(out, case)
        if row["converged"] and case.seed == config["seeds"][0] and not path.exists():
            file = io.BytesIO()
            np.savez(file, allow_pickle=False, **metrics.portrait(outcome.matrix, truth))
            write_atomically(path, file.getvalue())
    return row


def _portrait_path(out: Path, case: Case) -> Path:
    return out / "portraits" / f"{digest([case.problem, case.name, case.seed])}.npz"


def _findings(
    rows: list[Row], cases: list[Case], config: dict[str, Any], out: Path, notes: list[str]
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
    tables["agreement"] = summaries.agreement(results)
    portraits = {}
    for case in cases:
        if (path := _portrait_path(out, case)).exists():
            with np.load(path) as stored:
                portraits[f"{case.problem}: {case.name}"] = dict(stored)
    figures = study_plots.comparison_figures(rows, portraits)
    if "lbo" in set(results["solver"]):
        figures |= learned_figures(cases, config["checkpoint"])
    return Findings(tables, figures, notes)
