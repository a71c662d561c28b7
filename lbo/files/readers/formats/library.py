"""The libraries that only some formats need."""

from importlib import import_module
from typing import Any

from lbo.files.content import Refusal


def optional(module: str, extra: str, form: str) -> Any:
    """Import a library of an extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise Refusal(
            f"Reading {form} needs the package {module}. Run: pip install 'lbo[{extra}]'"
        ) from None
