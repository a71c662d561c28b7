"""The report of one fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from lbo.report import fit_figures
from lbo.report.network import Network
from lbo.report.page import formatted, render, svg_uri
from lbo.report.sections import Section

_STRONGEST = 30
_MOST_MAPPED = 1200
_CRITERIA = {
    "mean_test_score": "held-out score (higher is better)",
    "ebic": "EBIC (lower is better)",
    "instability": "instability",
}
_SECOND_PENALTIES = ["rank_thresholds", "rank_penalties", "couplings"]
_CAPTIONS = {
    "heat_map": "Clustered heat map of the {measure}s",
    "spectrum": "Spectrum, on the scale of the fit",
    "selection": "Choosing the penalty",
    "edge_counts": "Edges at other settings",
}


@dataclass(frozen=True)
class Fit:
    """What `lbo fit` found.

    Attributes
    ----------
    matrix, solved : array of shape (p, p)
        The estimate in the data's units, and on the scale at which it was solved. A joint fit
        has no single solved matrix. These and `association` are sparse on the sparse path.
    association : array of shape (p, p)
        The estimate with a unit diagonal; `measure` says what its entries are.
    curve : DataFrame, optional
        What the rule saw at each `alphas`, or at each `fdr`, if a rule chose the edges.
    """

    summary: Mapping[str, Any]
    matrix: Any
    association: Any
    measure: str
    edges: pd.DataFrame
    nodes: pd.DataFrame
    network: Network
    solved: Any
    curve: pd.DataFrame | None
    sections: Sequence[Section] = ()

    @property
    def names(self) -> list[str]:
        return self.network.names

    @property
    def headline(self) -> str:
        summary, choice = self.summary, self.summary["alpha_chosen_by"]
        if choice == "fdr":
            how = "found by testing each pair"
        elif choice == "learned":
            how = "at a learned penalty"
            how += " for ordered variables" if summary.get("ordered") else ""
            how += ", tuned on held-out rows" if "tuning" in summary else ""
        else:
            how = f"at alpha {summary['alpha']:.3g}"
            how += "" if choice == "user" else f" (by {choice})"
        factors = f" and {summary['rank']} factors" if "rank" in summary else ""
        groups = f" in {summary['n_groups']} groups" if "n_groups" in summary else ""
        return (
            f"The {summary['model']} model has {summary['n_edges']} edges{factors} among "
            f"{summary['n_variables']} variables{groups}, {how}."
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


def fit_figures_of(fit: Fit) -> dict[str, str]:
    """SVG documents, by the names of their files."""
    figures = {
        "network": fit_figures.network(fit.network),
        "heat_map": _heat_map(fit),
        **{name: figure for section in fit.sections for name, figure in section.figures.items()},
    }
    if isinstance(fit.solved, np.ndarray):
        values = torch.linalg.eigvalsh(torch.from_numpy(fit.solved)).numpy()[::-1]
        ranks, wide = np.arange(len(values)) + 1, bool(values[0] > 20 * values[-1])
        figures["spectrum"] = fit_figures.curve(
            ranks, values, ("rank", "eigenvalue"), (False, wide)
        )
    if fit.curve is None:
        return figures
    tested, single = "fdr" in fit.curve, fit.curve.columns.intersection(_SECOND_PENALTIES).empty
    if tested:
        x, chosen, across = fit.curve["fdr"].to_numpy(), fit.summary["fdr"], "false discovery rate"
    else:
        x, chosen, across = fit.curve["alphas"].to_numpy(), fit.summary["alpha"], "alpha"
    for key in fit.curve.columns.intersection([*_CRITERIA, "edges"]):
        y, labels = fit.curve[key].to_numpy(), (across, _CRITERIA.get(key, key))
        name = "edge_counts" if key == "edges" else "selection"
        figures[name] = fit_figures.curve(x, y, labels, (single, False), chosen, single)
    return figures


def _heat_map(fit: Fit) -> str:
    """Of a sparse fit's largest communities, as far as clustering them is quick."""
    if not sparse.issparse(fit.association):
        return fit_figures.heat_map(fit.association, fit.names)
    community = fit.network.community
    order = np.lexsort((-fit.network.strength, community, community == 0))
    shown = np.sort(order[:_MOST_MAPPED])
    block, names = fit.association[shown][:, shown].toarray(), [fit.names[j] for j in shown]
    whole = f"{len(shown)} variables of the largest communities, out of {len(order)}"
    return fit_figures.heat_map(block, names, whole if len(shown) < len(order) else None)


def fit_page(fit: Fit, figures: Mapping[str, str]) -> str:
    """One HTML page that needs no other file."""
    facts = {k: v for k, v in fit.summary.items() if not (isinstance(v, list) or k == "promise")}
    strongest = fit.edges.head(_STRONGEST).rename(columns={"weight": fit.measure})
    return render(
        "fit.html",
        title=f"lbo fit: {fit.summary['file']}",
        fit=fit,
        formatted=formatted,
        svg_uri=svg_uri,
        strongest=formatted(strongest),
        central=formatted(fit.nodes.nlargest(_STRONGEST, "strength")),
        sizes=np.bincount(fit.network.components),
        graph=_graph(fit),
        plotly=_plotly_script() if len(fit.edges) else "",
        figures={
            caption.format(measure=fit.measure): svg_uri(figures[name])
            for name, caption in _CAPTIONS.items()
            if name in figures
        },
        facts=formatted(pd.DataFrame([facts])).iloc[0],
    )


def _graph(fit: Fit) -> dict[str, Any]:
    """What network.js draws. Figures are text already, so the script formats nothing."""
    network, edges = fit.network, fit.edges.iloc[fit.network.drawn]
    details = [""] * len(edges)
    if "q_value" in edges:
        rows = edges[["low", "high", "q_value"]].itertuples(index=False)
        details = [f"95%: {low:.2f} to {high:.2f}, q = {q:.1g}" for low, high, q in rows]
    if "groups" in edges:
        rows = edges[["groups", "group"]].itertuples(index=False)
        details = [f"in {k} of {fit.summary['n_groups']}, strongest in {name}" for k, name in rows]
    if "frequency" in edges:
        shares = [f"kept in {share:.0%}" for share in edges["frequency"]]
        details = [", ".join(filter(None, pair)) for pair in zip(details, shares, strict=True)]
    x, y = network.places.round(3).T.tolist()
    return {
        "nodes": {
            **fit.nodes.filter(["name", "degree", "community", "group"]).to_dict("list"),
            "strength": network.strength.round(3).tolist(),
            "size": fit_figures.node_sizes(network).round(1).tolist(),
            "x": x,
            "y": y,
        },
        "ends": network.ends[network.drawn].tolist(),
        "weights": [float(f"{weight:.3g}") for weight in edges["weight"]],
        "details": details,
        "colours": fit_figures.COLOURS,
    }


def _plotly_script() -> str:
    """The script that the plotly package ships, without the time that importing it takes."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ValueError("The report's network needs plotly. Install it: pip install plotly.")
    return (
        Path(package.origin).with_name("package_data").joinpath("plotly.min.js").read_text("utf-8")
    )
