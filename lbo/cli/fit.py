"""Read the table, fit it, write the outputs together, and say what happened."""

import sys
import time
import warnings
from collections.abc import Mapping
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lbo.cli.fit_estimator import estimator_for, penalty_choice
from lbo.estimators.base import unit_diagonal
from lbo.estimators.selection import chance_correlation
from lbo.files import ReadOptions, Table, read_table, results
from lbo.report.fit import Fit, fit_page

_STANDARDISED = "Columns were standardised for the fit; matrices are in the data's own units."
_UNSTANDARDISED = "Columns were not standardised, so the penalty is in the data's own units."


def run(options: Mapping[str, Any]) -> bool:
    """Carry out `lbo fit` with these parsed flags. Returns whether the answer converged."""
    source, alpha = Path(options["file"]), penalty_choice(options)
    out = Path(options["out"] or Path("outputs", "fit", source.name.split(".")[0] or "table"))
    estimator: Any = estimator_for(options, alpha)
    table = read_table(
        source, ReadOptions(**{f.name: options[f.name] for f in fields(ReadOptions)})
    )
    results.check_destination(out, source)
    notes = [*table.notes, _STANDARDISED if options["standardize"] else _UNSTANDARDISED]
    frame, began = pd.DataFrame(table.values, columns=table.names), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        estimator.fit(frame)
        curve = getattr(estimator, "cv_results_", None)
        if options["alpha"] is None and alpha == "ebic" and estimator.edges_.empty:
            alpha, estimator = "chance level", _at_chance_level(options, estimator, frame, notes)
    seconds = time.perf_counter() - began
    cautions = list(dict.fromkeys(str(warning.message) for warning in caught))
    notes += _missing_notes(table, options["missing"], estimator.n_samples_)
    fit = _described(estimator, options, alpha, seconds, curve, notes, cautions)
    results.write_fit(out, _files(fit, estimator))
    for line in (*notes, *(f"warning: {caution}" for caution in cautions)):
        print(line, file=sys.stderr if line.startswith("warning") else sys.stdout)
    print(fit.headline, fit.verdict, f"Report: {out / 'report.html'}", sep="\n")
    return estimator.converged_


def _at_chance_level(
    options: Mapping[str, Any], empty: Any, frame: pd.DataFrame, notes: list[str]
) -> Any:
    """With few samples for its variables the EBIC keeps no edge, however plain some are."""
    variance = float(np.median(np.diag(empty.covariance_) / empty.scale_**2))
    alpha = chance_correlation(empty.n_samples_, len(empty.names_)) * variance
    notes.append(
        "The EBIC kept no edge, so alpha is the correlation that independent variables would "
        "exceed anywhere with a probability of 5%. Try --alpha cv or --alpha stars too."
    )
    return estimator_for({**options, "folds": None, "jobs": None}, alpha).fit(frame)


def _missing_notes(table: Table, policy: str, used: int | None) -> list[str]:
    count = int(np.isnan(table.values).sum())
    if not count:
        return []
    if policy == "drop":
        return [f"{count} values are missing: dropped {len(table.values) - (used or 0)} rows."]
    return [f"{count} values are missing: each pair of columns uses the rows that have both."]


def _described(
    estimator: Any,
    options: Mapping[str, Any],
    choice: float | str,
    seconds: float,
    curve: Mapping[str, np.ndarray] | None,
    notes: list[str],
    cautions: list[str],
) -> Fit:
    solution, edges = estimator.solution_, estimator.edges_
    inverse = options["model"] in ("precision", "toeplitz")
    summary = {
        "format_version": results.FORMAT_VERSION,
        "lbo_version": version("lbo"),
        "file": Path(options["file"]).name,
        "model": options["model"],
        "n_samples": estimator.n_samples_,
        "n_variables": len(estimator.names_),
        "n_edges": len(edges),
        "alpha": "learned" if choice == "learned" else float(estimator.alpha_),
        "alpha_chosen_by": choice if isinstance(choice, str) else "user",
        "standardized": options["standardize"],
        "covariance": estimator.covariance or "pearson",
        "missing": options["missing"],
        "solver": solution.solver,
        "converged": bool(estimator.converged_),
        "status": str(solution.status),
        "gap": solution.gap,
        "objective": solution.objective,
        "n_iter": solution.n_iter,
        "seconds": seconds,
        "solve_seconds": solution.history[-1].seconds,
    }
    for name in ("reweighting", "floor", "ceiling", "tau", "q"):
        summary |= (
            {} if getattr(estimator, name, None) is None else {name: getattr(estimator, name)}
        )
    for name in ("bandwidth", "rank", "rank_threshold", "residual"):
        summary |= {name: getattr(estimator, f"{name}_")} if hasattr(estimator, f"{name}_") else {}
    return Fit(
        summary | {"notes": notes, "warnings": cautions},
        estimator.names_,
        estimator.precision_ if inverse else estimator.covariance_,
        estimator.partial_correlation_ if inverse else unit_diagonal(estimator.covariance_),
        "partial correlation" if inverse else "correlation",
        edges,
        solution.matrix,
        curve,
    )


def _files(fit: Fit, estimator: Any) -> dict[str, bytes]:
    files = {
        "matrix.csv": results.matrix_csv(fit.matrix, fit.names),
        "edges.csv": results.table_csv(fit.edges),
        "network.graphml": results.graphml(fit.names, fit.edges),
        "certificate.npz": results.certificate_npz(estimator.solution_, estimator.scale_),
        "report.html": fit_page(fit).encode(),
    }
    for part in ("low_rank", "sparse") if hasattr(estimator, "low_rank_") else ():
        files[f"{part}.csv"] = results.matrix_csv(getattr(estimator, f"{part}_"), fit.names)
    return files | {"summary.json": results.summary_json(fit.summary)}
