"""Other packages' graphical lassos, run for comparison. None is a dependency of lbo."""

import io
import subprocess
import tempfile
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.experiments import gglasso_blocks
from lbo.problems import Certificate, JointProblem, LatentProblem, PrecisionProblem

_MOST_ITERATIONS = 10_000


class Peer(ABC):
    """A package that gets our problem, with no penalty on the diagonal, and is scored by us."""

    solves: tuple[type, ...] = (PrecisionProblem,)
    # Values of its own stopping parameter, loosest first.
    tolerances: tuple[float, ...]

    @abstractmethod
    def precision(self, S: ndarray, penalty: float, tolerance: float) -> ndarray:
        """The package's answer."""

    def attempt(
        self, problem: Any, penalty: float, tolerance: float
    ) -> tuple[ndarray, Certificate, float]:
        """The estimate, our certificate of it, and the package's seconds."""
        matrix, seconds = self.fit(problem.S.numpy(), penalty, tolerance)
        certificate = self.certify(problem, matrix)
        return certificate.matrix.numpy(), certificate, seconds

    def fit(self, S: ndarray, penalty: float, tolerance: float) -> tuple[ndarray, float]:
        """The answer and the seconds that it took."""
        S = S.copy()
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            began = time.perf_counter()
            return self.precision(S, penalty, tolerance), time.perf_counter() - began

    def certify(self, problem: PrecisionProblem, matrix: ndarray) -> Certificate:
        """Peers return no dual point, so take the better of the two that their answer implies."""
        X = la.symmetrize(torch.tensor(matrix, dtype=torch.float64))
        covariance = la.inverse(X)
        duals = (problem.implied_dual(X, covariance), covariance - problem.S)
        return min((problem.certify(X, U) for U in duals), key=lambda found: float(found.gap))


class ScikitLearn(Peer):
    tolerances = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-8)

    def precision(self, S: ndarray, penalty: float, tolerance: float) -> ndarray:
        from sklearn.covariance import graphical_lasso

        inner = min(1e-4, tolerance / 100)
        return graphical_lasso(S, penalty, tol=tolerance, enet_tol=inner, max_iter=1000)[1]


class GGLasso(Peer):
    """It is slow on latent and joint problems, so `tolerances` can skip those known to fail."""

    solves = (PrecisionProblem, LatentProblem, JointProblem)
    tolerances: tuple[float, ...] = (1e-3, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7)

    def __init__(self, tolerances: Sequence[float] | None = None) -> None:
        self.tolerances = tuple(tolerances or self.tolerances)

    def attempt(
        self, problem: Any, penalty: float, tolerance: float
    ) -> tuple[ndarray, Certificate, float]:
        if isinstance(problem, PrecisionProblem):
            return super().attempt(problem, penalty, tolerance)
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            return gglasso_blocks.attempt(problem, penalty, tolerance, _MOST_ITERATIONS)

    def precision(self, S: ndarray, penalty: float, tolerance: float) -> ndarray:
        from gglasso.solver.single_admm_solver import block_SGL

        result = block_SGL(
            S, penalty, np.eye(len(S)), max_iter=_MOST_ITERATIONS, tol=1e-12, rtol=tolerance
        )
        return (result[0] if isinstance(result, tuple) else result)["Theta"]


class Skggm(Peer):
    tolerances = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)

    def precision(self, S: ndarray, penalty: float, tolerance: float) -> ndarray:
        from inverse_covariance import quic_graph_lasso as module

        W = penalty * (1 - np.eye(len(S)))
        # Its wrapper passes a keyword that scikit-learn's input check no longer takes.
        with mock.patch.object(module, "as_float_array", lambda A, **_: np.asarray(A, float)):
            return module.quic(S, W, tol=tolerance, max_iter=_MOST_ITERATIONS)[0]


class Pyhuge(Peer):
    tolerances = (float("nan"),)  # It has no such parameter.

    def precision(self, S: ndarray, penalty: float, tolerance: float) -> ndarray:
        from pyhuge import core

        # It always penalises the diagonal, which is the same as adding the penalty to S.
        shifted = S - penalty * np.eye(len(S))
        # Its input check would refuse the shifted matrix, which its solver takes as it is.
        with mock.patch.object(core, "_cov_to_corr", lambda A, **_: A):
            result = core.huge_glasso(shifted, [penalty], verbose=False, input_type="covariance")
        answer = result.icov[0]
        return answer.toarray() if hasattr(answer, "toarray") else answer


class RGlasso(Peer):
    """Timed inside R, so that starting R and moving the matrices are off its clock."""

    tolerances: tuple[float, ...] = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)
    script = """
        a <- commandArgs(TRUE); p <- as.integer(a[2]); library(glasso)
        S <- matrix(readBin(a[1], "double", p * p), p)
        seconds <- system.time(fit <- glasso(
            S, as.numeric(a[3]), thr = as.numeric(a[4]), penalize.diagonal = FALSE))[["elapsed"]]
        writeBin(c(seconds, as.vector(fit$wi)), a[1])
    """

    def precision(self, S: ndarray, penalty: float, tolerance: float) -> ndarray:
        return self.fit(S, penalty, tolerance)[0]

    def fit(self, S: ndarray, penalty: float, tolerance: float) -> tuple[ndarray, float]:
        return in_r(self.script, S, penalty, tolerance)


class RGlassoFast(RGlasso):
    """It penalises the diagonal unless it gets a matrix of weights, which is made off its clock."""

    # Its time grows quickly with its accuracy, so the steps are short.
    tolerances = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7, 1e-8)
    script = """
        a <- commandArgs(TRUE); p <- as.integer(a[2]); library(glassoFast)
        S <- matrix(readBin(a[1], "double", p * p), p)
        W <- as.numeric(a[3]) * (1 - diag(p))
        seconds <- system.time(fit <- glassoFast(S, W, thr = as.numeric(a[4])))[["elapsed"]]
        writeBin(c(seconds, as.vector(fit$wi)), a[1])
    """


def in_r(script: str, A: ndarray, *settings: float) -> tuple[ndarray, float]:
    """The matrix and the seconds that an R script leaves in the file in which it got A.

    Its arguments are that file, the size of A and the settings.
    """
    with tempfile.TemporaryDirectory() as folder:
        program, exchange = Path(folder, "fit.R"), Path(folder, "matrix")
        program.write_text(script)
        A.tofile(exchange)
        command = ["Rscript", program, exchange, len(A), *settings]
        subprocess.run([str(word) for word in command], check=True, capture_output=True)
        values = np.fromfile(exchange)
    return values[1:].reshape(A.shape), float(values[0])
