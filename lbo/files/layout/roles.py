"""Why a column of numbers may yet be no variable: an identifier, a date, or an annotation."""

import re

import numpy as np
from numpy import ndarray

from lbo.files.content import Column, Reading
from lbo.files.dates import are_packed_dates, is_written_date, run_like_a_calendar

ROW_NUMBERS, ANNOTATION = "row numbers", "annotation"

_IDENTIFIER = re.compile(
    r"(?i:unnamed.*|index|idx|id|.*[ _.-]id|row.?(names?|n[a-z]*)?|#|no\.?|nr\.?|obs|seqn|permno"
    r"|gvkey|(sample|subject|patient|participant|respondent|case|record).?(id|no\.?|number)?)"
    r"|.*[a-z]I[Dd]"
)
_FEATURE = re.compile(
    r"name|symbol|code|id_ref|entrez.*"
    r"|(gene|probe(set)?|transcript|feature|otu|asv|taxon|tax).?(id)?",
    re.IGNORECASE,
)
_DATE = re.compile(r"date|datum|datetime|timestamp|.*[ _.-]date|date[ _.-].*", re.IGNORECASE)
_PERIOD = re.compile(r"(year|yr|quarter|month|week|day|time|period)(\s?[(\[].*)?", re.IGNORECASE)
_YEAR = re.compile(r"year|yr|yy|yyyy|jahr", re.IGNORECASE)
_PART_OF_YEAR = re.compile(r"quarter|qtr|month|mon?|mm|monat|week|day|dd|hour", re.IGNORECASE)
_GENOME = re.compile(r"chr|chrom(osome)?(.?name)?|seqnames?|strand|gene.?(id|name|symbol)", re.I)
_PLACE_IN_GENOME = re.compile(
    r"((gene|transcript|tx|exon(ic)?|feature|chrom|eff(ective)?|union|total)[ _.-]?)*"
    r"(chr|chrom(osome)?|start|end|stop|strand|len(gth)?|width|pos(ition)?|gc(.?content)?)"
    r"([ _.-]?(position|\(?k?bp?\)?))*|entrez.*",
    re.IGNORECASE,
)
_ACROSS_SAMPLES = re.compile(
    r"(row|base|grand)?[ _.]?(total|sum|mean|average|median|sd|stdev|variance)s?|aveexpr"
    r"|log2?.?(fc|fold.?change)|lfcse|p.?val(ue)?|p.?adj|adj.?p.?val|q.?value|fdr",
    re.IGNORECASE,
)
# What Qualtrics, SurveyMonkey and LimeSurvey record of each response, without spaces or signs.
_OF_SURVEY_TOOLS = re.compile(
    r"(start|end|recorded|submit)date|ipaddr(ess)?|response(id|set)|(respondent|collector)id"
    r"|durationinseconds|location(latitude|longitude|accuracy)|distributionchannel|userlanguage"
    r"|externalreference|lastpage|startlanguage|qrecaptchascore"
    r"|.*((first|last)click|pagesubmit|clickcount)"
)
# These could be anyone's variables, and count only beside the others.
_ALSO_OF_SURVEY_TOOLS = ("status", "progress", "finished", "seed", "duration")
_FEWEST_ROWS = 5


def names_labels(name: str) -> bool:
    """Whether a column of this name holds the labels of the rows."""
    return bool(_IDENTIFIER.fullmatch(name) or _FEATURE.fullmatch(name))


def names_dates(name: str) -> bool:
    return _DATE.fullmatch(name) is not None


def assign_named_roles(columns: list[Column], reading: Reading) -> None:
    """Give a role to the columns whose names tell it, whatever their cells hold."""
    roles = _survey_metadata(columns) | _annotation(columns, reading)
    for column in columns:
        column.role = column.role or roles.get(column.name)


def assign_roles(columns: list[Column], reading: Reading) -> None:
    """Give a role to each column of numbers that is no variable."""
    numeric = [column for column in columns if not column.role]
    leading = numeric[0] if numeric and any(c is numeric[0] for c in columns[:2]) else None
    roles = _calendar(numeric) | (_before_the_samples(columns) if reading.transposed else {})
    # Beside a column of dates, a steadily growing count such as a population is no clock.
    dated = columns[0].role == "dates" or is_written_date(columns[0].cells.get(0, ""))
    if leading and not dated and run_like_a_calendar(leading.values):
        roles[leading.name] = "dates"
    for column in numeric:
        if column.name not in reading.options.include:
            column.role = roles.get(column.name) or _label_role(column, column is leading)


def _label_role(column: Column, leading: bool) -> str | None:
    name, values = column.name, column.values
    # This test of two cells spares most columns of a wide table all the others.
    counts_up = len(values) >= _FEWEST_ROWS and values[1] - values[0] == 1
    if are_packed_dates(values):
        return "dates"
    if counts_up and _whole(values) and (np.diff(values) == 1).all():
        return ROW_NUMBERS
    if _PERIOD.fullmatch(name) and _monotone(values):
        return "dates"
    if column.unnamed and leading and (_whole(values) or _monotone(values)):
        return "identifiers"
    if _IDENTIFIER.fullmatch(name) and _whole(values) and (leading or _distinct(values)):
        return "identifiers"
    if _FEATURE.fullmatch(name) and leading and _whole(values) and _distinct(values):
        return "identifiers"
    return None


def _whole(values: ndarray) -> bool:
    return bool((values % 1 == 0).all())


def _distinct(values: ndarray) -> bool:
    return len(np.unique(values)) == len(values)


def _monotone(values: ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (len(values) >= _FEWEST_ROWS and (steps < 0).all()))


def _calendar(numeric: list[Column]) -> dict[str, str]:
    """A date in parts: a year, followed by a month or the like."""
    for j, column in enumerate(numeric[:4]):
        parts = [c for c in numeric[: j + 4] if _PART_OF_YEAR.fullmatch(c.name)]
        if _YEAR.fullmatch(column.name) and parts and all(_whole(c.values) for c in parts):
            decimal = [c for c in numeric[: j + 6] if (c.values // 1 == column.values).all()]
            return {c.name: "dates" for c in (column, *parts, *decimal)}
    return {}


def _survey_metadata(columns: list[Column]) -> dict[str, str]:
    bare = {column.name: re.sub(r"[\W_]", "", column.name.lower()) for column in columns}
    marks = {name for name, word in bare.items() if _OF_SURVEY_TOOLS.fullmatch(word)}
    # A start and an end date are in many a table that is no survey.
    dates_alone = all(bare[name].endswith("date") for name in marks)
    finished = "finished" in bare.values()
    if len(marks) + finished < 2 or (dates_alone and not finished):
        return {}
    marks |= {name for name, word in bare.items() if word in _ALSO_OF_SURVEY_TOOLS}
    return dict.fromkeys(marks, "the survey tool's metadata")


def _annotation(columns: list[Column], reading: Reading) -> dict[str, str]:
    """What describes each gene, or whatever the rows are, and is no sample of it."""
    names = [column.name for column in columns]
    # Two such names, since CHR or LEN alone may be a share.
    marks = [n for n in names[:10] if _GENOME.fullmatch(n) or _PLACE_IN_GENOME.fullmatch(n)]
    genomic = len(marks) > 1 and any(map(_GENOME.fullmatch, marks))
    patterns = [_PLACE_IN_GENOME] if reading.transposed or genomic else []
    patterns += [_ACROSS_SAMPLES] if reading.transposed else []
    return {name: ANNOTATION for pattern in patterns for name in names if pattern.fullmatch(name)}


def _before_the_samples(columns: list[Column]) -> dict[str, str]:
    """Samples in columns stand together, to the right of the last column of text."""
    texts = [j for j, column in enumerate(columns[:-2]) if (column.role or "").startswith("text")]
    last = max(texts, default=0)
    before = [column.name for column in columns[:last] if not column.role]
    after = sum(not column.role for column in columns[last:])
    return dict.fromkeys(before, ANNOTATION) if len(before) < after / 2 else {}
