import numpy as np
import pytest
import torch

import lbo
from lbo.learned import learned_penalty, ordered_penalty, storage
from lbo.learned.penalty import diagonals, pooling
from tests import reference
from tests.fake_device import fake_cuda

each_kind = pytest.mark.parametrize("kind", ["covariance", "precision"])
CLASSES = {"covariance": lbo.SparseCovariance, "precision": lbo.GraphicalLasso}


def errors(kind, X, truth):
    """With the order, and without."""
    fits = (CLASSES[kind]("learned", ordered=ordered).fit(X) for ordered in (True, False))
    return [np.linalg.norm(fitted.solution_.matrix - truth) for fitted in fits]


def test_window_means_are_those_of_each_diagonal(monkeypatch):
    monkeypatch.setattr(diagonals, "ENTRIES_PER_PASS", 20)
    A = torch.tensor(reference.correlation(9, 5))
    parts = [(at.flat, at.mean(at.of(A), 2)) for at in diagonals.passes(A)]
    means = diagonals.symmetric_from(parts, A)
    assert len(parts) > 2
    for i, j in zip(*np.triu_indices(9, 1), strict=True):
        assert means[j, i].item() == pytest.approx(A.diagonal(j - i)[max(i - 2, 0) : i + 3].mean())


def test_the_noise_of_a_pooled_mean_matches_simulation():
    draws = [lbo.datasets.sample("toeplitz", 80, 200, seed, rho=0.8).S for seed in range(200)]
    far = np.array([np.diag(S, 40) for S in draws])
    truth = torch.tensor(lbo.datasets.sample("toeplitz", 80, rho=0.8).truth)
    predicted = pooling.pooled_variances(truth, np.inf)
    assert predicted[1] == 1
    assert predicted[40] == pytest.approx(far.mean(1).var() / far.var(), rel=0.2)


@pytest.mark.parametrize(
    ("kind", "family", "share"),
    [
        ("covariance", "toeplitz", 0.25),
        ("covariance", "drifting_chain", 0.85),
        ("precision", "banded", 0.8),
    ],
)
def test_a_true_order_helps(kind, family, share):
    draw = lbo.datasets.sample(family, p=200, n=300, seed=21)
    ordered, unordered = errors(kind, draw.X, draw.truth)
    assert ordered < share * unordered


@pytest.mark.parametrize(("kind", "family"), [("covariance", "toeplitz"), ("precision", "banded")])
def test_a_false_order_with_unlike_units_costs_nothing(kind, family):
    draw, rng = lbo.datasets.sample(family, p=200, n=300, seed=22), np.random.default_rng(0)
    order, units = rng.permutation(200), 10.0 ** rng.uniform(-3, 3, 200)
    found = []
    for ordered in (True, False):
        S = draw.S[np.ix_(order, order)] * np.outer(units, units)
        target, W = ordered_penalty(kind, S, 300) if ordered else (S, learned_penalty(kind, S, 300))
        problem = lbo.registry.problems[kind](*(A / np.outer(units, units) for A in (target, W)))
        found.append(np.linalg.norm(lbo.solve(problem).matrix - draw.truth[np.ix_(order, order)]))
    assert found[0] < 1.05 * found[1]


def test_a_local_exception_survives_the_pooling():
    truth = lbo.datasets.sample("toeplitz", 150, rho=0.4).truth
    truth[20, 90] = truth[90, 20] = 0.35
    truth[60, 60] = 6.0
    X = np.random.default_rng(0).multivariate_normal(np.zeros(150), truth, 1000)
    found = lbo.SparseCovariance("learned", ordered=True).fit(X).covariance_
    assert found[20, 90] == pytest.approx(0.35, abs=0.08)
    assert found[60, 60] == pytest.approx(6.0, rel=0.15)
    assert found[60, 61] == pytest.approx(0.4, abs=0.15)


@each_kind
def test_the_answer_is_certified_for_the_exposed_target(kind):
    X = lbo.datasets.sample("toeplitz", p=30, n=20, seed=0, rho=0.9).X * np.arange(1, 31)
    fitted = CLASSES[kind]("learned", ordered=True, standardize=True).fit(X)
    gap = getattr(reference, f"{kind}_gap")(fitted.target_, fitted.penalty_, fitted.solution_)
    assert gap < 1e-6
    assert np.allclose(fitted.target_, np.corrcoef(X.T)) == (kind == "precision")
    np.testing.assert_allclose(np.diag(fitted.target_), 1)
    assert lbo.bootstrap(fitted, X, 3).frequency[0, 1] == 1
    assert not hasattr(fitted.set_params(ordered=False).fit(X), "target_")


@each_kind
def test_a_common_unit_and_the_direction_do_not_matter(kind):
    S = reference.correlation(40, 60) * np.outer(*[np.linspace(1, 1.3, 40)] * 2)
    for A, B in zip(
        ordered_penalty(kind, S, 60), ordered_penalty(kind, 1e-12 * S[::-1, ::-1], 60), strict=True
    ):
        assert np.array_equal(A, A.T)
        np.testing.assert_allclose(1e12 * B[::-1, ::-1], A, rtol=0.03, atol=3e-3)


@each_kind
@pytest.mark.parametrize("S", [[[2.0]], np.eye(2), np.eye(7), np.ones((3, 3))], ids=len)
def test_tiny_and_degenerate_matrices(kind, S):
    assert lbo.solve(lbo.registry.problems[kind](*ordered_penalty(kind, S, 2))).converged


@each_kind
def test_on_a_device(kind):
    S = torch.tensor(reference.correlation(12, 30))
    with fake_cuda():
        found = [A.cpu() for A in ordered_penalty(kind, S.cuda(), 30) if A.is_cuda]
    np.testing.assert_allclose(found, ordered_penalty(kind, S, 30), rtol=1e-3)


def test_weights_for_another_use_of_the_order_are_refused():
    with pytest.raises(ValueError, match="does not read the variables' order"):
        ordered_penalty("covariance", np.eye(3), 10, "learned-0.1")
    with pytest.raises(ValueError, match="ordered=True"):
        learned_penalty(
            "precision", np.eye(3), 9, storage.shipped_path("precision", "ordered_penalty")
        )
