"""The problems of tests/fixtures/version2/solves.csv, by kind and name."""

import numpy as np

import lbo


def sectors(p, n=None, seed=0):
    return lbo.datasets.sample("sectors", p, n=n or max(p // 2, 10), seed=seed).S


def batch(p):
    return np.stack([sectors(p, seed=seed) for seed in range(3)])


def groups(p):
    return np.stack([lbo.datasets.sample("banded", p, n=2 * p, seed=seed).S for seed in range(3)])


def chain():
    return lbo.datasets.sample("toeplitz", 260, n=70, seed=0, rho=0.8).S


# Each kind's "single" case is large enough for the shipped network to start in float32.
CASES = {
    "precision": {
        "small": lambda: lbo.PrecisionProblem(sectors(20), 0.1),
        "single": lambda: lbo.PrecisionProblem(sectors(80), 0.08),
        "batch_on_floor": lambda: lbo.PrecisionProblem(batch(16), 0.1, floor=0.4),
    },
    "covariance": {
        "floor": lambda: lbo.CovarianceProblem(sectors(20), 0.05, floor=0.2),
        "ceiling": lambda: lbo.CovarianceProblem(sectors(40), 0.05, floor=0.1, ceiling=2.5),
        "single": lambda: lbo.CovarianceProblem(chain(), 0.1),
        "batch": lambda: lbo.CovarianceProblem(batch(24), 0.05, floor=0.2),
    },
    "barrier": {
        "single": lambda: lbo.BarrierProblem(chain(), 0.1, 1e-4),
        "batch": lambda: lbo.BarrierProblem(batch(24), 0.05, 1e-3),
    },
    "latent": {
        "single": lambda: lbo.LatentProblem(sectors(70, 200), 0.1, 1.0),
        "batch": lambda: lbo.LatentProblem(batch(20), 0.1, 0.4),
    },
    "joint": {
        "group": lambda: lbo.JointProblem(groups(20), 0.1, 0.05),
        "single": lambda: lbo.JointProblem(groups(72), 0.1, 0.05, "fused"),
    },
}
