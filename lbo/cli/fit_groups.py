"""The summary, the tables and the files of a fit of several groups or windows."""

from pathlib import Path

import numpy as np
import pandas as pd

from lbo.analysis.result import Analysis
from lbo.cli.fit_options import FitOptions
from lbo.cli.fit_outputs import common_files, summary_of
from lbo.estimators import NetworkComparison
from lbo.files.writers import results
from lbo.report.fit import Fit
from lbo.report.network import Network
from lbo.report.sections import GroupSections, Section
from lbo.wording import counted

_MOST_PRINTED = 5


def described(options: FitOptions, analysis: Analysis, colours: list[str] | None) -> Fit:
    """The network has every group's edges, each as it is in the group where it is strongest."""
    estimator = analysis.estimator
    strongest = np.abs(estimator.partial_correlation_).argmax(0)[None]
    matrix, association = (
        np.take_along_axis(stack, strongest, 0)[0]
        for stack in (estimator.precision_, estimator.partial_correlation_)
    )
    edges = estimator.edges_.sort_values("weight", key=abs, ascending=False, kind="stable")
    edges["groups"] = edges.groupby(["source", "target"])["weight"].transform("size")
    edges = edges.drop_duplicates(["source", "target"], ignore_index=True)
    network = Network.of(estimator.names_, edges)
    nodes = network.nodes()
    if colours is not None:
        nodes = nodes.assign(group=colours)
    labels, sizes = list(estimator.classes_), estimator.n_samples_.tolist()
    summary = summary_of(options, analysis, edges) | {
        "file": ", ".join(Path(path).name for path in options.files),
        "model": "joint",
        "n_samples": sum(sizes),
        "n_groups": len(labels),
        "n_shared_edges": int(estimator.comparison_["shared"].sum()),
        "groups": labels,
        "group_sizes": sizes,
    }
    if (tests := analysis.comparison) is not None:
        summary |= {
            "fdr": tests.fdr,
            "n_differences": len(tests.edges),
            "differences_assured": not tests.doubts,
            "differences_promise": _finding(options, tests),
        }
    i, j = network.ends.T
    return Fit(
        summary,
        matrix,
        association,
        "partial correlation",
        edges,
        nodes,
        network,
        solved=None,
        curve=None if analysis.curve is None else pd.DataFrame(analysis.curve),
        sections=_sections(options, analysis),
        by_group=dict(zip(labels, estimator.partial_correlation_[:, i, j], strict=True)),
        group_noun=_noun(options),
    )


def _sections(options: FitOptions, analysis: Analysis) -> list[Section]:
    estimator, tests = analysis.estimator, analysis.comparison
    sections = GroupSections(list(estimator.classes_), _noun(options))
    fitted = sections.fitted(_linked_pairs(analysis), estimator.n_samples_.tolist())
    if tests is None:
        return fitted
    return [sections.tested(tests.edges, _finding(options, tests), not tests.doubts), *fitted]


def _linked_pairs(analysis: Analysis) -> pd.DataFrame:
    """The fit's `comparison_`, with each group's own estimate and the verdict of any tests."""
    pairs, tests = analysis.estimator.comparison_, analysis.comparison
    if tests is None:
        return pairs
    table = tests.table()
    estimates = table[["source", "target", *(f"estimate {label}" for label in tests.groups)]]
    verdicts = estimates.assign(differs=table["q_value"] <= tests.fdr)
    return pairs.merge(verdicts, "left", ["source", "target"])


def output_files(fit: Fit, analysis: Analysis) -> dict[str, bytes]:
    """The files of a joint fit, by name."""
    estimator = analysis.estimator
    files = {
        "matrices.csv": results.matrices_csv(
            estimator.precision_, fit.summary["groups"], fit.names
        ),
        "edges.csv": results.table_csv(estimator.edges_),
        "comparison.csv": results.table_csv(_linked_pairs(analysis)),
        "certificate.npz": results.certificate_npz(
            estimator.solution_, estimator.scale_, estimator.penalty_
        ),
    }
    if analysis.comparison is not None:
        files["differences.csv"] = results.table_csv(analysis.comparison.edges)
    return common_files(fit, files)


def difference_lines(options: FitOptions, tests: NetworkComparison) -> list[str]:
    """For the console: how many links differ, and the clearest of them."""
    lines = [_finding(options, tests)]
    for row in tests.edges.head(_MOST_PRINTED).to_dict("records"):
        ends = [f"{row[f'estimate {row[end]}']:z.2f} in {row[end]}" for end in ("first", "second")]
        lines.append(
            f"  {row['source']} - {row['target']}: {' and '.join(ends)}, a difference of "
            f"{row['difference']:z.2f} (95%: {row['low']:z.2f} to {row['high']:z.2f})"
        )
    if len(tests.edges) > _MOST_PRINTED:
        lines.append(f"  and {len(tests.edges) - _MOST_PRINTED} more in differences.csv")
    return lines


def _finding(options: FitOptions, tests: NetworkComparison) -> str:
    count = counted(len(tests.edges), "link differs", "links differ")
    return (
        f"By a test of each pair, {count if len(tests.edges) else 'no link differs'} between the "
        f"{_noun(options)}s. {tests.promise}"
    )


def _noun(options: FitOptions) -> str:
    return "group" if options.analysis.windows is None else "window"
