"""Numbers that SPSS, Stata and R's haven give a label, such as 8 for "do not know"."""

import re
import shlex

import numpy as np
from numpy import ndarray

from lbo.files.content import Column, Reading
from lbo.wording import listed

_NO_ANSWER = re.compile(
    r"\b(know|dk|refus\w*|declin\w*|missing|unknown|unsure|skip\w*|inap\w*|n/?a|prefer not"
    r"|no (answer|response|opinion)|not (sure|applicable|asked|answered|stated)"
    r"|can.?(no)?t (say|choose))\b",
    re.IGNORECASE,
)
# More such notes would bury the others.
_MOST_NOTES = 8


def blank_given_labels(columns: list[Column], reading: Reading) -> None:
    """--na-values may name a label, which spares the same number in the other columns."""
    given = {text.strip().lower() for text in reading.options.na_values}
    for column in columns:
        for code, label in column.value_labels.items():
            if label.strip().lower() in given:
                column.values[column.values == code] = np.nan


def note_labelled_codes(columns: list[Column], values: ndarray, reading: Reading) -> None:
    """Of labelled numbers that may be no answers: by their words, or by lying off the scale."""
    found: dict[tuple[float, str], list[str]] = {}
    for column, answers in zip(columns, values.T, strict=True):
        used = {code: label for code, label in column.value_labels.items() if code in answers}
        if not used:
            continue
        low, high = _scale(answers, list(column.value_labels))
        for code, label in used.items():
            if _NO_ANSWER.search(label) or not low <= code <= high:
                found.setdefault((code, label), []).append(column.name)
    notes = [
        f"{code:.15g} is labelled {label!r} in {listed(names, 8)}, and was read as a number. If it "
        f"means missing, pass --na-values={shlex.quote(label)}, or --na-values={code:.15g} for "
        "that number in every column."
        for (code, label), names in found.items()
    ]
    reading.notes += notes[:_MOST_NOTES]
    if others := [f"{code:.15g} {label!r}" for code, label in list(found)[_MOST_NOTES:]]:
        reading.notes.append(f"The same holds for these labels: {listed(others)}.")


def _scale(answers: ndarray, codes: list[float]) -> tuple[float, float]:
    """The ends of the run of consecutive numbers that holds most answers, if one does."""
    answers = answers[~np.isnan(answers)]
    steps = np.union1d(answers, codes)
    for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1):
        if run[0] <= np.median(answers) <= run[-1] and len(run) > 1:
            return (run[0], run[-1]) if np.isin(answers, run).mean() > 0.5 else (-np.inf, np.inf)
    return -np.inf, np.inf
