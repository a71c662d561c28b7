"""The numbers in a comparison's tables and figures, on rows whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta, geom

from lbo.experiments.findings import bounds, figures, means, stored, summaries
from lbo.experiments.findings.verdicts import verdicts


def rows(**columns):
    given = {"problem": "precision", "case": "x", "seed": 0, "tol": 1e-6, "converged": True}
    return pd.DataFrame(given | {"no_iteration": False} | columns).reindex(columns=stored.COLUMNS)


# A network with two seeds, a rival, and one that gives up on the second case.
RACE = rows(
    case=list("xxxxyyyy"),
    solver=["net", "net", "fast", "quitter"] * 2,
    training_seed=[0, 1, None, None] * 2,
    training_seconds=[90, 110, None, None] * 2,
    n_iter=[2, 8, 8, 16, 8, 32, 32, 1],
    n_safeguard=[0, 0, None, None, 0, 22, None, None],
    seconds=[1.0, 1.0, 0.5, 5.0, 2.0, 2.0, 4.0, 0.1],
    converged=[True] * 7 + [False],
)


def test_a_table_has_the_mean_and_the_spread_and_only_a_certified_solver_is_best():
    layout = means.summary(RACE)
    assert layout.header == ["", "net", "fast", "quitter"]
    block = layout.blocks["precision: stages or iterations to 1e-6"]
    assert [[cell.text for cell in row] for row in block] == [
        ["x", "5.0 ± 4.2", "8.0", "16.0"],
        ["y", "20.0 ± 17.0†", "32.0", "> 1.0"],
        ["geometric mean", "10.0 ± 8.5†", "16.0", "> 4.0"],
    ]
    assert [[cell.best for cell in row] for row in block] == [[False, True, False, False]] * 3


def test_the_verdict_names_the_winners_and_who_fell_short():
    verdict = " ".join(verdicts(RACE))
    assert "least time: net and fast." in verdict
    assert "iterations: net, ahead of fast by a factor of 2 in geometric mean" in verdict
    assert "first on 2 of 2 problems, counting its safeguard" in verdict
    assert verdict.endswith("not certified on every problem: quitter.")


def test_training_is_repaid_only_by_a_faster_solve():
    solves = summaries.payback(RACE).set_index(["case", "rival"])["solves"].to_dict()
    assert solves == {("x", "fast"): np.inf, ("x", "quitter"): 25, ("y", "fast"): 50}


def test_a_profile_is_the_share_within_a_factor_of_the_best():
    profile = figures.profiles(RACE).query("cost == 'seconds'")
    shares = profile.pivot(index="factor", columns="solver", values="share")
    assert shares.asof(1.9).to_dict() == {"net": 0.5, "fast": 0.5, "quitter": 0}
    assert shares.asof(2.1).to_dict() == {"net": 1, "fast": 1, "quitter": 0}
    assert shares.iloc[-1]["quitter"] == 0.5


def test_a_band_spans_the_seeds_and_a_finished_solve_keeps_its_gap():
    points = pd.DataFrame({"row": [0, 1, 1], "step": [1, 1, 2], "gap": [1e-8, 1e-2, 1e-4]})
    points = points.assign(problem="p", case="x", solver="a", seconds=[1, 4, 9], safeguard=False)
    curve = figures.gap_curves(points)[["gap", "gap_low", "gap_high", "seconds"]]
    np.testing.assert_allclose(curve, [[1e-5, 1e-8, 1e-2, 2], [1e-6, 1e-8, 1e-4, 3]])


@pytest.mark.parametrize(
    ("draws", "coverage", "confidence"), [(59, 0.95, 0.95), (200, 0.9, 0.99), (30, 0.5, 0.8)]
)
def test_the_rank_is_the_least_that_wilks_allows(draws, coverage, confidence):
    k = bounds.rank(draws, coverage, confidence)
    assert (
        beta.sf(coverage, k, draws + 1 - k) >= confidence > beta.sf(coverage, k - 1, draws + 2 - k)
    )


def test_the_bound_covers_as_often_as_it_says_and_no_more_than_it_must():
    counts = geom(0.01)
    draws = counts.rvs((150, 40), random_state=0)
    case, seed = np.indices(draws.shape).reshape(2, -1)
    table = bounds.bounds(rows(case=case, seed=seed, solver="a", n_iter=draws.ravel()), 0.8, 0.8)
    assert 0.8 <= np.mean(counts.cdf(table["n_iter_bound"]) >= 0.8) < 0.95


def test_there_is_no_bound_from_too_few_draws_or_beyond_a_failed_solve():
    runs = rows(seed=range(59), solver="a", n_iter=range(59), converged=[False] + [True] * 58)
    assert bounds.bounds(runs[1:], 0.95, 0.95).empty
    assert bounds.bounds(runs, 0.95, 0.95)["n_iter_bound"].tolist() == [np.inf]
