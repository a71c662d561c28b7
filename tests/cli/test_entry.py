import io
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from lbo.cli import main

PUBLISHED = Path(__file__).parents[1] / "fixtures" / "published"


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_a_cp1252_terminal_does_not_turn_success_into_failure(command, monkeypatch):
    def run(words):
        print("λ = 0.1 for 基因, größe", flush=True)
        return 0

    terminal = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(terminal, "cp1252"))
    monkeypatch.setitem(sys.modules, f"lbo.cli.{command}", SimpleNamespace(run=run))
    assert main([command]) == 0
    assert terminal.getvalue().decode("cp1252").strip() == r"\u03bb = 0.1 for \u57fa\u56e0, größe"


@pytest.fixture
def fit(tmp_path, capsys):
    """The summary of a fit, or its error."""

    def run(content, *flags):
        path = content if isinstance(content, Path) else tmp_path / "table.csv"
        if path != content:
            path.write_text(content, "utf-8")
        if main(["fit", str(path), "--out", str(tmp_path / "out"), "--alpha", "0.3", *flags]):
            return capsys.readouterr().err
        return json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))

    return run


def test_a_fit_prints_any_name_on_a_cp1252_terminal(fit, frame, monkeypatch):
    terminal = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(terminal, "cp1252", write_through=True))
    assert fit(frame.assign(基因="text").to_csv(index=False))["converged"]
    assert rb"\u57fa\u56e0" in terminal.getvalue()


def test_a_bad_file_is_refused_before_anything_heavy_is_imported(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,\n1,2\n")
    command = [sys.executable, "-X", "importtime", "-m", "lbo", "fit", tmp_path / "table.csv"]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 1
    assert "pandas" in imported
    assert not imported & {"torch", "sklearn", "numba", "scipy", "matplotlib"}


def test_one_message_has_every_problem_and_its_flags_work(fit, frame):
    survey = frame.assign(consent=1, wave=2).astype(object)
    survey.iloc[3, 0], survey.iloc[5, 1], survey.iloc[8, 2] = "skip", "refused", None
    error = fit(survey.to_csv(index=False))
    for part in ("3 problems", "'skip'", "'refused'", "consent, wave", "--drop-constant", "c (1)"):
        assert part in error
    flags = "--na-values skip --na-values refused --drop-constant --missing drop"
    summary = fit(survey.to_csv(index=False), *flags.split())
    assert (summary["n_samples"], summary["n_variables"]) == (117, 6)


def test_a_column_that_is_constant_in_the_complete_rows(fit):
    path = PUBLISHED / "constant_columns.tsv"
    assert "outlier00, outlier01. Pass --drop-constant" in fit(path, "--missing", "drop")
    summary = fit(path, "--missing", "drop", "--drop-constant")
    assert (summary["n_samples"], summary["n_variables"]) == (11, 3)


def test_constant_up_to_rounding_and_in_a_covariance_matrix(fit, frame):
    rounded = frame.assign(z=np.resize([0.3, 0.1 + 0.2], len(frame)))
    assert fit(rounded.to_csv(index=False), "--drop-constant")["n_variables"] == 6
    S = frame.assign(z=0).cov().to_csv()
    assert fit(S, "--input", "covariance", "--drop-constant")["n_variables"] == 6


@pytest.mark.parametrize("remedy", [["--drop-constant"], ["--exclude", "absent"]])
def test_taxa_in_rows_of_which_one_is_all_zero(remedy, fit, frame):
    taxa = frame.assign(absent=0).T.add_prefix("s").to_csv()
    assert "absent. Pass --drop-constant" in fit(taxa, "--transpose")
    assert fit(taxa, "--transpose", *remedy)["n_variables"] == 6


def test_a_triangle_is_not_fitted_as_samples(fit):
    path = PUBLISHED / "lower_triangle.txt"
    assert "--input covariance" in fit(path)
    assert fit(path, "--input", "covariance", "--n", "200")["n_variables"] == 4


def test_one_variable_is_not_fitted_out_of_many(fit):
    assert "Only one variable" in fit("a\tb c\n1.5\t2 3\n2.5\t4 1\n0.5\t7 2\n")


def test_a_code_for_missing_is_explained_in_the_refusal(fit):
    error = fit(PUBLISHED / "sentinel_99_99.csv")
    assert "18 values are missing" in error
    assert "-99.99" in error


@pytest.mark.parametrize(
    ("name", "flags", "shape"),
    [
        ("matrix.mtx", ["--transpose"], (6, 4)),
        ("genes_in_rows.gct", [], (5, 12)),
        ("genes_in_rows.gct", ["--no-transpose"], (12, 5)),
    ],
)
def test_sparse_files_and_genes_in_rows_are_fitted(name, flags, shape, fit):
    summary = fit(PUBLISHED / name, *flags)
    assert (summary["n_samples"], summary["n_variables"]) == shape


@pytest.mark.parametrize(
    ("name", "shape", "said"),
    [
        ("price_levels.csv", (40, 4), "--transform"),
        ("class_label.csv", (20, 4), "class"),
        ("long_format.csv", (30, 2), "--pivot"),
    ],
)
def test_files_that_are_read_rightly_and_need_a_caution(name, shape, said, fit):
    summary = fit(PUBLISHED / name)
    assert (summary["n_samples"], summary["n_variables"]) == shape
    assert said in " ".join(summary["warnings"])
