"""Shapes and axes in SVG. A plotting library takes longer to load than a small fit to run."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from lbo.files.writers.results import xml_text

INK, POSITIVE, NEGATIVE, GRID = "#1c2430", "#b2182b", "#2166ac", "#e3e7ec"
_MOST_TICKS = 7


def document(width: float, height: float, parts: Iterable[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'width="{width:g}" height="{height:g}" viewBox="0 0 {width:g} {height:g}" '
        f'font-family="sans-serif" font-size="12" fill="{INK}">'
        f'<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>\n'
    )


def element(tag: str, content: str = "", /, **attributes: object) -> str:
    """`content` is text, never markup. An underscore in an attribute's name is a hyphen."""
    written = ""
    for name, value in attributes.items():
        shown = f"{value:.1f}" if isinstance(value, float) else value
        written += f' {name.replace("_", "-")}="{shown}"'
    return f"<{tag}{written}>{xml_text(content)}</{tag}>"


def text(x: float, y: float, content: str, anchor: str = "middle", **style: object) -> str:
    return element("text", content, x=x, y=y, text_anchor=anchor, **style)


def upright(x: float, y: float, content: str, anchor: str = "middle", **style: object) -> str:
    """Text that reads upwards."""
    return text(x, y, content, anchor, transform=f"rotate(-90 {x:.1f} {y:.1f})", **style)


def paragraph(content: str, top: float, width: float) -> tuple[list[str], float]:
    """Text in lines that fit a document of this width, and the height at which they end."""
    lines = textwrap.wrap(content, int((width - 24) / 6.3))
    parts = [text(12.0, top + 15.0 * (k + 1), each, "start") for k, each in enumerate(lines)]
    return parts, math.ceil(top + 15 * len(lines) + 10)


def short(name: str, most: int = 18) -> str:
    """A name on one line, in at most this many characters. Its end often tells it from others."""
    name = " ".join(name.split())
    end = most // 3
    return name if len(name) <= most else f"{name[: most - end - 1]}…{name[-end:]}"


def line(x1: float, y1: float, x2: float, y2: float, colour: str, **style: object) -> str:
    return element("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, **style)


@dataclass(frozen=True)
class Axis:
    """Maps `values` into the pixels from `start` to `end`, with a margin."""

    values: ndarray
    start: float
    end: float
    logarithmic: bool = False

    def __call__(self, values: ndarray | float) -> ndarray:
        low, high = self._limits()
        return self.start + (self._scaled(values) - low) / (high - low) * (self.end - self.start)

    def ticks(self) -> dict[float, str]:
        """A few round values and their labels, which are far enough apart not to overprint."""
        low, high = self._limits()
        if self.logarithmic:
            decades = range(math.floor(low), math.ceil(high) + 1)
            for multiples in ((1, 2, 5), (1, 3), (1,)):
                values = [m * 10.0**d for d in decades for m in multiples]
                values = [value for value in values if low <= math.log10(value) <= high]
                if len(values) <= _MOST_TICKS:
                    break
            if len(values) >= 3:
                return {v: f"{v:g}" for v in values[:: math.ceil(len(values) / _MOST_TICKS)]}
            low, high = 10**low, 10**high
        unit = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
        step = next(unit * m for m in (1, 2, 5, 10) if (high - low) / (unit * m) < _MOST_TICKS)
        step = max(step, 1) if self.values.dtype.kind == "i" else step
        steps = range(math.ceil(low / step), math.floor(high / step) + 1)
        return {k * step: f"{k * step:.7g}" for k in steps}

    def _scaled(self, values: ndarray | float) -> ndarray:
        return np.log10(values) if self.logarithmic else np.asarray(values, float)

    def _limits(self) -> tuple[float, float]:
        scaled = self._scaled(self.values)
        low, high = float(scaled.min()), float(scaled.max())
        size = max(abs(low), abs(high))
        margin = 0.05 * (high - low) if high - low > 1e-5 * size else 0.05 * size or 0.5
        return low - margin, high + margin
