"""The files that `lbo fit` and `lbo evaluate` write, and reading them back."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.files.atomic import write_together
from lbo.files.spreadsheet import as_text, from_text

FORMAT_VERSION = 1

_ALWAYS = ("matrix.csv", "edges.csv", "network.graphml", "certificate.npz", "report.html")
_SOMETIMES = ("low_rank.csv", "sparse.csv")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def check_destination(out: Path, source: Path) -> None:
    """Refuse, before any work, a folder that cannot take the results or that holds the input."""
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ValueError(f"{existing} is a file, not a folder. Pass another --out.")
    if any((out / name).resolve() == source.resolve() for name in (*_ALWAYS, *_SOMETIMES)):
        raise ValueError(f"The results would overwrite the input {source}. Pass another --out.")


def write_fit(out: Path, files: Mapping[str, bytes]) -> None:
    """Replace an earlier fit's files, including the parts that only it had."""
    try:
        had_parts = read_summary(out / "summary.json").get("model") == "lowrank"
    except ValueError:
        had_parts = False
    write_together(out, files)
    for name in _SOMETIMES:
        if had_parts and name not in files:
            (out / name).unlink(missing_ok=True)


def matrix_csv(matrix: ndarray, names: Sequence[str]) -> bytes:
    """With the names in the first row and column, and every digit that float64 holds."""
    text, labels = io.StringIO(), [as_text(name) for name in names]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["", *labels])
    for label, row in zip(labels, matrix, strict=True):
        cells, filled = np.full(len(row), "0", object), np.flatnonzero(row)
        cells[filled] = list(map(repr, row[filled].tolist()))
        writer.writerow([label, *cells])
    return text.getvalue().encode()


def table_csv(table: pd.DataFrame) -> bytes:
    """With its text guarded against being run as a formula."""
    safe = table.map(lambda value: as_text(value) if isinstance(value, str) else value)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def graphml(names: Sequence[str], edges: pd.DataFrame) -> bytes:
    """Nodes are numbered and carry their `name`, so that any name is safe."""
    import networkx as nx

    graph, numbers = nx.Graph(), {name: j for j, name in enumerate(names)}
    for name, j in numbers.items():
        label = _NOT_XML.sub("\ufffd", name)
        graph.add_node(j, name=label, label=label)
    for source, target, value, weight in edges.itertuples(index=False):
        # Gephi reads `weight` as a strength, and drops edges whose weight is negative.
        graph.add_edge(
            numbers[source], numbers[target], weight=abs(weight), signed_weight=weight, value=value
        )
    file = io.BytesIO()
    nx.write_graphml(graph, file, named_key_ids=True, prettyprint=False)
    return file.getvalue()


def certificate_npz(solution: Any, scale: ndarray) -> bytes:
    """The dual point and the units of the solve, from which the gap can be recomputed."""
    file = io.BytesIO()
    np.savez(file, dual=solution.dual, scale=scale)
    return file.getvalue()


def summary_json(summary: Mapping[str, Any]) -> bytes:
    """Strict JSON, in which an infinite value is null."""
    finite = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in summary.items()
    }
    return (json.dumps(finite, indent=2, ensure_ascii=False) + "\n").encode()


def results_csv(rows: pd.DataFrame) -> bytes:
    """The version is each row's last cell, so that a row that was cut short shows it."""
    return table_csv(rows.assign(format_version=FORMAT_VERSION))


def read_summary(path: str | Path) -> dict[str, Any]:
    """A summary.json. Raises ValueError if it is damaged or comes from a newer release."""
    with _checked(path) as versions:
        summary = json.loads(Path(path).read_bytes())
        versions.append(int(summary["format_version"]))
    return summary


def read_results(path: str | Path) -> pd.DataFrame:
    """A results.csv. Raises ValueError if it is damaged or comes from a newer release."""
    with _checked(path) as versions:
        rows = pd.read_csv(path)
        versions.extend(map(int, rows.pop("format_version")))
    return rows.map(lambda value: from_text(value) if isinstance(value, str) else value)


@contextmanager
def _checked(path: str | Path) -> Iterator[list[int]]:
    versions: list[int] = []
    try:
        yield versions
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise ValueError(
            f"{path} is missing, truncated, or not a file that lbo wrote "
            f"({type(error).__name__}). Copy it again, or run again."
        ) from None
    if max(versions, default=0) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {max(versions)}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade lbo."
        )
