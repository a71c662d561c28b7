"""`lbo fit` for several groups or windows: one joint fit, and a report that compares them."""

import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from lbo.cli import fit as plain
from lbo.cli.fit_estimator import estimator_for, idle_flags, input_method, penalty_choice
from lbo.cli.fit_outputs import Analysis, common_files, summary_of
from lbo.cli.fit_table import node_groups
from lbo.cli.group_table import grouped
from lbo.estimators import JointGraphicalLasso
from lbo.files import Table
from lbo.files.writers import results
from lbo.inputs.cautions import Caution, value_cautions
from lbo.inputs.layout_cautions import layout_cautions
from lbo.report.fit import Fit
from lbo.report.network import Network
from lbo.report.sections import group_sections
from lbo.wording import as_flag

_NOT_JOINT = ("row_weights", "half_life", "bootstrap")
_SCALES = {
    True: "Each group was standardised for the fit; matrices are in the data's own units.",
    False: "Columns were not standardised, so the penalties are in the data's own units.",
}


def run(options: Mapping[str, Any], tables: Sequence[Table]) -> bool:
    """Carry out the fit on the tables that were read. Returns whether the answer converged."""
    for flag in _NOT_JOINT:
        if options[flag] is not None:
            raise ValueError(f"{as_flag(flag)} does not apply to groups. Leave it out.")
    if options["model"] != "precision":
        raise ValueError(f"--model {options['model']} does not apply to groups. Leave it out.")
    options = {**options, "model": "joint"}
    options["kind"] = options["kind"] or ("group" if options["windows"] is None else "fused")
    out, rule = plain.destination(options), penalty_choice(options)
    assert rule is not None
    with threadpool_limits(plain.most_threads(options)):
        table, labels = grouped(tables, options)
        method = input_method(options, rule, table.values)
        estimator: Any = estimator_for({**options, "covariance": method}, rule)
        notes = [*table.notes, _SCALES[options["standardize"]]]
        analysis = Analysis(table, None, rule, estimator, notes)
        if options["node_groups"] is not None:
            analysis.groups, note = node_groups(options["node_groups"], table.names)
            notes.append(note)
        _carry_out(options, analysis, labels)
        fit = _described(options, analysis)
    results.write_fit(out, _files(fit, estimator))
    plain.announce(fit, out, [])
    return estimator.converged_


def _carry_out(options: Mapping[str, Any], analysis: Analysis, labels: pd.Categorical) -> None:
    table, began = analysis.table, time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        analysis.estimator.fit(pd.DataFrame(table.values, columns=table.names), labels)
    analysis.seconds = time.perf_counter() - began
    analysis.warnings = [str(warning.message) for warning in caught]
    analysis.curve = getattr(analysis.estimator, "cv_results_", None)
    analysis.cautions = _cautions(table, labels, analysis.estimator.covariance_method_)
    analysis.warnings += idle_flags(options, analysis.estimator)
    analysis.notes += plain.row_notes(analysis, options["missing"])


def _cautions(table: Table, labels: pd.Categorical, method: str) -> list[Caution]:
    """Values are judged within each group. Each kind of doubt is told for the first that has it."""
    found: dict[str, Caution] = {}
    for label in labels.categories:
        X = table.values[(labels == label) & ~np.isnan(table.values).all(1)]
        for caution in value_cautions(X, table.names, method, "precision"):
            told = Caution(f"In the group {label}: {caution.message}", caution.doubt)
            opening = " ".join(caution.message.split()[:4])  # The names come later.
            found.setdefault(caution.doubt or opening, told)
    return [*layout_cautions(table.values, table.names, {}), *found.values()]


def _described(options: Mapping[str, Any], analysis: Analysis) -> Fit:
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
    if analysis.groups is not None:
        nodes = nodes.assign(group=analysis.groups)
    labels, sizes = list(estimator.classes_), estimator.n_samples_.tolist()
    summary = summary_of(options, analysis, edges) | {
        "file": ", ".join(Path(path).name for path in (options["file"], *options["more_files"])),
        "n_samples": sum(sizes),
        "n_groups": len(labels),
        "n_shared_edges": int(estimator.comparison_["shared"].sum()),
        "groups": labels,
        "group_sizes": sizes,
    }
    sections = group_sections(estimator.comparison_, labels, sizes, options["windows"] is not None)
    curve = None if analysis.curve is None else pd.DataFrame(analysis.curve)
    measure = "partial correlation"
    return Fit(summary, matrix, association, measure, edges, nodes, network, None, curve, sections)


def _files(fit: Fit, estimator: JointGraphicalLasso) -> dict[str, bytes]:
    files = {
        "matrices.csv": results.matrices_csv(
            estimator.precision_, fit.summary["groups"], fit.names
        ),
        "edges.csv": results.table_csv(estimator.edges_),
        "comparison.csv": results.table_csv(estimator.comparison_),
        "certificate.npz": results.certificate_npz(
            estimator.solution_, estimator.scale_, estimator.penalty_
        ),
    }
    return common_files(fit, files)
