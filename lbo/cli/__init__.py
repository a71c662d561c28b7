"""The `lbo` command."""

from lbo.cli.entry import main
from lbo.cli.streams import tolerate_any_text

__all__ = ["main", "tolerate_any_text"]
