"""The state of block coordinate descent on one large matrix, whose sweeps all threads share."""

import math
import time

import numpy as np
import torch
from numpy import ndarray

from lbo import threads
from lbo.linalg import blas, board
from lbo.linalg.compiled import short_slices
from lbo.linalg.team import helpers
from lbo.problems.feasibility import SINGULAR, feasible_dual
from lbo.solvers.budget import Budget
from lbo.solvers.precision import packing, sweep_kernels
from lbo.solvers.precision.bcd_kernels import Coefficients, Terms
from lbo.solvers.precision.pace import (
    FAILED,
    MOVEMENT,
    TOLERANCE,
    end_sweep,
    expected_gap,
    first_pace,
    is_in_doubt,
)
from lbo.solvers.precision.sweep_kernels import NEEDED, Group

# Float32 halves the memory traffic of a C whose eigenvalues are far above its rounding. It ends
# when the lassos need more than this accuracy.
_SINGLE_MARGIN = 2e-3
_SINGLE_UNTIL = 3e-7
# A start goes untested if S shrinks by this share, or if every column leaves this much residual.
# It then clears that margin, unless S is indefinite or the prediction is far off.
_TRUSTED_SHRINKAGE, _TRUSTED_RESIDUAL = 0.005, 0.02
# A thread should find this many columns in a group, and a group fills at least a cache line of
# each row of C. The columns of a group may be this share of all.
_COLUMNS_PER_THREAD, _NARROWEST, _WIDEST_SHARE = 4, 16, 1 / 12
# Columns in one compiled call, if the time allows. The helpers idle between calls.
_LARGEST_SLICE = 1024
# Beyond this size a failed certificate holds too much memory to be worth a gamble.
_OPTIMISTIC_UP_TO = 4096


class LargeDescent:
    """C and the coefficients, which a sweep updates in place."""

    C: ndarray
    coefficients: Coefficients
    pace: ndarray

    def __init__(self, data: packing.Data, start: packing.Start, single: bool = True) -> None:
        self.data, self.p = data, len(data.S)
        self._terms: Terms | None = None
        self._begin(start, np.float32 if single else np.float64, careful=False)
        if self.coefficients.counts.any():
            trusted = self.coefficients.residuals.min() >= _TRUSTED_RESIDUAL
        else:
            trusted = start.matrices is None and -start.shares[0] >= _TRUSTED_SHRINKAGE
        if not (trusted or self._clears(_SINGLE_MARGIN)):
            self._begin(start, np.float64, careful=False)
            self._make_sure()

    def sweep(self, budget: Budget | None) -> None:
        """Update every column, or as many as the time allows."""
        if self.pace[TOLERANCE] < _SINGLE_UNTIL:
            self.C = self.C.astype(np.float64, copy=False)
        began = time.perf_counter()
        self.update(np.arange(self.p), budget)
        self._sweep_seconds = time.perf_counter() - began
        end_sweep(self.pace, self.p)
        if is_in_doubt(self.pace):
            self._make_sure()

    def estimate(self) -> float:
        """About the relative gap."""
        return expected_gap(self.pace) if self.p <= _OPTIMISTIC_UP_TO else self.pace[MOVEMENT]

    def make_room(self) -> None:
        """Free what the next sweep can make again, so that a certificate needs no more memory."""
        self._terms = None

    def update(self, queue: ndarray, budget: Budget | None = None, alone: bool = False) -> None:
        """Update these columns, unless the time runs out or one casts doubt on C."""
        widest = max(int(_WIDEST_SHARE * self.p), _NARROWEST)
        team = 1 if alone else min(threads.available(), widest // _COLUMNS_PER_THREAD)
        group = Group.of(1 if team == 1 else max(_COLUMNS_PER_THREAD * team, _NARROWEST), self.C)
        while len(queue := self._update_with(team, group, queue, budget)):
            if not group.sizes[NEEDED]:
                return
            self.coefficients = self.coefficients.widened(min(2 * group.sizes[NEEDED], self.p))
            group.sizes[NEEDED] = 0

    def _update_with(
        self, team: int, group: Group, queue: ndarray, budget: Budget | None
    ) -> ndarray:
        """Returns what is left of the queue."""
        tasks, done = board.new_board(), 0
        if self._terms is None or self._terms.S.dtype != self.C.dtype:
            self._terms = packing.terms_of(self.data, self.C)
        state = self._terms, self.C, self.coefficients, group, tasks, self.pace

        def help_out() -> None:
            try:
                sweep_kernels.sweep(*state, queue, 0)
            finally:
                board.close(tasks)  # The leader must not wait for a task that ran out of memory.

        with helpers(team - 1, help_out) as begun:
            try:
                for _, last in short_slices(len(queue), _LARGEST_SLICE, self._sweep_seconds):
                    if done < last:
                        done += sweep_kernels.sweep(*state, queue[done:], last - done)
                    if done < last or group.sizes[NEEDED] or (budget and budget.out_of_time):
                        break
            finally:
                board.close(tasks)
        for helper in begun if done < len(queue) else ():
            helper.result()
        return queue[done:]

    def _begin(self, start: packing.Start, dtype: type[np.floating], careful: bool) -> None:
        self.C = blas.aligned_rows(self.p, self.p, dtype)
        self.C[:, self.p :] = 0
        packing.fill_covariance(self.data, start, self.C)
        self.coefficients = packing.coefficients_of(self.data, start)
        self.pace = first_pace(bool(self.coefficients.counts.any()), careful)
        self._sweep_seconds = math.inf

    def _make_sure(self) -> None:
        """Go on in float64 if C is nearly singular, and start again with care if it is worse."""
        if self.C.dtype == np.float32 and (self.pace[FAILED] or not self._clears(_SINGLE_MARGIN)):
            self.C = self.C.astype(np.float64)
        if self.C.dtype == np.float64 and (self.pace[FAILED] or not self._clears(SINGULAR)):
            U = feasible_dual(*map(torch.from_numpy, self.data[:2])).numpy()
            self._begin(packing.Start(U, U, np.zeros(1), 1.0), np.float64, careful=True)

    def _clears(self, margin: float) -> bool:
        work = self.C.copy()
        np.fill_diagonal(work, 1 - margin)
        with blas.threads_for(self.p):
            return blas.Inversion(work).logdet() > -np.inf
