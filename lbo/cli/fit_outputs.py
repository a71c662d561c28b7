"""From a fitted estimator to the summary, the tables and the files of `lbo fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse

from lbo.estimators import EdgeInference, Stability
from lbo.files import Table
from lbo.files.writers import results, sparse_results
from lbo.inputs.cautions import Caution
from lbo.inputs.moments import unit_diagonal
from lbo.linalg.sparse import entries_at
from lbo.report.fit import Fit, fit_figures_of, fit_page
from lbo.report.network import Network
from lbo.report.sections import factor_sections

_NO_PROMISE = {
    "user": "A penalty that is given promises nothing about false edges.",
    "learned": "The learned penalty aims at an accurate matrix, and promises nothing about edges.",
    "ebic": "The EBIC sets no bound on false edges, and half of them can be false.",
    "cv": "Cross-validation aims at prediction, and most of its edges can be false.",
    "stars": "StARS keeps the edges that are stable, and sets no bound on the false ones.",
    "chance level": "Independent variables would show any edge in one table of twenty. An edge "
    "can still be an indirect link.",
}
_RATES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
_USUAL_RATE = 0.1
# What the summary holds where it applies: flags, the estimator's parameters, and what it fitted.
_FLAGS = ("gamma", "transform", "top", "row_weights", "half_life", "bootstrap", "device", "ordered")
_PARAMETERS = ("reweighting", "floor", "ceiling", "tau", "q")
_FITTED = ("bandwidth", "rank", "rank_threshold", "residual", "rank_penalty", "coupling", "kind")


@dataclass
class Analysis:
    """One run, as it fills in. `rule` is --alpha, as a number or the name of what chose it."""

    table: Table
    weights: ndarray | None
    rule: float | str
    estimator: Any
    notes: list[str]
    cautions: list[Caution] = field(default_factory=list)
    groups: list[str] | None = None
    warnings: list[str] = field(default_factory=list)
    curve: Mapping[str, ndarray] | None = None
    inference: EdgeInference | None = None
    stability: Stability | None = None
    seconds: float = 0.0

    @property
    def frequency(self) -> Any:
        """How often each pair was kept: by the bootstrap, or else by StARS's subsamples."""
        if self.stability is not None:
            return self.stability.frequency
        return getattr(self.estimator, "edge_frequency_", None)


def described(options: Mapping[str, Any], analysis: Analysis) -> Fit:
    """All that the report shows."""
    estimator, edges = analysis.estimator, analysis.estimator.edges_
    network = Network.of(estimator.names_, edges)
    nodes, (i, j) = network.nodes(), network.ends.T
    if analysis.inference is not None:
        edges = edges.assign(**analysis.inference.columns(i, j))
    if analysis.frequency is not None:
        edges = edges.assign(frequency=entries_at(analysis.frequency, i, j))
    if analysis.stability is not None:
        nodes = nodes.join(analysis.stability.strength_intervals(), "name")
    if analysis.groups is not None:
        nodes = nodes.assign(group=analysis.groups)
    if estimator.estimates == "precision":
        matrix, measure = estimator.precision_, "partial correlation"
        association = estimator.partial_correlation_
    else:
        matrix, measure = estimator.covariance_, "correlation"
        association = unit_diagonal(matrix)
    summary, solved = summary_of(options, analysis, edges), estimator.solution_.matrix
    has_factors, curve = hasattr(estimator, "loadings_"), _curve(analysis)
    sections = factor_sections(_loadings(estimator), estimator.names_) if has_factors else []
    return Fit(
        summary, matrix, association, measure, edges, nodes, network, solved, curve, sections
    )


def output_files(fit: Fit, analysis: Analysis) -> dict[str, bytes]:
    """The files of a fit of one matrix, by name."""
    estimator = analysis.estimator
    if sparse.issparse(fit.matrix):
        return common_files(fit, _sparse_files(fit, analysis))
    posed = getattr(estimator, "penalty_", None), getattr(estimator, "target_", None)
    files = {
        "matrix.csv": results.matrix_csv(fit.matrix, fit.names),
        f"{fit.measure.replace(' ', '_')}.csv": results.matrix_csv(fit.association, fit.names),
        "edges.csv": results.table_csv(fit.edges),
        "certificate.npz": results.certificate_npz(estimator.solution_, estimator.scale_, *posed),
    }
    if analysis.frequency is not None:
        files["frequency.csv"] = results.matrix_csv(analysis.frequency, fit.names)
    for part in ("low_rank", "sparse") if hasattr(estimator, "low_rank_") else ():
        files[f"{part}.csv"] = results.matrix_csv(getattr(estimator, f"{part}_"), fit.names)
    if hasattr(estimator, "loadings_"):
        columns = {f"factor {k + 1}": column for k, column in enumerate(_loadings(estimator).T)}
        files["loadings.csv"] = results.table_csv(pd.DataFrame({"name": fit.names} | columns))
    return common_files(fit, files)


def _sparse_files(fit: Fit, analysis: Analysis) -> dict[str, bytes]:
    estimator = analysis.estimator
    matrices = {"matrix": fit.matrix, fit.measure.replace(" ", "_"): fit.association}
    matrices |= {} if analysis.frequency is None else {"frequency": analysis.frequency}
    certified = estimator.solution_, estimator.scale_, estimator.penalty_
    return {
        **{f"{name}.mtx": sparse_results.matrix_market(A) for name, A in matrices.items()},
        "edges.csv": results.table_csv(fit.edges),
        "sparse_certificate.npz": sparse_results.certificate_npz(*certified),
    }


def common_files(fit: Fit, own: dict[str, bytes]) -> dict[str, bytes]:
    """A model's `own` files, and those of every fit. The summary comes last, and lists the rest."""
    figures = fit_figures_of(fit)
    files = own | {
        "nodes.csv": results.table_csv(fit.nodes),
        "network.graphml": results.graphml(fit.nodes, fit.edges),
        "report.html": fit_page(fit, figures).encode(),
        **{f"{name}.svg": figure.encode() for name, figure in figures.items()},
    }
    if fit.curve is not None:
        files["selection.csv"] = results.table_csv(fit.curve)
    return files | {"summary.json": results.summary_json({**fit.summary, "files": list(files)})}


def _loadings(estimator: Any) -> ndarray:
    """Each variable's correlation with each factor."""
    return estimator.loadings_ / np.sqrt(np.diag(estimator.covariance_))[:, None]


def summary_of(
    options: Mapping[str, Any], analysis: Analysis, edges: pd.DataFrame
) -> dict[str, Any]:
    """The content of summary.json, but for its list of files."""
    estimator, solution = analysis.estimator, analysis.estimator.solution_
    rule = analysis.rule if isinstance(analysis.rule, str) else "user"
    doubts = [caution.doubt for caution in analysis.cautions if caution.doubt]
    doubts = list(dict.fromkeys([*doubts, *getattr(analysis.inference, "doubts", ())]))
    summary = {
        "format_version": results.FORMAT_VERSION,
        "lbo_version": version("lbo"),
        "file": Path(options["file"]).name,
        "model": options["model"],
        "n_samples": estimator.n_samples_,
        "n_variables": len(estimator.names_),
        "n_edges": len(edges),
        "alpha": "learned" if rule == "learned" else float(estimator.alpha_),
        "alpha_chosen_by": rule,
        **({"fdr": estimator.fdr} if rule == "fdr" else {}),
        "fdr_assured": rule == "fdr" and not doubts,
        "promise": _promise(estimator, rule, doubts, edges),
        "standardized": options["standardize"],
        "covariance": estimator.covariance_method_,
        "missing": options["missing"],
        "solver": solution.solver,
        "converged": bool(estimator.converged_),
        "status": str(solution.status),
        "gap": solution.gap,
        "objective": solution.objective,
        "n_iter": solution.n_iter,
        "seconds": analysis.seconds,
        "solve_seconds": solution.history[-1].seconds,
    }
    summary |= _settings(options, estimator)
    messages = [*(caution.message for caution in analysis.cautions), *analysis.warnings]
    return summary | {"notes": analysis.notes, "warnings": list(dict.fromkeys(messages))}


def _settings(options: Mapping[str, Any], estimator: Any) -> dict[str, Any]:
    given = {name: getattr(estimator, name, None) for name in _PARAMETERS}
    given |= {flag: options[flag] for flag in _FLAGS}
    if hasattr(estimator, "tuning_"):
        given["tuning"] = estimator.tuning_._asdict()
    if sparse.issparse(estimator.solution_.matrix):
        given["sparse"] = True
    settings = {name: value for name, value in given.items() if value is not None}
    for name in _FITTED:
        if hasattr(estimator, f"{name}_"):
            settings[name] = getattr(estimator, f"{name}_")
    return settings


def _promise(estimator: Any, rule: str, doubts: list[str], edges: pd.DataFrame) -> str:
    """What the edges can be trusted for, in a sentence or two."""
    if rule != "fdr":
        if doubts:
            return f"Nothing is promised of these edges: {'; '.join(doubts)}."
        if "q_value" not in edges or edges.empty:
            return _NO_PROMISE[rule]
        return (
            f"{_NO_PROMISE[rule]} Of these, {(edges['q_value'] <= _USUAL_RATE).sum()} pass a test "
            f"at a false discovery rate of {_USUAL_RATE:.0%} (--alpha fdr)."
        )
    rate = f"{100 * estimator.fdr:g}%"
    if doubts:
        return f"The false discovery rate of {rate} is not assured: {'; '.join(doubts)}."
    gaussian = estimator.covariance == "precomputed"
    condition = ", if the samples were independent and about Gaussian" if gaussian else ""
    return (
        f"On average at most {rate} of such edges are false{condition}. A pair without an edge "
        "may still have a weak link."
    )


def _curve(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.rule != "fdr" or analysis.inference is None:
        return None if analysis.curve is None else pd.DataFrame(analysis.curve)
    rates, q = np.union1d(_RATES, analysis.estimator.fdr), analysis.inference.q_value
    return pd.DataFrame({"fdr": rates, "edges": [np.sum(q <= rate) // 2 for rate in rates]})
