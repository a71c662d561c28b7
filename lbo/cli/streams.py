"""Printing that cannot fail, whatever the terminal's encoding."""

import io
import sys

_CAN_FAIL = ("strict", "surrogateescape", "surrogatepass")


def tolerate_any_text() -> None:
    """Print as an escape what the stream's encoding lacks, such as λ in Windows' cp1252."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in _CAN_FAIL:
            stream.reconfigure(errors="backslashreplace")


def print_warning(warning: Warning | str) -> None:
    print(f"warning: {warning}", file=sys.stderr)
