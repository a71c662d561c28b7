"""Pieces of messages."""

from collections.abc import Sequence


def listed(items: Sequence[str], most: int = 30) -> str:
    """The first few items, and how many more there are."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def as_flag(option: str) -> str:
    """An option as it is typed: max_iter is --max-iter."""
    return "--" + option.replace("_", "-")
