"""Every setting of a run is used or refused."""

import pytest
import torch

import lbo
from lbo.learned import LBO, load
from lbo.training.config import instantiate
from lbo.training.train import train
from tests import reference
from tests.commands import SMOKE, here
from tests.conftest import ROOT

PLUGINS = "tests.training.plugins"
STORED = ROOT / "tests" / "fixtures" / "version1" / "precision_solver.safetensors"
TINY = f"+model.network={{_target_:{PLUGINS}.Tiny,rho:{{_target_:{PLUGINS}.Rho,count:3}}}}"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("+sed=1", "Unknown config key 'sed'. Did you mean seed?"),
        ("tol=1e-3", "tol"),
        ("title=mine", "Unknown config key 'title'"),
        ("+model.loss=gap", "Unknown config key 'model.loss'"),
        ("+model.network.width=3", "no setting 'width'"),
        ("+model.optimisation.momentum=0.9", "no setting 'momentum'"),
        ("model.optimisation.window=0", "window"),
        ("+problem.flor=0.1", "no setting 'flor'"),
        ("+data.settings.tau.range=1", "no setting 'tau'"),
        ("+data.size=3", "no setting 'size'"),
        ("+optimizer.momentum=0.9", "no setting 'momentum'"),
        ("optimizer.lr=1 model.optimisation.learning_rate=2", "disagree"),
        ("+loss.power=2", "Give it a _target_"),
        ("loss=estimation_error", "trains a penalty, not a solver"),
        ("loss=stage_count", "Choose model=eigenvalue_limits"),
        ("model=penalty loss=stage_count", "trains a solver, not a penalty"),
        ("model=metric +model.optimisation.tightest_target=1e-9", "the same for every target"),
        ("problem=latent data=latent problem.rank_penalty=1", "every batch draws its own"),
        ("problem=joint data=groups model=secant data.penalties=null", "Set data.penalties"),
        ("+trainer.epochs=3", "no setting 'epochs'"),
        ("+trainer.logger=false", "trainer.logger"),
        ("+trainer.gradient_clip_val=1", "gradient_clip_val"),
        ("trainer.max_epochs=0", "max_epochs"),
        ("model=penalty model.optimisation.window=2", "window"),
        ("model=ordered_covariance", "is for a covariance problem"),
        ("model=penalty problem=barrier", "no learned penalty"),
        ("problem.kind=toeplitz", "cannot be trained"),
        ("problem._target_=nowhere.Problem", "Could not find nowhere.Problem"),
        ("imports=[nowhere]", "Could not import nowhere"),
        (f"model.network.eta={{_target_:{PLUGINS}.Unregistered}}", "register"),
        (f"init={STORED} problem=covariance", "trained for the precision problem"),
        (f"init={STORED} model.network.hidden=8", "do not fit model.network.hidden"),
        (f"init={STORED} model.network.eta=true", "do not fit model.network.eta"),
        (f"init={STORED} model=tian", "do not fit model.network._target_"),
    ],
    ids=lambda text: text.replace(str(STORED), "stored"),
)
def test_a_setting_that_cannot_be_used_is_refused(overrides, message, tmp_path):
    done = here(tmp_path, "train", *SMOKE, *overrides.split())
    assert done.returncode == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_fine_tuning_records_the_network_that_it_trains(compose, tmp_path):
    tuned = load(
        train(compose("train", *SMOKE, f"init={STORED}", "model.network.stages=9"), tmp_path)
    )
    assert tuned.network.config.stages == tuned.training["model"]["network"]["stages"] == 9
    assert tuned.network.eta is None
    assert tuned.training["model"]["network"]["eta"] is False


def test_a_users_architecture_with_a_part_trains_and_reloads(compose, tmp_path):
    weights = train(compose("train", *SMOKE, "~model.network", TINY), tmp_path)
    logs = load(weights).network.part.logs
    assert logs.shape == (3,)
    assert logs.all()
    S = reference.correlation(12, 30)
    solution = lbo.solve(lbo.PrecisionProblem(S, 0.1), LBO(weights))
    assert reference.precision_gap(S, 0.1, solution) <= 1e-6


def test_the_problems_settings_reach_training(compose, tmp_path, monkeypatch):
    posed, construct = [], lbo.CovarianceProblem.__init__

    def record(problem, S, penalty, floor=None, ceiling=None):
        construct(problem, S, penalty, floor, ceiling)
        posed.append(problem)

    monkeypatch.setattr(lbo.CovarianceProblem, "__init__", record)
    drawn = "+data.settings.floor={range:[0.2,0.7],scale:variance,probability:0.5}"
    chosen = ["problem._target_=lbo.CovarianceProblem", "+problem.ceiling=1e3", "model=scalar"]
    assert load(train(compose("train", *SMOKE, drawn, *chosen), tmp_path)).problem == "covariance"
    shares = torch.cat([problem.floor / problem.mean_variance for problem in posed])
    assert 0 < (shares < 1e-4).sum() < len(shares)
    assert ((shares < 1e-4) | (shares >= 0.2) & (shares <= 0.7)).all()
    assert all((problem.ceiling == 1e3).all() for problem in posed)


def test_a_drawn_ceiling_lies_between_the_mean_and_the_largest_eigenvalue(compose):
    drawn = "+data.settings.ceiling={range:[0.1,0.9],scale:spectrum}"
    batch = instantiate(compose("train", *SMOKE, drawn).data).val_dataloader().dataset[0]
    spectrum, ceiling = torch.linalg.eigvalsh(batch["S"]), batch["settings"]["ceiling"]
    assert ((spectrum.mean(-1) < ceiling) & (ceiling < spectrum[:, -1])).all()


def test_the_default_mix_takes_any_size(compose):
    data = instantiate(compose("train", "data.sizes=[50]", "data.entries=100000").data)
    assert data.val_dataloader().dataset[0]["S"].shape == (40, 50, 50)


def test_training_batches_may_draw_their_targets(compose, tmp_path, monkeypatch):
    aims = {True: [], False: []}

    def record(network, state, target):
        aims[network.training].append(target)
        return state

    monkeypatch.setattr(lbo.learned.UnrolledNetwork, "aim", record)
    drawn = ["model=scalar", "+model.optimisation.tightest_target=1e-10"]
    train(compose("train", *SMOKE, *drawn), tmp_path)
    assert len(set(aims[True])) == 8
    assert 1e-10 <= min(aims[True]) < 1e-8 < max(aims[True]) <= 1e-6
    assert set(aims[False]) == {1e-7}


def test_a_users_own_config_group_is_not_an_unknown_key(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "short.yaml").write_text("# @package _global_\ntrainer: {max_epochs: 1}\n")
    done = here(tmp_path, "train", "--config-dir", ".", *SMOKE, "+mine=short", "hydra.run.dir=.")
    assert done.returncode == 0, done.stderr
    assert len(load(tmp_path / "weights.safetensors").curve) == 1
