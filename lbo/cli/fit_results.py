"""What the models of `lbo fit` that give no single network share: solving, and their page."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from lbo.cli.fit_options import FitOptions
from lbo.cli.streams import print_warning
from lbo.files.writers import results
from lbo.learned import LBO
from lbo.report.fit import verdict_of
from lbo.report.page import formatted, render, svg_uri
from lbo.report.sections import Section
from lbo.solvers import Solution


@dataclass(frozen=True)
class Results:
    """A summary, the lines to print between its notes and its verdict, and the model's own files.

    The first line is the headline. The page sets the sections side by side.
    """

    summary: Mapping[str, Any]
    lines: Sequence[str]
    sections: Sequence[Section]
    own_files: Mapping[str, bytes]

    @property
    def printed(self) -> list[str]:
        return [*self.summary["notes"], *self.lines, verdict_of(self.summary)]

    def files(self) -> dict[str, bytes]:
        """All of them, by name. The summary comes last, and lists the rest."""
        facts = {key: value for key, value in self.summary.items() if not isinstance(value, list)}
        page = render(
            "sections.html",
            title=f"lbo fit: {self.summary['file']}",
            summary=self.summary,
            lines=[*self.lines, verdict_of(self.summary)],
            sections=self.sections,
            facts=formatted(pd.DataFrame([facts])).iloc[0],
            formatted=formatted,
            svg_uri=svg_uri,
        )
        figures = {
            f"{k}.svg": v.encode() for part in self.sections for k, v in part.figures.items()
        }
        files = {**self.own_files, **figures, "report.html": page.encode()}
        return files | {
            "summary.json": results.summary_json({**self.summary, "files": list(files)})
        }


def solved(options: FitOptions, solve: Callable[..., Solution]) -> tuple[Solution, dict[str, Any]]:
    """Call `solve` with the given `solver`, `tol` and `max_iter`, and begin the summary."""
    given = options.analysis
    settings = {k: getattr(given, k) for k in ("solver", "tol", "max_iter") if given.is_given(k)}
    if given.weights is not None:
        settings["solver"] = LBO(given.weights)
    began = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = solve(**settings)
    for warning in caught:
        print_warning(warning.message)
    return solution, {
        "format_version": results.FORMAT_VERSION,
        "lbo_version": version("lbo"),
        "file": Path(options.files[0]).name,
        "model": given.model,
        "solver": solution.solver,
        "converged": solution.converged,
        "status": str(solution.status),
        "gap": solution.gap,
        "objective": solution.objective,
        "n_iter": solution.n_iter,
        "seconds": time.perf_counter() - began,
        "solve_seconds": solution.history[-1].seconds,
        "warnings": [str(warning.message) for warning in caught],
    }
