"""The paper's network: its blocks, its shipped weights, and its weights of earlier releases."""

import numpy as np
import pytest
import torch

import lbo
from lbo.learned import (
    LBO,
    Controller,
    EntrywiseBlock,
    NeuralEta,
    ResidualEta,
    ResidualXi,
    SpectralBlock,
    TianConfig,
    TianNetwork,
    UnrolledConfig,
    UnrolledNetwork,
    load,
    storage,
)
from lbo.linalg.spectral import divided_differences_of
from lbo.problems import Pair
from lbo.solvers.splitting import Iterate, Steps
from tests import reference
from tests.conftest import ROOT
from tests.learned.test_network import S, each_problem, stages
from tests.learned.test_parts import shaken
from tests.training.plugins import Groups

NETWORKS = {
    "default": TianNetwork,
    "steered blocks": lambda: TianNetwork(TianConfig(eta=SpectralBlock(), xi=EntrywiseBlock())),
    "controller": lambda: TianNetwork(TianConfig(schedule=Controller())),
    "tied": lambda: UnrolledNetwork(UnrolledConfig(eta=ResidualEta(), xi=ResidualXi())),
}
CASES = {
    "covariance": (lbo.CovarianceProblem, "toeplitz", {"rho": 0.9}),
    "precision": (lbo.PrecisionProblem, "banded", {}),
}


def drawn(kind, seed=0, p=120):
    problem, family, parameters = CASES[kind]
    return problem, lbo.datasets.sample(family, p=p, n=60, seed=seed, **parameters).S


def optimum(problem):
    admm = lbo.solvers.ADMM(rho=1.0)
    solution = lbo.solve(problem, tol=1e-13)
    state = admm.init(problem, Pair(*map(torch.tensor, (solution.matrix, solution.dual))))
    for _ in range(500):
        state = admm.step(problem, state)
    return state.iterate.pair


@each_problem
@pytest.mark.parametrize("build", NETWORKS.values(), ids=NETWORKS)
def test_the_optimum_is_a_fixed_point_for_any_weights(problem, build):
    problem = problem(S, 0.1)
    answer = optimum(problem)
    for iterate in stages(shaken(build(), 0.1), problem, 2, answer):
        np.testing.assert_allclose(iterate.pair, answer, atol=1e-6)


def test_the_blocks_that_change_the_proxes_move_it():
    problem = lbo.PrecisionProblem(S, 0.1)
    answer = optimum(problem)
    (iterate,) = stages(shaken(TianNetwork(TianConfig(blocks="prox"))), problem, 1, answer)
    assert (iterate.Y - answer.matrix).abs().max() > 1e-4


@each_problem
def test_random_weights_commute_with_reordering(problem):
    """Where eigenvalues are equal, η depends on the basis that is found for them. None are here."""
    S = reference.correlation(12, 40)
    order = np.ix_(*[np.random.default_rng(0).permutation(len(S))] * 2)
    network = shaken(TianNetwork(), 0.05)
    base, shuffled = (stages(network, problem(A, 0.1, floor=0.6), 4)[-1] for A in (S, S[order]))
    np.testing.assert_allclose(shuffled.Y, base.Y.numpy()[order], atol=1e-4)


@each_problem
@pytest.mark.parametrize("A", [S, np.eye(12) + 0.3], ids=["sample", "equal eigenvalues"])
def test_every_parameter_gets_a_finite_gradient(problem, A):
    network, problem = shaken(TianNetwork(TianConfig(3)), 0.05), problem(A, 0.1, floor=0.9)
    state = network.start(problem, problem.start())
    for _ in range(3):
        state = network(problem, state)
    problem.training_gap(*state.pair).log().backward()
    for name, weight in network.named_parameters():
        assert weight.grad.isfinite().all(), name
        assert weight.grad.any() or name.endswith("lift"), name


def test_eta_lifts_a_y_that_is_not_definite():
    problem, eta = lbo.PrecisionProblem(np.eye(2), 0.1), ResidualEta().double()
    torch.nn.init.constant_(eta.lift, 1 / 3)
    Y, steps = torch.diag(torch.tensor([1.0, -0.5])).double(), Steps.classical(torch.ones(()))
    X, E = eta(problem, Iterate(Y, Y, 0 * Y, 0 * Y), steps, torch.zeros(0))
    np.testing.assert_allclose((E - (X - Y)).detach(), 0.5 * np.eye(2), atol=1e-6)


def test_the_divided_differences_are_those_of_the_closed_form():
    d = torch.tensor([-30.0, -1.0, 0.5, 0.5, 4.0], dtype=torch.float64)
    x = (d + (d**2 + 4).sqrt()) / 2
    found = divided_differences_of(lambda d: lbo.linalg.logdet_prox(d, 1.0), d)
    np.testing.assert_allclose(found, 1 / (1 + 1 / torch.outer(x, x)), rtol=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        Groups(np.array([reference.correlation(8, 9, seed) for seed in range(3)]), 0.05),
        lbo.LatentProblem(S, 0.1, 0.5),
        lbo.BarrierProblem(S, 0.1),
    ],
    ids=lambda problem: problem.kind,
)
def test_it_takes_any_problem_with_two_proxes(problem):
    solution = lbo.solve(problem, LBO(shaken(TianNetwork(), 0.02)), tol=1e-8)
    assert solution.n_stages > 0
    assert solution.objective == pytest.approx(lbo.solve(problem, "admm", tol=1e-8).objective)


@pytest.mark.parametrize("kind", CASES)
def test_the_shipped_weights_are_far_below_ladmm_after_ten_stages(kind):
    problem, A = drawn(kind)
    gap = getattr(reference, f"{kind}_gap")
    solution, ladmm, anderson = (
        lbo.dispatch.solve_quietly(problem(A, 0.1), name, 1e-14, 10)
        for name in ("tian", "ladmm", "anderson_admm")
    )
    assert (solution.solver, solution.n_stages) == ("tian", solution.n_iter)
    assert 1000 * gap(A, 0.1, solution) < gap(A, 0.1, ladmm)
    assert gap(A, 0.1, solution) < gap(A, 0.1, anderson)


@pytest.mark.parametrize("kind", CASES)
def test_the_shipped_weights_solve_a_batch(kind):
    problem, batch = CASES[kind][0], np.array([drawn(kind, seed, p=40)[1] for seed in range(3)])
    together = lbo.solve(problem(batch, 0.1), "tian", tol=1e-10)
    for A, matrix in zip(batch, together.matrix, strict=True):
        np.testing.assert_allclose(matrix, lbo.solve(problem(A, 0.1), tol=1e-10).matrix, atol=1e-3)


def test_the_safeguard_carries_on_after_the_last_stage():
    solution = lbo.solve(lbo.PrecisionProblem(S, 0.1), LBO(TianNetwork(TianConfig(3))))
    assert (solution.solver, solution.n_stages) == ("lbo+anderson_admm", 3)
    assert reference.precision_gap(S, 0.1, solution) <= 1e-6


def test_no_weights_ship_for_other_problems():
    with pytest.raises(ValueError, match="Unknown solver 'tian'"):
        lbo.solve(lbo.BarrierProblem(S, 0.1), "tian")
    with pytest.raises(ValueError, match="No tian weights ship"):
        lbo.solve(lbo.BarrierProblem(S, 0.1), lbo.learned.Tian())


def test_stored_weights_that_name_no_blocks_have_those_of_their_release(tmp_path):
    stored = load(ROOT / "tests/fixtures/version2/halfway/tian.ckpt").network
    assert isinstance(stored.etas[0], NeuralEta)
    assert (stored.config.feedback, stored.mixing) == (False, None)
    path = tmp_path / "new.safetensors"
    path.write_bytes(storage.Trained(TianNetwork(), "precision", {}).to_bytes())
    assert load(path).network.config == TianConfig()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blocks": "both"}, "Unknown blocks 'both'"),
        ({"safeguard": "bcd"}, "Unknown safeguard 'bcd'"),
        ({"schedule": Controller(), "feedback": False}, "feedback sets the built-in"),
        ({"schedule": Controller(8), "eta": SpectralBlock()}, "context=8"),
        ({"xi": torch.nn.Linear(1, 1)}, "subclass of lbo.learned.Xi"),
    ],
)
def test_a_setting_that_cannot_be_used_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        TianNetwork(TianConfig(**settings))
