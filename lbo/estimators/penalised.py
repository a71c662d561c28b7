"""What the ℓ1-penalised estimators share: from the ways to give alpha to a solved model."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.estimators.base import MatrixEstimator
from lbo.estimators.model import Model, penalty_shape
from lbo.estimators.samples import Samples
from lbo.estimators.selection import CRITERIA, Selector
from lbo.estimators.selection.advice import advice
from lbo.solvers import Solution

# The rules that use each of these settings.
_RULES_OF = {
    "alphas": CRITERIA,
    "n_refinements": ("cv", "ebic"),
    "cv": ("cv",),
    "gamma": ("ebic",),
    "instability": ("stars",),
    "fdr": ("fdr",),
}
# An edge's frequency and a strength's interval need no more than this relative gap.
RESAMPLE_GAP = 1e-6

Replicator = Callable[[Samples], tuple[ndarray, Solution]]


class PenalisedEstimator(MatrixEstimator):
    """Has `alpha` or `criterion`, and any of the fields of `Selector` that it wants to expose."""

    alpha_: Any
    solver: Any
    max_iter: int | None

    @property
    def _choice(self) -> Any:
        """alpha as it was given, or the criterion."""
        given = self.get_params(deep=False)
        return given.get("alpha", given.get("criterion"))

    @property
    def _rule(self) -> str | None:
        return self._choice if isinstance(self._choice, str) else None

    def _build(self, samples: Samples) -> Any:
        """The function from S and a penalty to the problem."""
        raise NotImplementedError

    def _target_gap(self) -> float:
        return self.tol

    def _model(self, samples: Samples) -> Model:
        given = self.get_params(deep=False)
        if not (isinstance(self.tol, Real) and self.tol >= 0):
            raise ValueError(f"tol is {self.tol!r}, but it must be a number, zero or more.")
        shape = penalty_shape(samples.S, samples.names, given.get("weights"), given.get("zeros"))
        if self._rule == "ebic" and samples.is_patchy:
            # A correlation of fewer rows is noisier, and must be larger to count.
            noise = np.sqrt(samples.counts.max() / samples.counts)
            shape = noise * (1 - np.eye(len(noise)) if shape is None else shape)
        return Model(
            self._build(samples),
            self._inverse,
            self.solver,
            self._target_gap(),
            self.max_iter,
            shape,
            given.get("reweighting"),
            self._device(),
        )

    def _solve(self, samples: Samples, y: Any, groups: Any) -> Solution:
        given, model = self.get_params(deep=False), self._model(samples)
        self.alpha_ = alpha = self._choice
        grid_end = None
        if "criterion" in given or self._rule in CRITERIA:
            settings = {f.name: given[f.name] for f in fields(Selector) if f.name in given}
            selector = Selector(**settings | {"criterion": alpha})
            self._warn_of_idle_settings()
            choice = selector.select(model, samples, y, groups)
            self.alpha_ = alpha = choice.alpha
            self.cv_results_, grid_end = choice.curve, choice.grid_end
            if choice.frequency is not None:
                self.edge_frequency_ = choice.frequency
        elif self._rule:
            alpha = self._learned(alpha, samples)
        elif not (np.asarray(alpha).dtype.kind in "iuf" and np.all(np.asarray(alpha) >= 0)):
            raise ValueError(f"alpha is {alpha}, but a penalty is a number that is not negative.")
        else:
            self._warn_of_idle_settings()
        solution, self.penalty_ = model.fit(samples.S, alpha)
        if self._rule in CRITERIA:
            self._advise(advice(self._choice, alpha, solution.matrix, samples, grid_end))
        elif self._rule and np.count_nonzero(solution.matrix) == len(samples.S):
            self._advise(advice("learned", None, solution.matrix, samples))
        return solution

    def _replicator(self, samples: Samples) -> Replicator:
        """For the bootstrap: from a resample to its edges and its answer."""
        model = replace(self._model(samples), tol=RESAMPLE_GAP)
        learned = isinstance(self.alpha_, str)
        alpha = self._learned(self.alpha_, samples) if learned else self.alpha_

        def replicate(resample: Samples) -> tuple[ndarray, Solution]:
            solution, _ = model.fit(resample.S, alpha, self.solution_)
            return solution.matrix != 0, solution

        return replicate

    def _advise(self, message: str | None) -> None:
        if message:
            warnings.warn(message, stacklevel=4)

    def _warn_of_idle_settings(self) -> None:
        """Not an error, since a search over criteria holds the others' settings fixed."""
        for name, parameter in inspect.signature(type(self)).parameters.items():
            rules, value = _RULES_OF.get(name, ()), getattr(self, name, None)
            untouched = value is parameter.default or (
                isinstance(value, Real) and value == parameter.default
            )
            if rules and not untouched and self._rule not in rules:
                message = f"{name} has no effect: it serves only {' and '.join(map(repr, rules))}."
                warnings.warn(f"{message} Leave it out.", stacklevel=4)

    def _learned(self, alpha: str, samples: Samples) -> Any:
        from lbo.learned import learned_penalty

        stored = alpha.endswith((".safetensors", ".ckpt"))
        if not (alpha == "learned" or stored):
            raise ValueError(
                f"alpha is {alpha!r}. Pass a number, one of {', '.join(CRITERIA)} and learned, "
                "fdr for a precision, or the path of a trained penalty's weights."
            )
        self._warn_of_idle_settings()
        n = samples.size("A learned penalty")
        return learned_penalty(self.estimates, samples.S, n, alpha if stored else None)
