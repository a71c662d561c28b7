import pytest
import torch
from lightning import Trainer

import lbo
from lbo.learned import LBO, DualAscentNetwork
from lbo.learned.storage import Trained
from lbo.training.dual_gain import DualGain, DualGainTask, _gaps
from lbo.training.instance import OneProblem
from lbo.training.schedulers import warmup_cosine
from lbo.training.tasks import Optimisation, Recipe, SolverTask
from lbo.training.train import train


def posed(seed=0):
    S = lbo.datasets.sample("sectors", 40, n=60, seed=seed).S
    return lbo.PrecisionProblem(S, 0.05).normalized()[0]


def test_the_loss_descends_where_the_determinant_rises():
    problem, network = posed(), DualAscentNetwork()
    before = network.start(problem, problem.start())
    after, weight = network(problem, before), network.xi_entries.readout.weight
    (ours,) = torch.autograd.grad(DualGain()(before, after), weight, retain_graph=True)
    (true,) = torch.autograd.grad(torch.logdet(problem.S + after.trial.U), weight)
    torch.testing.assert_close(ours / ours.norm(), -true / true.norm())


def test_a_trial_that_is_not_definite_teaches_a_shorter_step_even_if_it_went_downhill():
    problem, network = posed(), DualAscentNetwork()
    factors = network.xi_entries.readout.bias
    factors.data[0] = -3  # The step is reversed and doubled.
    before = network.start(problem, problem.start())
    after = network(problem, before)
    assert after.trial.value == -torch.inf
    DualGain()(before, after).backward()
    assert factors.grad[0] < 0


@torch.no_grad()
def test_the_second_order_gap_is_the_true_one_near_the_optimum():
    problem, network = posed(), DualAscentNetwork()
    state = network.start(problem, problem.start())
    for _ in range(10):
        state = network(problem, state)
    gap = problem.certify(*state.iterate.pair).gap
    torch.testing.assert_close(_gaps(problem, state), gap, rtol=0.05, atol=0)


def test_a_few_batches_beat_the_control(compose, tmp_path):
    small = ["data.sizes=[40]", "data.entries=9000", "data.train_batches=14"]
    quiet = "trainer.enable_progress_bar=false"
    weights = train(compose("train", "experiment=metric_ablation", *small, quiet), tmp_path)
    trained, control = (
        sum(lbo.solve(posed(seed), solver).n_iter for seed in range(8))
        for solver in (LBO(weights), LBO(DualAscentNetwork()))
    )
    assert trained < 0.95 * control


@pytest.mark.filterwarnings("ignore")  # Lightning's advice on workers and logging.
@pytest.mark.parametrize("kind", [SolverTask, DualGainTask])
def test_a_task_that_is_built_by_hand_trains_without_naming_a_loss(kind):
    recipe = Recipe(lbo.PrecisionProblem, None, torch.optim.Adam, warmup_cosine)
    task = kind(Trained(DualAscentNetwork(), "precision", {}), Optimisation(horizon=2), recipe)
    trainer = Trainer(max_epochs=1, accelerator="cpu", logger=False, enable_checkpointing=False)
    trainer.fit(task, OneProblem(0.05, p=12, train_batches=1))
    assert task.network.eta.readout.weight.any()
