"""A user's problem trains with no more than it takes to solve it."""

import re

import cvxpy as cp
import numpy as np
import pytest
import torch

import lbo
from lbo.learned import LBO, load
from lbo.training.train import train
from tests import reference
from tests.commands import SMOKE, here
from tests.conftest import ROOT
from tests.training.plugins import BoxedCovariance, BoxedPrecision, Elastic, Groups, Single, Summing

S = reference.correlation(8, 30)
STORED = ROOT / "tests" / "fixtures" / "version2" / "solver.safetensors"


def trained_for(problem, compose, folder):
    choice = f"problem._target_={problem.__module__}.{problem.__name__}"
    return train(compose("train", *SMOKE, choice), folder)


@pytest.mark.parametrize(
    "problem", [BoxedCovariance(S, 0.0), BoxedPrecision(S)], ids=["covariance", "precision"]
)
def test_a_constraint_trains_and_its_weights_solve(problem, compose, tmp_path):
    weights = trained_for(type(problem), compose, tmp_path)
    first, last = load(weights).curve
    assert first["skipped"] == last["skipped"] == 0
    assert last["val/log10_gap"] < first["start/log10_gap"]
    X = cp.Variable(S.shape, PSD=True)
    covariance = isinstance(problem, BoxedCovariance)
    objective = cp.sum_squares(X - S) / 2 if covariance else cp.trace(S @ X) - cp.log_det(X)
    cp.Problem(cp.Minimize(objective), [cp.abs(X) <= 0.9]).solve(cp.SCS, eps=1e-8)
    solution = lbo.solve(problem, LBO(weights), tol=1e-8)
    np.testing.assert_allclose(solution.matrix, X.value, atol=2e-3)


def test_a_problem_written_for_one_matrix_trains_as_its_batched_twin_does(compose, tmp_path):
    def trained(problem):
        choice = f"problem._target_={problem.__module__}.{problem.__name__}"
        brief = ["trainer.max_epochs=1", "data.train_batches=2", "data.validation_batches=1"]
        return load(train(compose("train", *SMOKE, *brief, choice), tmp_path / problem.__name__))

    twin = trained(Elastic)
    for problem in (Summing, Single):
        ours = trained(problem)
        for score in ("start/log10_gap", "val/log10_gap", "updates"):
            assert ours.curve[0][score] == pytest.approx(twin.curve[0][score], rel=1e-4)
    assert twin.curve[0]["val/log10_gap"] != pytest.approx(twin.curve[0]["start/log10_gap"], 1e-3)


def test_an_infeasible_member_has_a_finite_training_gap_and_leaves_the_others_theirs():
    problem = BoxedPrecision(np.array([S, S]))
    X = torch.tensor(np.array([0.5 * np.eye(8), 2 * np.eye(8)]), requires_grad=True)
    U = torch.zeros_like(X)
    certified, gaps = problem.certify(X, U).gap, problem.training_gap(X, U)
    assert certified[1] == torch.inf
    assert gaps[0].item() == pytest.approx(certified[0].item())
    (gradient,) = torch.autograd.grad(gaps.log().sum(), X)
    assert gradient.isfinite().all()
    assert problem.training_gap(X - 0.1 * gradient, U)[1] < gaps[1] < torch.inf


def test_the_default_model_gives_way_to_a_penalty_that_is_not_separable(compose, tmp_path, capsys):
    assert load(trained_for(Groups, compose, tmp_path)).network.config.schedule == "scalar"
    assert "model=scalar" in capsys.readouterr().out


@pytest.mark.parametrize("weights", [None, STORED], ids=["none ship", "another problem's"])
def test_the_command_that_an_error_advises_works(weights, tmp_path):
    with pytest.raises(ValueError, match="lbo train") as refusal:
        lbo.solve(Elastic(S, 0.1), LBO(weights))
    advice = re.search("`lbo (.*?)`", str(refusal.value))[1].split()
    done = here(tmp_path, *advice, *SMOKE, "trainer.max_epochs=1", "hydra.run.dir=.")
    assert done.returncode == 0, done.stderr
    assert lbo.solve(Elastic(S, 0.1), LBO(tmp_path / "weights.safetensors")).converged
