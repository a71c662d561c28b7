"""How one matrix's sweeps are going, and what follows for the next: a row of named numbers.

TOLERANCE is the lassos' accuracy, and BEYOND the share of its step by which a column overshoots,
up to MOST_BEYOND. MOVED adds up ‖ΔC[j]‖²/residual during a sweep, and FAILED counts the columns
that had no positive residual. MOVEMENT is the last sweep's mean, and RATE its ratio to the one
before. GAP is the last one that a member of a batch computed for itself.
"""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import kernel

TOLERANCE, BEYOND, MOST_BEYOND, MOVED, FAILED, MOVEMENT, RATE, SWEEPS, GAP = range(9)

# The lassos' accuracy, on the correlation scale. It starts loose, since early sweeps are undone by
# later ones, and then follows the root of the last sweep's movement, always tightening a little.
_FIRST_TOLERANCE, _FIRST_WARM_TOLERANCE = 4e-3, 3e-4
_TOLERANCE_PER_MOVEMENT = 4e-3
_LEAST_TIGHTENING = 0.9
_TIGHTEST = 1e-15
# At the best over-relaxation, each sweep's steps are the last one's times the overshoot's share.
# So that share starts at the first of these, follows their ratio by the second, up to the third.
_FIRST_BEYOND, _FOLLOWING, _FURTHEST = 0.25, 0.7, 0.75
# On most development cases the gap after a sweep is, within a factor of 4, its movement times the
# rate, kept within these limits. The driver certifies from twice the tolerance on, and a
# certificate that fails costs more than a sweep, so the estimate is twice that.
_LEAST_LEFT, _MOST_LEFT, _MARGIN = 0.02, 0.15, 2.0
# Over-relaxation does not promise a definite C, nor does an untested start. So C is tested if a
# column fails, and after every so many sweeps. Most solves end sooner.
_TEST_EVERY = 16


def first_pace(warm: bool, careful: bool) -> ndarray:
    """A `careful` descent starts from a definite C, and does not overshoot."""
    pace = np.zeros(GAP + 1)
    pace[TOLERANCE] = _FIRST_WARM_TOLERANCE if warm else _FIRST_TOLERANCE
    pace[MOST_BEYOND] = 0.0 if careful else _FURTHEST
    pace[BEYOND] = _FIRST_BEYOND if warm and not careful else 0.0
    pace[MOVEMENT], pace[RATE], pace[GAP] = np.inf, 1.0, np.inf
    return pace


@kernel
def end_sweep(pace: ndarray, p: int) -> None:
    """Set the next sweep's accuracy and overshoot."""
    movement, last = pace[MOVED] / p, pace[MOVEMENT]
    rate = movement / last if 0 < last < np.inf else 1.0
    if pace[SWEEPS] == 0:
        beyond = _FIRST_BEYOND
    elif rate > 1:
        beyond = pace[BEYOND] / 2
    else:
        beyond = pace[BEYOND] + _FOLLOWING * (np.sqrt(rate) - pace[BEYOND])
    wanted = _TOLERANCE_PER_MOVEMENT * np.sqrt(movement)
    pace[TOLERANCE] = max(min(_LEAST_TIGHTENING * pace[TOLERANCE], wanted), _TIGHTEST)
    pace[BEYOND], pace[MOVEMENT], pace[RATE] = min(beyond, pace[MOST_BEYOND]), movement, rate
    pace[MOVED], pace[SWEEPS] = 0.0, pace[SWEEPS] + 1


@kernel
def expected_gap(pace: ndarray) -> float:
    """The last movement; less where the sweeps contract so fast that little is left."""
    return pace[MOVEMENT] * _MARGIN * min(max(pace[RATE], _LEAST_LEFT), _MOST_LEFT)


@kernel
def is_in_doubt(pace: ndarray) -> bool:
    """Whether it is time to test that C is still positive definite."""
    return pace[MOST_BEYOND] > 0 and (pace[FAILED] > 0 or pace[SWEEPS] % _TEST_EVERY == 0)
