"""The flags of `lbo fit` as one typed object. It loads no solver."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Self

from lbo.analysis.options import AnalysisOptions
from lbo.files import ReadOptions
from lbo.wording import as_flag

# The only settings that these models take, besides those for reading the file.
_OF_ANY_SOLVE = ("model", "out", "solver", "weights", "tol", "max_iter", "jobs", "device")
_TAKEN_BY = {
    "kronecker": ("alpha", "standardize", "missing", "pivot", "transform", "top"),
    "correlation": ("input", "floor", "entry_weights", "fixed"),
}


@dataclass(frozen=True)
class FitOptions:
    """How to read the files, prepare the table and analyse it, and where to write the results."""

    files: tuple[str, ...]
    reading: ReadOptions
    analysis: AnalysisOptions
    group: str | None = None
    pivot: list[str] | None = None
    transform: str | None = None
    top: int | None = None
    row_weights: str | None = None
    half_life: float | None = None
    node_groups: str | None = None
    scheduler: str | None = None
    out: str | None = None
    entry_weights: str | None = None
    fixed: list[list[str]] | None = None

    def __post_init__(self) -> None:
        if self.analysis.model in _TAKEN_BY:
            self._check_for_model(self.analysis.model)
        else:
            self._refuse(("entry_weights", "fixed"), "applies to --model correlation only")
        if self.is_joint:
            self.analysis.check_for_groups()
            self._refuse(("row_weights", "half_life"), "does not apply to groups")
        if self.analysis.is_precomputed:
            needs_rows = ("pivot", "transform", "row_weights", "half_life")
            self._refuse(needs_rows, "needs samples, not --input covariance")
        if self.top is not None and self.top < 2:
            raise ValueError(f"--top is {self.top}, but a network needs at least 2 variables.")

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """From what argparse gives. A flag that is absent or None takes its default."""
        files = (flags["file"], *flags.get("more_files", ()))
        reading = ReadOptions(**_given(flags, ReadOptions))
        return cls(files, reading, analysis_options(flags), **_given(flags, cls))

    @property
    def is_joint(self) -> bool:
        """Whether there is a network for each of several files, groups or windows."""
        return len(self.files) > 1 or self.group is not None or self.analysis.windows is not None

    def _check_for_model(self, model: str) -> None:
        """Refuse every setting that is neither at its default nor one that the model takes."""
        given = self.analysis
        not_flags = ("files", "reading", "analysis", "applied", "log_ratios")
        for settings in (self, given):
            for field in fields(settings):
                is_taken = field.name in (*not_flags, *_OF_ANY_SOLVE, *_TAKEN_BY[model])
                if not is_taken and getattr(settings, field.name) != field.default:
                    flag = as_flag(field.name).replace("--standardize", "--no-standardize")
                    raise ValueError(f"{flag} does not apply to --model {model}. Leave it out.")
        if len(self.files) > 1:
            raise ValueError(f"--model {model} takes one file. Run it on each.")
        if isinstance(given.alpha, str):
            raise ValueError(f"--model {model} takes only a number as --alpha. Or leave it out.")
        if given.missing == "pairwise":
            raise ValueError(f"--model {model} needs complete rows. Pass --missing drop.")
        if model == "correlation" and not given.is_precomputed:
            raise ValueError(
                "--model correlation repairs a matrix, not samples. Leave --input out."
            )
        if given.weights is not None and given.solver != "lbo":
            raise ValueError(
                "--weights are a network's, for --solver lbo. See --entry-weights too."
            )

    def _refuse(self, names: tuple[str, ...], reason: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(f"{as_flag(name)} {reason}. Leave it out.")


def analysis_options(flags: Mapping[str, Any]) -> AnalysisOptions:
    """The statistical ones among the flags."""
    given = _given(flags, AnalysisOptions)
    if given.get("model") == "correlation":
        given.setdefault("input", "covariance")
    with suppress(KeyError, ValueError):  # Unless it is absent, or the name of a rule.
        given["alpha"] = float(given["alpha"])
    transform = flags.get("transform")
    applied = [as_flag(name) for name in ("transpose", "pivot", "top") if flags.get(name)]
    applied += [f"--transform {transform}"] if transform else []
    return AnalysisOptions(**given, log_ratios=transform == "clr", applied=tuple(applied))


def _given(flags: Mapping[str, Any], cls: Any) -> dict[str, Any]:
    names = [field.name for field in fields(cls)]
    return {name: flags[name] for name in names if flags.get(name) is not None}
