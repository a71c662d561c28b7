import numpy as np

from lbo.experiments.studies.edges import false_edges, simulate

CHAIN = {"family": "toeplitz", "rho": 0.7}


def test_the_truth_is_the_chains_partial_correlations():
    table, truth = simulate(CHAIN, 200, 6, "ordinal", 0)
    assert set(np.unique(table.X)) == {1, 2, 3, 4, 5}
    np.testing.assert_allclose(np.diag(truth, 1)[1:-1], 0.7 / 1.49)
    assert not np.triu(truth, 2).any()


def test_the_study_tells_the_rules_apart(tmp_path):
    tables = false_edges(
        tmp_path, [CHAIN], [[400, 12]], ["gaussian"], ["fdr", "cv"], [50, 51]
    ).tables
    (cell,) = tables["cells"].itertuples()
    assert cell.fdr_recall == cell.cv_recall == 1
    assert cell.fdr_false_share < 0.25 < 0.5 < cell.cv_false_share
    assert tables["coverage"]["coverage"].item() > 0.85
