"""Other packages' nearest correlation matrices. They take no weights, and none is a dependency."""

import time
import warnings
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.dispatch import solve
from lbo.experiments.peers import Peer, in_r
from lbo.problems import Certificate, CorrelationProblem


class CorrelationPeer(Peer):
    """Its answer is made feasible, off the clock, and scored against a tight solve's bound."""

    solves = (CorrelationProblem,)

    @abstractmethod
    def nearest(self, G: ndarray, floor: float, tolerance: float) -> tuple[ndarray, float]:
        """The package's answer, and its seconds."""

    def precision(self, S: ndarray, penalty: float, tolerance: float) -> ndarray:
        raise NotImplementedError

    def attempt(
        self, problem: Any, penalty: float, tolerance: float
    ) -> tuple[ndarray, Certificate, float]:
        if not problem.has_equal_weights:
            raise ValueError(f"{type(self).__name__} takes only equal weights.")
        X, seconds = self.nearest(problem.S.numpy().copy(), float(problem.floor), tolerance)
        repaired = problem.certify(la.symmetrize(torch.from_numpy(X)), torch.zeros_like(problem.S))
        tight = solve(problem, tol=1e-10)
        dual, bound = torch.as_tensor(tight.dual), torch.tensor(tight.bound, dtype=torch.float64)
        certificate = replace(repaired, dual=dual, bound=bound)
        return certificate.matrix.numpy(), certificate, seconds


class Statsmodels(CorrelationPeer):
    """`corr_nearest` has no tolerance, so each of `tolerances` is a number of iterations.

    By default it would take 100·p of them.
    """

    tolerances = (20, 40, 80, 160, 320)

    def nearest(self, G: ndarray, floor: float, tolerance: float) -> tuple[ndarray, float]:
        from statsmodels.stats.correlation_tools import corr_nearest

        with warnings.catch_warnings(action="ignore"):
            began = time.perf_counter()
            X = corr_nearest(G, max(floor, 1e-15), n_fact=(tolerance + 0.5) / len(G))
            return X, time.perf_counter() - began


class NearPD(CorrelationPeer):
    """R's `Matrix::nearPD`, timed inside R. Its floor is relative, so it gets G − floor·I."""

    tolerances = (1e-6, 1e-7)
    script = """
        a <- commandArgs(TRUE); p <- as.integer(a[2]); library(Matrix)
        G <- matrix(readBin(a[1], "double", p * p), p)
        seconds <- system.time(fit <- nearPD(
            G, corr = TRUE, conv.tol = as.numeric(a[3]), maxit = 1000))[["elapsed"]]
        writeBin(c(seconds, as.vector(as.matrix(fit$mat))), a[1])
    """

    def nearest(self, G: ndarray, floor: float, tolerance: float) -> tuple[ndarray, float]:
        lift = floor * np.eye(len(G))
        X, seconds = in_r(self.script, (G - lift) / (1 - floor), tolerance)
        return (1 - floor) * X + lift, seconds
