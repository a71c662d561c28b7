"""What the runner does for every network: shipped, subclassed, new, or of an earlier release."""

import copy
import pickle
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pytest
import torch

import lbo
from lbo.dispatch import solve_quietly
from lbo.learned import LBO, Architecture, RunSettings, State, UntrainedLBO, storage
from lbo.linalg import blas
from lbo.problems import Pair
from lbo.solvers.splitting import Iterate, Steps, split_step
from tests import reference
from tests.group_reference import stack, with_factors

S = reference.correlation(14, 4, strength=0.6)
PROBLEMS = {
    "precision": lbo.PrecisionProblem(S, 0.1),
    "covariance": lbo.CovarianceProblem(S, 0.08, floor=0.2),
    "barrier": lbo.BarrierProblem(S, 0.08, 1e-3),
    "latent": lbo.LatentProblem(with_factors(20, 60), 0.1, 0.4),
    "joint": lbo.JointProblem(stack(20, 40), 0.1, 0.05),
}
PRECISION = PROBLEMS["precision"]


@dataclass(frozen=True)
class Config:
    stages: int = 300


class Minimal(Architecture):
    """ADMM, with a state that holds only the pair."""

    def __init__(self, stages=300):
        super().__init__()
        self.config = Config(stages)

    def start(self, problem, start):
        return State(0, start)

    def forward(self, problem, state):
        steps = Steps.classical(problem.S.new_ones(problem.batch_shape))
        return State(state.stage + 1, split_step(problem, Iterate.at(state.pair), steps).pair)


class ReleasedState(NamedTuple):
    stage: int
    iterate: Iterate


class Released(Minimal):
    """The same, as it had to be written for an earlier release."""

    def start(self, problem, start):
        return ReleasedState(0, Iterate.at(start))

    def forward(self, problem, state):
        steps = Steps.classical(problem.S.new_ones(problem.batch_shape))
        return ReleasedState(state.stage + 1, split_step(problem, state.iterate, steps))


@pytest.mark.parametrize(
    ("kind", "name"),
    [*((kind, "solver") for kind in PROBLEMS), ("precision", "tian"), ("covariance", "tian")],
)
def test_an_overridden_forward_really_runs(kind, name):
    shipped, calls = storage.shipped(kind, name), []

    class Counting(type(shipped)):
        def forward(self, problem, state):
            calls.append(state.stage)
            return super().forward(problem, state)

    network = Counting(shipped.config)
    network.load_state_dict(shipped.state_dict())
    solution = lbo.solve(PROBLEMS[kind], LBO(network))
    assert calls == list(range(solution.n_stages)) != []
    assert name == "tian" or (solution.solver, solution.n_stages) == ("lbo", solution.n_iter)
    assert solution.objective == pytest.approx(lbo.solve(PROBLEMS[kind]).objective, rel=1e-5)


@pytest.mark.parametrize("kind", ["precision", "covariance", "joint"])
def test_a_forward_that_does_nothing_leaves_the_solve_to_the_safeguard(kind):
    class Still(type(storage.shipped(kind, "solver"))):
        def forward(self, problem, state):
            return state

    assert lbo.solve(PROBLEMS[kind], LBO(Still())).solver == "lbo+anderson_admm"


@pytest.mark.parametrize("change", ["subclass", "patch", "hook"])
@pytest.mark.parametrize(("kind", "path"), [("precision", "eta"), ("covariance", "policy.xi")])
def test_a_changed_block_really_runs(kind, path, change):
    network, calls = copy.deepcopy(storage.shipped(kind, "solver")), []
    assert network.compiled(PROBLEMS[kind]) is not None
    block = network.get_submodule(path)
    original = block.forward

    def forward(*inputs):
        calls.append(1)
        return original(*inputs)

    if change == "subclass":
        block.__class__ = type("Mine", (type(block),), {"forward": staticmethod(forward)})
    elif change == "patch":
        block.forward = forward
    else:
        block.register_forward_hook(lambda *_: calls.append(1))
    assert network.compiled(PROBLEMS[kind]) is None
    assert lbo.solve(PROBLEMS[kind], LBO(network)).n_stages == len(calls) > 0


@pytest.mark.parametrize("single", [True, False])
def test_the_precision_is_chosen_without_giving_up_the_compiled_stages(single, monkeypatch):
    dtypes, inversion = [], blas.Inversion
    monkeypatch.setattr(blas, "Inversion", lambda A: dtypes.append(A.dtype) or inversion(A))
    problem = lbo.PrecisionProblem(reference.correlation(70, 100), 0.1)
    lbo.solve(problem, LBO(single_precision=single), tol=1e-5)
    assert dtypes == [np.float32 if single else np.float64]


@pytest.mark.parametrize("network", [Minimal, Released])
def test_a_state_needs_only_a_pair_or_an_iterate(network):
    problem = lbo.PrecisionProblem(reference.correlation(14, 40), 0.1)
    ours, admm = (lbo.solve(problem, s) for s in (LBO(network()), lbo.solvers.ADMM(1.0)))
    assert (ours.solver, ours.n_stages) == ("lbo", admm.n_iter)
    np.testing.assert_allclose(ours.matrix, admm.matrix, atol=1e-9)


@pytest.mark.parametrize("safeguard", [None, lbo.solvers.AndersonADMM()])
@pytest.mark.parametrize("network", [Minimal, Released])
def test_stages_and_safeguard_are_counted_apart(network, safeguard):
    network = network(stages=3)
    network.run_settings = RunSettings(safeguard=safeguard)
    solution = lbo.solve(PRECISION, LBO(network))
    assert solution.solver == ("lbo+anderson_admm" if safeguard else "lbo+adaptive_admm")
    assert solution.n_stages == 3 < solution.n_iter
    assert reference.precision_gap(S, 0.1, solution) <= 1e-6


def test_stages_that_stand_still_give_way_after_their_patience():
    class Still(Minimal):
        run_settings = RunSettings(patience=5)

        def forward(self, problem, state):
            return state

    solution = lbo.solve(PRECISION, LBO(Still()))
    assert solution.n_stages == 1 + 5  # The first certificate is progress from none at all.
    assert [record.iteration for record in solution.history] == list(range(1, solution.n_iter + 1))


def test_the_iterations_are_the_stages_and_the_safeguards_steps_and_no_more(monkeypatch):
    class Still(lbo.learned.QuasiNewtonNetwork):
        def forward(self, problem, state):
            calls.append("stage")
            return state

    calls, step = [], lbo.solvers.AndersonADMM.step
    counted = lambda *arguments: calls.append("safeguard") or step(*arguments)  # noqa: E731
    monkeypatch.setattr(lbo.solvers.AndersonADMM, "step", counted)
    solution = lbo.solve(PROBLEMS["joint"], LBO(Still()))
    assert calls.count("stage") == solution.n_stages < solution.n_iter == len(calls)


def test_a_hard_problem_is_left_to_the_stages_in_torch_as_it_is_when_compiled():
    problem = lbo.PrecisionProblem(lbo.datasets.sample("sectors", 30, n=5, seed=0).S, 0.004)
    hooked = copy.deepcopy(storage.shipped("precision", "solver"))
    hooked.register_forward_hook(lambda *_: None)
    compiled, in_torch = (lbo.solve(problem, LBO(network), 1e-8) for network in (None, hooked))
    assert compiled.solver == in_torch.solver == "lbo"
    assert in_torch.n_iter == pytest.approx(compiled.n_iter, rel=0.2)


def test_auto_counts_stages_only_where_a_network_ran():
    learned = lbo.solve(lbo.JointProblem(stack(50, 100), 0.02, 0.02))
    assert (learned.solver, learned.n_stages) == ("lbo", learned.n_iter)
    assert lbo.solve(PRECISION).n_stages == lbo.solve(PRECISION, "admm").n_stages == 0


def test_a_problem_from_samples_counts_its_stages_too():
    X = lbo.datasets.sample("sectors", 30, n=60, seed=0).X
    solution = lbo.solve(lbo.PrecisionProblem.from_samples(X, 0.1), "lbo")
    assert solution.n_stages == solution.n_iter > 0


def test_a_solution_that_was_pickled_without_a_count_of_stages_opens():
    old = lbo.solve(PRECISION, "lbo")
    del vars(old)["n_stages"]
    assert replace(pickle.loads(pickle.dumps(old))).n_stages == 0


@pytest.mark.parametrize(
    ("tol", "max_iter", "dtype"), [(1e-6, 4, torch.float32), (1e-14, 4, torch.float64)]
)
def test_a_few_stages_to_a_tight_tolerance_run_in_float64(tol, max_iter, dtype):
    seen = set()

    class Watched(Released):
        run_settings = RunSettings(single_from=10)

        def forward(self, problem, state):
            seen.add(state.iterate.Y.dtype)
            return super().forward(problem, state)

    assert solve_quietly(PRECISION, LBO(Watched()), tol, max_iter).n_stages == max_iter
    assert seen == {dtype}


@pytest.mark.parametrize("solver", ["lbo", "anderson_admm", "dual_newton", "pfbs"])
def test_a_few_iterations_to_a_tight_tolerance_are_all_certified(solver):
    problem = lbo.CovarianceProblem(lbo.datasets.sample("toeplitz", 200, 50, rho=0.9).S, 0.05)
    history = solve_quietly(problem, solver, 1e-15, max_iter=3).history
    assert [record.iteration for record in history][-3:] == [1, 2, 3]


def test_anderson_admm_then_keeps_to_float64_too():
    problem = lbo.PrecisionProblem(reference.correlation(200, 400), 0.1)
    traced = solve_quietly(problem, "anderson_admm", 1e-15, max_iter=2).matrix
    for single in (True, False):
        loose = solve_quietly(problem, lbo.solvers.AndersonADMM(single_precision=single), 1e-9, 2)
        assert np.array_equal(loose.matrix, traced) != single


def test_a_subclass_chooses_its_shipped_file(monkeypatch, tmp_path):
    network = lbo.learned.UnrolledNetwork(lbo.learned.UnrolledConfig(stages=2))
    contents = storage.Trained(network, "precision", {}).to_bytes()
    (tmp_path / "precision_mine.safetensors").write_bytes(contents)
    monkeypatch.setattr(storage, "SHIPPED", tmp_path)
    monkeypatch.setattr(storage, "shipped", lambda *name: storage.load(path(*name)).network)
    path = storage.shipped_path
    for base in (LBO, UntrainedLBO):
        solver = type("Mine", (base,), {"name": "mine", "shipped_as": "mine"})()
        solution = lbo.solve(PRECISION, solver)
        assert (solution.solver, solution.n_stages) == ("mine+adaptive_admm", 2)


def test_the_hooks_of_a_released_network_are_still_called():
    seen = {}

    class Hooked(Released):
        def aim(self, state, target):
            seen["target"] = target
            return state

        def rho(self, state):
            seen["stage"] = state.stage
            return torch.tensor(1e3)

    class WithSolver(Released):
        def solver(self, problem):
            return lbo.solvers.BCD()

    far_off, natural = (lbo.solve(PRECISION, LBO(n(stages=2)), 1e-5) for n in (Hooked, Released))
    assert seen == {"target": 5e-6, "stage": 2}
    assert far_off.n_iter > natural.n_iter
    own = lbo.solve(PRECISION, LBO(WithSolver()))
    assert (own.solver, own.n_stages) == ("lbo", lbo.solve(PRECISION, "bcd").n_iter)


def test_a_released_hook_may_return_the_solver_of_a_shipped_network():
    class Borrowing(Released):
        def solver(self, problem):
            return storage.shipped("precision", "solver").solver(problem)

    assert lbo.solve(PRECISION, LBO(Borrowing())).n_stages == lbo.solve(PRECISION, "lbo").n_iter


def test_a_subclass_that_steps_is_run_through_its_step_and_still_hands_over():
    steps = []

    class Stepping(LBO):
        def step(self, problem, state):
            steps.append(1)
            return super().step(problem, state)

    stepped, run = (lbo.solve(PRECISION, kind(Released(stages=3))) for kind in (Stepping, LBO))
    assert (stepped.solver, stepped.n_stages) == ("lbo+adaptive_admm", 3)
    assert len(steps) == stepped.n_iter == run.n_iter


@pytest.mark.parametrize("kind", PROBLEMS)
@torch.no_grad()
def test_a_released_loss_can_still_read_an_iterate(kind):
    problem, network = PROBLEMS[kind].normalized()[0], storage.shipped(kind, "solver")
    state, residuals = network.start(problem, problem.start()), []
    for _ in range(10):
        state = network(problem, state)
        residuals.append((state.iterate.X - state.iterate.Y).norm())
    torch.testing.assert_close(Pair(*state.iterate.pair), state.pair)
    assert residuals[-1] < 0.2 * residuals[0]
