"""The default study: every solver on every case."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rich.progress import track

from lbo.experiments.cases import Case, chosen_cases, file_notes, skipped
from lbo.experiments.contest import Contest, Runner
from lbo.experiments.findings import bounds, stored
from lbo.experiments.findings.assembly import findings_of
from lbo.experiments.journal import FAILED, Journal, Row
from lbo.experiments.lineup import Lineup, split_label
from lbo.experiments.networks.checkpoints import Checkpoint
from lbo.experiments.networks.inspection import inspected
from lbo.experiments.worker import InProcess, Worker
from lbo.report.study import Findings
from lbo.training.config import typed_sections

_LIMITS = ("tol", "max_iter", "time_limit", "repeats")
# The journal has every row at once. Rewriting results.csv for each of thousands would be slow.
_SECONDS_BETWEEN_WRITES = 20


def compare(config: dict[str, Any], out: Path) -> Findings:
    """Run what `config` lists, skipping rows that `out` already holds."""
    _check(config)
    config = config | {"seeds": _seeds(config)}
    cases, missing = chosen_cases(config)
    bounds.check(config, len(config["seeds"]) if any(case.family for case in cases) else 0)
    lineup = Lineup(config, cases, out)
    rows, written = list[Row](), time.monotonic()
    workers: dict[str, Runner] = defaultdict(Worker if config["isolate"] else InProcess)
    try:
        for row in _rows(config, cases, lineup, workers, out):
            rows.append(row)
            if time.monotonic() - written > _SECONDS_BETWEEN_WRITES:
                stored.write(out, rows, config)
                written = time.monotonic()
    finally:
        for worker in workers.values():
            worker.close()
        if rows:
            stored.write(out, rows, config)
    notes = [*skipped(missing), *file_notes(cases), *lineup.notes]
    learned = inspected(list(_networks(rows, cases, lineup)))
    return findings_of(stored.tables_of(rows, config), out, config, notes, learned)


def _rows(
    config: dict[str, Any], cases: list[Case], lineup: Lineup, workers: dict[str, Runner], out: Path
) -> Iterator[Row]:
    plan, journal = list(zip(cases, lineup.plan(cases), strict=True)), Journal(out)
    # By problem, setting, seed and label: the size at which that solver ran out of time.
    timed_out: dict[tuple[str, str, int, str], int] = {}
    # A bar that redraws itself would take time from the solvers.
    for case, labels in track(plan, "Cases", auto_refresh=False, transient=True):
        contest, done = Contest(case, config, journal, out), dict[str, Row]()
        for label in labels:
            series = case.problem, case.setting, case.seed, label
            if config["give_up"] and (p := timed_out.get(series)) and p < (case.p or 0):
                note = f"{label} skipped {case.setting} above p={p}, where it ran out of time."
                lineup.notes[note] = None
                continue
            limits: Row = {name: config[name] for name in _LIMITS} | _race(config, label, done)
            if rival := split_label(label)[1]:
                limits["tol"] = done.get(rival, {}).get("gap")
                if limits["tol"] is None or not np.isfinite(limits["tol"]):
                    lineup.notes[f"{label} skipped {case.name}: {rival} has no gap."] = None
                    continue
            if config["device"] != "cpu":
                limits["device"] = config["device"]
            for spec, weights in lineup.entrants(label, case.problem):
                row: Row = contest.row(label, spec, workers[label], limits) | {"solver": label}
                done[label] = row | (weights.columns() if weights else {})
                if row["status"] == "time_limit":
                    timed_out[series] = row["p"]
                yield done[label]


def _check(config: dict[str, Any]) -> None:
    """Refuse now what would be ignored, or would fail on every row."""
    if not config["train"] and "train_seeds" in typed_sections(config):
        raise ValueError("train_seeds is for the networks of `train`, which is empty. Remove it.")
    if not (isinstance(config["train_seeds"], list) and config["train_seeds"]):
        raise ValueError("train_seeds must be a list of at least one seed, such as [0,1,2].")
    for name in ("gap_after", "draws", "repeats"):
        optional = name != "repeats" and config[name] is None
        if not (optional or (isinstance(config[name], int) and config[name] >= 1)):
            raise ValueError(f"{name} is {config[name]!r}, but it must be a whole number ≥ 1.")
    if unknown := set(config["race"]) - set(config["best_of"]):
        raise ValueError(f"race names {min(unknown)!r}, which is not in best_of. Add that group.")
    if config["give_up"] and config["time_limit"] is None:
        raise ValueError("give_up needs a time_limit. Set one, or leave give_up out.")
    if isinstance(config["tol"], str) and config["tol"] != "statistical":
        raise ValueError(f"tol is {config['tol']!r}, but it must be a number or 'statistical'.")
    tolerances = config["tolerances"]
    if not (isinstance(tolerances, list) and all(_is_gap(value) for value in tolerances)):
        raise ValueError(f"tolerances is {tolerances!r}. Give a list of gaps, such as [1e-3,1e-6].")


def _is_gap(value: Any) -> bool:
    return isinstance(value, int | float) and 0 < value < np.inf


def _seeds(config: dict[str, Any]) -> list[int]:
    """The listed seeds, or as many as `draws` from the first of them on."""
    seeds, draws = config["seeds"], config["draws"]
    if not (isinstance(seeds, list) and seeds and all(isinstance(seed, int) for seed in seeds)):
        raise ValueError(f"seeds is {seeds!r}. Give a list such as [0,1,2], or a number as draws.")
    if len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds is {seeds}, which would count one draw twice. Remove the repeat.")
    if draws and len(seeds) > 1 and "seeds" in typed_sections(config):
        raise ValueError("draws counts on from one seed. Give only that one, or remove draws.")
    return list(range(seeds[0], seeds[0] + draws)) if draws else seeds


def _race(config: dict[str, Any], label: str, done: dict[str, Row]) -> dict[str, int]:
    """The budget of a racing solver: one iteration short of the best in its group so far."""
    groups = [config["best_of"][name] for name in config["race"]]
    rivals = [done[other] for group in groups if label in group for other in group if other in done]
    counts = [row["n_iter"] for row in rivals if row["converged"]]
    return {"max_iter": max(min(counts) - 1, 0)} if counts else {}


def _networks(
    rows: list[Row], cases: list[Case], lineup: Lineup
) -> Iterator[tuple[Case, dict[str, list[Checkpoint]]]]:
    """For each kind of problem, the first case that a network ran on, with the weights that did."""
    ran: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for row in rows:
        if row.get("n_stages") and row["status"] not in FAILED:
            ran[row["problem"], row["case"]][row["solver"]] = None
    shown = set()
    for case in cases:
        weights = {
            label: [file for _, file in lineup.entrants(label, case.problem) if file]
            for label in ran[case.problem, case.name]
        }
        if case.problem not in shown and any(weights.values()):
            shown.add(case.problem)
            yield case, weights
