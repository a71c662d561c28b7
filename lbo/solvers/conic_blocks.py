"""The latent and joint problems as conic programs, split as X = Y like ADMM's."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.problems import JointProblem, LatentProblem, Pair


class BlockProgram(NamedTuple):
    """A CVXPY problem, the blocks of its point, and each block's constraint X = Y."""

    problem: Any
    blocks: list[Any]
    ties: list[Any]

    def pair(self, posed: JointProblem | LatentProblem) -> Pair:
        """SCS leaves no exact zeros; at the optimum, X is the penalty's prox at X + U."""
        if self.blocks[0].value is None:
            raise FloatingPointError
        arguments = [
            X.value + tie.dual_value for X, tie in zip(self.blocks, self.ties, strict=True)
        ]
        argument = la.symmetrize(torch.from_numpy(np.array(arguments)).to(posed.S.device))
        return Pair(*posed.regularizer.split(argument))


def block_program(problem: JointProblem | LatentProblem) -> BlockProgram:
    import cvxpy as cp

    S, W = problem.S.cpu().numpy(), problem.weights.cpu().numpy()
    shape, count = (problem.p, problem.p), problem.block_shape[0]
    Xs = [cp.Variable(shape, symmetric=True) for _ in range(count)]
    Ys = [cp.Variable(shape) for _ in range(count)]
    ties = [X == Y for X, Y in zip(Xs, Ys, strict=True)]
    if isinstance(problem, LatentProblem):
        trace = problem.trace_weights.cpu().numpy() @ cp.diag(Xs[1])
        terms, cones, penalised = [_misfit(S, Xs[0]), trace], [Xs[1] >> 0], [(W, Ys[0] + Ys[1])]
    else:
        terms = [w * _misfit(A, X) for w, A, X in zip(problem.shares.tolist(), S, Xs, strict=True)]
        terms.append(_coupling(problem, Ys))
        cones, penalised = [], list(zip(W, Ys, strict=True))
    for weights, Y in penalised:
        forced = np.isinf(weights)
        terms.append(cp.sum(cp.multiply(np.where(forced, 0, weights), cp.abs(Y))))
        if forced.any():
            cones.append(Y[forced] == 0)
    return BlockProgram(cp.Problem(cp.Minimize(sum(terms)), ties + cones), Xs, ties)


def _misfit(S: ndarray, X: Any) -> Any:
    import cvxpy as cp

    return cp.sum(cp.multiply(S, X)) - cp.log_det(X)


def _coupling(problem: JointProblem, Ys: list[Any]) -> Any:
    import cvxpy as cp

    C, entries = problem.coupling.cpu().numpy().ravel(), cp.vstack([cp.vec(Y, "C") for Y in Ys])
    if problem.coupling_kind == "group":
        return C @ cp.norm(entries, 2, axis=0)
    return cp.sum(cp.abs(cp.diff(entries, axis=0)) @ C) if len(Ys) > 1 else 0
