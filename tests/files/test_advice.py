"""The order of dated rows is right, and a flag that a refusal advises works when it is typed."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.cli import main

PUBLISHED = Path(__file__).parents[1] / "fixtures" / "published"
FRAME = pd.DataFrame(np.random.default_rng(0).standard_normal((48, 3)), columns=[*"abc"])
PLAIN = "--model covariance --alpha 0"


@pytest.fixture
def fit(tmp_path, capsys):
    """The summary and the matrix of a fit, or its error."""

    def run(flags, *tables):
        paths = [t if isinstance(t, Path) else tmp_path / f"{k}.csv" for k, t in enumerate(tables)]
        for table, path in zip(tables, paths, strict=True):
            if table is not path:
                table.to_csv(path, index=False)
        out = tmp_path / "out"
        capsys.readouterr()
        if main(["fit", *map(str, paths), "--out", str(out), *shlex.split(flags)]):
            return capsys.readouterr().err
        summary = json.loads((out / "summary.json").read_bytes())
        if (out / "matrix.csv").exists():
            summary["matrix"] = pd.read_csv(out / "matrix.csv", index_col=0)
        return summary

    return run


def advised_exclusions(error):
    return re.findall(r"--exclude (\w+)", error)


def test_a_date_and_a_time_of_day_do_not_make_a_table_long(fit):
    summary = fit("--alpha 0.3", PUBLISHED / "date_and_time.csv")
    assert (summary["n_samples"], summary["n_variables"]) == (96, 4)
    assert "--pivot" not in " ".join(summary["warnings"])


def test_a_year_and_a_month_do_not_either_unless_there_is_one_variable(fit):
    index = pd.DataFrame({"Year": np.repeat(range(2001, 2005), 12), "Month": [*range(1, 13)] * 4})
    assert "--pivot" not in " ".join(fit("--alpha 0.3", index.join(FRAME))["warnings"])
    assert "--pivot Month Year a" in fit("--alpha 0.3", index.join(FRAME["a"]))


def test_us_dates_with_the_newest_first(fit):
    path = PUBLISHED / "us_dates_newest_first.csv"
    changes = pd.read_csv(path, index_col=0)[::-1].diff()[1:]
    matrix = fit(f"{PLAIN} --transform difference --half-life 10", path)["matrix"]
    np.testing.assert_allclose(matrix, changes.ewm(halflife=10).cov(bias=True)[-3:], rtol=1e-6)


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%d.%m.%Y", "D"),
        ("%m/%d/%y", "MS"),  # Also valid with the day first.
        ("%d-%b-%y", "W"),
        ("%B %d, %Y", "D"),
        ("%b %Y", "MS"),
        ("%m/%d/%Y %I:%M %p", "20min"),
        ("%Y-%m-%dT%H:%M:%SZ", "20min"),
    ],
)
def test_the_newest_rows_weigh_most_however_dates_are_written(form, step, fit):
    dated = FRAME.assign(Date=pd.date_range("1998", periods=48, freq=step).strftime(form))
    matrix = fit(f"{PLAIN} --half-life 10", dated[::-1])["matrix"]
    np.testing.assert_allclose(matrix, FRAME.ewm(halflife=10).cov(bias=True)[-3:], rtol=1e-6)


def test_falling_years_draw_a_note(fit):
    dated = FRAME.assign(Year=range(2020, 1972, -1))
    assert "Year does not confirm" in " ".join(fit(f"{PLAIN} --half-life 10", dated)["notes"])


def test_windows_follow_us_dates(fit):
    dated = FRAME.assign(Date=pd.date_range("2020-12-20", periods=48).strftime("%m/%d/%Y"))
    summary = fit("--windows 2 --alpha 0.2 --coupling 0.1", dated[::-1])
    assert summary["groups"] == ["12/20/2020 to 01/12/2021", "01/13/2021 to 02/05/2021"]


@pytest.mark.parametrize("missing", ["", "--missing pairwise", "--missing drop"])
def test_series_without_overlap_are_named_at_once(missing, fit):
    path, flags = PUBLISHED / "series_without_overlap.csv", "--alpha 0.3 --transform log-returns"
    error = fit(f"{flags} {missing}", path)
    assert "0 complete rows" not in error
    assert advised_exclusions(error) == ["NEW"]
    assert fit(f"{flags} --missing pairwise --exclude NEW", path)["n_variables"] == 5


def staggered():
    """Three columns that end early, two that begin late, and one that is always there."""
    frame = pd.DataFrame(np.random.default_rng(1).standard_normal((40, 6)), columns=[*"uvwxyz"])
    frame.iloc[20:, :3] = frame.iloc[:20, 3:5] = np.nan
    return frame


def test_an_estimator_names_all_the_columns_to_leave_out():
    with pytest.raises(ValueError, match="enough without x, y "):
        lbo.SparseCovariance(missing="pairwise").fit(staggered())


def test_the_columns_to_leave_out_can_be_excluded_from_a_long_table(fit):
    long = staggered().assign(Date=pd.date_range("2020", periods=40)).melt("Date").dropna()
    flags = "--alpha 0.3 --pivot Date variable value --missing pairwise"
    assert advised_exclusions(fit(flags, long)) == ["x", "y"]
    assert list(fit(f"{flags} --exclude x --exclude y", long)["matrix"]) == [*"uvwz"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_column_that_one_group_file_has_can_be_excluded(order, fit):
    flags, tables = "--alpha 0.2 --coupling 0.1", [FRAME, FRAME.assign(z=FRAME.a**2)][::order]
    assert advised_exclusions(fit(flags, *tables)) == ["z"]
    assert fit(f"{flags} --exclude z", *tables)["n_variables"] == 3
    assert "There is no column 'y'" in fit(f"{flags} --exclude z --exclude y", *tables)
