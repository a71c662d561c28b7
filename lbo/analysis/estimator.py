"""From the options and a rule to the estimator that carries them out."""

import inspect
from collections.abc import Collection
from functools import cache
from typing import Any

from lbo import estimators
from lbo.analysis.options import AnalysisOptions
from lbo.estimators.selection import CRITERIA
from lbo.learned import LBO, Tian
from lbo.wording import as_flag

# For each model, the class that takes a penalty and the class that takes a criterion.
_CLASSES: dict[str, tuple[Any, Any]] = {
    "precision": (estimators.GraphicalLasso, estimators.GraphicalLassoCV),
    "covariance": (estimators.SparseCovariance, estimators.SparseCovarianceCV),
    "barrier": (estimators.SparseCovariance, estimators.SparseCovarianceCV),
    "toeplitz": (estimators.ToeplitzPrecision, None),
    "lowrank": (estimators.LowRankSparseCovariance, None),
    "latent": (estimators.LatentGraphicalLasso, None),
    "joint": (estimators.JointGraphicalLasso, None),
}
# The models that choose a second penalty along with alpha, and its option.
SECOND_PENALTY = {"latent": "rank_penalty", "joint": "coupling"}
# The options that serve one rule only.
RULE_OF = {"fdr": "fdr", "gamma": "ebic", "ordered": "learned", "tune": "learned", "folds": "cv"}
# The options that are parameters of an estimator, and those whose name differs there.
_RENAMED = {"n": "n_samples", "folds": "cv"}
_PASSED_ON = (
    *("reweighting", "floor", "ceiling", "tau", "bandwidth", "rank_threshold", "q", "solver"),
    *("tol", "max_iter", "covariance", "missing", "standardize", "device", "fdr", "gamma"),
    *("rank_penalty", "coupling", "kind", "balanced", "ordered", "tune", *_RENAMED),
)


def estimator_for(options: AnalysisOptions, alpha: float | str) -> Any:
    """Raises ValueError for an option that the model would ignore."""
    fixed, selecting = _CLASSES[options.model]
    if options.model in SECOND_PENALTY:
        return _two_penalty_estimator(fixed, options, alpha)
    cls = selecting if selecting and alpha in CRITERIA else fixed
    accepted = inspect.signature(cls).parameters
    settings: dict[str, Any] = {"criterion" if cls is selecting else "alpha": alpha}
    settings |= {"n_jobs": options.jobs or -1} if "n_jobs" in accepted else {}
    settings |= {"sparse": options.sparse} if "sparse" in accepted else {}
    settings |= {"tau": 1e-4} if options.model == "barrier" else {}
    # The low-rank model cross-validates its rank threshold at a fixed alpha too.
    chooses_rank = "rank_threshold" in accepted and options.rank_threshold is None
    rules = (alpha, "cv") if chooses_rank or options.tune else (alpha,)
    return cls(**settings | _passed_on(options, accepted, alpha, rules))


def idle_options(options: AnalysisOptions, estimator: Any) -> list[str]:
    """A warning for each option that is accepted although the estimator does not use it."""
    if options.folds is None or estimator.cv is not None:
        return []
    return ["--folds has no effect: it serves only --alpha cv. Add that, or leave --folds out."]


@cache
def has_tests(model: str) -> bool:
    """Whether the edges of this model can be chosen by testing each pair."""
    return "fdr" in inspect.signature(_CLASSES[model][0]).parameters


def model_as_asked(options: AnalysisOptions) -> str:
    """For a message: there is no --model joint."""
    return "groups or windows" if options.model == "joint" else f"--model {options.model}"


def _two_penalty_estimator(cls: Any, options: AnalysisOptions, alpha: float | str) -> Any:
    """A rule in alpha chooses both penalties. Beside a number, the EBIC chooses the other."""
    settings: dict[str, Any] = {"n_jobs": options.jobs or -1}
    if alpha in ("cv", "ebic"):
        settings["criterion"] = alpha
    elif isinstance(alpha, str):
        raise ValueError(
            f"--alpha {alpha} does not apply to {model_as_asked(options)}. Use ebic or cv."
        )
    else:
        settings["alpha"] = alpha
        if not options.is_given(SECOND_PENALTY[options.model]):
            settings["criterion"] = "ebic" if options.folds is None else "cv"
    accepted, rules = inspect.signature(cls).parameters, (alpha, settings.get("criterion"))
    return cls(**settings | _passed_on(options, accepted, alpha, rules))


def _passed_on(
    options: AnalysisOptions, accepted: Collection[str], alpha: float | str, rules: Collection[Any]
) -> dict[str, Any]:
    """The options as the estimator's parameters. `rules` are those that will choose something."""
    settings: dict[str, Any] = {}
    selects = ("cv" in accepted and "tune" not in accepted) or alpha == "fdr"
    for name in filter(options.is_given, _PASSED_ON):
        parameter = _RENAMED.get(name, name)
        if name == "folds" and "cv" not in rules and selects:
            continue  # Release 0.1 took it under any rule, so `idle_options` warns of it.
        if parameter not in accepted or RULE_OF.get(name, alpha) not in rules:
            raise ValueError(
                f"{as_flag(name)} does not apply to {model_as_asked(options)} with "
                f"--alpha {alpha}. Leave it out."
            )
        settings[parameter] = getattr(options, name)
    if options.is_precomputed:
        settings["covariance"] = "precomputed"
    if options.weights is not None:
        learned_solver = {solver.name: solver for solver in (LBO, Tian)}.get(str(options.solver))
        if (learned_solver is not None) == (alpha == "learned"):
            raise ValueError("--weights needs either --solver lbo or tian, or --alpha learned.")
        if learned_solver is None:
            settings["alpha"] = options.weights
        else:
            settings["solver"] = learned_solver(options.weights)
    return settings
