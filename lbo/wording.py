"""Pieces of messages, and how a warning is given."""

import shlex
import sys
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import FrameType
from typing import Any, Self


@dataclass(eq=False)
class Advice(UserWarning):
    """A finding, and sentences on what to do, each under the flag of `lbo fit` that it names.

    `trait` is the same for all findings of one kind, of which one is enough.
    """

    finding: str = ""
    remedies: Mapping[str, str] = field(default_factory=dict)
    trait: str = ""

    def __post_init__(self) -> None:
        self.args = (self.message,)

    @property
    def message(self) -> str:
        """The whole text."""
        return " ".join([self.finding, *self.remedies.values()])

    def without(self, flags: Collection[str]) -> Self:
        """With no remedy that names one of these. A flag without a value stands for any value."""
        fitting = {
            flag: sentence
            for flag, sentence in self.remedies.items()
            if flag not in flags and flag.split()[0] not in flags
        }
        return replace(self, remedies=fitting)


def listed(items: Sequence[str], most: int = 30) -> str:
    """The first few items, and how many more there are."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def counted(count: Any, one: str, several: str | None = None) -> str:
    """A count and the words that agree with it: "1 edge", "2 edges", or "2 rows have"."""
    return f"1 {one}" if count == 1 else f"{count} {several or one + 's'}"


def values_missing(count: int) -> str:
    """How many values are missing, as a clause."""
    return f"{counted(count, 'value is', 'values are')} missing"


def exclude_flags(names: Sequence[str]) -> list[str]:
    """The flags of `lbo fit` that set these columns aside, as they are typed in a shell."""
    # After a space, a name that starts with a dash would be taken for a flag.
    return [f"--exclude{'=' if name.startswith('-') else ' '}{shlex.quote(name)}" for name in names]


def as_flag(option: str) -> str:
    """An option as it is typed: max_iter is --max-iter."""
    return "--" + option.replace("_", "-")


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """A warning that points to the user's own line, however deep in lbo it arises."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lbo."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
