"""How far a precision is from the inverse of a covariance: the smooth part of a duality gap."""

from torch import Tensor

from lbo import linalg as la
from lbo.problems.logdet import extended_logdet

# The quadratic model of the gap is close near the optimum, but a certificate's repairs may gain.
_MODEL_MARGIN = 1.5


def extended_divergence(X: Tensor, C: Tensor) -> Tensor:
    """tr(XC) − log det(XC) − p for each matrix, continued to those that are not definite."""
    return la.inner(X, C) - extended_logdet(X) - extended_logdet(C) - X.shape[-1]


def may_be_within(X: Tensor, C: Tensor, tol: float, shares: Tensor | float = 1.0) -> bool:
    """False if ½tr((XC − I)²), the divergence to second order, is on average well above p·tol."""
    error = X @ C
    la.diagonal(error).sub_(1)
    modelled = (shares * la.inner(error, error.mT)).mean() / (2 * X.shape[-1])
    # Below 1e-13 the driver must see every gap, to tell when rounding ends the descent.
    return not modelled > _MODEL_MARGIN * max(tol, 1e-13)
