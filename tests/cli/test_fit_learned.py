import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.cli import main
from tests import reference


@pytest.fixture
def fit(tmp_path, frame):
    frame.to_csv(tmp_path / "table.csv", index=False)
    return lambda flags: main(
        ["fit", str(tmp_path / "table.csv"), "--out", str(tmp_path / "out"), *flags.split()]
    )


def stored(tmp_path):
    out = tmp_path / "out"
    with np.load(out / "certificate.npz") as certificate:
        arrays = SimpleNamespace(**certificate)
    matrix = pd.read_csv(out / "matrix.csv", index_col=0).to_numpy()
    return json.loads((out / "summary.json").read_text("utf-8")), matrix, arrays


def test_the_gap_of_an_ordered_fit_follows_from_its_files(fit, tmp_path, frame):
    assert fit("--model covariance --ordered") == 0
    summary, matrix, arrays = stored(tmp_path)
    assert (summary["alpha"], summary["ordered"]) == ("learned", True)
    arrays.matrix = matrix / np.outer(arrays.scale, arrays.scale)
    assert reference.covariance_gap(arrays.target, arrays.penalty, arrays) < 1e-6
    assert not np.allclose(arrays.target, frame.corr(), atol=0.01)


def test_a_tuned_fit_is_the_estimators(fit, tmp_path, frame, capsys):
    assert fit("--tune --ordered --folds 3") == 0
    assert "tuned on held-out rows" in capsys.readouterr().out
    summary, matrix, _ = stored(tmp_path)
    fitted = lbo.GraphicalLasso("learned", ordered=True, tune=True, cv=3, standardize=True).fit(
        frame
    )
    assert summary["tuning"] == pytest.approx(fitted.tuning_._asdict(), rel=1e-3)
    np.testing.assert_allclose(matrix, fitted.precision_, rtol=1e-3)


def test_the_released_penalty_can_be_restored(fit, tmp_path, frame):
    assert fit("--alpha learned --weights learned-0.1") == 0
    expected = lbo.learned.learned_penalty("precision", frame.corr(), 120, "learned-0.1")
    np.testing.assert_allclose(stored(tmp_path)[2].penalty, expected, rtol=1e-3)


@pytest.mark.parametrize(
    "flags",
    [
        "--ordered --alpha 0.1",
        "--tune --alpha cv",
        "--tune --fdr 0.05",
        "--ordered --model lowrank",
        "--ordered --model latent",
        "--tune --windows 2",
        "--alpha learned --folds 3",
    ],
)
def test_a_flag_that_would_be_ignored_is_refused(flags, fit, capsys):
    assert fit(flags) != 0
    assert "does not apply" in capsys.readouterr().err
