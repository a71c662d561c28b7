import numpy as np
import pandas as pd
import pytest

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
def test_a_code_far_from_the_data_is_missing(values, code, read):
    coded = np.where(GAPS, code, values)
    table = read(csv(coded))
    assert np.array_equal(table.values, np.where(GAPS, np.nan, values), equal_nan=True)
    assert f"--na-values={code:g}" in table.notes[0]
    assert np.array_equal(read(csv(coded), keep_codes=True).values, coded)


def test_a_code_that_the_file_declares_need_not_be_far(read):
    content = csv(np.where(GAPS, -99.99, 20 * RETURNS))
    assert not np.isnan(read(content).values).any()
    declared = read(f"Missing data are indicated by -99.99 or -999.\n{content}")
    assert np.array_equal(np.isnan(declared.values), GAPS)


@pytest.mark.parametrize("code", [9, -1])
def test_a_code_that_could_be_an_answer_is_only_noted(code, read):
    table = read(csv(np.where(GAPS, code, RATINGS)))
    assert (table.values[GAPS] == code).all()
    assert f"pass --na-values={code}" in table.notes[0]


def test_an_unknown_code_is_noted_unless_the_file_declares_it(read):
    values = RETURNS.copy()
    values[3:7, 1] = -200
    assert "pass --na-values=-200" in read(csv(values)).notes[0]
    assert np.isnan(read(f"Missing values are -200.\n{csv(values)}").values).sum() == 4


def test_an_age_of_99_is_not_the_code_of_the_items_beside_it(read):
    ages = np.append(RNG.integers(20, 90, 39), 99)
    table = read(csv(np.column_stack([np.where(GAPS, 99, RATINGS), ages])))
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
