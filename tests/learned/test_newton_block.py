"""The η that linearises the prox, and the recipes that train it."""

import numpy as np
import pytest
import torch

import lbo
from lbo.learned import LBO, NewtonEta, UnrolledConfig, UnrolledNetwork
from lbo.linalg import diagonal, symmetrize
from tests.commands import here
from tests.problems.test_correlation import posed
from tests.problems.test_kronecker import grams

S = lbo.datasets.sample("toeplitz", 8, 30, seed=0, rho=0.8).S
PROBLEMS = {
    "precision": lambda: lbo.PrecisionProblem(S, 0.1),
    "covariance": lambda: lbo.CovarianceProblem(S, 0.1, floor=0.5),
    "correlation": lambda: lbo.CorrelationProblem(*posed("weighted")),
    "kronecker": lambda: lbo.KroneckerProblem(grams(7, 5, n=4), 0.1),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_linearised_prox_agrees_with_finite_differences(kind):
    problem = PROBLEMS[kind]()
    V, step = problem.start().matrix, problem.per_block(torch.tensor(0.7, dtype=torch.float64))
    X, Q, K = problem.linearised_prox(V, step)
    move = symmetrize(torch.randn(V.shape, generator=torch.Generator().manual_seed(0)))
    if kind == "kronecker":  # How its eigenvalues move one another is left out.
        diagonal(move).zero_()
    change = symmetrize(Q.out_of(move).double())
    slope = (problem.prox(V + 1e-6 * change, step) - X) / 1e-6
    torch.testing.assert_close(Q.out_of(K * move), slope.float(), atol=2e-3, rtol=0)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_untrained_it_needs_under_half_the_iterations_of_admm(kind):
    config = UnrolledConfig(schedule="scalar", eta=NewtonEta(), xi=False)
    problem = PROBLEMS[kind]()
    stages, admm = (lbo.solve(problem, s) for s in (LBO(UnrolledNetwork(config)), "admm"))
    assert stages.solver == "lbo"
    assert stages.objective == pytest.approx(admm.objective, rel=1e-5, abs=1e-5)
    assert stages.n_iter < admm.n_iter / 2


@pytest.mark.parametrize("kind", ["kronecker", "correlation"])
def test_a_recipe_trains_weights_that_solve(kind, tmp_path):
    small = ["data.sizes=[12]", "data.entries=600", "data.train_batches=2"]
    small += ["data.validation_batches=1", "trainer.max_epochs=1", "hydra.run.dir=run"]
    done = here(tmp_path, "train", f"experiment=shipped_{kind}_solver", *small)
    assert done.returncode == 0, done.stderr
    trained = lbo.learned.load(tmp_path / "run" / "weights.safetensors")
    assert trained.curve[0]["updates"] > 0 == trained.curve[0]["skipped"]
    assert np.isfinite(trained.curve[0]["val/log10_gap"])
    assert lbo.solve(PROBLEMS[kind](), LBO(trained.network)).converged
