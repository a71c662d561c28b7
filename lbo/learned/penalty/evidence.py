"""What the precision networks read: several cheap estimates of each partial correlation.

Nothing here changes if variables are reordered, rescaled or flip their signs. The offsets and
divisors only bring each feature to about [−2, 2]. Stored weights rely on them.
"""

import math

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.learned.penalty.diagonals import Diagonals
from lbo.learned.solver import LBO
from lbo.problems import PrecisionProblem
from lbo.solvers import BCD
from lbo.solvers.budget import Budget
from lbo.solvers.driver import Run
from lbo.solvers.parts import by_component
from lbo.solvers.precision.density import exceeding_share
from lbo.solvers.running import run_solver

ENTRY_FEATURES, VARIABLE_FEATURES, SUMMARY_FEATURES = 19, 8, 17

# The pilot's penalty is this many standard errors, but leaves strong correlations even for tiny n.
_PILOT_ERRORS, _LARGEST_PILOT_PENALTY = 2, 0.6
_PILOT_TOL = 1e-7
# From this size and this share of entries above the penalty, block descent is the slower pilot.
_LEARNED_PILOT_FROM, _DENSE = 300, 0.3
# Ridges, in units of √(p/n). The small one nearly inverts, and the large one only damps factors.
_RIDGES = (0.15, 1.5)
# The z-scores from which an entry counts as a likely link, and as a firm one.
LINK_CUTS = (2.5, 4.0)


class Evidence:
    """Features of each entry, each variable and the whole of a correlation matrix of n samples.

    Attributes
    ----------
    z : Tensor of shape (p, p)
        Signed z-scores of the partial correlations, from a pilot graphical lasso Θ that is
        debiased as 2Θ − ΘRΘ.
    variables, summary : Tensor of shape (p, VARIABLE_FEATURES) and (SUMMARY_FEATURES,)
    """

    @torch.no_grad()
    def __init__(self, correlation: Tensor, n: float) -> None:
        p, self.root_n = len(correlation), math.sqrt(n)
        pilot, R = _pilot(correlation, n), _off_diagonal(correlation.float())
        self.z = _off_diagonal(debiased_partials(pilot, correlation).float()) * self.root_n
        self.pilot, self.R = (-pilot / la.outer(la.diagonal(pilot).sqrt())).float(), R
        columns = [la.diagonal(pilot).float().log()]
        summary = size_features(n, p)
        self.ridges = []
        for ridge in _RIDGES:
            inverse = _ridge_inverse(correlation, ridge * math.sqrt(p / n))
            partial = _off_diagonal(-inverse / la.outer(la.diagonal(inverse).sqrt()))
            typical = _typical_size(partial)
            self.ridges.append(partial / typical)
            columns.append(la.diagonal(inverse).log())
            summary.append(math.log(typical * self.root_n))
        self.paths = []
        for cut in LINK_CUTS:
            degrees, shared, path = neighbourhoods(self.z, cut, self.root_n)
            self.paths.append((shared, path))
            columns.append((degrees + 0.1).log() / 2)
        # How alike two variables correlate with all others, and how near each is to a copy.
        profiles = torch.nn.functional.normalize(R, dim=-1)
        self.likeness = profiles @ profiles.T
        self.nearest = _distance(R.abs().amax(-1))
        self.spread = (R.square().mean(-1) + 0.1 / n).sqrt()
        columns += [self.nearest / 2, (self.spread * self.root_n).log()]
        columns.append(_off_diagonal(self.pilot).abs().sum(-1).log1p())
        means = torch.stack(columns, -1).mean(0)
        self.variables = torch.stack(columns, -1) - means
        summary += excess_moments(self.z)
        summary += [math.log(_typical_size(A)) for A in (self.z, R * self.root_n)]
        summary.append(math.log(p / n) / 2)
        self.summary = torch.cat([R.new_tensor(summary), means])

    def at(self, entries: Diagonals) -> Tensor:
        """The features of these entries, of shape (entries, ENTRY_FEATURES)."""
        i, j, signed, R = entries.i, entries.j, entries.of(self.z), entries.of(self.R)
        # Signed features count for or against the z-score's own sign, which fades out at zero.
        z, sign = signed.abs(), torch.tanh(2 * signed)
        columns = [
            z.clamp(max=8) / 2 - 1,
            torch.tanh(z - 3.5),
            z.log1p(),
            (entries.of(self.pilot).abs() * self.root_n).log1p(),
            (R * sign * self.root_n).asinh() / 2,
            2 * R.abs(),
            _distance(R.abs()) - (self.nearest[i] + self.nearest[j]) / 2,
            (R.abs() / (self.spread[i] * self.spread[j]).sqrt()).log1p(),
            entries.of(self.likeness) * sign,
            _distance(entries.of(self.likeness).abs()) / 2,
        ]
        small, large = (entries.of(ridge) for ridge in self.ridges)
        columns += [(small * sign).asinh(), (large * sign).asinh(), large.abs().log1p()]
        columns += [(small * torch.tanh(R * self.root_n)).asinh(), small.abs().log1p()]
        for shared, path in self.paths:
            columns += [(8 * entries.of(shared)).log1p(), (2 * entries.of(path) * sign).asinh()]
        return torch.stack(columns).T


def size_features(n: float, p: int) -> list[float]:
    """The numbers of samples and of variables, on a logarithmic scale."""
    return [math.log(n) / 2 - 2.5, math.log(p) / 2 - 2.5]


def neighbourhoods(z: Tensor, cut: float, root_n: float) -> tuple[Tensor, Tensor, Tensor]:
    """Three features of the graph whose links are the z-scores beyond `cut`, softly counted.

    They are each variable's degree, how many neighbours two variables share, and the signed sum
    over the paths of two links between them.
    """
    links = torch.sigmoid(4 * (z.abs() - cut)) * (z.abs() > cut - 1)
    degrees, kept = links.sum(-1), links * z
    shared = links @ links / la.outer((degrees + 1).sqrt())
    return degrees, shared, kept @ kept / root_n / la.outer((degrees + 1) ** 0.25)


def excess_moments(z: Tensor) -> list[float]:
    """How far the second and the fourth moment of the z-scores exceed those of pure noise."""
    pairs = max(len(z) * (len(z) - 1), 1)
    excesses = z.square().sum() / pairs - 1, z.pow(4).sum() / pairs / 3 - 1
    return [math.asinh(20 * float(excess)) / 4 for excess in excesses]


def pilot_problem(R: Tensor, n: float) -> PrecisionProblem:
    """A first graphical lasso on the correlations R of n samples, at a rule-of-thumb penalty."""
    return PrecisionProblem(R, min(_PILOT_ERRORS / math.sqrt(n), _LARGEST_PILOT_PENALTY))


def debiased_partials(pilot: Tensor, R: Tensor) -> Tensor:
    """Partial correlations from the pilot's Θ, debiased as 2Θ − ΘRΘ so that √n gives z-scores."""
    debiased = la.symmetrize(2 * pilot - pilot @ R @ pilot)
    return -debiased / la.outer(la.diagonal(pilot).sqrt())


def _pilot(R: Tensor, n: float) -> Tensor:
    def solve(block: PrecisionProblem, _: object) -> Run:
        dense = block.p >= _LEARNED_PILOT_FROM and exceeding_share(block) >= _DENSE
        # Block descent would leave the device.
        return run_solver(block, LBO() if dense or not R.is_cpu else BCD(), Budget(_PILOT_TOL))

    return by_component(pilot_problem(R, n), None, solve).pair.matrix


def _ridge_inverse(R: Tensor, ridge: float) -> Tensor:
    """A correlation from ranks or from pairs may be indefinite, and is then lifted first."""
    shifted = la.add_diagonal(R, ridge)
    if not la.is_definite(la.add_diagonal(R, ridge / 2)):
        shifted = la.add_diagonal(shifted, -torch.linalg.eigvalsh(R)[0])
    return la.inverse(shifted).float()


def _typical_size(A: Tensor) -> float:
    """The standard deviation that normal entries of this mean size would have; never zero."""
    return math.sqrt(math.pi / 2) * float(A.abs().mean()) + 1e-4


def _distance(size: Tensor) -> Tensor:
    """The logarithm of how far a correlation of this size is from a copy."""
    return (1.005 - size.clamp(max=1)).log()


def _off_diagonal(A: Tensor) -> Tensor:
    return A.clone().fill_diagonal_(0)
