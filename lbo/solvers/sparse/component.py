"""One connected component of a problem from samples."""

from dataclasses import dataclass
from functools import cached_property

from numpy import ndarray
from scipy import sparse

from lbo.inputs.tiled import TiledCovariance
from lbo.problems.tiled import Terms


@dataclass(frozen=True)
class Component:
    """`entries` holds every off-diagonal entry of S above `level`, which is below the penalty.

    It, and every method, numbers the variables by their places in `variables`.
    """

    S: TiledCovariance
    terms: Terms
    variables: ndarray
    entries: sparse.csr_array
    level: float

    def __len__(self) -> int:
        return len(self.variables)

    @cached_property
    def deviations(self) -> ndarray:
        return self.S.deviations[self.variables]

    def correlations(self, left: ndarray, right: ndarray) -> ndarray:
        """A block of correlations, but for its diagonal."""
        return self.S.correlations(self.variables[left], self.variables[right])

    def pair_correlations(self, i: ndarray, j: ndarray) -> ndarray:
        """The correlation of each pair (i[k], j[k])."""
        return self.S.pair_correlations(self.variables[i], self.variables[j])

    def block(self, places: ndarray) -> ndarray:
        """S on some of the variables."""
        return self.S.block(self.variables[places])
