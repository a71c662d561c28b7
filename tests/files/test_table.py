import bz2
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

NAMES = ["größe", "b", "c"]
VALUES = np.array([[1.5, -2.25, 1300.5], [0.25, 4, 2.75], [3.5, 0.125, -7], [2, 9.5, 0.5]])
ROWS = [",".join(map(str, row)) for row in VALUES]
CLEAN = "\n".join([",".join(NAMES), *ROWS]) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def with_column(name, cells):
    return "\n".join(f"{a},{b}" for a, b in zip([name, *cells], CLEAN.splitlines(), strict=True))


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


FRAME = pd.DataFrame(VALUES, columns=NAMES)
FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "a stray byte": CLEAN.encode() + "Café\n".encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2 at its fastest": bz2.compress(CLEAN.encode(), 1),
    "old line ends": CLEAN.replace("\n", "\r"),
    "line ends": CLEAN.replace("\n", "\r\n"),
    "decimal commas": EUROPEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "thousands": EUROPEAN.replace("1300,5", "1.300,5"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "title and blank rows": "Results of 2024\n\n" + CLEAN.replace("\n", "\n,,\n"),
    "remarks": "# exported\n" + CLEAN + "Source: survey\n",
    "units": CLEAN.replace("c\n", "c\n-,-,-\n"),
    "full width": CLEAN.replace("9.5", "９．５"),
    "accounting": CLEAN.replace("-2.25", "(2.25)").replace("-7", "−7"),
    "dates": with_column("when", [f"2024-01-0{k}" for k in range(1, 5)]),
    "identifiers": with_column("id", [17, 4, 23, 8]),
    "row numbers": FRAME.to_csv(),
    "totals": with_column("name", "wxyz") + "\nTotal,7.25,11.375,1296.75\n",
    "workbook": saved(lambda file: FRAME.to_excel(file, index=False, startrow=2, startcol=1)),
    "parquet": saved(FRAME.to_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(form, read):
    table = read(FORMS[form])
    assert table.names == NAMES
    assert np.array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    ("form", "said"), [("dates", "'when'"), ("totals", "row 6"), ("code page", "cp1252")]
)
def test_what_was_set_aside_or_guessed_is_said(form, said, read):
    assert said in " ".join(read(FORMS[form]).notes)


@pytest.mark.parametrize("content", ["\n".join(ROWS), saved(lambda file: np.save(file, VALUES))])
def test_without_names_no_row_is_lost(content, read):
    assert np.array_equal(read(content).values, VALUES)


def test_three_digit_cells_are_not_thousands(read):
    assert read("a,b,c\n485,477,537\n483,458,460\n").values.tolist()[0] == [485, 477, 537]


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "#N/A", "null", "?", "-"])
def test_spellings_of_missing(spelling, read):
    assert np.argwhere(np.isnan(read(CLEAN.replace("9.5", spelling)).values)).tolist() == [[3, 1]]


def test_a_numeric_code_for_missing(read):
    content = CLEAN.replace("1300.5", "-999")
    assert "--na-values=-999" in read(content).notes[0]
    assert np.isnan(read(content, na_values=["-999"]).values[0, 2])


def test_variables_in_rows(read):
    table = read(FRAME.T.to_csv(), transpose=True)
    assert table.names == NAMES
    assert np.array_equal(table.values, VALUES)


def test_repeated_names_are_numbered(read):
    assert read(CLEAN.replace("b,c", "b,b")).names == ["größe", "b", "b.1"]


def two_sheets(file):
    book = Workbook()
    for sheet in (book.active, book.create_sheet("Other")):
        for row in [NAMES, *VALUES.tolist()]:
            sheet.append(row)
    book.save(file)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("9.5", "high"), "Row 5, column 'b' holds 'high'.*--na-values"),
        (CLEAN.replace("9.5", "1_0"), "Row 5, column 'b'"),
        (CLEAN.replace("9.5", "inf"), "Row 5, column 'b'"),
        ("a;b\n1,234;2\n5,678;3\n", "'1,234' in row 2, column 'a'.*--decimal"),
        (CLEAN + "1,2,3,4\n", "Row 6 has 4 cells"),
        (saved(two_sheets), "--sheet.*'Other'"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        ("", "No numbers"),
    ],
    ids=range(8),
)
def test_ambiguity_names_the_place_and_the_flag(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp949", ["키", "몸무게"]),
        ("cp949", ["나이", "점수"]),
        ("big5", ["身高", "體重"]),
        ("gbk", ["身高", "体重"]),
        ("shift_jis", ["身長", "体重"]),
        ("cp1251", ["возраст", "давление"]),
        ("cp1252", ["Äpfel", "Größe"]),
    ],
)
def test_short_names_in_a_code_page(encoding, names, read):
    table = read(f"{','.join(names)}\n1.5,2\n3,4.5\n".encode(encoding))
    assert table.names == names
    assert table.values.tolist() == [[1.5, 2], [3, 4.5]]


@pytest.mark.parametrize("name", ["PAR1", "BZh9", "MATLAB 5", "ARROW1"])
def test_a_name_that_starts_as_a_format_does(name, read):
    assert read(CLEAN.replace("größe", name)).names == [name, "b", "c"]


@pytest.mark.parametrize(
    "content",
    ["a,b\n1,2\n3,4\n", "1,2\n3,4\n", "a,b\n1,2\n3\n4,5\n", "a b c\n101 202 303\n404 505 606\n"],
)
def test_short_whole_numbers_are_not_one_variable(content, read):
    assert read(content).values.shape[1] > 1


def test_one_column_with_decimal_commas(read):
    assert read("height\n1,82\n1,6\n1,75\n").values.tolist() == [[1.82], [1.6], [1.75]]


def test_exclude_names_a_variable_in_a_row(read):
    table = read(FRAME.T.to_csv(), transpose=True, exclude=["b", "2"])
    assert table.names == ["größe", "c"]
    assert np.array_equal(table.values, VALUES[[0, 1, 3]][:, [0, 2]])


def test_exclude_takes_a_variable_out_of_a_covariance_matrix(read):
    table = read(FRAME.cov().to_csv(), exclude=["b"])
    assert np.array_equal(table.values, FRAME[["größe", "c"]].cov())


def test_columns_that_were_set_aside_label_the_rows(read):
    assert read(FORMS["identifiers"]).labels == {"id": ["17", "4", "23", "8"]}


def test_the_reader_is_still_in_its_first_module(saved_as):
    from lbo.files.table import read_table

    assert read_table(saved_as(CLEAN)).names == NAMES


def test_a_flag_that_does_not_apply_is_said(read):
    assert "--sheet does not apply" in read(CLEAN, sheet="Data").notes[0]


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_is_mapped_into_memory_reads_the_same(form, read, monkeypatch):
    monkeypatch.setattr("lbo.files.readers.containers._MAPPED_BYTES", 0)
    assert np.array_equal(read(FORMS[form]).values, VALUES)


def test_a_large_file_is_read_to_the_last_digit_in_several_pieces(read, monkeypatch):
    monkeypatch.setattr("lbo.files.readers.containers._MAPPED_BYTES", 0)
    monkeypatch.setattr("lbo.files.readers.bulk._PIECE_BYTES", 1000)
    values = np.random.default_rng(0).lognormal(0, 9, (7000, 3))
    values[5000, 1] = np.nan
    frame = pd.DataFrame(values, columns=list("abc")).assign(site=["NA", "Oslo"] * 3500)
    table = read(frame.to_csv(index=False, na_rep="n.D."))
    assert np.array_equal(table.values, values, equal_nan=True)
    assert table.labels == {"site": frame["site"].tolist()}
