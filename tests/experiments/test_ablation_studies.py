import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.experiments.studies import metric
from lbo.learned import DualAscentConfig, DualAscentNetwork
from lbo.learned.storage import Trained

CASES = [{"problem": "precision", "family": "sectors", "p": 30, "penalty": 0.05}]


def test_a_network_that_learned_nothing_gains_nothing(tmp_path):
    untrained = Trained(DualAscentNetwork(DualAscentConfig(eta=False)), "precision", {"seed": 4})
    (tmp_path / "weights.safetensors").write_bytes(untrained.to_bytes())
    gains = metric.blocks(tmp_path, str(tmp_path), CASES, [0, 1]).tables["gains"]
    assert gains["learned"].tolist() == ["controller, ξ", "untrained"]
    np.testing.assert_allclose(gains["fewer_stages"], 1)


def test_a_folder_without_runs_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no weights"):
        metric.blocks(tmp_path, str(tmp_path), CASES, [0])


def test_a_stream_is_tuned_on_its_early_rows_and_tested_on_the_rest(tmp_path):
    X = lbo.datasets.sample("sectors", p=14, n=100).X
    pd.DataFrame(X).add_prefix("s").to_csv(tmp_path / "returns.csv", index=False)
    short = ["trainer.max_epochs=1", "data.train_batches=2", "data.entries=300"]
    sizes = {"p": 12, "early_rows": 60, "window": 30, "stride": 10}
    found = metric.stream(
        tmp_path, str(tmp_path), "returns.csv", **sizes, penalty=0.1, rivals=["bcd"], training=short
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "early.csv"), X[:60, :12])
    rows = found.tables["results"].set_index("solver")
    later = [lbo.PrecisionProblem(np.corrcoef(X[k : k + 30, :12].T), 0.1) for k in (60, 70)]
    counts = [lbo.solve(problem, "bcd").n_iter for problem in later]
    assert rows.loc["bcd", "cold_iterations"] == np.mean(counts)
    warm = lbo.solve(later[1], "lbo", init=(first := lbo.solve(later[0], "lbo")))
    assert rows.loc["lbo", "iterations"] == (first.n_iter + warm.n_iter) / 2
    assert rows["converged"].all()
