"""Many random problems, to find a crash, a false certificate or a small solve that drags."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy import ndarray
from numpy.random import Generator

from lbo import registry
from lbo.dispatch import solve_quietly
from lbo.experiments.journal import Row
from lbo.experiments.studies import recomputed_gaps
from lbo.experiments.studies.common import collect
from lbo.problems import UnboundedError
from lbo.report.study import Findings, write_results

_TOL = 1e-6
# Two correct computations of one gap differ by rounding.
_SLACK = 1.05
_KINDS = {
    "precision": 0.34,
    "covariance": 0.26,
    "barrier": 0.1,
    "toeplitz": 0.1,
    "latent": 0.06,
    "joint": 0.06,
    "lorec": 0.04,
    "low_rank": 0.04,
}
_SPECTRAL = ("precision", "covariance", "barrier", "latent", "joint")
# No problem of up to this many variables may take more seconds than this.
_SMALL, _LONGEST = 100, 20.0
# The share of problems that are large enough for the solvers' float32 paths.
_LARGE_SHARE = 0.003


@dataclass(frozen=True)
class Trial:
    """A random problem, and the solver to try on it."""

    kind: str
    S: ndarray
    W: ndarray
    options: dict[str, Any]
    solver: str


def soak(out: Path, count: int, seed: int = 0) -> Findings:
    """Solve `count` problems on one thread. Raises ValueError if any of them goes wrong."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        rows = collect(out, _row, ({"seed": seed, "index": index} for index in range(count)))
    finally:
        torch.set_num_threads(threads)
    small = rows[rows["p"] <= _SMALL]
    faults = {
        "crashed": int((rows["status"] == "crashed").sum()),
        "have a false certificate": int(rows["false_certificate"].sum()),
        f"of p ≤ {_SMALL} took over {_LONGEST:g} s": int((small["seconds"] > _LONGEST).sum()),
    }
    verdict = ", ".join(f"{number} {fault}" for fault, number in faults.items())
    if any(faults.values()):
        write_results(out, rows)
        raise ValueError(f"Of {count} problems, {verdict}. See {out / 'results.csv'}.")
    statuses = pd.crosstab(rows["problem"], rows["status"], margins=True).reset_index()
    slowest = f"The slowest of p ≤ {_SMALL} took {small['seconds'].max():.1f} s of processor time."
    notes = [f"Of {count} problems, {verdict}.", slowest]
    return Findings({"results": rows, "statuses": statuses}, notes=notes)


def draw(seed: int, index: int) -> Trial:
    """The problem of a row, so that a fault can be looked into."""
    rng = np.random.default_rng([seed, index])
    kind = str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
    large = kind in _SPECTRAL and rng.random() < _LARGE_SHARE
    p = int(rng.integers(200, 280)) if large else int(_log_uniform(rng, 1, _SMALL + 1))
    S = _covariance(rng, p)
    solver = "lbo" if kind in _SPECTRAL and rng.random() < 0.2 else "auto"
    W, options = _weights(rng, S), _options(rng, kind, S)
    if kind == "joint":
        S = np.array([S, *(_related(rng, S) for _ in options["sizes"][1:])])
    return Trial(kind, S, W, options, solver)


def _row(seed: int, index: int) -> Row:
    trial = draw(seed, index)
    row: Row = {"problem": trial.kind, "solver": trial.solver, "p": len(trial.W)}
    row |= {"false_certificate": False, "seconds": 0.0}
    began = time.process_time()
    try:
        problem = registry.problems[trial.kind](trial.S, trial.W, **trial.options)
        solution = solve_quietly(problem, trial.solver, _TOL)
    except UnboundedError:
        return row | {"status": "refused as unbounded", "seconds": time.process_time() - began}
    except Exception as error:
        return row | {"status": "crashed", "message": f"{type(error).__name__}: {error}"}
    row |= {"seconds": time.process_time() - began, "status": str(solution.status)}
    row |= {"method": solution.solver, "n_iter": solution.n_iter, "gap": solution.gap}
    if trial.kind == "low_rank":  # It is not convex, and claims no certificate.
        return row
    answer: Any = solution
    parts = (answer.low_rank, answer.sparse) if hasattr(answer, "sparse") else (answer.matrix,)
    judge = getattr(recomputed_gaps, trial.kind)
    gap = judge(trial.S, trial.W, *parts, solution.dual, **trial.options)
    false = solution.converged and not gap <= _SLACK * _TOL
    return row | {"recomputed_gap": gap, "false_certificate": false}


def _covariance(rng: Generator, p: int) -> ndarray:
    """Of any rank, with chains, factors and copies, in units spread over ten decades."""
    n = int(_log_uniform(rng, 2, 5 * p + 10))
    X = rng.standard_normal((n, p))
    if rng.random() < 0.4:
        rho = rng.uniform(0, 0.99)
        for j in range(1, p):
            X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    if rng.random() < 0.4:
        factors = int(rng.integers(1, 6))
        common = rng.standard_normal((n, factors)) @ rng.standard_normal((factors, p))
        X += _log_uniform(rng, 0.3, 10) * common
    if rng.random() < 0.1:
        X[:, rng.integers(p, size=3)] = X[:, rng.integers(p, size=3)]
    S = X.T @ X / n
    if rng.random() < 0.1:  # Indefinite, as pairwise and rank covariances can be.
        noise = np.triu(rng.standard_normal((p, p)), 1)
        S += 0.05 * (noise + noise.T) * np.sqrt(np.outer(np.diag(S), np.diag(S)))
    decades = rng.uniform(0, 10) if rng.random() < 0.3 else 0.0
    deviations = 10 ** ((rng.uniform(-5, 5) + decades * rng.uniform(-0.5, 0.5, p)) / 2)
    S *= np.outer(deviations, deviations)
    return (S + S.T) / 2


def _related(rng: Generator, S: ndarray) -> ndarray:
    """Another group in about the same units, whose correlations are partly those of S."""
    other, share = _covariance(rng, len(S)), rng.random()
    ratios = np.sqrt(np.diag(S) / np.diag(other))
    scales = np.exp(0.3 * rng.standard_normal(len(S)))
    return (share * S + (1 - share) * other * np.outer(ratios, ratios)) * np.outer(scales, scales)


def _weights(rng: Generator, S: ndarray) -> ndarray:
    """One level or a weight for each entry, some zero or infinite, in common or own units."""
    p, variances = len(S), np.diag(S)
    units = np.sqrt(np.outer(variances, variances)) if rng.random() < 0.3 else np.median(variances)
    W = _log_uniform(rng, 1e-3, 1) * units * np.ones((p, p))
    diagonal = np.diag(W) * (rng.random() < 0.1)
    if rng.random() < 0.3:
        W *= np.exp(rng.standard_normal((p, p)))
        W[rng.random((p, p)) < rng.choice([0, 0.03])] = 0
        W[rng.random((p, p)) < rng.choice([0, 0.1])] = np.inf
    W = np.triu(W, 1)
    return W + W.T + np.diag(diagonal)


def _options(rng: Generator, kind: str, S: ndarray) -> dict[str, Any]:
    unit, options = float(np.mean(np.diag(S))), dict[str, Any]()
    if kind == "precision" and rng.random() < 0.1:
        options["floor"] = _log_uniform(rng, 0.01, 1) / unit
    if kind == "covariance" and rng.random() < 0.4:
        options["floor"] = _log_uniform(rng, 1e-4, 0.8) * unit
    if kind == "covariance" and rng.random() < 0.2:
        options["ceiling"] = _log_uniform(rng, 1, 20) * unit
    if kind == "barrier":
        options["tau"] = _log_uniform(rng, 1e-6, 0.1) * unit**2
    if kind == "toeplitz":
        options["bandwidth"] = int(rng.integers(len(S)))
    if kind == "latent":
        options["rank_penalty"] = _log_uniform(rng, 0.03, 10) * float(np.median(np.diag(S)))
    if kind == "joint":
        options["coupling"] = _log_uniform(rng, 1e-3, 1) * float(np.median(np.diag(S)))
        options["kind"] = str(rng.choice(["group", "fused"]))
        options["sizes"] = rng.integers(10, 100, size=rng.integers(1, 6))
    if kind in ("lorec", "low_rank"):
        options["rank_penalty"] = _log_uniform(rng, 0.1, 10) * unit ** (
            1 if kind == "lorec" else 1.5
        )
    return options


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
