"""GGLasso on latent and joint problems. Its answers get the same repairs as ours."""

import time

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.problems import Certificate, JointProblem, LatentProblem


def attempt(
    problem: JointProblem | LatentProblem, penalty: float, tolerance: float, most: int
) -> tuple[ndarray, Certificate, float]:
    """The estimate, the best certificate that its answer implies, and its seconds."""
    S = problem.S.numpy()
    _solve(problem, S[..., :3, :3].copy(), penalty, tolerance, 2)  # It compiles kernels.
    began = time.perf_counter()
    answer = _solve(problem, S.copy(), penalty, tolerance, most)
    seconds = time.perf_counter() - began
    sparse, smooth, L = (la.symmetrize(torch.tensor(answer[k])) for k in ("Theta", "Omega", "L"))
    certificates: list[Certificate] = []
    for X in (sparse - L, smooth):
        U = la.inverse(X) - problem.S
        if isinstance(problem, LatentProblem):
            exact = torch.where(sparse == 0, U, problem.weights.copysign(sparse))
            certificates += [problem.certify(*problem.point(sparse, L, V)) for V in (U, exact)]
        else:
            certificates += [problem.certify(sparse, V) for V in (U, U + sparse)]
    return (sparse - L).numpy(), min(certificates, key=lambda found: float(found.gap)), seconds


def _solve(
    problem: JointProblem | LatentProblem, S: ndarray, penalty: float, tolerance: float, most: int
) -> dict[str, ndarray]:
    from gglasso.solver.admm_solver import ADMM_MGL
    from gglasso.solver.single_admm_solver import ADMM_SGL

    start = np.broadcast_to(np.eye(S.shape[-1]), S.shape).copy()
    limits = {"max_iter": most, "tol": 1e-12, "rtol": tolerance}
    if isinstance(problem, LatentProblem):
        mu = float(problem.trace_weights[0])
        return ADMM_SGL(S, penalty, start, latent=True, mu1=mu, **limits)[0]
    coupling = problem.coupling[0, 0, 1:].unique()
    if len(coupling) != 1 or (problem.shares != 1).any():
        raise ValueError("GGLasso is run only with one coupling and equal sizes.")
    form = {"group": "GGL", "fused": "FGL"}[problem.coupling_kind]
    return ADMM_MGL(S, penalty, float(coupling), form, start, **limits)[0]
