"""Weka's ARFF, whose text is first brought into the narrower form that liac-arff reads."""

import re
from typing import Any

import pandas as pd

from lbo.files.content import Reading, Refusal, Sheet
from lbo.files.readers.formats.frames import sheet_of

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
# A % that ends a value, as in {10%,20%}, starts no comment.
_QUOTED_OR_COMMENT = re.compile(rf"({_QUOTED})|(?<!\S)%.*|%(?![,}}]|$).*")
_QUOTED_OR_SPACE = re.compile(rf"({_QUOTED})|\s+")
_QUOTED_OR_SEPARATOR = re.compile(rf"({_QUOTED})|\s*,\s*|\s+")
_ATTRIBUTE = re.compile(rf"(@attribute (?:{_QUOTED}|\S+) )(\w+).*", re.IGNORECASE)
# liac-arff knows no dates, and cuts the fraction off a value whose attribute says integer.
_PLAIN_TYPES = {"date": "string", "integer": "real", "real": "real", "numeric": "real"}


def read_arff(data: bytes, reading: Reading) -> Sheet:
    """A nominal attribute is set aside, even if its values are numbers."""
    import arff

    # An empty line becomes a comment, so that liac-arff counts it too.
    lines = [_plain_line(line) or "%" for line in data.decode().split("\n")]
    try:
        content: Any = arff.loads("\n".join(lines))
    except arff.ArffException as error:
        raise Refusal(f"The file is not valid ARFF: {error} Correct that line.") from None
    names, types = zip(*content["attributes"], strict=True)
    sheet = sheet_of(pd.DataFrame(content["data"], columns=list(names)))
    for column, declared in zip(sheet.columns, types, strict=True):
        column.role = "nominal" if isinstance(declared, list) else None
    return sheet


def _plain_line(line: str) -> str:
    """Without a comment, with single spaces in a declaration, and with commas between values."""
    line = _outside_quotes(_QUOTED_OR_COMMENT, "", line.strip()).strip()
    if line.startswith("@"):
        return _plain_declaration(_outside_quotes(_QUOTED_OR_SPACE, " ", line))
    if re.search(r"[,\s]\{[^{}]*\}$", line):
        raise Refusal(
            "The ARFF file gives its rows weights in braces, which lbo does not read. Put them in "
            "a column, and name it with --row-weights."
        )
    is_plain = line.startswith("{") or not re.search(r"\s", line)
    return line if is_plain else _outside_quotes(_QUOTED_OR_SEPARATOR, ",", line)


def _plain_declaration(line: str) -> str:
    attribute = _ATTRIBUTE.fullmatch(line)
    if attribute is None:
        return line
    kind = attribute[2].lower()
    if kind == "relational":
        raise Refusal(
            "The ARFF file has a relational attribute, a table within each row, which lbo does "
            "not read. Save one flat table."
        )
    return attribute[1] + _PLAIN_TYPES[kind] if kind in _PLAIN_TYPES else line


def _outside_quotes(pattern: re.Pattern[str], replacement: str, line: str) -> str:
    """Replace what the pattern matches, but for the quoted text that its first group keeps."""
    return pattern.sub(lambda match: match[1] or replacement, line)
