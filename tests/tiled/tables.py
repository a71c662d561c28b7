"""Small tables for the tests of the sparse path."""

import numpy as np

from lbo.experiments.studies import large_tables


def table(kind, p, n=200, seed=0, **settings):
    X = getattr(large_tables, kind)(n, p, np.random.default_rng(seed), **settings)[0]
    return X / X.std(0) if kind == "modules" else X


def covariance(X):
    return np.atleast_2d(np.cov(X, rowvar=False, bias=True))
