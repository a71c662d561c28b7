"""Rows that are saved as they finish, so that a killed run resumes where it stopped."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

Row = dict[str, Any]

# The statuses of a row that a later run tries again, since the cause may have been mended.
FAILED = ("error", "crashed")


class Journal:
    """A JSON-lines file of rows, each under a digest of the settings that produced it."""

    def __init__(self, out: Path) -> None:
        self.path = out / "journal.jsonl"
        self._rows: dict[str, Row] = {}
        lines = self.path.read_text("utf-8").splitlines() if self.path.exists() else []
        for line in lines:
            with suppress(json.JSONDecodeError):  # A kill can cut a line short.
                entry = json.loads(line)
                self._rows[entry["key"]] = entry["row"]

    def row(self, settings: Any, compute: Callable[[], Row]) -> Row:
        """The stored row for these settings; computed and stored first if there is none."""
        key = digest(settings)
        if key not in self._rows or self._rows[key].get("status") in FAILED:
            self._rows[key] = compute()
            with self.path.open("a", encoding="utf-8") as file:
                entry = {"key": key, "row": self._rows[key]}
                file.write("\n" + json.dumps(entry, default=lambda scalar: scalar.item()))
        return self._rows[key]


def digest(settings: Any) -> str:
    """A short name for plain containers; a path to a file stands for the file's contents."""

    def contents(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: contents(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [contents(item) for item in value]
        if isinstance(value, str) and Path(value).suffix and Path(value).is_file():
            return hashlib.sha256(Path(value).read_bytes()).hexdigest()
        return value

    return hashlib.sha256(json.dumps(contents(settings), sort_keys=True).encode()).hexdigest()[:16]
