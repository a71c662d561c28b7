"""From the flags of `lbo fit` to an estimator."""

import inspect
from collections.abc import Mapping
from typing import Any

from lbo import estimators
from lbo.estimators.base import MatrixEstimator
from lbo.estimators.selection import CRITERIA
from lbo.learned import LBO

# For each model, the class that takes a penalty and the class that takes a criterion.
_CLASSES: dict[str, tuple[Any, Any]] = {
    "precision": (estimators.GraphicalLasso, estimators.GraphicalLassoCV),
    "covariance": (estimators.SparseCovariance, estimators.SparseCovarianceCV),
    "barrier": (estimators.SparseCovariance, estimators.SparseCovarianceCV),
    "toeplitz": (estimators.ToeplitzPrecision, None),
    "lowrank": (estimators.LowRankSparseCovariance, None),
}
_RENAMED = {"n": "n_samples", "folds": "cv", "jobs": "n_jobs"}
_PASSED_ON = (
    *("reweighting", "floor", "ceiling", "tau", "bandwidth", "rank_threshold", "q", "solver"),
    *("tol", "max_iter", "covariance", "missing", "standardize", *_RENAMED),
)


def penalty_choice(options: Mapping[str, Any]) -> float | str:
    """--alpha as a number, or the name of a way to choose it."""
    text = options["alpha"]
    if text is None:
        sampled = options["input"] != "covariance"
        return "cv" if options["model"] != "precision" and sampled else "ebic"
    if text in (*CRITERIA, "learned"):
        return text
    try:
        alpha = float(text)
    except ValueError:
        raise ValueError(
            f"--alpha is {text!r}. Pass a number, cv, ebic, stars or learned."
        ) from None
    if not 0 <= alpha < float("inf"):
        raise ValueError(f"--alpha is {text}, but a penalty must be finite and not negative.")
    return alpha


def estimator_for(options: Mapping[str, Any], alpha: float | str) -> MatrixEstimator:
    """Raises ValueError for a flag that the model would ignore."""
    fixed, selecting = _CLASSES[options["model"]]
    cls = selecting if selecting and alpha in CRITERIA else fixed
    accepted = inspect.signature(cls).parameters
    settings: dict[str, Any] = {"criterion" if cls is selecting else "alpha": alpha}
    settings |= {"n_jobs": -1} if "n_jobs" in accepted else {}
    settings |= {"tau": 1e-4} if options["model"] == "barrier" else {}
    for flag in _PASSED_ON:
        if options[flag] is None:
            continue
        if _RENAMED.get(flag, flag) not in accepted:
            raise ValueError(
                f"--{flag.replace('_', '-')} does not apply to --model {options['model']} with "
                f"--alpha {alpha}. Leave it out."
            )
        settings[_RENAMED.get(flag, flag)] = options[flag]
    if options["input"] == "covariance":
        if options["covariance"] is not None:
            raise ValueError("--covariance needs samples, not --input covariance. Leave it out.")
        settings["covariance"] = "precomputed"
    elif options["n"] is not None:
        raise ValueError("--n applies to --input covariance only. Add that, or leave --n out.")
    if options["weights"] is not None:
        if (options["solver"] == "lbo") == (alpha == "learned"):
            raise ValueError("--weights needs either --solver lbo or --alpha learned.")
        learned = {"alpha": options["weights"]} if alpha == "learned" else None
        settings |= learned or {"solver": LBO(options["weights"])}
    return cls(**settings)
