"""From an analysis to the summary, the tables and the files of `lbo fit`."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse

from lbo.analysis.result import Analysis
from lbo.cli.fit_options import FitOptions
from lbo.files.writers import results, sparse_results
from lbo.inputs.moments import unit_diagonal
from lbo.report.fit import Fit, fit_figures_of, fit_page
from lbo.report.network import Network
from lbo.report.sections import factor_sections

_RATES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
# What the summary holds where it applies: the estimator's parameters, and what it fitted.
_PARAMETERS = ("reweighting", "floor", "ceiling", "tau", "q")
_FITTED = (
    *("bandwidth", "rank", "rank_threshold", "residual"),
    *("rank_penalty", "coupling", "kind", "balanced"),
)


def described(options: FitOptions, analysis: Analysis, colours: list[str] | None) -> Fit:
    """All that the report shows. `colours` are the variables' groups, from --node-groups."""
    estimator, edges = analysis.estimator, analysis.edges
    network = Network.of(estimator.names_, edges, is_tested=analysis.rule == "fdr")
    nodes = network.nodes()
    if analysis.stability is not None:
        nodes = nodes.join(analysis.stability.strength_intervals(), "name")
    if colours is not None:
        nodes = nodes.assign(group=colours)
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


def summary_of(options: FitOptions, analysis: Analysis, edges: pd.DataFrame) -> dict[str, Any]:
    """The content of summary.json, but for its list of files."""
    estimator, solution, rule = analysis.estimator, analysis.estimator.solution_, analysis.rule
    summary = {
        "format_version": results.FORMAT_VERSION,
        "lbo_version": version("lbo"),
        "file": Path(options.files[0]).name,
        "model": options.analysis.model,
        "n_samples": estimator.n_samples_,
        "n_variables": len(estimator.names_),
        "n_edges": len(edges),
        "alpha": "learned" if rule == "learned" else float(estimator.alpha_),
        "alpha_chosen_by": rule,
        **({"fdr": estimator.fdr} if rule == "fdr" else {}),
        "fdr_assured": analysis.fdr_assured,
        "promise": analysis.promise,
        "standardized": options.analysis.standardize,
        "covariance": estimator.covariance_method_,
        "missing": options.analysis.missing,
        "solver": solution.solver,
        "converged": bool(estimator.converged_),
        "status": str(solution.status),
        "gap": solution.gap,
        "objective": solution.objective,
        "n_iter": solution.n_iter,
        "seconds": analysis.seconds,
        "solve_seconds": solution.history[-1].seconds,
    }
    told = {"notes": analysis.notes, "warnings": analysis.warnings}
    return summary | _settings(options, estimator) | told


def _settings(options: FitOptions, estimator: Any) -> dict[str, Any]:
    given = {name: getattr(estimator, name, None) for name in _PARAMETERS}
    given |= {
        "gamma": options.analysis.gamma,
        "transform": options.transform,
        "top": options.top,
        "row_weights": options.row_weights,
        "half_life": options.half_life,
        "bootstrap": options.analysis.bootstrap,
        "device": options.analysis.device,
        "ordered": options.analysis.ordered or None,
    }
    if hasattr(estimator, "tuning_"):
        given["tuning"] = estimator.tuning_._asdict()
    if sparse.issparse(estimator.solution_.matrix):
        given["sparse"] = True
    settings = {name: value for name, value in given.items() if value is not None}
    for name in _FITTED:
        if hasattr(estimator, f"{name}_"):
            settings[name] = getattr(estimator, f"{name}_")
    return settings


def _curve(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.rule != "fdr" or analysis.inference is None:
        return None if analysis.curve is None else pd.DataFrame(analysis.curve)
    rates, tests = np.union1d(_RATES, analysis.estimator.fdr), analysis.inference
    edges = [tests.where(tests.q_value <= rate).sum() // 2 for rate in rates]
    return pd.DataFrame({"fdr": rates, "edges": edges})
