"""A user's own solvers, as configs name them."""

import os
import time
from dataclasses import dataclass

import lbo
from lbo.experiments.peers import Peer
from lbo.solvers import ADMM


@dataclass(frozen=True)
class Faulty(ADMM):
    """Works on the small problems of a warm-up, and then does what `fault` says."""

    fault: str = "none"

    def step(self, problem, state):
        if problem.p == 60:
            {
                "raise": lambda: 1 / 0,
                "die": lambda: os._exit(1),
                "hang": lambda: time.sleep(99),
            }.get(self.fault, int)()
        return super().step(problem, state)


class Moody(Peer):
    """Raises at its first tolerance, answers roughly at its second, and hangs at its third."""

    tolerances = (1, 2, 3)

    def precision(self, S, penalty, tolerance):
        if tolerance == 1:
            raise FloatingPointError
        if tolerance == 3 and len(S) == 60:
            time.sleep(99)
        return lbo.solve(lbo.PrecisionProblem(S, penalty), "admm", tol=1e-3).matrix
