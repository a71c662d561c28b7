"""From the flags of `lbo fit` to a rule for the edges, and an estimator."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy import ndarray

from lbo import estimators
from lbo.estimators.base import MatrixEstimator
from lbo.estimators.inference.discovery import natural_covariance, too_few_rows
from lbo.estimators.inference.errors import METHODS
from lbo.estimators.selection import CRITERIA
from lbo.inputs.moments import effective_rows, pair_counts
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
# The models that choose a second penalty along with alpha, and its flag.
_SECOND_PENALTY = {"latent": "rank_penalty", "joint": "coupling"}
_RENAMED = {"n": "n_samples", "folds": "cv"}
_PASSED_ON = (
    *("reweighting", "floor", "ceiling", "tau", "bandwidth", "rank_threshold", "q", "solver"),
    *("tol", "max_iter", "covariance", "missing", "standardize", "device", "fdr", "gamma"),
    *("rank_penalty", "coupling", "kind", "ordered", "tune", *_RENAMED),
)
# The flags that serve one rule only. All but the last choose it, if --alpha is not given.
_RULE_OF = {"fdr": "fdr", "gamma": "ebic", "ordered": "learned", "tune": "learned", "folds": "cv"}
# Beyond this many variables, the tests' dense products take minutes and gigabytes.
_MOST_TESTED = 5000


def penalty_choice(options: Mapping[str, Any]) -> float | str | None:
    """--alpha as a number or the name of a rule; None if that is for the table to decide."""
    text = options["alpha"]
    if text is None:
        for flag in ("fdr", "gamma", "ordered", "tune"):
            if options[flag] is None:
                continue
            if _RULE_OF[flag] == "learned" and options["model"] in _SECOND_PENALTY:
                raise ValueError(f"--{flag} does not apply to {_model(options)}. Leave it out.")
            return _checked_rule(options, _RULE_OF[flag])
        if _is_testable(options):
            return None
        if options["model"] in _SECOND_PENALTY:
            return "ebic" if options["folds"] is None else "cv"
        return "ebic" if options["input"] == "covariance" else "cv"
    if text in (*CRITERIA, "fdr", "learned"):
        return _checked_rule(options, text)
    try:
        alpha = float(text)
    except ValueError:
        raise ValueError(
            f"--alpha is {text!r}. Pass a number, fdr, cv, ebic, stars or learned."
        ) from None
    if not 0 <= alpha < float("inf"):
        raise ValueError(f"--alpha is {text}, but a penalty must be finite and not negative.")
    return alpha


def why_untested(options: Mapping[str, Any], X: ndarray, weights: ndarray | None) -> str | None:
    """What keeps the edges of this table from being tested, if anything."""
    p = X.shape[1]
    if not _is_testable(options):
        return f"the {options['model']} model has no tests"
    if options["covariance"] not in (None, *METHODS):
        return f"the sampling error of the {options['covariance']} covariance is not known"
    if p > _MOST_TESTED:
        return f"testing more than {_MOST_TESTED} variables is slow (--alpha fdr does it)"
    if options["input"] == "covariance":
        return "--n is not given" if options["n"] is None else too_few_rows(options["n"], p)
    if options["missing"] == "pairwise":
        return too_few_rows(float(np.median(pair_counts(X, weights))), p)
    complete = ~np.isnan(X).any(1) if options["missing"] == "drop" else np.ones(len(X), bool)
    used = None if weights is None or not complete.any() else weights[complete]
    return too_few_rows(effective_rows(int(complete.sum()), used), p)


def input_method(options: Mapping[str, Any], alpha: float | str, X: ndarray) -> str | None:
    """--covariance, or the one that the transform or the rule calls for."""
    if options["covariance"] is not None or options["input"] == "covariance":
        return options["covariance"]
    if options["transform"] == "clr":
        return "compositional"
    return natural_covariance(X) if alpha == "fdr" else None


def estimator_for(options: Mapping[str, Any], alpha: float | str) -> MatrixEstimator:
    """Raises ValueError for a flag that the model would ignore."""
    fixed, selecting = _CLASSES[options["model"]]
    if options["model"] in _SECOND_PENALTY:
        return _two_penalty_estimator(fixed, options, alpha)
    cls = selecting if selecting and alpha in CRITERIA else fixed
    accepted = inspect.signature(cls).parameters
    settings: dict[str, Any] = {"criterion" if cls is selecting else "alpha": alpha}
    settings |= {"n_jobs": options["jobs"] or -1} if "n_jobs" in accepted else {}
    settings |= {"sparse": bool(options["sparse"])} if "sparse" in accepted else {}
    settings |= {"tau": 1e-4} if options["model"] == "barrier" else {}
    # The low-rank model cross-validates its rank threshold at a fixed alpha too.
    rules = (
        alpha,
        "cv" if "rank_threshold" in accepted and options["rank_threshold"] is None else None,
        "cv" if options["tune"] else None,
    )
    return cls(**settings | _passed_on(options, accepted, alpha, rules))


def _two_penalty_estimator(cls: Any, options: Mapping[str, Any], alpha: float | str) -> Any:
    """A rule in --alpha chooses both penalties. Beside a number, the EBIC chooses the other."""
    if isinstance(alpha, str) and alpha not in ("cv", "ebic"):
        raise ValueError(f"--alpha {alpha} does not apply to {_model(options)}. Use ebic or cv.")
    settings: dict[str, Any] = {"n_jobs": options["jobs"] or -1}
    if isinstance(alpha, str):
        settings["criterion"] = alpha
    else:
        settings["alpha"] = alpha
        if options[_SECOND_PENALTY[options["model"]]] is None:
            settings["criterion"] = "ebic" if options["folds"] is None else "cv"
    accepted, rules = inspect.signature(cls).parameters, (alpha, settings.get("criterion"))
    return cls(**settings | _passed_on(options, accepted, alpha, rules))


def _passed_on(
    options: Mapping[str, Any], accepted: Mapping[str, Any], alpha: float | str, rules: Any
) -> dict[str, Any]:
    """The flags as the estimator's parameters. `rules` are those that will choose something."""
    settings: dict[str, Any] = {}
    selects = ("cv" in accepted and "tune" not in accepted) or alpha == "fdr"
    for flag in _PASSED_ON:
        if options[flag] is None:
            continue
        if flag == "folds" and "cv" not in rules and selects:
            continue  # Release 0.1 took it under any rule, so `idle_flags` warns of it.
        if _RENAMED.get(flag, flag) not in accepted or _RULE_OF.get(flag, alpha) not in rules:
            raise ValueError(
                f"{as_flag(flag)} does not apply to {_model(options)} with --alpha {alpha}. "
                "Leave it out."
            )
        settings[_RENAMED.get(flag, flag)] = options[flag]
    if options["input"] == "covariance":
        if options["covariance"] is not None:
            raise ValueError("--covariance needs samples, not --input covariance. Leave it out.")
        settings["covariance"] = "precomputed"
    elif options["n"] is not None:
        raise ValueError("--n applies to --input covariance only. Add that, or leave --n out.")
    if options["weights"] is not None:
        from lbo.learned import LBO

        if (options["solver"] == "lbo") == (alpha == "learned"):
            raise ValueError("--weights needs either --solver lbo or --alpha learned.")
        if alpha == "learned":
            settings["alpha"] = options["weights"]
        else:
            settings["solver"] = LBO(options["weights"])
    return settings


def idle_flags(options: Mapping[str, Any], estimator: Any) -> list[str]:
    """A warning for each flag that is accepted although the estimator does not use it."""
    if options["folds"] is None or getattr(estimator, "cv", None) is not None:
        return []
    return ["--folds has no effect: it serves only --alpha cv. Add that, or leave --folds out."]


def _model(options: Mapping[str, Any]) -> str:
    """The model as the user asked for it: there is no --model joint."""
    return "groups or windows" if options["model"] == "joint" else f"--model {options['model']}"


def _is_testable(options: Mapping[str, Any]) -> bool:
    return "fdr" in inspect.signature(_CLASSES[options["model"]][0]).parameters


def _checked_rule(options: Mapping[str, Any], rule: str) -> str:
    if rule == "fdr" and not _is_testable(options):
        raise ValueError(f"There are no tests for fdr with {_model(options)}. Use --alpha cv.")
    return rule
