"""What the backward pass costs beside the solve, and how well it agrees with differences."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbo import linalg as la
from lbo.dispatch import solve
from lbo.experiments.cases import Case, expand, skipped
from lbo.experiments.devices import timed
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, every_case
from lbo.report.study import Findings

# Differences need answers whose error is far below the step, and a step that seldom crosses a kink.
_EXACT, _STEP = 1e-12, 1e-7


def cost(
    out: Path, cases: Sequence[Mapping[str, Any]], data_dir: str | None, tol: float, repeats: int
) -> Findings:
    """Median seconds of a solve, and of the gradient of a random linear function of its answer."""

    def row(case: Mapping[str, Any], tol: float, repeats: int) -> Row:
        chosen = Case(**case)
        S = torch.tensor(chosen.load()[0], requires_grad=True)
        G, forward, backward = _noise(S, 0), [], []
        for _ in range(1 + repeats):  # The first round warms up.
            plain, seconds = timed(lambda: solve(chosen.pose(S.detach()), tol=tol))
            X = solve(chosen.pose(S), tol=tol, init=plain, differentiable=True).matrix
            forward.append(seconds)
            backward.append(timed(partial(torch.autograd.grad, X, S, G))[1])
        times = {"forward": median(forward[1:]), "backward": median(backward[1:])}
        ratio = times["backward"] / times["forward"]
        return {"problem": chosen.problem, "name": chosen.name, **times, "ratio": ratio}

    found, missing = expand(cases, [0], data_dir)
    grid = ({"case": vars(case), "tol": tol, "repeats": repeats} for case in found)
    return Findings({"results": collect(out, row, grid)}, notes=skipped(missing))


def accuracy(
    out: Path, cases: Sequence[Mapping[str, Any]], seeds: Sequence[int], tols: Sequence[float]
) -> Findings:
    """Relative errors against central differences, along the penalty and a random change of S."""

    def row(case: Mapping[str, Any], tol: float) -> Row:
        chosen = Case(**case)
        S = torch.tensor(chosen.load()[0])
        G, direction = _noise(S, 0), _noise(S, 1) * S.abs().mean()

        def answer(steps: Tensor, tol: float) -> Tensor:
            moved = Case(**{**case, "penalty": chosen.penalty * (1 + steps[1])})
            return solve(moved.pose(S + steps[0] * direction), tol=tol, differentiable=True).matrix

        origin = S.new_zeros(2, requires_grad=True)
        X = answer(origin, tol)
        (slopes,) = torch.autograd.grad(X, origin, G)
        changes = [answer(h, _EXACT) - answer(-h, _EXACT) for h in _STEP * torch.eye(2).to(S)]
        differences = torch.stack([la.inner(change, G) for change in changes]) / (2 * _STEP)
        along_S, along_penalty = (slopes / differences - 1).abs().tolist()
        return {
            "problem": chosen.problem,
            "name": chosen.name,
            "condition": float(torch.linalg.cond(X.detach())),
            "along_S": along_S,
            "along_penalty": along_penalty,
        }

    grid = ({"case": vars(case), "tol": tol} for case in every_case(cases, seeds) for tol in tols)
    rows = collect(out, row, grid)
    worst = rows.groupby(["problem", "name", "tol"], sort=False).max().reset_index()
    return Findings({"results": rows, "summary": worst})


def _noise(S: Tensor, seed: int) -> Tensor:
    return la.symmetrize(torch.from_numpy(np.random.default_rng(seed).standard_normal(S.shape)))
