"""The paper's network as a solver."""

from dataclasses import dataclass

from lbo.learned.solver import LBO


@dataclass(frozen=True)
class Tian(LBO):
    """The K stages of Tian et al., with weights that ship for a covariance and a precision.

    If the gap is not certified by stage K, Anderson-accelerated ADMM carries on. The parameters
    are those of `LBO`.
    """

    name = "tian"
    shipped_as = "tian"
