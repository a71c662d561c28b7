import io
import shlex

import h5py
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import sparse
from scipy.io import savemat

from lbo.files import ReadOptions, read_table
from lbo.files.reading import read_samples

RNG = np.random.default_rng(0)
RETURNS = RNG.normal(0, 9, (40, 4)).round(2)
RATINGS = RNG.integers(1, 6, (40, 4)).astype(float)
GAPS = np.zeros((40, 4), bool)
GAPS[[2, 9, 17, 30], [1, 1, 3, 0]] = True


def csv(values):
    return pd.DataFrame(values).add_prefix("v").to_csv(index=False)


@pytest.mark.parametrize(
    ("values", "code"),
    [(RETURNS, code) for code in (-99.99, -99.9, -999, -9999, -999.25, 999.9, 9999, 1e20)]
    + [(RATINGS, code) for code in (99, -99, -9, 999, -77, 98)],
)
def test_a_code_far_from_the_data_is_noted_and_missing_only_by_a_flag(values, code, read):
    coded = np.where(GAPS, code, values)
    table = read(csv(coded))
    assert np.array_equal(table.values, coded)
    assert f"--na-values={code:g}" in table.notes[0]
    for flag in ({"blank_codes": True}, {"na_values": [f"{code:g}"]}):
        blanked = read(csv(coded), **flag).values
        assert np.array_equal(blanked, np.where(GAPS, np.nan, values), equal_nan=True)
    assert np.array_equal(read(csv(coded), keep_codes=True).values, coded)


def test_a_code_that_a_remark_mentions_is_noted_though_it_is_not_far(read):
    content = csv(np.where(GAPS, -99.99, 20 * RETURNS))
    assert not np.isnan(read(content).values).any()
    declared = read(f"Missing data are indicated by -99.99 or -999.\n{content}")
    assert (declared.values[GAPS] == -99.99).all()
    assert "pass --na-values=-99.99" in " ".join(declared.notes)


def test_prose_changes_no_value(read):
    ratings = RNG.integers(-3, 4, (40, 4))
    content = f"# Ratings from -3 to 3, no missing values\n{csv(ratings)}"
    assert np.array_equal(read(content).values, ratings)


def test_a_fit_waits_for_a_flag_that_settles_a_likely_code(saved_as):
    path = saved_as(csv(np.where(GAPS, -999, RETURNS)))
    with pytest.raises(ValueError, match="4 values are missing.*--blank-codes.*--keep-codes"):
        read_samples(path, ReadOptions(), "pairwise")
    assert read_samples(path, ReadOptions(keep_codes=True), "error").values.min() == -999
    blanked = read_samples(path, ReadOptions(blank_codes=True), "pairwise")
    assert np.array_equal(np.isnan(blanked.values), GAPS)
    with pytest.raises(ValueError, match="contradict"):
        ReadOptions(keep_codes=True, blank_codes=True)


SINGLE = pd.DataFrame(np.where(GAPS, -99.99, RETURNS), columns=[*"abcd"], dtype=np.float32)
WRITERS = {
    "Stata": lambda file: SINGLE.to_stata(file, write_index=False),
    "Parquet": lambda file: SINGLE.astype({"b": "Float32"}).to_parquet(file),
    "npy": lambda file: np.save(file, SINGLE.to_numpy()),
    "npy of float16": lambda file: np.save(file, SINGLE.to_numpy(np.float16)),
    "MATLAB": lambda file: savemat(file, {"X": SINGLE.to_numpy()}),
}


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


@pytest.mark.parametrize("form", WRITERS)
def test_a_given_code_is_compared_in_the_stored_precision(form, read):
    table = read(written(WRITERS[form]), na_values=["-99.99"])
    assert np.array_equal(np.isnan(table.values), GAPS)


def test_likewise_in_a_sparse_matrix(read):
    def write(file):
        with h5py.File(file, "w") as root:
            matrix = sparse.csc_array(SINGLE.to_numpy().T)
            for part in ("data", "indices", "indptr", "shape"):
                root[f"matrix/{part}"] = getattr(matrix, part)
            root["matrix/barcodes"] = [f"s{k}" for k in range(40)]
            root["matrix/gene_names"] = [*"abcd"]

    assert np.array_equal(np.isnan(read(written(write), na_values=["-99.99"]).dense()), GAPS)


def test_a_code_in_float32_is_noted_and_a_float64_neighbour_is_no_code(read):
    assert "--na-values=-99.99," in read(written(WRITERS["npy"])).notes[0]
    blanked = read(written(WRITERS["npy"]), blank_codes=True)
    assert np.array_equal(np.isnan(blanked.values), GAPS)
    double = written(SINGLE.astype(float).to_parquet)
    assert not np.isnan(read(double, na_values=["-99.99"]).values).any()


@pytest.mark.parametrize("form", ["SPSS", "Stata"])
@pytest.mark.parametrize(
    ("code", "label"), [(8, "do not know"), (6, "Refused"), (8, "ne sait pas")]
)
def test_a_labelled_non_answer_is_noted_and_its_label_blanks_it(form, code, label, tmp_path):
    frame = pd.DataFrame(
        {"item": np.where(GAPS[:, 1], code, RATINGS[:, 0]), "other": RATINGS[:, 1]}
    )
    frame["hours"] = np.resize([code, 3.5, 12, 9], 40)
    scale, path = {1: "never", 5: "always"}, tmp_path / "survey"
    labels = {"item": scale | {code: label}, "other": scale}
    if form == "SPSS":
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    else:
        frame.to_stata(path, write_index=False, value_labels=labels)
    table = read_table(path)
    assert np.array_equal(table.values, frame)
    [note] = table.notes
    assert f"{code} is labelled {label!r} in item," in note
    assert f"--na-values={shlex.quote(label)}" in note
    blanked = read_table(path, ReadOptions(na_values=[label]))
    assert np.argwhere(np.isnan(blanked.values)).tolist() == [[2, 0], [9, 0]]
    assert blanked.notes == []


@pytest.mark.parametrize("code", [9, -1])
def test_a_code_that_could_be_an_answer_is_only_noted(code, read):
    table = read(csv(np.where(GAPS, code, RATINGS)))
    assert (table.values[GAPS] == code).all()
    assert f"pass --na-values={code}" in table.notes[0]


def test_an_unknown_code_is_noted(read):
    values = RETURNS.copy()
    values[3:7, 1] = -200
    assert "pass --na-values=-200" in read(csv(values)).notes[0]
    assert np.array_equal(read(f"Missing values are -200.\n{csv(values)}").values, values)


def test_an_age_of_99_is_not_the_code_of_the_items_beside_it(read):
    ages = np.append(RNG.integers(20, 90, 39), 99)
    table = read(csv(np.column_stack([np.where(GAPS, 99, RATINGS), ages])), blank_codes=True)
    assert np.array_equal(np.isnan(table.values[:, :4]), GAPS)
    assert table.values[-1, -1] == 99


def test_a_given_code_matches_any_spelling_of_its_number(read):
    table = read(csv(np.where(GAPS, 0, RATINGS)), na_values=["0"])
    assert np.array_equal(np.isnan(table.values), GAPS)


def ordinary_tables(rng):
    n, p = rng.integers(5, 60), rng.integers(2, 12)
    yield rng.integers(1, 6, (n, p))
    yield rng.integers(0, 2, (n, p))
    yield rng.integers(-1, 2, (n, p))
    yield rng.integers(0, 11, (n, p))
    yield rng.integers(0, 101, (n, p))
    yield rng.normal(100, 1, (n, p)).round(2)
    yield rng.normal(0, 40, (n, p)).round()
    yield rng.integers(1700, 300_000, (n, p))
    yield rng.negative_binomial(0.5, rng.uniform(0.002, 0.5, 10 * p), (n, 10 * p))


@pytest.mark.parametrize("seed", range(15))
def test_ordinary_tables_come_back_whole(seed, read):
    for values in ordinary_tables(np.random.default_rng(seed)):
        assert np.array_equal(read(csv(values)).values, values)


def test_one_code_given_as_text_is_not_taken_letter_by_letter(read):
    table = read("a,b\n9,1.5\n-99,2.5\n4,0.5\n", na_values="-99")
    np.testing.assert_array_equal(table.values[:, 0], [9, np.nan, 4])
