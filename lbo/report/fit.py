"""The report of one fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy import ndarray

from lbo.report import fit_plots
from lbo.report.page import data_uri, formatted, render

_STRONGEST = 30


@dataclass(frozen=True)
class Fit:
    """What `lbo fit` found.

    Attributes
    ----------
    matrix, solved : array of shape (p, p)
        The estimate in the data's units, and on the scale at which it was solved.
    association : array of shape (p, p)
        The estimate with a unit diagonal; `measure` says what its entries are.
    curve : mapping, optional
        The estimator's `cv_results_`, if the penalty was chosen.
    """

    summary: Mapping[str, Any]
    names: list[str]
    matrix: ndarray
    association: ndarray
    measure: str
    edges: pd.DataFrame
    solved: ndarray
    curve: Mapping[str, ndarray] | None

    @property
    def headline(self) -> str:
        summary, choice = self.summary, self.summary["alpha_chosen_by"]
        penalty = "a learned penalty" if choice == "learned" else f"alpha {summary['alpha']:.3g}"
        chosen = "" if choice in ("user", "learned") else f" (by {choice})"
        factors = f" and {summary['rank']} factors" if "rank" in summary else ""
        return (
            f"The {summary['model']} model has {summary['n_edges']} edges{factors} among "
            f"{summary['n_variables']} variables, at {penalty}{chosen}."
        )

    @property
    def verdict(self) -> str:
        summary = self.summary
        work = f"{summary['n_iter']} iterations of {summary['solver']}, {summary['seconds']:.1f} s"
        if "residual" in summary:
            word = "Stationary" if summary["converged"] else "Not stationary"
            return f"{word}: residual {summary['residual']:.1e} ({work}). The model is not convex."
        word = "Certified" if summary["converged"] else "Not certified"
        return f"{word}: relative duality gap {summary['gap']:.1e} ({work})."


def fit_page(fit: Fit) -> str:
    """One HTML page that needs no other file."""
    figures = {
        f"Clustered heat map of the {fit.measure}s": fit_plots.heat_map(fit.association, fit.names),
        **fit_plots.network(fit.edges),
        "Spectrum, on the scale of the fit": fit_plots.spectrum(fit.solved),
    }
    if fit.curve is not None:
        figures["Choosing the penalty"] = fit_plots.selection(fit.curve, fit.summary["alpha"])
    facts = {key: value for key, value in fit.summary.items() if not isinstance(value, list)}
    strongest = fit.edges.head(_STRONGEST).rename(columns={"weight": fit.measure})
    return render(
        "fit.html",
        title=f"lbo fit: {fit.summary['file']}",
        fit=fit,
        strongest=formatted(strongest),
        figures={caption: data_uri(figure) for caption, figure in figures.items()},
        facts=formatted(pd.DataFrame([facts])).iloc[0],
    )
