"""A table in LaTeX. It needs the package booktabs and no other, whatever its text."""

import re
import unicodedata

from lbo.report.study.layout import Cell, Layout

# The Greek letters that have commands of their own.
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
_SYMBOLS = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{c: f"$\\{name if c.islower() else name.title()}$" for c, name in _GREEK.items()},
    # LaTeX's default font has other signs in the places of these.
    **{character: f"${character}$" for character in "<>|"},
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "†": r"$^\dagger$",
    "–": "{--}",
    # Every engine knows these letters, which are no other letter with an accent.
    **{letter: letter for letter in "ßæÆœŒøØłŁı"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# A heading that is longer than this is stacked, a word to a line, to keep its column narrow.
_WIDEST_HEADING = 12


def tabular(layout: Layout) -> str:
    """A `tabular` for \\input, with the caption before it as a comment."""
    columns = "".join("r" if numeric else "l" for numeric in layout.numeric)
    lines = [f"% {escaped(layout.caption)}"] if layout.caption else []
    lines += [f"\\begin{{tabular}}{{@{{}}{columns}@{{}}}}", r"\toprule"]
    lines.append(" & ".join(map(_heading, layout.header, columns)) + r" \\")
    for heading, rows in layout.blocks.items():
        lines.append(r"\midrule")
        if heading:
            lines.append(
                rf"\multicolumn{{{len(columns)}}}{{@{{}}l}}{{\emph{{{escaped(heading)}}}}} \\"
            )
        # The braces keep a rule from taking a parenthesis that follows it as its argument.
        lines += ["{}" + " & ".join(map(_cell, row)) + r" \\" for row in rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def escaped(text: str) -> str:
    """LaTeX that prints this text on one line, and does nothing else."""
    characters = unicodedata.normalize("NFC", " ".join(text.split()))
    # An empty group keeps two hyphens or two apostrophes from joining into one sign.
    return re.sub(r"(?<![{\\])(['-])(?=\1)", r"\1{}", "".join(map(_character, characters)))


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isascii() and character.isprintable():
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    code = f"{{[}}U+{ord(character):04X}]"
    # pdfLaTeX stops at a character that it lacks. Only the Unicode engines define \Umathchar.
    return (
        rf"\ifdefined\Umathchar {character}\else{code}\fi{{}}" if character.isprintable() else code
    )


def _heading(text: str, alignment: str) -> str:
    if len(text) <= _WIDEST_HEADING or " " not in text:
        return escaped(text)
    words = r" \\ ".join(map(escaped, text.split()))
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{words}\end{{tabular}}"


def _cell(cell: Cell) -> str:
    return rf"\textbf{{\boldmath {escaped(cell.text)}}}" if cell.best else escaped(cell.text)
