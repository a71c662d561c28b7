"""One table in each format, written by that format's own tools."""

import gzip
import io
import pickle
import sys
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from lbo.files import ReadOptions, Table, read_table

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES, SAMPLES = ["a", "b", "c"], ["s1", "s2", "s3", "s4"]
X = np.array([[1.5, 0, 4], [0, 2, 0], [3, 0, np.nan], [0, 7, 1]])
FRAME = pd.DataFrame(X, columns=NAMES)
CSV = FRAME.to_csv(index=False)
GENES = FRAME.set_axis(SAMPLES).T


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def fixture(name):
    return (FIXTURES / "formats" / name).read_bytes()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def taped(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(f"filtered/hg19/{name}")
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return file.getvalue()


def strict(workbook):
    spaces = {
        b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
        b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
    }
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in spaces.items():
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    return zipped(parts)


def ten_x(prefix="", end="", genes="features"):
    members = {
        "matrix.mtx": saved(lambda file: mmwrite(file, sparse.coo_array(X.T))),
        f"{genes}.tsv": "".join(
            f"ENSG{name}\t{name}\tGene Expression\n" for name in NAMES
        ).encode(),
        "barcodes.tsv": "\n".join(SAMPLES).encode(),
    }
    return {
        f"{prefix}{n}{end}": gzip.compress(data) if end else data for n, data in members.items()
    }


def ten_x_hdf5(file):
    matrix = sparse.csc_array(X.T)
    with h5py.File(file, "w") as root:
        for part in ("data", "indices", "indptr", "shape"):
            root[f"matrix/{part}"] = getattr(matrix, part)
        root["matrix/barcodes"], root["matrix/features/name"] = SAMPLES, NAMES


def matlab_73(file):
    with h5py.File(file, "w", userblock_size=512) as root:
        root["data"] = X.T
        for name in NAMES:
            root[f"#refs#/{name}"] = np.array([[ord(name)]], np.uint16)
            root[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        root["names"] = np.array([[root[f"#refs#/{name}"].ref] for name in NAMES], h5py.ref_dtype)
        root["names"].attrs["MATLAB_class"] = np.bytes_("cell")
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def parquet(frame):
    return saved(frame.to_parquet)


XLSX = saved(lambda file: FRAME.to_excel(file, index=False))
ARFF = "% Made up\n@RELATION r\n@ATTRIBUTE a INTEGER\n@attribute 'b' numeric\n@attribute c real\n"
BINARY = {
    "xlsx": XLSX,
    "strict xlsx": strict(XLSX),
    "xls": fixture("old.xls"),
    "Parquet with a numeric index": parquet(FRAME.set_axis(pd.Index([0.7, 0.1, 9, 4], name="t"))),
    "Parquet with two indexes": parquet(
        FRAME.assign(i=[1, 1, 2, 2], j=[*"xyxy"]).set_index([*"ij"])
    ),
    "Parquet with lists": parquet(FRAME.assign(tags=[[1.0], [], [2.0, 3.0], None])),
    "Parquet with nullable numbers": parquet(FRAME.convert_dtypes()),
    "Feather": saved(FRAME.to_feather),
    "Stata 114": saved(
        lambda f: FRAME.to_stata(f, write_index=False, value_labels={"b": {2: "y"}})
    ),
    "Stata 118": saved(lambda file: FRAME.to_stata(file, write_index=False, version=118)),
    "MATLAB": saved(lambda file: savemat(file, {"X": X, "rate": 2, "v": np.array(NAMES, object)})),
    "MATLAB structure": saved(
        lambda f: savemat(f, {"s": {"X": X, "v": NAMES}}, do_compression=True)
    ),
    "MATLAB 7.3": saved(matlab_73),
    "R data frame": fixture("frame.rds"),
    "R matrix": fixture("matrix.rds"),
    "R series": fixture("series.rds"),
    "zip": zipped({"data/t.csv": CSV, "README.txt": "1,2\n3,4", "__MACOSX/._t.csv": "x"}),
    "zip of a workbook": zipped({"t.xlsx": XLSX}),
}
SPARSE = {
    "h5ad": fixture("cells.h5ad"),
    "10x in HDF5": saved(ten_x_hdf5),
    "10x in a zip": zipped(ten_x(end=".gz")),
    "10x in a tar": taped(ten_x(genes="genes")),
    "R dgCMatrix": fixture("sparse.rds"),
    "MATLAB sparse": saved(lambda file: savemat(file, {"X": sparse.csc_array(X), "v": NAMES})),
}
GEO = (
    '!Series_title\t"A 5" disc"\n!Sample_channel_count\t1\t1\t1\t1\n!series_matrix_table_begin\n'
    + GENES.to_csv(sep="\t", na_rep="null", index_label="ID_REF")
    + "!series_matrix_table_end\n"
)
TEXT = {
    "ARFF": f"{ARFF}@attribute d date 'yyyy-MM-dd'\n@attribute e string\n"
    + "@attribute f {1,2}\n@data\n"
    + FRAME.assign(d="2024-01-01", e="é", f=1).to_csv(index=False, header=False, na_rep="?"),
    "sparse ARFF": f"{ARFF}@data\n{{0 1.5, 2 4}}\n{{1 2}}\n{{0 3, 2 ?}}\n{{1 7, 2 1}}\n",
    "GEO": gzip.compress(GEO.replace("\n", "\r\n").encode()),
    "GCT 1.2": "#1.2\n3\t4\n" + GENES.assign(D=[7, 5, 9])[["D", *SAMPLES]].to_csv(sep="\t"),
    "GCT 1.3": (
        "#1.3\n3\t4\t1\t2\nid\tsize\ts1\ts2\ts3\ts4\ndose\tna\t1\t1\t2\t2\nsex\tna\tF\tM\tF\tM\n"
        + GENES.assign(D=[7, 5, 9])[["D", *SAMPLES]].to_csv(sep="\t", header=False)
    ),
}
FORMATS = BINARY | SPARSE | TEXT


def assert_is_the_table(table):
    assert table.names == NAMES
    assert np.array_equal(table.dense(), X, equal_nan=True)


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_table(form, read):
    table = read(FORMATS[form])
    assert_is_the_table(table)
    assert table.is_sparse == (form in SPARSE)


@pytest.mark.parametrize("form", BINARY | SPARSE)
def test_a_file_cut_short_is_refused_in_words(form, read):
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(FORMATS[form][: len(FORMATS[form]) * 3 // 4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GEO[:-30], "end of its table"),
        (GEO[: GEO.index("\na\t") + 1] + "!series_matrix_table_end\n", "supplementary"),
        (TEXT["GCT 1.2"].replace("3\t4", "5\t4", 1), "declares 5 genes, but holds 3"),
        (ten_x()["matrix.mtx"][:-9], "damaged or cut short"),
        (zipped(ten_x() | {"barcodes.tsv": "s1\n"}), "3 genes and 1 cell\\."),
        (saved(lambda file: savemat(file, {"cube": np.ones((2, 3, 4))})), r"cube \(2, 3, 4\)"),
        (pickle.dumps(X), "pickle"),
        (b"<!DOCTYPE html>\n<p>Error 404</p>", "web page"),
        (b"", "is empty"),
    ],
    ids=range(9),
)
def test_what_is_wrong_with_a_file_is_named(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.float32, np.float64])
@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_an_unknown_binary_is_not_blamed_on_its_encoding(dtype, encoding, read):
    with pytest.raises(ValueError, match="binary file in no format"):
        read(
            np.random.default_rng(0).uniform(0, 250, 900).astype(dtype).tobytes(), encoding=encoding
        )


@pytest.mark.parametrize(("prefix", "end"), [("", ".gz"), ("GSM1_", "")])
def test_a_10x_folder_or_its_matrix(prefix, end, saved_as, tmp_path):
    matrix, *_ = [saved_as(data, name) for name, data in ten_x(prefix, end).items()]
    for path in (tmp_path, matrix):
        assert_is_the_table(read_table(path))
        assert_is_the_table(read_table(path, ReadOptions(transpose=True)))
    assert read_table(tmp_path, ReadOptions(transpose=False)).names == SAMPLES


def test_spss_with_labels_and_declared_codes(tmp_path):
    labels, codes = {"b": {2: "agree"}}, {"c": [8]}
    path = str(tmp_path / "t.sav")
    pyreadstat.write_sav(FRAME.fillna(8), path, variable_value_labels=labels, missing_ranges=codes)
    assert_is_the_table(read_table(path))


def test_matlab_4(saved_as):
    path = saved_as(saved(lambda file: savemat(file, {"X": X}, format="4")), "t.mat")
    assert np.array_equal(read_table(path).values, X, equal_nan=True)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (fixture("workspace.RData"), "study.data"),
        (saved(lambda file: savemat(file, {"X": X, "Y": X.T, "v": NAMES})), "X"),
        (zipped({"one.csv": CSV, "two.csv": "x,y\n1,2\n"}), "one.csv"),
    ],
    ids=["R", "MATLAB", "zip"],
)
def test_one_of_several_tables_must_be_named(content, name, read):
    with pytest.raises(ValueError, match=f"Several.*--sheet.*'{name}'"):
        read(content)
    assert_is_the_table(read(content, sheet=name))


def test_the_layers_of_h5ad(read):
    assert_is_the_table(read(SPARSE["h5ad"], sheet="dense"))
    assert np.array_equal(read(SPARSE["h5ad"], sheet="doubled").dense(), 2 * X, equal_nan=True)


def test_a_flag_that_cannot_apply_is_refused(read):
    with pytest.raises(ValueError, match="--delimiter does not apply to a Stata file"):
        read(BINARY["Stata 118"], delimiter=";")


@pytest.mark.parametrize(
    ("content", "module", "extra"),
    [
        (SPARSE["h5ad"], "h5py", "hdf5"),
        (BINARY["R matrix"], "rdata", "r"),
        (b"$FL2", "pyreadstat", "spss"),
    ],
    ids=["hdf5", "r", "spss"],
)
def test_a_missing_extra_is_named(content, module, extra, read, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf"pip install 'lbo\[{extra}\]'"):
        read(content)


def test_a_sparse_table_is_narrowed_without_becoming_dense(read):
    table = read(SPARSE["h5ad"], exclude=["s4"]).most_variable(2)
    expected = FRAME[:3].var(ddof=0).nlargest(2).index
    assert table.is_sparse
    assert table.names == sorted(expected)


def test_a_sparse_table_too_large_to_fit_is_refused():
    table = Table(sparse.csr_array((10**6, 10**7)), [], [])
    with pytest.raises(ValueError, match="needs 240000.0 GB.*--top"):
        table.dense()


def test_a_layer_that_is_called_raw_has_its_own_names(read):
    file = io.BytesIO(SPARSE["h5ad"])
    with h5py.File(file, "r+") as root:
        root["layers/raw"], root["layers/X"], root["raw/X"] = 2 * X, 3 * X, 4 * X
        root["raw/var/_index"] = ["x", "y", "z"]
        root["raw/var"].attrs["_index"] = "_index"
    for sheet, factor, names in [
        ("raw", 2, NAMES),
        (None, 1, NAMES),
        ("layers/X", 3, NAMES),
        (".raw", 4, ["x", "y", "z"]),
    ]:
        table = read(file.getvalue(), sheet=sheet)
        assert table.names == names
        assert np.array_equal(table.dense(), factor * X, equal_nan=True)


def test_repeated_names_in_r_are_numbered(read):
    table = read(fixture("repeated_names.rds"))
    assert table.names == ["a", "a.1", "c"]
    assert np.array_equal(table.values, X, equal_nan=True)


def r_column(read, name, **options):
    table = read(fixture("classes.rds"), **options)
    return table.values[:, table.names.index(name)]


def test_integer64_is_its_number(read):
    np.testing.assert_array_equal(r_column(read, "big"), [5608305844, -3, np.nan, 7])


def test_a_factor_of_numbers_is_set_aside_unless_it_is_ordered(read):
    table = read(fixture("classes.rds"))
    assert table.labels == {"site": ["10", "20", "10", "30"]}
    assert "'site' (a factor)" in " ".join(table.notes)
    assert r_column(read, "site", include=["site"]).tolist() == [10, 20, 10, 30]
    assert r_column(read, "rating").tolist() == [2, 5, 5, 1]
    assert_is_the_table(read(saved(FRAME.assign(g=pd.Categorical([7, 7, 3, 3])).to_feather)))


def test_labels_and_declared_codes_that_came_to_r_from_spss(read):
    np.testing.assert_array_equal(r_column(read, "item"), [1, 8, 2, np.nan])
    assert "8 is labelled 'do not know'" in " ".join(read(fixture("classes.rds")).notes)


def test_columns_of_an_r_frame_that_are_matrices_frames_or_lists(read):
    table = read(fixture("nested.rds"))
    assert table.names == ["a", "b", "c", "m.a", "m.b", "inner.u"]
    np.testing.assert_array_equal(table.values, X[:, [0, 1, 2, 0, 1, 1]] * [2, 1, 1, 1, 1, 1])
    assert "'tags'" in " ".join(table.notes)


def test_a_workspace_with_functions_and_counts(read):
    assert_is_the_table(read(fixture("mixed.RData")))
    assert read(fixture("mixed.RData"), sheet="counts").values.tolist() == [[1, 1], [0, 1]]


@pytest.mark.parametrize("kind", ["empty cell", "sparse zeros"])
def test_matlab_73_with_a_variable_that_holds_nothing(kind, read):
    file = io.BytesIO(BINARY["MATLAB 7.3"])
    with h5py.File(file, "r+") as root:
        if kind == "empty cell":
            root["other"] = np.zeros(2, np.uint64)
            root["other"].attrs.update(MATLAB_class=np.bytes_("cell"), MATLAB_empty=np.uint8(1))
        else:
            root["other/jc"] = np.zeros(6, np.uint64)
            root["other"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(5))
    assert_is_the_table(read(file.getvalue()))


ROWS = FRAME.to_csv(index=False, header=False, na_rep="?")


@pytest.mark.parametrize(
    "content",
    [
        f"{ARFF}@data\n{ROWS}".replace(" ", "\t"),
        f"{ARFF}@data\n" + ROWS.replace(",", "\t"),
        f"{ARFF}@data\n{ROWS}".replace("\n", " % it's a remark, 5\n"),
        f"{ARFF}@attribute 'd % e' {{5%,'x y'}} % share\n@data\n"
        + ROWS.replace("\n", "\t5%\n", 2).replace("1.0\n", "1.0 'x y'%z\n").replace("?", "?,?"),
    ],
    ids=["tabs in the header", "tabs in the data", "comments", "quotes"],
)
def test_arff_as_weka_reads_it(content, read):
    assert_is_the_table(read(content))


def test_feather_1(read):
    assert_is_the_table(read(fixture("version1.feather")))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (fixture("raw_vector.RData"), "rdata cannot parse.*saveRDS"),
        (f"{ARFF}@attribute bag relational\n@end bag\n@data\n", "relational attribute"),
        (f"{ARFF}@data\n1,2,3,{{2}}\n", "weights in braces"),
        (f"\n{ARFF}@data\n1,2,3\n1,2\n", "not valid ARFF.* line 9"),
    ],
    ids=range(4),
)
def test_a_whole_file_that_is_not_read_is_not_called_damaged(content, cause, read):
    with pytest.raises(ValueError, match=cause) as refusal:
        read(content)
    assert "is damaged" not in str(refusal.value)
