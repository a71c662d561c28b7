"""One table in many layouts. The long form goes through the bulk parser, and must read the same."""

import io

import numpy as np
import pandas as pd
import pytest

NAMES = ["Toys", "Tea", "Boats", "Kites"]
HEAD = ",".join(NAMES)


class Made:
    def __init__(self, n):
        self.n, self.values = n, np.random.default_rng(n).normal(0, 4, (n, 4)).round(2)
        self.frame = pd.DataFrame(self.values, columns=NAMES)
        self.days = pd.bdate_range("1990-01-01", periods=n, name="Date")
        self.months = [(1701 + k // 12) * 100 + k % 12 + 1 for k in range(n)]
        self.ids = [f"S{k}" for k in range(n)]

    def body(self, labels=None, sep=",", form="{}", start=0, stop=None):
        rows = [[form.format(v) for v in row] for row in self.values]
        if labels is not None:
            rows = [[str(label), *row] for label, row in zip(labels, rows, strict=True)]
        return "".join(sep.join(row) + "\n" for row in rows[start:stop])

    def dated(self, **options):
        return self.body(self.days.strftime("%Y-%m-%d"), **options)

    def split(self, between):
        return f"{HEAD}\n{self.body(stop=self.n // 2)}{between}{self.body(start=self.n // 2)}"

    def summary(self, label, statistic):
        return ",".join([label, *map(str, statistic(self.values, axis=0).round(2))]) + "\n"


def other(width, n=8, sep=",", first=1990):
    rows = ([first + k, *range(3 * k + 50, 3 * k + 50 + width)] for k in range(n))
    return "".join(sep.join(map(str, row)) + "\n" for row in rows)


def workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file)
    return file.getvalue()


STACKED = {
    "titles": lambda t: f"Monthly\n,{HEAD}\n{t.body(t.months)}\nAnnual\n,{HEAD}\n{other(4, 60)}",
    "blank row": lambda t: f",{HEAD}\n{t.body(t.months)}\n,{HEAD}\n{other(4)}",
    "no gap": lambda t: f",{HEAD}\n{t.body(t.months)},{HEAD}\n{other(4)}",
    "title without a gap": lambda t: f"{HEAD}\n{t.body()}Counts\n{HEAD}\n{other(3)}",
    "same dates again": lambda t: f"Date,{HEAD}\n{t.dated()}Date,{HEAD}\n{t.dated()}",
    "other names": lambda t: f"{HEAD}\n{t.body()}w,x,y,z\n{other(3)}",
    "wider": lambda t: f"{HEAD}\n{t.body()}\nyear,a,b,c,d,e,f\n{other(6, 30)}",
    "narrower": lambda t: f"Date,{HEAD}\n{t.dated()}\nyear,a,b\n{other(2, 12)}",
    "no names": lambda t: f",{HEAD}\n{t.body(t.months)}\nAnnual: January-December\n{other(4)}",
    "years after a gap": lambda t: f",{HEAD}\n{t.body(t.months)}\n{other(4)}",
    "two rows": lambda t: f",{HEAD}\n{t.body(t.months)}\nAnnual\n,{HEAD}\n{other(4, 2)}",
    "padded": lambda t: f"A,,,,\n,{HEAD}\n{t.body(t.months)},,,,\nB,,,,\n,{HEAD}\n{other(4)}",
    "spaces": lambda t: (
        f"Made in 2024 from 10 sources\n\n  Monthly\n     {'  '.join(NAMES)}\n"
        f"{t.body(t.months, ' ', '{:7.2f}')}\n  Annual\n  {'  '.join(NAMES)}\n{other(4, sep='  ')}"
        "\nCopyright 2024 by nobody\n"
    ),
}
ABOVE = {
    "keys": lambda t: f"Device,X200\nRate,250\nChannels,4\n{HEAD}\n{t.body()}",
    "keys and a gap": lambda t: f"Rate,250\nGain,2\nRows,{t.n}\n\nDate,{HEAD}\n{t.dated()}",
    "many keys": lambda t: "".join(f"key{k},{k}\n" for k in range(70)) + f"{HEAD}\n{t.body()}",
    "padded keys": lambda t: f"Rate,250,,\nGain,2,,\nSite,Oslo,,\n,,,\n{HEAD}\n{t.body()}",
    "a table of one row": lambda t: f"lat,lon,height\n52.5,13.4,38\n\ntime,{HEAD}\n{t.dated()}",
    "keyed rows": lambda t: (
        "Description,Price of all toys,Price of black tea,Price of new boats,Price of red kites\n"
        f"Unit:,Percent,Percent,Percent,Percent\nMultiplier:,1,1,1,1\nPeriod,{HEAD}\n{t.dated()}"
    ),
    "marked rows": lambda t: f"!batch,1,1,2,2\n!kind,a,b,c,d\nname,{HEAD}\n{t.body(t.ids)}",
    "prose": lambda t: "Made up, in 2024, with 4 series, by hand.\n" * 50 + f"{HEAD}\n{t.body()}",
    "groups": lambda t: f"Play,,Sea,\n{HEAD}\n{t.body()}",
    "units": lambda t: f"{HEAD}\nkg,cm,(s),m/s\n{t.body()}",
    "questions": lambda t: f"{HEAD}\nI like toys,I drink tea,I sail a boat,I fly kites\n{t.body()}",
    "hash": lambda t: f"# {HEAD}\n{t.body()}",
    "hash and spaces": lambda t: f"# made by a tool\n# {' '.join(NAMES)}\n{t.body(sep=' ')}",
    "hash and units": lambda t: f"#{' '.join(NAMES)}\n#kg cm s m\n#---\n{t.body(sep=' ')}",
    "hash and settings": lambda t: f"# {' '.join(NAMES)}\n# rate = 250 Hz\n{t.body(sep=' ')}",
    "hash above tabs": lambda t: f"# {' '.join(NAMES)}\n" + t.body(sep="\t"),
    "hash and a tab": lambda t: "\t".join(["#", *NAMES]) + "\n" + t.body(sep="\t"),
    "percent": lambda t: f"% run 7 of 9\n% {'   '.join(NAMES)}\n{t.body(sep='  ')}",
    "tabs in the names": lambda t: "\t\t".join(NAMES) + "\n" + t.body(sep="\t"),
    "tabs in the data": lambda t: "\t".join(NAMES) + "\n" + t.body(sep="\t\t"),
    "tabs by length": lambda t: (
        "\t\t".join(NAMES) + "\n" + t.body(sep="\t\t").replace("\t\t-", "\t-")
    ),
    "tabs above spaces": lambda t: "\t".join(NAMES) + "\n" + t.body(sep="  "),
    "row names of R": lambda t: " ".join(NAMES) + "\n" + t.body(t.ids, " "),
    "printed": lambda t: t.frame.set_index(t.days).to_string(),
    "markdown": lambda t: t.frame.to_markdown(),
}
ROWS = {
    "two rows of codes": lambda t: f"d,{HEAD}\nfactors,1,0,1,0\ntransform,5,5,2,1\n{t.dated()}",
    "codes above months": lambda t: f"d,{HEAD}\nGroup,5,5,2,1\n{t.body(t.months)}",
    "codes above samples": lambda t: f"id,{HEAD}\nweight,5,5,2,1\n{t.body(t.ids)}",
    "codes without a label": lambda t: f"d,{HEAD}\n,5,5,2,1\n{t.dated()}",
    "leftovers on top": lambda t: (
        f"gene,{HEAD}\nN_unmapped,9,8,7,6\nN_noFeature,5,6,7,9\n{t.body(t.ids)}"
    ),
    "statistics": lambda t: (
        f"id,{HEAD}\n{t.body(t.ids)}\n{t.summary('Mean', np.mean)}{t.summary('Std. Dev.', np.std)}"
        f"{t.summary('Min', np.min)}{t.summary('Max', np.max)}N,9,9,9,9\n"
    ),
    "statistics below numbers": lambda t: f"id,{HEAD}\n{t.body(range(t.n))}Mean,1,2,3,4\n",
    "a sum": lambda t: f"id,{HEAD}\n{t.body(t.ids)}{t.summary('SUM', np.sum)}",
    "an unlabelled mean": lambda t: f"id,{HEAD}\n{t.body(t.ids)}{t.summary('', np.mean)}",
    "a bare total": lambda t: f"{HEAD}\n{t.body()}{t.summary('', np.sum)[1:]}",
    "a subtotal": lambda t: (
        f"id,{HEAD}\n{t.body(t.ids, stop=t.n // 2)}"
        f"Subtotal,1,2,3,4\n{t.body(t.ids, start=t.n // 2)}"
    ),
    "a footer": lambda t: f"Date,{HEAD}\n{t.dated()}Rows,{t.n}\n",
    "a remark": lambda t: t.split("# sensor reset, at 12, twice, then fine, or so\n"),
    "a row commented out": lambda t: t.split("#1.5,2,3,4\n"),
    "names on each page": lambda t: t.split(f"{HEAD}\n"),
    "a blank row": lambda t: t.split("\n"),
    "double spacing": lambda t: t.split("").replace("\n", "\r\r\n"),
}
DATES = {
    "yyyymmdd": lambda t: f"x,{HEAD}\n{t.body(t.days.strftime('%Y%m%d'))}",
    "yyyymm backwards": lambda t: f"x,{HEAD}\n{t.body(t.months[::-1])}",
    "yyyymm at the end": lambda t: t.frame.assign(x=t.months).to_csv(index=False),
    "yyyymm with a point": lambda t: f"x,{HEAD}\n{t.body([m / 100 for m in t.months])}",
    "yyyymmddhh": lambda t: f"x,{HEAD}\n{t.body(t.days.strftime('%Y%m%d12'))}",
    "fractions of years": lambda t: f"x,{HEAD}\n{t.body((1750 + np.arange(t.n) / 12).round(3))}",
    "yyyyddd": lambda t: f"x,{HEAD}\n{t.body(t.days.strftime('%Y%j'))}",
    "yymmdd": lambda t: f"x,{HEAD}\n{t.body(t.days.strftime('%y%m%d'))}",
    "serial days": lambda t: f"x,{HEAD}\n{t.body((t.days - pd.Timestamp('1899-12-30')).days)}",
    "Unix time": lambda t: f"x,{HEAD}\n{t.body([int(day.timestamp()) for day in t.days])}",
    "seconds": lambda t: f"Time (s),{HEAD}\n{t.body(np.arange(t.n) / 4)}",
    "year and month": lambda t: (
        f"Year,Month,{HEAD}\n{t.body([f'{m // 100},{m % 100}' for m in t.months])}"
    ),
}
NUMBERS = {
    "decimal commas": lambda t: t.split("").replace(",", ";").replace(".", ","),
    "quoted": lambda t: f"{HEAD}\n" + t.body(form='"{}"'),
    "a line break in a label": lambda t: f"id,{HEAD}\n" + t.body([f'"{i}\nx"' for i in t.ids]),
    "trailing delimiters": lambda t: t.split("").replace("\n", ",\r\n"),
    "accounting": lambda t: f"{HEAD}\n" + t.body(form="${}"),
}
LAYOUTS = STACKED | ABOVE | ROWS | DATES | NUMBERS


@pytest.fixture(scope="module", params=[14, 2400], ids=["short", "long"])
def made(request):
    return Made(request.param)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_table_is_found(layout, made, read):
    table = read(LAYOUTS[layout](made))
    assert table.names == NAMES
    assert np.array_equal(table.values, made.values)
    if layout in STACKED:
        assert "2 tables" in " ".join(table.notes)


@pytest.fixture
def t():
    return Made(14)


def test_another_table_can_be_chosen_or_all_joined(t, read):
    content = STACKED["blank row"](t)
    assert read(content, header_row=17).values[:, 0].tolist() == list(range(50, 74, 3))
    assert np.array_equal(read(t.split(f"\nPart two\n{HEAD}\n"), join_tables=True).values, t.values)
    with pytest.raises(ValueError, match="one width"):
        read(STACKED["wider"](t), join_tables=True)


def test_a_short_table_above_a_long_one_is_not_chosen_in_silence(t, read):
    with pytest.raises(ValueError, match="3 rows at row 1 and one of 14 at row 6.*--header-row"):
        read(f"w,x,y,z\n{other(3, 3)}\n{HEAD}\n{t.body()}")


def test_rows_that_describe_the_samples_are_not_taken_for_the_table(t, read):
    described = f"Sample,{HEAD}\nAge,34,45,23,50\nBatch,1,1,2,2\nDose,5,9,5,9\nRIN,7,8,9,7\n"
    with pytest.raises(ValueError, match="4 rows at row 1 and one of 14 at row 6"):
        read(f"{described}gene,{HEAD}\n{t.body(t.ids)}", transpose=True)


@pytest.mark.parametrize("length", [4, 5, 6, 7, 14, 15, 16, 17])
def test_notes_of_any_length_around_a_long_table(length, read):
    long, notes = Made(2400), "Made up\n" * length
    assert np.array_equal(read(f"{notes}{HEAD}\n{long.body()}{notes}").values, long.values)


def test_stacked_tables_whose_names_are_numbers(t, read):
    table = read(f",1,2,3,4\n{t.body(t.months)}\n,1,2,3,4\n{t.body(t.months)}")
    assert np.array_equal(table.values, t.values)


@pytest.mark.parametrize("above", ["14 4\n", "/NumWaves 4\n/NumPoints 14\n/Matrix\n", "Rate 250\n"])
def test_metadata_above_a_table_without_names(above, t, read):
    table = read(above + t.body(sep=" "))
    assert table.names == ["V1", "V2", "V3", "V4"]
    assert np.array_equal(table.values, t.values)


def test_a_growing_count_is_no_clock(t, read):
    people = [f"{day:%Y-%m-%d},{310_000_000 + 9000 * k + k * k}" for k, day in enumerate(t.days)]
    assert read(f"when,people,{HEAD}\n{t.body(people)}").names == ["people", *NAMES]


def test_metadata_above_a_single_series_and_above_numbered_names(t, read):
    series = read("Rate,250\nGain,2\ntime,x\n0.0,1.5\n0.5,2.5\n1.0,0.5\n1.5,3\n")
    assert (series.names, series.values.ravel().tolist()) == (["x"], [1.5, 2.5, 0.5, 3])
    years = read(f"Source,Bank\nVersion,3\n\nCountry,2001,2002,2003,2004\n{other(4, first=7)}")
    assert (years.names, len(years.values)) == (["2001", "2002", "2003", "2004"], 8)


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, workbook, pd.DataFrame.to_parquet])
@pytest.mark.parametrize("levels", [(["Low", "High"], ["A", "B"]), (["x"], ["p", "q"], ["A", "B"])])
@pytest.mark.parametrize("index", ["Date", None])
def test_names_of_several_levels(write, levels, index, t, read):
    columns = pd.MultiIndex.from_product(levels)
    table = read(write(pd.DataFrame(t.values, t.days.rename(index), columns)))
    assert [name.split()[-2:] for name in table.names] == [list(key[-2:]) for key in columns]
    assert np.array_equal(table.values, t.values)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("id,Age,Mood,,IQ\n,,pre,post,", ["Age", "Mood pre", "Mood post", "IQ"]),
        ("id,Mood,,Sleep,\n,1,2,1,2", ["Mood 1", "Mood 2", "Sleep 1", "Sleep 2"]),
        ("wave,1,1,2,2\nid,a,b,a,b", ["1 a", "1 b", "2 a", "2 b"]),
    ],
)
def test_levels_typed_by_hand(header, names, t, read):
    table = read(f"{header}\n{t.body(t.ids)}")
    assert table.names == names
    assert np.array_equal(table.values, t.values)


def test_two_rows_that_could_be_the_names(t, read):
    with pytest.raises(ValueError, match="Rows 1 and 2 could both.*--header-row"):
        read(f"{HEAD}\nalpha,beta,gamma,delta\n{t.body()}")


def test_fixed_widths_with_spaces_in_names_and_blanks_for_gaps(made, read):
    values = made.values.copy()
    values[made.n // 2, 1] = values[3, 0] = np.nan
    frame = pd.DataFrame(values, columns=[f"{name} sold" for name in NAMES])
    table = read(frame.to_string(index=False, na_rep="", col_space=13))
    assert table.names == list(frame.columns)
    assert np.array_equal(table.values, values, equal_nan=True)


def test_labels_of_several_words_between_wide_spaces(read):
    table = read("city      rain  sun\nNew York  1.5   2.5\nRome      3.5   7\nOslo      4     1\n")
    assert table.labels == {"city": ["New York", "Rome", "Oslo"]}
    assert table.values.tolist() == [[1.5, 2.5], [3.5, 7], [4, 1]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,high,2,3", "column 'Tea' holds 'high'"),
        ("low,high,2,3", "column 'Toys' holds 'low'"),
        ("refused,refused,refused,refused", "holds 'refused'"),
        ("1,inf,2,3", "column 'Tea' holds 'inf'"),
        ("1,2,3,4,5", "has 5 cells"),
        ('1,"2,5",3,4', "decimal comma"),
    ],
)
def test_a_bad_row_is_named_however_deep_it_lies(row, message, made, read):
    with pytest.raises(ValueError, match=message) as error:
        read(made.split(f"{row}\n"))
    assert f"ow {made.n // 2 + 2}" in str(error.value)


@pytest.mark.parametrize("row", ["<0.1,<0.1,<0.1,2", "high,low,2,3", "1,high,2,3"])
def test_text_in_the_first_or_last_sample_is_no_header_or_footer(row, t, read):
    for content in (f"{HEAD}\n{row}\n{t.body()}", f"{HEAD}\n{t.body()}{row}\n"):
        with pytest.raises(ValueError, match="not a number"):
            read(content)


def test_text_in_a_dated_sample_does_not_make_it_a_row_of_codes(t, read):
    with pytest.raises(ValueError, match="column 'Tea' holds 'refused'"):
        read(f"month,{HEAD}\n{t.body(t.months)}170203,1,refused,2,3\n")


def test_a_short_row_between_spaces_is_not_shifted(made, read):
    with pytest.raises(ValueError, match="has 3 cells"):
        read(made.split("1,2,3\n").replace(",", " "))


@pytest.mark.parametrize("label", ["MAX", "Max", "SD", "N", "#12", "#ff0000"])
def test_a_sample_named_like_a_statistic_or_a_remark_is_kept(label, t, read):
    for labels in ([label, *t.ids[1:]], [*t.ids[1:], label]):
        assert np.array_equal(read(f"name,{HEAD}\n{t.body(labels)}").values, t.values)


def test_a_rating_of_average_is_no_summary(t, read):
    ratings = ["average", *["low", "high"] * 6, "average"]
    assert np.array_equal(read(f"rating,{HEAD}\n{t.body(ratings)}").values, t.values)


def test_include_keeps_a_row_and_exclude_drops_one(t, read):
    content = f"id,{HEAD}\n{t.body([*t.ids[1:], 'Total'])}"
    assert np.array_equal(read(content, include=["Total"], exclude=["S1"]).values, t.values[1:])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("gene,gene_length", "g{k},{size}"),
        ("Entrez,Length (bp),GC", "{size},{size},0.4{k}"),
        ("ensembl,span,biotype", "g{k},{size},coding"),
        ("gene,chrom,txStart,txEnd,Total", "g{k},{chrom},{size},{size},9"),
    ],
)
def test_annotation_is_no_sample(header, row, made, read):
    fields = [{"k": k, "size": 7919 * k % 9973 + 1, "chrom": "1X"[k % 2]} for k in range(made.n)]
    labels = [row.format(**field) for field in fields]
    table = read(f"{header},{HEAD}\n{made.body(labels)}", transpose=True)
    assert table.names == [label.split(",")[0] for label in labels]
    assert np.array_equal(table.values, made.values.T)


def test_an_unknown_annotation_draws_a_note(t, read):
    labels = [f"g{k},{7919 * k % 9973}" for k in range(t.n)]
    notes = read(f"gene,span,{HEAD}\n{t.body(labels)}", transpose=True).notes
    assert "'span' was read as a sample" in notes[-1]


def test_length_and_status_are_variables_in_an_ordinary_table(t, read):
    for names in (["Length", "Status", "Progress", "Total"], ["IP", "CHR", "DAY", "ID"]):
        assert read(f"{','.join(names)}\n{t.body()}").names == names
