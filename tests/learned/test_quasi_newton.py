import numpy as np
import pytest
import torch

import lbo
from lbo.dispatch import solve_quietly
from lbo.learned import LBO, QuasiNewtonNetwork
from tests.group_reference import joint_gap, latent_gap, stack, with_factors

KINDS = ["latent", "group", "fused"]


def posed(kind, p=20, order=slice(None)):
    """A problem, and the independent judge of its solutions."""
    if kind == "latent":
        S = with_factors(p, 3 * p)[order][:, order]
        return lbo.LatentProblem(S, 0.1, p / 50), lambda s: latent_gap(S, 0.1, p / 50, s)
    S = stack(p, 2 * p)[:, order][:, :, order]
    return lbo.JointProblem(S, 0.1, 0.05, kind), lambda s: joint_gap(S, 0.1, 0.05, kind, s)


def wild(size=1.0):
    torch.manual_seed(0)
    network = QuasiNewtonNetwork()
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=size)
    return network


def untied_start(problem):
    """A diagonal start has equal eigenvalues, among which rounding picks the vectors."""
    early = solve_quietly(problem, "admm", 0, max_iter=5)
    return lbo.problems.Pair(*map(torch.as_tensor, early.warm_start(problem)))


def stages(network, problem, start, count):
    state = network.start(problem, start)
    for _ in range(count):
        state = network(problem, state)
    return state.iterate.pair


@pytest.mark.parametrize("kind", KINDS)
def test_the_stages_alone_reach_a_gap_below_float32s_rounding(kind):
    problem, gap_of = posed(kind, p=72)
    solution = lbo.solve(problem, LBO(QuasiNewtonNetwork()), tol=1e-11)
    assert solution.solver == "lbo"
    assert gap_of(solution) < 2e-11


@pytest.mark.parametrize("kind", KINDS)
def test_any_weights_keep_the_optimum_and_end_certified(kind):
    problem, gap_of = posed(kind)
    assert gap_of(lbo.solve(problem, LBO(wild(3.0)))) <= 1e-6
    best = lbo.solve(problem, "anderson_admm", tol=1e-12)
    optimum = lbo.problems.Pair(*map(torch.as_tensor, best.warm_start(problem)))
    with torch.no_grad():
        assert problem.certify(*stages(wild(), problem, optimum, 3)).gap < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_reordering_the_variables_reorders_each_stage(kind):
    order, network = np.random.default_rng(0).permutation(20), wild(0.1)
    with torch.no_grad():
        first, second = (
            stages(network, problem, untied_start(problem), 4).matrix
            for problem in (posed(kind)[0], posed(kind, order=order)[0])
        )
    np.testing.assert_allclose(first[:, order][:, :, order], second, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_training_sees_the_same_stages_and_gets_a_gradient(kind):
    problem, network = posed(kind)[0], wild(0.1)
    traced = stages(network, problem, problem.start(), 4)
    with torch.no_grad():
        torch.testing.assert_close(stages(network, problem, problem.start(), 4), traced)
    problem.training_gap(*traced).log().backward()
    assert all(
        weight.grad.isfinite().all() and weight.grad.any() for weight in network.parameters()
    )


def test_another_problem_is_refused():
    with pytest.raises(ValueError, match="latent or a joint"):
        lbo.solve(lbo.PrecisionProblem(with_factors(8, 20), 0.1), LBO(QuasiNewtonNetwork()))
