"""What the networks of a comparison have learned: their steps, and their training curves."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from numpy import ndarray

from lbo.experiments.cases import Case
from lbo.experiments.networks.checkpoints import Checkpoint
from lbo.learned import Architecture, schedule, storage
from lbo.problems import SpectralProblem

# Up to this size the steps are cheap to take again. A larger case is cut to its first variables.
_LARGEST = 100
# The stages are followed until rounding would drive their feedback, or a figure would be crowded.
_LAST_GAP, _MOST_STAGES = 1e-12, 30
_SCORES = {"log10_gap": "log₁₀ of the gap", "log2_stages": "log₂ of the stages"}


class Learned(NamedTuple):
    """A row for each network, seed and point of a curve.

    Attributes
    ----------
    parameters : DataFrame
        With the columns problem, case, p, solver, parameter, stage and value.
    scores : DataFrame
        With the columns problem, score, solver, epoch and value.
    """

    parameters: pd.DataFrame
    scores: pd.DataFrame


def inspected(networks: Sequence[tuple[Case, Mapping[str, Sequence[Checkpoint]]]]) -> Learned:
    """The steps that each label's weights take on each case, and the user's own training."""
    parameters, scores = [], []
    for case, by_label in networks:
        S = case.load()[0]
        for label, checkpoints in by_label.items():
            names = {"problem": case.problem, "solver": label}
            for checkpoint in checkpoints:
                p, steps = _steps(checkpoint.trained.network, case, S)
                long = steps.drop(columns="gap").melt("stage", var_name="parameter")
                parameters += long.assign(**names, case=case.name, p=p).to_dict("records")
                if Path(checkpoint.path).parent != storage.SHIPPED:
                    scores += [names | row for row in _scores(checkpoint.trained.curve)]
    return Learned(pd.DataFrame(parameters), pd.DataFrame(scores))


def _steps(network: Architecture, case: Case, S: ndarray) -> tuple[int, pd.DataFrame]:
    def on(problem: SpectralProblem) -> tuple[int, pd.DataFrame]:
        return problem.p, schedule(network, problem, _LAST_GAP, _MOST_STAGES)

    try:
        return on(case.pose(S[..., :_LARGEST, :_LARGEST]))
    except ValueError:  # The weights or the problem's settings are for the case's own size.
        return on(case.pose(S))


def _scores(curve: Sequence[Mapping[str, float]]) -> Iterator[dict[str, object]]:
    for name, score in _SCORES.items():
        points = [(0, epoch.get(f"start/{name}")) for epoch in curve[:1]]
        points += [(number, epoch.get(f"val/{name}")) for number, epoch in enumerate(curve, 1)]
        for number, value in points:
            if value is not None:
                yield {"score": score, "epoch": number, "value": value}
