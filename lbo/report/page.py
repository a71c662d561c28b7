"""Render a template, with every value escaped and every figure inlined."""

import base64
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(
    loader=PackageLoader("lbo.report"), autoescape=True, undefined=StrictUndefined
)


def render(template: str, **values: Any) -> str:
    """The page, as text."""
    return _TEMPLATES.get_template(template).render(**values)


def png_uri(image: bytes) -> str:
    """A PNG as an image that needs no file of its own."""
    return "data:image/png;base64," + base64.b64encode(image).decode()


def svg_uri(document: str) -> str:
    """An SVG document as an image that needs no file of its own."""
    return "data:image/svg+xml;base64," + base64.b64encode(document.encode()).decode()


def excerpt(shown: int, total: int, file: str) -> str:
    """What to say below the first rows of a table."""
    if shown < total:
        return f"These are the first {shown} of {total}. All are in {file}."
    return f"They are also in {file}." if total > 1 else f"It is also in {file}."


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text, with numbers to three digits."""

    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, float):
            return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:z.3g}"
        return str(value)

    return table.map(cell)
