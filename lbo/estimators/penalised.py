"""What the ℓ1-penalised estimators share: from the ways to give alpha to a solved model."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np

from lbo.estimators.base import MatrixEstimator
from lbo.estimators.model import Model, penalty_shape
from lbo.estimators.samples import Samples
from lbo.estimators.selection import CRITERIA, Selector
from lbo.estimators.selection.advice import advice
from lbo.estimators.selection.learned import LearnedRule, check_learned_settings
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

Replicator = Callable[[Samples], tuple[Any, Solution]]


class PenalisedEstimator(MatrixEstimator):
    """Has `alpha` or `criterion`, and any of the fields of `Selector` that it wants to expose."""

    alpha_: Any
    solver: Any
    max_iter: int | None
    ordered = False
    tune = False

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

    def _target_gap(self, samples: Samples) -> float:
        return self.tol

    def _usable_rules(self, samples: Samples) -> tuple[str, ...]:
        """Those that advice may name, since they would not be refused."""
        return ("ebic",) if samples.X is None else CRITERIA

    def _check_tol(self) -> None:
        if not (isinstance(self.tol, Real) and self.tol >= 0):
            raise ValueError(f"tol is {self.tol!r}, but it must be a number, zero or more.")

    def _model(self, samples: Samples) -> Model:
        given = self.get_params(deep=False)
        self._check_tol()
        check_learned_settings(self._choice, self.ordered, self.tune)
        shape = penalty_shape(samples.S, samples.names, given.get("weights"), given.get("zeros"))
        if shape is not None and given.get("weights") is None and np.ndim(self._choice) == 2:
            np.fill_diagonal(shape, 1)  # Forced zeros must not cancel the diagonal of alpha.
        if self._rule == "ebic" and samples.is_patchy:
            # A correlation of fewer rows is noisier, and must be larger to count.
            noise = np.sqrt(samples.counts.max() / samples.counts)
            shape = noise * (1 - np.eye(len(noise)) if shape is None else shape)
        return Model(
            self._build(samples),
            self._inverse,
            self.solver,
            self._target_gap(samples),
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
            return self._solve_learned(model, samples, y, groups)
        elif not (np.asarray(alpha).dtype.kind in "iuf" and np.all(np.asarray(alpha) >= 0)):
            raise ValueError(f"alpha is {alpha}, but a penalty is a number that is not negative.")
        else:
            self._warn_of_idle_settings()
        solution, self.penalty_ = model.fit(samples.S, alpha)
        if self._rule in CRITERIA:
            self._advise(self._choice, alpha, solution, samples, grid_end)
        return solution

    def _replicator(self, samples: Samples) -> Replicator:
        """For the bootstrap: from a resample to its edges and its answer."""
        model = replace(self._model(samples), tol=RESAMPLE_GAP)
        alpha, rule = self.alpha_, None
        if isinstance(alpha, str):
            rule = LearnedRule.named(alpha, model, self.ordered, getattr(self, "tuning_", None))
            model, alpha = rule.model, rule.predict(samples).weights

        def replicate(resample: Samples) -> tuple[Any, Solution]:
            # A pooled target comes from the rows, and its weights belong to it.
            S, penalty = rule.predict(resample) if rule and self.ordered else (resample.S, alpha)
            solution, _ = model.fit(S, penalty, self.solution_)
            return solution.matrix != 0, solution

        return replicate

    def _advise(
        self,
        rule: str,
        alpha: float | None,
        solution: Solution,
        samples: Samples,
        grid_end: str | None = None,
    ) -> None:
        usable = self._usable_rules(samples)
        if message := advice(rule, alpha, solution.matrix, samples, grid_end, usable):
            warnings.warn(message, stacklevel=4)

    def _warn_of_idle_settings(self) -> None:
        """Not an error, since a search over criteria holds the others' settings fixed."""
        for name, parameter in inspect.signature(type(self)).parameters.items():
            rules, value = _RULES_OF.get(name, ()), getattr(self, name, None)
            untouched = value is parameter.default or (
                isinstance(value, Real) and value == parameter.default
            )
            used = self._rule in rules or (name == "cv" and self.tune)
            if rules and not untouched and not used:
                message = f"{name} has no effect: it serves only {' and '.join(map(repr, rules))}."
                warnings.warn(f"{message} Leave it out.", stacklevel=4)

    def _solve_learned(self, model: Model, samples: Samples, y: Any, groups: Any) -> Solution:
        rule = LearnedRule.named(self._choice, model, self.ordered)
        self._warn_of_idle_settings()
        if self.tune:
            given = self.get_params(deep=False)
            rule = rule.tuned(samples, given["cv"], y, groups, given["verbose"])
            self.tuning_, self.tuning_results_ = rule.tuning, rule.trials
        target, weights = rule.predict(samples)
        if self.ordered:
            self.target_ = target
        solution, self.penalty_ = rule.model.fit(target, weights)
        if np.count_nonzero(solution.matrix) == len(target):
            self._advise("learned", None, solution, samples)
        return solution
