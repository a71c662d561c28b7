"""Training on a user's files: which are drawn, which are held out, and what is said of them."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from lbo.datasets.tables import Tables
from lbo.training.data import ProblemData
from lbo.training.instance import OneProblem
from tests.commands import SMOKE, here

WIDTHS = range(30, 42, 2)
# The variances tell which of the matrices a draw is from, and which of its variables.
STACK = np.array([np.diag(10.0 * k + np.arange(1, 6)) + 0.1 for k in range(8)])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "subjects").mkdir()
    for p in WIDTHS:
        frame = pd.DataFrame(np.random.default_rng(p).standard_normal((20, p))).add_prefix("v")
        frame.round(3).to_csv(tmp_path / "subjects" / f"s{p}.csv", index=False)
    return tmp_path / "subjects"


@pytest.fixture
def stack(tmp_path):
    np.save(tmp_path / "stack.npy", STACK)
    return tmp_path / "stack.npy"


def batches(source, sizes, count, entries=4000):
    data = ProblemData(source, None, sizes, entries, count, count)
    return [
        [b["S"].numpy() for b in part] for part in (data.train_dataloader(), data.val_dataloader())
    ]


def widths(matrices):
    return Counter(S.shape[-1] for S in matrices)


def test_files_of_different_widths_are_drawn_alike(folder):
    source = Tables(sorted(folder.iterdir()))
    counts = widths(batches(source, [49, 100], 300)[0])
    assert set(counts) == set(WIDTHS)
    assert 30 <= min(counts.values()) <= max(counts.values()) <= 70  # 50, within three deviations.
    assert set(widths(batches(source, [35], 40)[0])) == {30, 32, 34, 35}


def test_a_folder_and_a_pattern_say_what_they_leave_out(folder):
    (folder / "README.txt").write_text("Made up.")
    (folder / "old").mkdir()
    source = Tables(str(folder))
    assert [table.shape[1] for table in source.tables] == list(WIDTHS)
    assert "README.txt (by its name no table), old (a folder)" in source.notes[0]
    assert len(Tables([f"{folder.parent}/**/s3?.csv"]).tables) == 5
    with pytest.raises(ValueError, match="No table was found at .*tsv"):
        Tables(f"{folder}/*.tsv")


def test_one_error_names_every_file_that_cannot_be_used(folder):
    (folder / "gaps.csv").write_text("a,b\n1.5,\n2.5,3\n0.5,4\n")
    (folder / "flat.csv").write_text("a,b\n1.5,1\n2.5,1\n0.5,1\n")
    with pytest.raises(ValueError, match="(?s)flat.csv has a constant.*gaps.csv has missing"):
        Tables(folder)


def test_files_that_are_held_out_are_validated_on_and_never_trained_on(folder):
    source = Tables(folder, validation_paths=[folder / "s32.csv", folder / "s38.csv"])
    training, validation = map(widths, batches(source, [49], 40))
    assert (set(training), set(validation)) == ({30, 34, 36, 40}, {32, 38})


def test_the_last_share_of_a_stack_is_held_out(stack):
    source = Tables(stack, precomputed=True, standardize=False, validation_share=0.25)
    drawn = [set(np.concatenate(part)[:, 0, 0] // 10) for part in batches(source, [5], 2, 1000)]
    assert drawn == [set(range(6)), {6, 7}]


def test_without_permuting_the_variables_keep_their_order(stack):
    source = Tables(stack, precomputed=True, standardize=False, permute=False)
    rng = np.random.default_rng(0)
    runs = {tuple(np.diag(source(rng, 3).S).astype(int) % 10) for _ in range(40)}
    assert runs == {(1, 2, 3), (2, 3, 4), (3, 4, 5)}
    whole = source(rng, 5).S
    assert any(np.array_equal(whole, S) for S in STACK)


def test_a_matrix_is_not_trained_on_as_samples(tmp_path, folder):
    np.save(tmp_path / "S.npy", STACK[1])
    with pytest.raises(ValueError, match="covariance or correlation matrix.*precomputed=true"):
        Tables(tmp_path / "S.npy")
    mixed = Tables([tmp_path / "S.npy", folder / "s30.csv"], None, standardize=False)
    matrices = [S[0] for S in batches(mixed, [30], 10)[0]]
    assert set(widths(matrices)) == {5, 30}
    assert all(np.trace(S) == pytest.approx(65.5) for S in matrices if len(S) == 5)


def test_one_problem_recognises_a_matrix(tmp_path):
    np.save(tmp_path / "S.npy", [[4, 1], [1, 1]])
    problem = OneProblem(0.1, file=str(tmp_path / "S.npy"))
    assert problem.batch["S"].tolist() == [[[1, 0.5], [0.5, 1]]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"validation_share": 1}, r"in \[0, 1\)"),
        ({"validation_share": 0.99}, "Every table is held out"),
        ({"validation_share": 0.2, "validation_paths": "a.csv"}, "Give one"),
    ],
)
def test_what_cannot_be_held_out_is_refused(settings, message, folder):
    with pytest.raises(ValueError, match=message):
        Tables(folder, **settings)


def test_the_command_says_what_it_trains_and_validates_on(folder):
    source = ["paths='subjects/*.csv'", "validation_share=0.3", "reading={exclude:[v0]}"]
    words = [f"data.source.{setting}" for setting in source]
    done = here(folder.parent, "train", *SMOKE, "data=files", *words, "hydra.run.dir=out")
    assert done.returncode == 0, done.stderr
    assert "Training on 4 tables of 29 to 35 variables" in done.stdout
    assert "Validating on 2 tables of 37 to 39 variables" in done.stdout
