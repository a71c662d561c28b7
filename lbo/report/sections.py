"""The parts of a report that only some models have: hidden factors, groups and time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.report import fit_figures

_MOST_ROWS, _MOST_FACTORS, _MOST_NAMED = 40, 20, 6
_MOST_LISTED = 20


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, a table if there is one, and SVG figures by their files' names."""

    title: str
    text: str
    table: pd.DataFrame | None = None
    figures: dict[str, str] = field(default_factory=dict)


def factor_sections(loadings: ndarray, names: Sequence[str]) -> list[Section]:
    """From loadings of shape (p, rank), in units of each variable's standard deviation."""
    if not loadings.size:
        text = "No factor was kept at this rank penalty, so the fit is a plain graphical lasso."
        return [Section("Hidden factors", text)]
    labels = [f"factor {k + 1}" for k in range(loadings.shape[1])]
    table = pd.DataFrame(
        {
            "factor": labels,
            "share of variance": [f"{share:.1%}" for share in np.mean(loadings**2, 0)],
            "largest loadings": [_largest(column, names) for column in loadings.T],
        }
    )
    shown = loadings[:, :_MOST_FACTORS]
    # Each factor gets its own largest loadings into the picture, however weak it is.
    places = np.argsort(np.argsort(-np.abs(shown), axis=0), axis=0).min(1)
    rows = np.argsort(places, kind="stable")[:_MOST_ROWS]
    rows = rows[np.argsort(np.abs(shown[rows] / np.abs(shown).max(0)).argmax(1), kind="stable")]
    figure = fit_figures.tiles(shown[rows], [names[j] for j in rows], labels[:_MOST_FACTORS])
    text = (
        f"Factors that the table does not hold explain {np.mean(loadings**2, 0).sum():.0%} of the "
        "variance, and the network below is what remains. A loading is a variable's correlation "
        "with a factor. Any rotation of the factors fits as well, and a weak factor may stand in "
        "for a few edges. All loadings are in loadings.csv."
    )
    return [Section("Hidden factors", text, table, {"loadings": figure})]


def group_sections(
    comparison: pd.DataFrame, labels: Sequence[str], sizes: Sequence[int], in_time: bool
) -> list[Section]:
    """From a `JointGraphicalLasso`'s `comparison_`, whose last columns are the groups' weights."""
    noun, weights = "window" if in_time else "group", comparison.to_numpy()[:, -len(labels) :]
    weights = weights.astype(float)
    present = weights != 0
    counts = pd.DataFrame({noun: labels, "rows": sizes, "edges": present.sum(0)})
    if in_time:
        steps = np.diff(present.astype(int), axis=1)
        counts["gained"], counts["lost"] = (["", *(steps == way).sum(0)] for way in (1, -1))
    else:
        counts["in no other group"] = (present & (present.sum(1) == 1)[:, None]).sum(0)
    shared = comparison["shared"].to_numpy(bool)
    text = (
        f"Of {len(shared)} edges, {shared.sum()} are in every {noun} with one sign, and "
        f"{(~shared).sum()} are not. comparison.csv has each edge's partial correlation in each."
    )
    sections = [Section("Edges over time" if in_time else "The groups", text, counts)]
    pairs = [f"{_cut(a)} – {_cut(b)}" for a, b in comparison[["source", "target"]].to_numpy()]
    listing = comparison.drop(columns="shared").rename(columns={"groups": f"{noun}s"})

    def section(title: str, text: str, rows: ndarray, name: str) -> list[Section]:
        if not len(rows):
            return []
        drawn = rows[:_MOST_ROWS]
        figure = fit_figures.tiles(weights[drawn], [pairs[row] for row in drawn], labels)
        return [Section(title, text, listing.iloc[rows[:_MOST_LISTED]], {name: figure})]

    changed = comparison["changes"].to_numpy() > 0 if "changes" in comparison else False
    differing = np.flatnonzero(~shared | changed)
    differing = differing[np.argsort(-comparison["spread"].to_numpy()[differing], kind="stable")]
    text = (
        "By falling spread of the partial correlation. A difference is an estimate and not a "
        f"test: a weak edge can be missed in a {noun} of few rows."
    )
    title = "Edges that change" if in_time else "Edges that differ"
    sections += section(title, text, differing, "differing_edges")
    text = f"The strongest of those that every {noun} has with one sign."
    title = "Edges that last" if in_time else "Edges that all groups share"
    return sections + section(title, text, np.flatnonzero(shared), "shared_edges")


def _largest(loadings: ndarray, names: Sequence[str]) -> str:
    order = np.argsort(-np.abs(loadings), kind="stable")[:_MOST_NAMED]
    return ", ".join(f"{names[j]} ({loadings[j]:.2f})" for j in order)


def _cut(name: str) -> str:
    return fit_figures.short(name, 14)
