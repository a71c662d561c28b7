"""The parts of a report that only some models have: hidden factors, groups and time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.report import fit_figures, svg
from lbo.report.page import excerpt
from lbo.wording import counted

_MOST_LOADINGS, _MOST_FACTORS, _MOST_NAMED = 40, 20, 6
_MOST_LISTED = 20


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, a table if there is one, and SVG figures by their files' names.

    `style` is "verdict" or "warning" for a paragraph that says what the section can be trusted
    for. A section that `leads` stands before the network, and the others after it.
    """

    title: str
    text: str
    table: pd.DataFrame | None = None
    figures: dict[str, str] = field(default_factory=dict)
    footnote: str = ""
    style: str = ""
    leads: bool = True


def factor_sections(loadings: ndarray, names: Sequence[str]) -> list[Section]:
    """From loadings of shape (p, rank), in units of each variable's standard deviation."""
    if not loadings.size:
        text = "No factor was kept at this rank penalty, so the fit is a plain graphical lasso."
        return [Section("Hidden factors", text)]
    p, rank = loadings.shape
    labels = [f"factor {k + 1}" for k in range(rank)]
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
    rows = np.argsort(places, kind="stable")[:_MOST_LOADINGS]
    rows = rows[np.argsort(np.abs(shown[rows] / np.abs(shown).max(0)).argmax(1), kind="stable")]
    which = f"the {len(rows)} of {p} variables that load most" if len(rows) < p else "all variables"
    which += f", on the first {_MOST_FACTORS} of {rank} factors" if rank > _MOST_FACTORS else ""
    figure = fit_figures.tiles(
        shown[rows], [names[j] for j in rows], labels[:_MOST_FACTORS], f"Loadings of {which}."
    )
    text = (
        f"Factors that the table does not hold explain {np.mean(loadings**2, 0).sum():.0%} of the "
        "variance, and the network below is what remains. A loading is a variable's correlation "
        "with a factor. Neither the number of factors nor a loading is tested: any rotation of "
        "the factors fits as well, and a weak factor may stand in for a few edges."
    )
    footnote = f"The picture has {which}. All loadings are in loadings.csv."
    return [Section("Hidden factors", text, table, {"loadings": figure}, footnote)]


@dataclass(frozen=True)
class GroupSections:
    """The sections of a joint fit with these labels, each of a "group" or of a "window"."""

    labels: Sequence[str]
    noun: str

    def tested(self, differences: pd.DataFrame, finding: str, is_assured: bool) -> Section:
        """From the `edges` of `compare_networks`, and the sentences that sum them up."""
        title = "Edges that change" if self.in_time else "Edges that differ"
        style = "verdict" if is_assured else "warning"
        if differences.empty:
            return Section(title, finding, style=style)
        shown = differences.head(_MOST_LISTED)
        caption = f"Partial correlations from each {self.noun}'s own rows, where they differ."
        figure = self._tiles(shown, "estimate", caption, len(differences))
        table = shown[["source", "target", "difference", "low", "high", "q_value"]]
        if len(self.labels) == 2:
            meaning = f"in {self.labels[0]} less that in {self.labels[1]}"
        else:
            table = table.assign(first=shown["first"], second=shown["second"])
            meaning = (
                f"in the first {self.noun} less that in the second, of the two that are most "
                "clearly apart"
            )
        footnote = (
            f"A difference is the partial correlation {meaning}, and low to high is its 95% "
            "interval. These estimates bear no penalty, unlike the fit's weights. "
            + excerpt(len(shown), len(differences), "differences.csv")
        )
        return Section(title, finding, table, {"differences": figure}, footnote, style)

    def fitted(self, comparison: pd.DataFrame, sizes: Sequence[int]) -> list[Section]:
        """From a `JointGraphicalLasso`'s `comparison_`, and the tests' columns if there are any."""
        shared = comparison["shared"].to_numpy(bool)
        changed = comparison["changes"].to_numpy() > 0 if "changes" in comparison else False
        differing = comparison[~shared | changed]
        differing = differing.sort_values("spread", ascending=False, kind="stable")
        sections = [self._counts(comparison, sizes)]
        sections += [self._differing(differing)] if len(differing) else []
        alike = comparison[shared & ~comparison.get("differs", np.False_)]
        return sections + ([self._shared(alike)] if len(alike) else [])

    @property
    def in_time(self) -> bool:
        return self.noun == "window"

    def _columns(self, prefix: str) -> list[str]:
        return [f"{prefix} {label}" for label in self.labels]

    def _counts(self, comparison: pd.DataFrame, sizes: Sequence[int]) -> Section:
        present = comparison[self._columns("weight")].to_numpy() != 0
        counts = pd.DataFrame({self.noun: self.labels, "rows": sizes, "edges": present.sum(0)})
        if self.in_time:
            steps = np.diff(present.astype(int), axis=1)
            counts["gained"], counts["lost"] = (["", *(steps == way).sum(0)] for way in (1, -1))
        else:
            counts["in no other group"] = (present & (present.sum(1) == 1)[:, None]).sum(0)
        text = (
            f"Of the fit's {counted(len(comparison), 'edge')}, "
            f"{counted(comparison['shared'].sum(), 'is', 'are')} in every {self.noun} with one "
            "sign. These counts are not tested."
        )
        return Section("Edges over time" if self.in_time else "The groups", text, counts)

    def _differing(self, pairs: pd.DataFrame) -> Section:
        noun, shown = self.noun, pairs.head(_MOST_LISTED)
        text = (
            f"These differences are not tested: a weak edge can be missed in a {noun} of few "
            f"rows. The column {noun}s counts those that have the edge, and spread is its largest "
            "weight less its smallest."
        )
        if "changes" in pairs:
            text += (
                f" The column changes counts how often its entry of the precision matrix moves "
                f"from one {noun} to the next. A weight can drift a little without a change, "
                "since it depends on the diagonal too."
            )
        table = shown.filter(["source", "target", "groups", "spread", "changes"])
        return Section(
            f"Where the fit's {noun}s differ",
            text,
            table.rename(columns={"groups": f"{noun}s"}),
            {"differing_edges": self._weights(shown, len(pairs))},
            excerpt(len(shown), len(pairs), "comparison.csv"),
            leads=False,
        )

    def _shared(self, pairs: pd.DataFrame) -> Section:
        shown = pairs.head(_MOST_LISTED)
        text = f"The strongest of those that every {self.noun} has with one sign."
        figures = {"shared_edges": self._weights(shown, len(pairs))}
        if "differs" in pairs:
            text += " Those that the tests found to differ are left out."
            text += f" The penalties shrink the fit's weights, but not each {self.noun}'s estimate."
            caption = f"Partial correlations from each {self.noun}'s own rows."
            figures["shared_estimates"] = self._tiles(shown, "estimate", caption, len(pairs))
        title = "Edges that last" if self.in_time else "Edges that all groups share"
        footnote = excerpt(len(shown), len(pairs), "comparison.csv")
        return Section(title, text, None, figures, footnote, leads=False)

    def _weights(self, pairs: pd.DataFrame, total: int) -> str:
        return self._tiles(pairs, "weight", "The fit's partial correlations, not tested.", total)

    def _tiles(self, pairs: pd.DataFrame, prefix: str, caption: str, total: int) -> str:
        ends = pairs[["source", "target"]].to_numpy()
        names = [f"{svg.short(a, 14)} – {svg.short(b, 14)}" for a, b in ends]
        caption += f" The first {len(pairs)} of {total}." if len(pairs) < total else ""
        return fit_figures.tiles(
            pairs[self._columns(prefix)].to_numpy(), names, self.labels, caption
        )


def _largest(loadings: ndarray, names: Sequence[str]) -> str:
    order = np.argsort(-np.abs(loadings), kind="stable")[:_MOST_NAMED]
    return ", ".join(f"{names[j]} ({loadings[j]:z.2f})" for j in order)
