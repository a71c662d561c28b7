"""What the ℓ1-penalised estimators share: from the ways to give alpha to a solved model."""

from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from lbo.estimators.base import MatrixEstimator
from lbo.estimators.model import Model, penalty_shape
from lbo.estimators.samples import Samples
from lbo.estimators.selection import CRITERIA, Selector
from lbo.learned import learned_penalty
from lbo.solvers import Solution


class PenalisedEstimator(MatrixEstimator):
    """Has `alpha` or `criterion`, and any of the fields of `Selector` that it wants to expose."""

    alpha_: Any
    solver: Any
    max_iter: int | None

    def _build(self, samples: Samples) -> Any:
        """The function from S and a penalty to the problem."""
        raise NotImplementedError

    def _target_gap(self) -> float:
        return self.tol

    def _solve(self, samples: Samples, y: Any, groups: Any) -> Solution:
        given = self.get_params(deep=False)
        if not (isinstance(self.tol, Real) and self.tol >= 0):
            raise ValueError(f"tol is {self.tol!r}, but it must be a number, zero or more.")
        shape = penalty_shape(samples.S, samples.names, given.get("weights"), given.get("zeros"))
        model = Model(
            self._build(samples),
            self._inverse,
            self.solver,
            self._target_gap(),
            self.max_iter,
            shape,
            given.get("reweighting"),
        )
        alpha = given.get("alpha", given.get("criterion"))
        self.alpha_ = alpha
        if "criterion" in given or (isinstance(alpha, str) and alpha in CRITERIA):
            settings = {f.name: given[f.name] for f in fields(Selector) if f.name in given}
            selector = Selector(**settings | {"criterion": alpha})
            self.alpha_, self.cv_results_ = selector.select(model, samples, y, groups)
            alpha = self.alpha_
        elif isinstance(alpha, str):
            alpha = self._learned(alpha, samples)
        elif not (np.asarray(alpha).dtype.kind in "iuf" and np.all(np.asarray(alpha) >= 0)):
            raise ValueError(f"alpha is {alpha}, but a penalty is a number that is not negative.")
        solution, self.penalty_ = model.fit(samples.S, alpha)
        return solution

    def _learned(self, alpha: str, samples: Samples) -> Any:
        stored = alpha.endswith((".safetensors", ".ckpt"))
        if not (alpha == "learned" or stored):
            raise ValueError(
                f"alpha is {alpha!r}. Pass a number, one of {', '.join(CRITERIA)} and learned, "
                "or the path of a trained penalty's weights."
            )
        kind, n = "precision" if self._inverse else "covariance", samples.size("A learned penalty")
        return learned_penalty(kind, samples.S, n, alpha if stored else None)
