"""Everything that the report of a comparison shows, whether it has just run or was stored."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lbo.experiments.findings import bounds, layouts, means, stored, summaries
from lbo.experiments.findings.figures import figures_of
from lbo.experiments.findings.verdicts import verdicts
from lbo.experiments.journal import FAILED
from lbo.experiments.networks.inspection import Learned
from lbo.report.study import Findings
from lbo.report.study.layout import Layout
from lbo.training.config import typed_sections

# The keys of the config that still matter once the rows are measured.
REPORT_KEYS = {"results", "only", "solvers", "subject", "best_of", "race", "coverage", "confidence"}


def reported(config: Mapping[str, Any], out: Path) -> Findings:
    """The findings of the stored rows that `results` names, or of those that the user picks."""
    path = Path(config["results"])
    path = path / "results.csv" if path.is_dir() else path
    if path.resolve().parent == out.resolve():
        raise ValueError(f"The report would overwrite {path}. Choose another hydra.run.dir.")
    results, curves = stored.read(path)
    typed = typed_sections(config)
    if "only" in typed:
        names = results["problem"] + " " + results["case"]
        results = results[names.str.contains(str(config["only"]), regex=False)]
    if "solvers" in typed:
        known = results["solver"].unique()
        if absent := [label for label in config["solvers"] if label not in known]:
            raise ValueError(f"{path} has no {absent[0]!r}. Choose from: {', '.join(known)}.")
        results = pd.concat(results[results["solver"] == label] for label in config["solvers"])
    if results.empty:
        raise ValueError(f"No row of {path} is left. Check only and solvers.")
    bounds.check(config, results.groupby(["problem", "case"])["seed"].nunique().max())
    notes = [f"The rows are those of {path}, and nothing was solved again."]
    if curves.empty:
        notes.append("There is no curves.csv beside that file, so the gaps are not drawn.")
    return findings_of(stored.Stored(results, curves), path.parent, config, notes)


def findings_of(
    rows: stored.Stored,
    folder: Path,
    config: Mapping[str, Any],
    notes: list[str],
    learned: Learned | None = None,
) -> Findings:
    """The tables, figures and verdicts of the rows. `folder` holds their portraits."""
    results = rows.results
    subject = _subject(results, config)
    shown = list(_shown(results, subject, config))
    tables = {"results": results} | {name: table for name, table, _ in shown}
    if steps := summaries.steps_stopped_after(results):
        tables[f"gap_after_{steps}"] = summaries.gaps_side_by_side(results)
    tables["agreement"] = summaries.agreement(results)
    return Findings(
        tables,
        figures_of(rows, folder, subject, learned),
        notes,
        _failures(results, tables["agreement"]),
        layouts={name: layout for name, _, layout in shown},
        verdicts=verdicts(results),
        score=_score(results[results["solver"] == subject]),
    )


def _subject(results: pd.DataFrame, config: Mapping[str, Any]) -> str:
    """The solver that the config names or, if that did not run, the best network or solver."""
    solvers = results["solver"].unique()
    if config["subject"] in solvers:
        return config["subject"]
    if config["subject"] is not None and "subject" in typed_sections(config):
        raise ValueError(
            f"The subject {config['subject']!r} has no row. Choose from: {', '.join(solvers)}. "
            "The same command resumes with the rows that are done."
        )
    networks = results.dropna(subset="training_seed")
    cost = "gap_after" if summaries.steps_stopped_after(results) else "n_iter"
    costs = summaries.costs(summaries.rivals(results if networks.empty else networks), cost)
    return next(iter(summaries.ranking(costs).index), solvers[0])


def _shown(
    results: pd.DataFrame, subject: str, config: Mapping[str, Any]
) -> Iterator[tuple[str, pd.DataFrame, Layout]]:
    """The name, the numbers and the layout of each table that has one."""
    yield "summary", summaries.over_seeds(results), means.summary(results)
    ratios = summaries.ratios(results, subject, config["best_of"])
    cut_short = [label for name in config["race"] for label in config["best_of"].get(name, ())]
    if not ratios.empty and not (ratios := ratios[~ratios["rival"].isin(cut_short)]).empty:
        caption = (
            f"Each rival's cost over that of {subject}, which wins where a ratio is above 1. A "
            "rival that did not converge counts with what it had spent."
        )
        if "handed_over" in ratios:
            caption += " Plain iterations leave out the solves that the safeguard had to finish."
        yield "ratios", ratios, layouts.ratios(ratios, subject, caption)
    steps = summaries.steps_stopped_after(results)
    if steps and not (gains := summaries.gap_ratios(results, subject)).empty:
        caption = (
            f"Each rival's least gap within {steps} steps over that of {subject}. A gap counts as "
            f"no less than {stored.LEAST_GAP:g}. A tuned solver is tuned anew for this."
        )
        yield "gap_ratios", gains, layouts.ratios(gains, subject, caption)
    if not (limits := bounds.bounds(results, config["coverage"], config["confidence"])).empty:
        yield "bounds", limits, layouts.bounds(limits)
    if tolerances := means.tolerances(results):
        yield "tolerances", *tolerances
    if not (payback := summaries.payback(results)).empty:
        yield "payback", payback, layouts.payback(payback)
    if errors := means.errors(results):
        yield "errors", *errors


def _score(own: pd.DataFrame) -> float:
    """The subject's mean log10 of `gap_after`, or else its mean iterations."""
    if summaries.steps_stopped_after(own):
        return float(summaries.log_gaps(own).mean() / np.log(10))
    return float(own["n_iter"].astype(float).where(own["converged"], np.inf).mean())


def _failures(results: pd.DataFrame, agreement: pd.DataFrame) -> list[str]:
    """What went wrong. A solver that only ran out of its budget is a finding, not a failure."""
    failed = results[results["status"].isin(FAILED)]
    failures = [f"{row.solver} failed on {row.case}: {row.message}" for row in failed.itertuples()]
    disputed = agreement.loc[agreement["agree"].eq(False), "case"]
    return failures + [f"The solvers' certificates contradict each other on {c}." for c in disputed]
