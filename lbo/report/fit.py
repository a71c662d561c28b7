"""The report of one fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from lbo.report import fit_figures
from lbo.report.network import Network
from lbo.report.network_figure import COLOURS, MOST_NAMED, network_figure, node_sizes
from lbo.report.page import excerpt, formatted, render, svg_uri
from lbo.report.sections import Section
from lbo.wording import counted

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
    by_group : dict of arrays
        For each group or window of a joint fit, its weights of the `edges`.
    group_noun : {"group", "window"}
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
    by_group: Mapping[str, np.ndarray] = field(default_factory=dict)
    group_noun: str = "group"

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
            how += f" and coupling {summary['coupling']:.3g}" if "coupling" in summary else ""
            how += "" if choice == "user" else f" (by {choice})"
        factors = f" and {counted(summary['rank'], 'factor')}" if "rank" in summary else ""
        groups = f" in {counted(len(self.by_group), self.group_noun)}" if self.by_group else ""
        return (
            f"The {summary['model']} model has {counted(summary['n_edges'], 'edge')}{factors} "
            f"among {counted(summary['n_variables'], 'variable')}{groups}, {how}."
        )

    @property
    def verdict(self) -> str:
        return verdict_of(self.summary)


def verdict_of(summary: Mapping[str, Any]) -> str:
    """Whether the answer is certified, and what that took."""
    steps = counted(summary["n_iter"], "iteration")
    work = f"{steps} of {summary['solver']}, {summary['seconds']:.1f} s"
    if "residual" in summary:
        word = "Stationary" if summary["converged"] else "Not stationary"
        return f"{word}: residual {summary['residual']:.1e} ({work}). The model is not convex."
    word = "Certified" if summary["converged"] else "Not certified"
    return f"{word}: relative duality gap {summary['gap']:.1e} ({work})."


def fit_figures_of(fit: Fit) -> dict[str, str]:
    """SVG documents, by the names of their files."""
    figures = {
        "network": _network(fit),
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


def _network(fit: Fit) -> str:
    groups = fit.nodes["group"].tolist() if "group" in fit.nodes else None
    caption = f"{fit.headline} {fit.summary['promise']}"
    if fit.by_group:
        caption += f" Each edge is drawn as it is in the {fit.group_noun} where it is strongest."
    return network_figure(fit.network, groups, fit.measure, caption)


def _heat_map(fit: Fit) -> str:
    """Of a sparse fit's largest communities, as far as clustering them is quick."""
    subject = f"The fitted matrix's {fit.measure}s."
    if fit.by_group:
        subject = f"Each pair's {fit.measure} in the {fit.group_noun} where it is strongest."
    if not sparse.issparse(fit.association):
        return fit_figures.heat_map(fit.association, fit.names, subject)
    community = fit.network.community
    order = np.lexsort((-fit.network.strength, community, community == 0))
    shown = np.sort(order[:_MOST_MAPPED])
    block, names = fit.association[shown][:, shown].toarray(), [fit.names[j] for j in shown]
    if len(shown) < len(order):
        subject += f" Only {len(shown)} of the {len(order)} variables are here, from the largest "
        subject += "communities."
    return fit_figures.heat_map(block, names, subject)


def fit_page(fit: Fit, figures: Mapping[str, str]) -> str:
    """One HTML page that needs no other file."""
    facts = {
        name: value
        for name, value in fit.summary.items()
        if not (isinstance(value, list) or name.endswith("promise"))
    }
    return render(
        "fit.html",
        title=f"lbo fit: {fit.summary['file']}",
        fit=fit,
        counted=counted,
        excerpt=excerpt,
        formatted=formatted,
        svg_uri=svg_uri,
        strongest=formatted(_strongest(fit)),
        central=formatted(fit.nodes.nlargest(_STRONGEST, "strength")),
        sizes=np.bincount(fit.network.components),
        graph=_graph(fit),
        still=figures["network"],
        plotly=_plotly_script() if len(fit.edges) else "",
        figures={
            caption.format(measure=fit.measure): svg_uri(figures[name])
            for name, caption in _CAPTIONS.items()
            if name in figures
        },
        facts=formatted(pd.DataFrame([facts])).iloc[0],
    )


def _strongest(fit: Fit) -> pd.DataFrame:
    """An interval follows its own estimate, and the fitted matrix's figures come last."""
    rows = np.argsort(-np.abs(fit.network.estimates), kind="stable")[:_STRONGEST]
    edges = fit.edges.iloc[rows]
    if "debiased" not in edges:
        names = {"group": "strongest in", "groups": f"{fit.group_noun}s"}
        return edges.rename(columns={"weight": fit.measure, **names})
    edges = edges[[*edges.columns.drop(["weight", "value"]), "weight", "value"]]
    names = {"debiased": fit.measure, "weight": "fitted weight", "value": "fitted value"}
    return edges.rename(columns=names)


def _graph(fit: Fit) -> dict[str, Any]:
    """What network.js draws. Figures are rounded or text already."""
    network, edges = fit.network, fit.edges.iloc[fit.network.drawn]
    details = [""] * len(edges)
    if "q_value" in edges:
        text = "95%: {low:z.3g} to {high:z.3g}, q = {q_value:.1g}"
        if fit.summary["alpha_chosen_by"] != "fdr":
            text = f"unpenalised: {{debiased:z.3g}} ({text})"
        details = [text.format_map(row) for row in edges.to_dict("records")]
    if "groups" in edges:
        rows = edges[["groups", "group"]].itertuples(index=False)
        details = [f"in {k} of {len(fit.by_group)}, strongest in {name}" for k, name in rows]
    if "frequency" in edges:
        shares = [f"kept in {share:.0%}" for share in edges["frequency"]]
        details = [", ".join(filter(None, pair)) for pair in zip(details, shares, strict=True)]

    def rounded(values: np.ndarray) -> list[float]:
        return [float(f"{value:z.3g}") for value in values[network.drawn]]

    x, y = network.places.round(3).T.tolist()
    return {
        "nodes": {
            **fit.nodes.filter(["name", "degree", "community", "group"]).to_dict("list"),
            "strength": network.strength.round(3).tolist(),
            "size": node_sizes(network).round(1).tolist(),
            "x": x,
            "y": y,
        },
        "ends": network.ends[network.drawn].tolist(),
        "weights": rounded(network.estimates),
        "groupWeights": [rounded(weights) for weights in fit.by_group.values()],
        "details": details,
        "colours": COLOURS,
        "mostNamed": MOST_NAMED,
        "measure": fit.measure,
        "headline": fit.headline,
    }


def _plotly_script() -> str:
    """The script that the plotly package ships, without the time that importing it takes."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ValueError("The report's network needs plotly. Install it: pip install plotly.")
    return (
        Path(package.origin).with_name("package_data").joinpath("plotly.min.js").read_text("utf-8")
    )
