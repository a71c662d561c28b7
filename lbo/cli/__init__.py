"""The `lbo` command."""

from lbo.cli.entry import main

__all__ = ["main"]
