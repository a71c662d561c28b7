"""Tables of counts and of log-ratios, in the states in which people have them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.cli import main

NESTED = Path(__file__).parents[1] / "fixtures" / "published" / "nested_ranks.tsv"


@pytest.fixture
def fit(tmp_path):
    def run(table, *flags):
        if not isinstance(table, Path):
            pd.DataFrame(table).rename(columns="v{}".format).to_csv(tmp_path / "t.csv", index=False)
            table = tmp_path / "t.csv"
        assert main(["fit", str(table), "--out", str(tmp_path), *flags]) == 0
        summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
        edges = pd.read_csv(tmp_path / "edges.csv")
        pairs = set(zip(edges["source"], edges["target"], strict=True))
        return pairs, " ".join(summary["notes"] + summary["warnings"]), summary["fdr_assured"]

    return run


def logs(p, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0, rng.uniform(0.4, 1.2, p), (300, p)) + rng.normal(0, 0.7, p)


def reads(log_amounts, depth=1e5):
    rng, amounts = np.random.default_rng(0), np.exp(log_amounts)
    depths = depth * rng.lognormal(0, 0.6, (len(amounts), 1))
    return rng.poisson(depths * amounts / amounts.sum(1, keepdims=True))


def test_rounded_log_ratios_are_recognised(fit):
    pairs, said, is_assured = fit(lbo.transform(np.exp(logs(20)), "clr").round(3))
    assert (pairs, is_assured) == (set(), True)
    assert "ollinear" not in said


def test_log_ratios_that_were_standardised_in_batches_get_advice_that_works(fit):
    ratios = pd.DataFrame(lbo.transform(np.exp(logs(20)), "clr"))
    X = ratios.groupby(np.arange(300) // 100).transform(lambda x: (x - x.mean()) / x.std())
    _, said, is_assured = fit(X)
    assert "--covariance compositional" in said
    assert not is_assured
    pairs, _, is_assured = fit(X, "--covariance", "compositional")
    assert (pairs, is_assured) == (set(), True)


def test_rescaled_log_ratios_have_the_same_correlations():
    ratios, units = lbo.transform(np.exp(logs(12)), "clr"), np.geomspace(0.1, 10, 12)
    plain, rescaled = (lbo.input_covariance(X, "compositional") for X in (ratios, ratios * units))
    np.testing.assert_allclose(rescaled, plain * np.outer(units, units), atol=1e-9)


@pytest.mark.parametrize(
    ("as_shares", "digits", "flags"), [(0, 1, []), (1, 1, []), (0, 0, []), (0, 1, ["--top", "10"])]
)
def test_measurements_beside_taxa_stay_out_of_the_ratios(as_shares, digits, flags, fit):
    amounts, (acid, heat) = logs(12), np.random.default_rng(1).standard_normal((2, 300))
    amounts[:, 0] += acid
    taxa = reads(amounts)
    taxa = np.round(100 * taxa / taxa.sum(1, keepdims=True), 4) if as_shares else taxa
    X = np.c_[taxa, np.round(np.c_[70 + 5 * acid, 20 + 3 * heat], digits)]
    pairs, said, _ = fit(X, "--transform", "clr", *flags)
    assert "stay out of the log-ratios: v12, v13" in said
    assert pairs == {("v0", "v12")}


def test_measurements_beside_too_few_taxa_are_refused():
    X = pd.DataFrame(reads(logs(3))).assign(pH=7.5 + logs(1))
    with pytest.raises(ValueError, match="no counts or shares: pH.*--exclude pH"):
        lbo.transform(X, "clr")


@pytest.mark.parametrize("flags", [[], ["--transform", "clr"]])
def test_the_ranks_of_a_taxonomy_are_named_as_copies(flags, fit):
    _, said, is_assured = fit(NESTED, "--transpose", *flags)
    assert "(k__B|g__G0, k__B|g__G0|s__S0)" in said
    assert not is_assured


def test_many_zeros_withdraw_the_promise(fit):
    _, said, is_assured = fit(reads(logs(20), depth=60), "--transform", "clr")
    assert "parts are often zero" in said
    assert not is_assured
