"""The tests of edges, checked against regressions and against the truth of simulations."""

import joblib
import numpy as np
import pytest
from scipy import signal, stats

import lbo
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore:The rule 'fdr' keeps no edge")
RHO = 0.6
INNER_EDGE = RHO / (1 + RHO**2)


def chain(noise):
    lags = np.abs(np.subtract.outer(*[np.arange(noise.shape[1])] * 2))
    return noise @ np.linalg.cholesky(RHO**lags).T


def gaussian(rng, n=300, p=16):
    return chain(rng.standard_normal((n, p)))


def with_gaps(rng):
    return np.where(rng.random((300, 16)) < 0.25, np.nan, gaussian(rng))


def serial(rng):
    return chain(signal.lfilter([1], [1, -0.7], rng.standard_normal((500, 16)), axis=0))


def log_ratios(rng):
    amounts = np.exp(0.7 * gaussian(rng, p=24))
    shares = amounts / amounts.sum(1, keepdims=True)
    return lbo.transform(rng.poisson(shares * rng.uniform(5e3, 5e4, (300, 1))), "clr")


KINDS = {
    "gaussian": (gaussian, {}),
    "more variables than rows": (lambda rng: gaussian(rng, 80, 90), {}),
    "heavy tails": (lambda rng: gaussian(rng) / np.sqrt(rng.chisquare(3, (300, 1))), {}),
    "heavy tails, few rows": (lambda rng: gaussian(rng, 100, 30) / rng.random((100, 1)) ** 0.3, {}),
    "ordinal": (lambda rng: np.digitize(gaussian(rng, 1500, 10), [-0.3, 0.9]), {}),
    "skewed": (lambda rng: np.exp(gaussian(rng)), {"covariance": "spearman"}),
    "missing values": (with_gaps, {"missing": "pairwise"}),
    "dependent rows": (serial, {}),
    "counts": (log_ratios, {}),
    "weighted rows": (lambda rng: gaussian(rng, 900), {"weights": lbo.decay_weights(900, 90)}),
}


@pytest.mark.filterwarnings("ignore:The rows are dependent", "ignore:One value makes up")
@pytest.mark.parametrize("kind", KINDS)
def test_the_level_holds_the_chain_is_found_and_intervals_cover(kind):
    make, settings = KINDS[kind]
    settings, outcomes = dict(settings), []
    weights = settings.pop("weights", None)
    for seed in range(20):
        X = make(np.random.default_rng(seed))
        fitted = lbo.GraphicalLasso("fdr", **settings).fit(X, sample_weight=weights)
        kept = np.triu(fitted.precision_ != 0, 1)
        found = np.diag(kept, 1)
        low, high = (np.diag(end, 1)[1:-1] for end in fitted.inference_.interval())
        covered = np.mean((low < INNER_EDGE) & (high > INNER_EDGE))
        outcomes.append((1 - found.sum() / kept.sum(), found.mean(), covered))
    false_share, recall, coverage = np.mean(outcomes, 0)
    assert false_share < 0.14  # The level, and two standard errors of twenty draws.
    assert recall > 0.7
    assert coverage > 0.87


def test_with_many_rows_the_tests_are_those_of_a_regression():
    X = gaussian(np.random.default_rng(0), 4000, 5)
    inference = lbo.GraphicalLasso("fdr").fit(X).inference_
    others = np.c_[X[:, [1, 3, 4]], np.ones(4000)]
    residuals = X[:, [0, 2]] - others @ np.linalg.lstsq(others, X[:, [0, 2]])[0]
    expected = stats.pearsonr(*residuals.T)
    assert inference.partial_correlation[0, 2] == pytest.approx(expected.statistic)
    assert inference.p_value[2, 0] == pytest.approx(expected.pvalue, rel=0.1)
    ends = [end[0, 2] for end in inference.interval(0.9)]
    np.testing.assert_allclose(ends, expected.confidence_interval(0.9), atol=2e-3)
    table = inference.table()
    stepped = np.minimum.accumulate((table["p_value"] * 10 / np.arange(1, 11))[::-1])[::-1]
    np.testing.assert_allclose(table["q_value"], stepped)
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))


def test_the_refit_is_certified_on_the_edges_that_pass_and_is_not_shrunk():
    X = gaussian(np.random.default_rng(1), 100, 30) * np.geomspace(0.01, 100, 30)
    fitted = lbo.GraphicalLassoCV(criterion="fdr", fdr=0.05).fit(X)
    S, kept = np.cov(X.T, bias=True), fitted.inference_.q_value <= 0.05
    assert np.array_equal(fitted.precision_ != 0, kept | np.eye(30, dtype=bool))
    assert reference.precision_gap(S, fitted.penalty_, fitted.solution_) < 1e-8
    np.testing.assert_allclose(fitted.covariance_[kept], S[kept], rtol=0.01)
    assert (fitted.edges_["q_value"] <= 0.05).all()


def test_forced_zeros_are_not_tested():
    fitted = lbo.GraphicalLasso("fdr", zeros=[(0, 1)]).fit(gaussian(np.random.default_rng(0), 80))
    assert fitted.precision_[0, 1] == 0
    assert np.isnan(fitted.inference_.q_value[0, 1])


def test_a_precomputed_covariance_is_tested_as_gaussian():
    X = gaussian(np.random.default_rng(0))
    given = lbo.GraphicalLasso("fdr", covariance="precomputed", n_samples=300).fit(np.cov(X.T))
    np.testing.assert_allclose(given.inference_.error[0, 1:], 1 / np.sqrt(300 - 14 - 3))


def test_with_too_few_rows_the_claim_is_withdrawn():
    with pytest.warns(UserWarning, match="not assured: testing the edges among 16 variables"):
        fitted = lbo.GraphicalLasso("fdr").fit(gaussian(np.random.default_rng(0), 12))
    assert fitted.inference_.doubts


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fdr": 10}, "between 0 and 1"),
        ({"reweighting": "mcp"}, "no reweighting"),
        ({"covariance": "median_of_means"}, "cannot be tested"),
    ],
)
def test_bad_settings(settings, message, frame):
    with pytest.raises(ValueError, match=message):
        lbo.GraphicalLasso("fdr", **settings).fit(frame)


@pytest.mark.parametrize("alpha", ["fdr", 0.25])
def test_the_bootstrap_tells_firm_edges_and_gives_the_spread_of_strengths(alpha):
    def strength(seed):
        fitted = lbo.GraphicalLasso(alpha, standardize=True)
        fitted.fit(X := gaussian(np.random.default_rng(seed), 400, 8))
        return X, fitted, np.abs(fitted.partial_correlation_).sum(0) - 1

    X, fitted, own = strength(0)
    stability = lbo.bootstrap(fitted, X, 40)
    assert np.diag(stability.frequency, 1).min() == 1
    assert np.triu(stability.frequency, 4).max() < 0.7
    intervals = stability.strength_intervals()
    assert ((intervals["strength_low"] < own) & (own < intervals["strength_high"])).all()
    across_tables = np.std([strength(seed)[2] for seed in range(1, 20)], 0).mean()
    assert 0.5 < stability.strengths.std(0).mean() / across_tables < 1.5


def test_the_bootstrap_is_the_same_in_parallel_and_draws_dependent_rows_in_runs():
    X = serial(np.random.default_rng(0))
    fitted = lbo.SparseCovariance(0.3, standardize=True).fit(X)
    with joblib.parallel_config(backend="threading"):
        one, two = (lbo.bootstrap(fitted, X, 6, n_jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.frequency, two.frequency)
    assert one.block > 10


def test_stars_keeps_the_frequencies_at_its_choice():
    fitted = lbo.GraphicalLassoCV(criterion="stars").fit(gaussian(np.random.default_rng(0)))
    share, curve = fitted.edge_frequency_, fitted.cv_results_
    (instability,) = curve["instability"][curve["alphas"] == fitted.alpha_]
    assert np.sum(2 * share * (1 - share)) / (16 * 15) == pytest.approx(instability)
