"""The files that `lbo fit` and `lbo evaluate` write, and reading them back."""

import csv
import html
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

from lbo.files.writers.atomic import write_together
from lbo.files.writers.spreadsheet import as_text, from_text

FORMAT_VERSION = 1

_FIT_FILES = (
    *("matrix.csv", "partial_correlation.csv", "correlation.csv", "low_rank.csv", "sparse.csv"),
    *("edges.csv", "nodes.csv", "selection.csv", "frequency.csv", "network.graphml"),
    *("network.svg", "heat_map.svg", "spectrum.svg", "selection.svg", "edge_counts.svg"),
    *("loadings.csv", "matrices.csv", "comparison.csv", "differences.csv"),
    *(
        "loadings.svg",
        "shared_edges.svg",
        "shared_estimates.svg",
        "differing_edges.svg",
        "differences.svg",
    ),
    *("row_matrix.csv", "row_edges.csv", "row_nodes.csv", "row_network.graphml"),
    *("row_network.svg", "changes.csv"),
    *("matrix.mtx", "partial_correlation.mtx", "correlation.mtx", "frequency.mtx"),
    *("sparse_certificate.npz", "certificate.npz", "report.html", "summary.json"),
)
_GRAPHML_TYPES = {"f": "double", "i": "long"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class _CsvText(io.StringIO):
    """Takes rows that end in ENDING, and keeps them with a line feed alone.

    A CSV writer quotes only the line breaks that its own rows end in. A bare carriage return in a
    name would otherwise split its row, and what follows it could run as a formula.
    """

    ENDING = "\r\n"

    def write(self, row: str) -> int:
        return super().write(row.removesuffix(self.ENDING) + "\n")


def check_destination(out: Path, *sources: str | Path | None) -> None:
    """Refuse, before any work, a folder that cannot take the results or that holds an input."""
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ValueError(f"{existing} is a file, not a folder. Pass another --out.")
    for source in filter(None, sources):
        if any((out / name).resolve() == Path(source).resolve() for name in _FIT_FILES):
            raise ValueError(f"The results would overwrite the input {source}. Pass another --out.")


def write_fit(out: Path, files: Mapping[str, bytes]) -> None:
    """Replace an earlier fit's files, including those that only it had."""
    try:
        summary = read_summary(out / "summary.json")
    except ValueError:
        summary = {}
    # A summary without a list of files is from a release that had only these two optional ones.
    parts = ["low_rank.csv", "sparse.csv"] if summary.get("model") == "lowrank" else []
    earlier = summary.get("files") or parts
    write_together(out, files, remove=[name for name in _FIT_FILES if name in earlier])


def matrix_csv(matrix: ndarray, names: Sequence[str]) -> bytes:
    """With the names in the first row and column, and every digit that float64 holds."""
    text, labels = _CsvText(), [as_text(name) for name in names]
    writer = csv.writer(text, lineterminator=text.ENDING)
    writer.writerow(["", *labels])
    for label, row in zip(labels, matrix, strict=True):
        cells, filled = np.full(len(row), "0", object), np.flatnonzero(row)
        cells[filled] = list(map(repr, row[filled].tolist()))
        writer.writerow([label, *cells])
    return text.getvalue().encode()


def matrices_csv(stack: ndarray, groups: Sequence[str], names: Sequence[str]) -> bytes:
    """The groups' matrices one below another, with the group and the name in the first columns."""
    index = pd.MultiIndex.from_product([map(as_text, groups), map(as_text, names)])
    table = pd.DataFrame(stack.reshape(-1, len(names)), index, [as_text(name) for name in names])
    return _frame_csv(table, index_label=["group", "name"])


def table_csv(table: pd.DataFrame) -> bytes:
    """With its text guarded against being run as a formula."""

    def guarded(value: Any) -> Any:
        return as_text(value) if isinstance(value, str) else value

    return _frame_csv(table.map(guarded).rename(columns=guarded), index=False)


def _frame_csv(table: pd.DataFrame, **settings: Any) -> bytes:
    text = _CsvText()
    table.to_csv(text, lineterminator=text.ENDING, **settings)
    return text.getvalue().encode()


def graphml(nodes: pd.DataFrame, edges: pd.DataFrame) -> bytes:
    """Nodes are numbered and carry their `name`, so that any name is safe."""
    ends = [pd.Index(nodes["name"]).get_indexer(edges[end]) for end in ("source", "target")]
    # Gephi reads `weight` as a strength, and drops edges whose weight is negative.
    edges = edges.drop(columns=["source", "target"])
    edges = edges.assign(weight=edges["weight"].abs(), signed_weight=edges["weight"])
    tables = {"node": nodes.assign(label=nodes["name"]), "edge": edges}
    places = {
        "node": [f'id="{j}"' for j in range(len(nodes))],
        "edge": [f'source="{i}" target="{j}"' for i, j in zip(*ends, strict=True)],
    }
    keys, items = [], []
    for tag, table in tables.items():
        cells = []
        for name, column in table.items():
            kind = _GRAPHML_TYPES.get(column.dtype.kind, "string")
            # No two keys may have one id, though both nodes and edges can have a `group`.
            key = f"edge_{name}" if tag == "edge" and name in tables["node"] else name
            keys.append(f'<key id="{key}" for="{tag}" attr.name="{name}" attr.type="{kind}"/>')
            texts = map(xml_text if kind == "string" else repr, column.tolist())
            cells.append([f'<data key="{key}">{text}</data>' for text in texts])
        rows = zip(places[tag], *cells, strict=True)
        items += [f"<{tag} {place}>{''.join(data)}</{tag}>" for place, *data in rows]
    opening = '<?xml version="1.0" encoding="utf-8"?>\n'
    opening += '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    lines = [opening, *keys, '<graph edgedefault="undirected">', *items, "</graph></graphml>\n"]
    return "\n".join(lines).encode()


def xml_text(text: str) -> str:
    """Escaped, and without the characters that XML cannot hold."""
    return html.escape(_NOT_XML.sub("\ufffd", text))


def certificate_npz(
    solution: Any, scale: ndarray, penalty: Any = None, target: Any = None
) -> bytes:
    """The dual point, the units, the penalty and any target in place of S: the gap follows."""
    return arrays_npz(dual=solution.dual, scale=scale, penalty=penalty, target=target)


def arrays_npz(**arrays: Any) -> bytes:
    """Those that are not None, by name."""
    file = io.BytesIO()
    np.savez(file, **{name: A for name, A in arrays.items() if A is not None})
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
    """Read the summary that `lbo fit` wrote.

    Parameters
    ----------
    path : str or Path
        A summary.json.

    Returns
    -------
    dict
        The fit's settings, gap, notes and warnings, under the keys that
        docs/reference/output-files.md lists.

    Raises
    ------
    ValueError
        If the file is absent or damaged, or comes from a newer release.
    """
    with _checked(path) as versions:
        summary = json.loads(Path(path).read_bytes())
        versions.append(int(summary["format_version"]))
    return summary


def read_results(path: str | Path) -> pd.DataFrame:
    """Read the rows that `lbo evaluate` wrote.

    Parameters
    ----------
    path : str or Path
        A results.csv.

    Returns
    -------
    DataFrame
        The file's rows, without the column `format_version`.

    Raises
    ------
    ValueError
        If the file is absent or damaged, or comes from a newer release.
    """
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
