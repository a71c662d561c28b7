"""Other parts, the paper's network, and problems from outside the package."""

import numpy as np
import pytest
import torch

import lbo
from lbo.learned import (
    LBO,
    Eta,
    NeuralEta,
    NeuralXi,
    SpectralBlock,
    Table,
    TianConfig,
    TianNetwork,
    UnrolledConfig,
    UnrolledNetwork,
    schedule,
)
from tests import reference
from tests.learned.test_network import UNLIKE, S, each_problem, ladmm, stages
from tests.training.plugins import Elastic, Groups

NETWORKS = {
    "table": lambda: UnrolledNetwork(UnrolledConfig(schedule=Table(3))),
    "entrywise table": lambda: UnrolledNetwork(UnrolledConfig(schedule=Table(3, "entrywise", 12))),
    "prox blocks": lambda: UnrolledNetwork(UnrolledConfig(eta=NeuralEta(), xi=NeuralXi())),
    "tian": TianNetwork,
    "tian with prox blocks": lambda: TianNetwork(TianConfig(blocks="prox")),
    "diagonal tian": lambda: TianNetwork(TianConfig(schedule="diagonal", variables=12)),
    "entrywise tian": lambda: TianNetwork(TianConfig(schedule="entrywise", variables=12)),
}
PLAIN = {"blocks": "prox", "feedback": False, "accelerated": False}
each_network = pytest.mark.parametrize("build", NETWORKS.values(), ids=NETWORKS)


def shaken(network, spread=0.3):
    torch.manual_seed(0)
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=spread)
    return network


@each_problem
@each_network
def test_untrained_they_are_ladmm(problem, build):
    problem = problem(UNLIKE, 0.1 * UNLIKE.diagonal().mean())
    for iterate, expected in zip(stages(build(), problem, 6), ladmm(problem, 6), strict=True):
        np.testing.assert_allclose(iterate[:3], expected, rtol=1e-7, atol=1e-10)


@each_problem
@each_network
def test_any_weights_keep_the_structure_and_end_certified(problem, build):
    network, problem = shaken(build()), problem(S, 0.2)
    for X, Y, _, _ in stages(network, problem, 3):
        np.testing.assert_allclose(X, X.T, atol=1e-14)
        np.testing.assert_allclose(Y, Y.T, atol=1e-14)
        assert torch.linalg.eigvalsh(X)[0] > 0
    assert (Y == 0).any()
    gap = getattr(reference, f"{problem.kind}_gap")
    assert gap(S, 0.2, lbo.solve(problem, LBO(network))) <= 1e-6


def test_the_papers_stage_is_equation_20():
    network = shaken(TianNetwork(TianConfig(2, "entrywise", 12, eta=False, xi=False, **PLAIN)))
    problem = lbo.PrecisionProblem(S, 0.1)
    (X, Y, U, _), after = (map(np.asarray, iterate) for iterate in stages(network, problem, 2))
    with torch.no_grad():
        steps = network.table.plan(problem, 1).steps(torch.ones(()))
    step, alpha = steps.alpha.item(), (steps.alpha * steps.shape).numpy()
    beta, gamma = steps.beta.numpy(), steps.gamma.numpy()
    assert min(alpha.std(), beta.std(), gamma.std()) > 0.01
    d, Q = np.linalg.eigh(X - alpha * (U + gamma * (X - Y)) - step * S)
    X = Q * (d + np.sqrt(d**2 + 4 * step)) / 2 @ Q.T
    V = Y + beta * (U + gamma * (X - Y))
    Y = np.sign(V) * np.maximum(np.abs(V) - beta * reference.weights(S, 0.1), 0)
    np.testing.assert_allclose(list(after)[:3], [X, Y, U + gamma * (X - Y)], atol=1e-12)


def test_the_papers_stages_share_no_parameter():
    network, problem = (
        shaken(TianNetwork(TianConfig(3, eta=NeuralEta(4), **PLAIN))),
        lbo.PrecisionProblem(S, 0.1),
    )
    state = network(problem, network(problem, network.start(problem, problem.start())))
    problem.training_gap(*state.iterate.pair).backward()
    assert network.table.rows.grad.any(-1).tolist() == [True, True, False]
    for blocks in (network.etas, network.xis):
        assert [next(block.parameters()).grad is not None for block in blocks] == [1, 1, 0]
    assert list(schedule(network, problem)) == ["stage", "alpha", "beta", "gamma", "gap"]


@each_network
def test_a_separable_penalty_takes_every_part(build):
    problem = Elastic(S, 0.1)
    solution = lbo.solve(problem, LBO(shaken(build(), 0.1)), tol=1e-9)
    np.testing.assert_allclose(
        solution.matrix, lbo.solve(problem, "admm", tol=1e-9).matrix, atol=1e-3
    )


@pytest.mark.parametrize(
    "network",
    [
        UnrolledNetwork(UnrolledConfig(schedule="scalar", xi=False)),
        UnrolledNetwork(UnrolledConfig(schedule=Table(), xi=False)),
        TianNetwork(TianConfig(xi=False, blocks="prox")),
    ],
    ids=["controller", "table", "tian"],
)
def test_each_problem_of_a_batch_with_blocks_takes_its_own_stages(network):
    batch = np.array([[reference.correlation(8, 9, 3 * b + k) for k in range(3)] for b in range(2)])
    problem, classical = Groups(batch, 0.05), lbo.solvers.LADMM()
    state = classical.init(problem, problem.start())
    for iterate in stages(network, problem, 4):
        state = classical.step(problem, state)
        np.testing.assert_allclose(iterate, state.iterate, atol=1e-10)
    together = stages(shaken(network, 0.1), problem, 4)[-1]
    np.testing.assert_allclose(
        together.Y[1], stages(network, Groups(batch[1], 0.05), 4)[-1].Y, atol=1e-9
    )
    assert lbo.solve(problem, LBO(network)).converged


@pytest.mark.parametrize(
    ("network", "remedy"),
    [
        (UnrolledNetwork(), "model=scalar"),
        (UnrolledNetwork(UnrolledConfig(schedule="scalar")), "model.network.xi=false"),
        (TianNetwork(TianConfig(blocks="prox")), "model.network.xi=false"),
    ],
)
def test_steps_for_each_entry_refuse_a_penalty_that_is_not_separable(network, remedy):
    with pytest.raises(ValueError, match=f"Group is not separable. Set {remedy}"):
        lbo.solve(Groups(np.array([S] * 3), 0.05), LBO(network))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: UnrolledConfig(eta=torch.nn.Linear(1, 1)), "subclass of lbo.learned.Eta"),
        (lambda: UnrolledConfig(eta=Eta(), eta_hidden=3), "eta_hidden sizes the built-in"),
        (lambda: UnrolledNetwork(UnrolledConfig(eta=SpectralBlock(4, 5))), "context=32"),
        (lambda: TianNetwork(TianConfig(schedule="diagonal")), "number of variables"),
        (
            lambda: stages(NETWORKS["diagonal tian"](), lbo.PrecisionProblem(S[:5, :5], 0.1), 1),
            "for 12 variables, but the problem has 5",
        ),
    ],
)
def test_parts_that_do_not_fit_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
