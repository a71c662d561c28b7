"""The fit of an ℓ1-penalised estimator: from each way to give alpha to a solved problem."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np

from lbo.estimators.inference.discovery import Discovery
from lbo.estimators.inference.errors import METHODS as TESTABLE_METHODS
from lbo.estimators.model import Model, penalty_shape
from lbo.estimators.samples import Samples
from lbo.estimators.selection import CRITERIA, Selector
from lbo.estimators.selection.advice import advice
from lbo.estimators.selection.learned import LearnedRule, check_learned_settings
from lbo.estimators.tiled.model import TiledModel
from lbo.estimators.tiled.samples import TiledSamples
from lbo.inputs.arrays import unwrapped
from lbo.problems import TiledProblem
from lbo.solvers import Solution
from lbo.wording import warn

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
_RESAMPLE_GAP = 1e-6

Replicator = Callable[[Samples], tuple[Any, Solution]]


@dataclass(frozen=True)
class PenaltySettings:
    """The parameters that describe an estimator's penalty. It need not offer them all."""

    alpha: Any
    weights: Any = None
    zeros: Any = None
    reweighting: str | None = None
    ordered: bool = False
    tune: bool = False

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """The `criterion` of a CV class counts as its alpha."""
        given = estimator.get_params(deep=False)
        offered = {field.name: given[field.name] for field in fields(cls) if field.name in given}
        return cls(**{"alpha": given.get("criterion")} | offered)

    @property
    def rule(self) -> str | None:
        """The name of what chooses alpha, or the path of a learned penalty."""
        return self.alpha if isinstance(self.alpha, str) else None


class PenalisedFit:
    """Carries out an estimator's fit on one table, and gives it the attributes of its penalty.

    Parameters
    ----------
    build : functools.partial
        A class of problems with its settings, which still takes S and the penalty.
    gap : float
        The relative duality gap to reach.
    rules : tuple of str
        Those that the estimator has for choosing alpha, apart from a learned penalty.
    """

    def __init__(
        self,
        estimator: Any,
        samples: Samples,
        build: partial[Any],
        gap: float,
        rules: tuple[str, ...] = CRITERIA,
    ) -> None:
        self.estimator, self.samples, self.rules = estimator, samples, rules
        self.penalty = PenaltySettings.of(estimator)
        self.model = self._model(build, gap)

    def solve(self, y: Any, groups: Any) -> Solution:
        """`y` and `groups` are for a cross-validation splitter."""
        if self._is_tested:
            return self._solve_tested()
        if self.penalty.rule in CRITERIA or hasattr(self.estimator, "criterion"):
            return self._solve_selected(y, groups)
        if self.penalty.rule is not None:
            return self._solve_learned(y, groups)
        return self._solve_given()

    def replicator(self) -> Replicator:
        """For the bootstrap of the fitted estimator: from a resample to its edges and answer."""
        model, fitted = replace(self.model, tol=_RESAMPLE_GAP), self.estimator.solution_
        if self._is_tested:
            return Discovery(model, self.estimator.fdr).replicator(self.samples, fitted)
        alpha, ordered, rule = self.estimator.alpha_, self.penalty.ordered, None
        if isinstance(alpha, str):
            tuning = getattr(self.estimator, "tuning_", None)
            rule = LearnedRule.named(alpha, model, ordered, tuning)
            model, alpha = rule.model, rule.predict(self.samples).weights

        def replicate(resample: Samples) -> tuple[Any, Solution]:
            # An ordered network also predicts what replaces S, and its weights belong to that.
            S, penalty = rule.predict(resample) if rule and ordered else (resample.S, alpha)
            solution, _ = model.fit(S, penalty, fitted)
            return solution.matrix != 0, solution

        return replicate

    @property
    def _is_tested(self) -> bool:
        return self.penalty.rule == "fdr" and "fdr" in self.rules

    def _model(self, build: partial[Any], gap: float) -> Model:
        estimator, samples, penalty = self.estimator, self.samples, self.penalty
        solving = (estimator.estimates == "precision", estimator.solver, gap, estimator.max_iter)
        if isinstance(samples, TiledSamples):
            tiled: Any = partial(TiledProblem.of, build.func, **build.keywords)
            return TiledModel(tiled, *solving)
        check_learned_settings(penalty.alpha, penalty.ordered, penalty.tune)
        shape = penalty_shape(samples.S, samples.names, penalty.weights, penalty.zeros)
        if shape is not None and penalty.weights is None and np.ndim(penalty.alpha) == 2:
            np.fill_diagonal(shape, 1)  # Forced zeros must not cancel the diagonal of alpha.
        if penalty.rule == "ebic" and samples.is_patchy:
            # A correlation of fewer rows is noisier, and must be larger to count.
            noise = np.sqrt(samples.counts.max() / samples.counts)
            shape = noise * (1 - np.eye(len(noise)) if shape is None else shape)
        return Model(build, *solving, shape, penalty.reweighting, estimator._device())

    def _solve_given(self) -> Solution:
        alpha = unwrapped(self.penalty.alpha, "alpha")
        if not (np.asarray(alpha).dtype.kind in "iuf" and np.all(np.asarray(alpha) >= 0)):
            raise ValueError(f"alpha is {alpha}, but a penalty is a number that is not negative.")
        self._warn_of_idle_settings()
        self.estimator.alpha_ = alpha
        solution, self.estimator.penalty_ = self.model.fit(self.samples.S, alpha)
        return solution

    def _solve_selected(self, y: Any, groups: Any) -> Solution:
        estimator, given = self.estimator, self.estimator.get_params(deep=False)
        settings = {f.name: given[f.name] for f in fields(Selector) if f.name in given}
        selector = Selector(**settings | {"criterion": self.penalty.alpha})
        self._warn_of_idle_settings()
        choice = selector.select(self.model, self.samples, y, groups)
        estimator.alpha_, estimator.cv_results_ = choice.alpha, choice.curve
        if choice.frequency is not None:
            estimator.edge_frequency_ = choice.frequency
        solution, estimator.penalty_ = self.model.fit(self.samples.S, choice.alpha)
        self._advise(selector.criterion, choice.alpha, solution, choice.grid_end)
        return solution

    def _solve_learned(self, y: Any, groups: Any) -> Solution:
        estimator = self.estimator
        rule = LearnedRule.named(self.penalty.alpha, self.model, self.penalty.ordered)
        self._warn_of_idle_settings()
        if self.penalty.tune:
            rule = rule.tuned(self.samples, estimator.cv, y, groups, estimator.verbose)
            estimator.tuning_, estimator.tuning_results_ = rule.tuning, rule.trials
        target, weights = rule.predict(self.samples)
        if self.penalty.ordered:
            estimator.target_ = target
        estimator.alpha_ = self.penalty.alpha
        solution, estimator.penalty_ = rule.model.fit(target, weights)
        if np.count_nonzero(solution.matrix) == len(target):
            self._advise("learned", None, solution)
        return solution

    def _solve_tested(self) -> Solution:
        if self._is_weighted:
            raise ValueError(
                "'fdr' does not shrink the edges that it keeps, so it takes no weights and no "
                "reweighting. Leave them out, or choose alpha by 'ebic'."
            )
        self._warn_of_idle_settings()
        estimator, rule = self.estimator, Discovery(self.model, self.estimator.fdr)
        estimator.inference_ = rule.test(self.samples)
        kept = estimator.inference_.where(estimator.inference_.q_value <= rule.fdr)
        solution, estimator.penalty_, estimator.alpha_ = rule.refit(self.samples, kept)
        self._advise("fdr", None, solution)
        return solution

    @property
    def _is_weighted(self) -> bool:
        return self.penalty.weights is not None or self.penalty.reweighting is not None

    def _advise(
        self, rule: str, alpha: float | None, solution: Solution, grid_end: str | None = None
    ) -> None:
        """The advice names only rules that this table would not be refused for."""
        usable = set(self.rules)
        if self.samples.X is None:
            usable -= {"cv", "stars"}
        if self._is_weighted or self.samples.method not in TESTABLE_METHODS:
            usable -= {"fdr"}
        if warning := advice(rule, alpha, solution.matrix, self.samples, grid_end, usable):
            warn(warning)

    def _warn_of_idle_settings(self) -> None:
        """Not an error, since a search over criteria holds the others' settings fixed."""
        for name, parameter in inspect.signature(type(self.estimator)).parameters.items():
            rules, value = _RULES_OF.get(name, ()), getattr(self.estimator, name, None)
            untouched = value is parameter.default or (
                isinstance(value, Real) and value == parameter.default
            )
            used = self.penalty.rule in rules or (name == "cv" and self.penalty.tune)
            if rules and not untouched and not used:
                served = " and ".join(map(repr, rules))
                warn(f"{name} has no effect: it serves only {served}. Leave it out.")
