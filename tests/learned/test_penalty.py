import numpy as np
import pytest
import torch
from lbo.learned.implicit import GraphicalLassoLayer

import lbo
from lbo.learned import learned_penalty
from tests import reference

each_kind = pytest.mark.parametrize("kind", ["covariance", "precision"])


@each_kind
def test_weights_follow_units_signs_and_order(kind):
    S, rng = reference.correlation(15, 40), np.random.default_rng(0)
    units = np.outer(*[10.0 ** rng.uniform(-6, 6, 15) * rng.choice([-1, 1], 15)] * 2)
    order = np.ix_(*[rng.permutation(15)] * 2)
    W = learned_penalty(kind, S, 40)
    assert np.array_equal(W, W.T)
    assert np.array_equal(W > 0, ~np.eye(15, dtype=bool))
    moved = learned_penalty(kind, (units * S)[order], 40)
    np.testing.assert_allclose(moved, (np.abs(units) * W)[order], rtol=1e-2)


@pytest.mark.parametrize(
    ("problem", "family"), [(lbo.CovarianceProblem, "block"), (lbo.PrecisionProblem, "grid")]
)
def test_the_shipped_penalty_beats_every_scalar_one(problem, family):
    draw = lbo.datasets.sample(family, p=196, n=400, seed=11)

    def error(penalty):
        return np.linalg.norm(lbo.solve(problem(draw.S, penalty)).matrix - draw.truth)

    best_scalar = min(map(error, np.geomspace(0.03, 0.2, 8)))
    assert error(learned_penalty(problem.kind, draw.S, 400)) < 0.9 * best_scalar


def test_the_implicit_gradient_matches_finite_differences():
    S = torch.tensor(reference.correlation(8, 20))
    W = torch.tensor(reference.weights(S, 0.15), requires_grad=True)
    target, direction = (torch.tensor(reference.correlation(8, 5, seed)) for seed in (1, 2))
    direction.fill_diagonal_(0)

    def loss(weights):
        return (GraphicalLassoLayer.apply(S, weights, 1e-14) * target).sum()

    loss(W).backward()
    slope = (loss(W + 1e-3 * direction) - loss(W - 1e-3 * direction)) / 2e-3
    assert (W.grad * direction).sum().item() == pytest.approx(slope.item(), rel=2e-2)


@each_kind
def test_torchs_default_dtype_does_not_matter(kind):
    S = reference.correlation(15, 40)
    expected = learned_penalty(kind, S, 40)
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_allclose(learned_penalty(kind, S, 40), expected, rtol=1e-5)
    finally:
        torch.set_default_dtype(torch.float32)


@each_kind
def test_one_variable_needs_no_penalty(kind):
    assert learned_penalty(kind, [[2.0]], 10).tolist() == [[0.0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("toeplitz", np.eye(2), 5), "no learned penalty"),
        (("precision", np.eye(2), 1), "n is 1"),
        (("covariance", np.eye(2), np.inf), "n is inf"),
        (("covariance", np.diag([1.0, 0.0]), 5), "constant variable"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        learned_penalty(*arguments)
