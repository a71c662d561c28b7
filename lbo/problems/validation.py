"""Turn users' arrays into checked float64 tensors, or say what is wrong with them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbo.inputs.arrays import LARGEST_MAGNITUDE, SMALLEST_MAGNITUDE, unwrapped
from lbo.linalg import diagonal, outer, symmetrize
from lbo.linalg.blocks import is_finite_and_symmetric, suits_kernels
from lbo.penalties import Penalty
from lbo.problems.memory import require_memory
from lbo.problems.memory import require_room as require_room  # Its home in release 0.1.

# Wide enough for a matrix that was computed in float32.
_SYMMETRY_TOLERANCE = 1e-6

_checked: ContextVar[tuple[Any, Tensor] | None] = ContextVar("checked_covariance", default=None)


def as_tensor(value: Any, name: str, device: torch.device | None = None) -> Tensor:
    """`value` as a float64 tensor. It may share the caller's memory, so never write to it."""
    if not isinstance(value, Tensor):
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else unwrapped(value))
        if array.dtype.kind not in "biufO":
            raise ValueError(f"{name} must hold real numbers, but it holds {array.dtype}.")
        if not (array.dtype == np.float64 and array.flags.carray):
            require_memory(torch.empty(array.shape, device="meta"), 3)
        try:
            value = torch.from_numpy(np.require(array, np.float64, ["C", "W"]))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold real numbers: {error}.") from None
    if value.is_complex():
        raise ValueError(f"{name} must hold real numbers, but it holds {value.dtype}.")
    if value.dtype != torch.float64:
        require_memory(value, 3)
    return value.to(device=device, dtype=torch.float64)


def covariance_matrix(value: Any) -> Tensor:
    """S, of shape (..., p, p): finite, exactly symmetric, and with no negative variance."""
    if (known := _checked.get()) is not None and value is known[0]:
        return known[1]
    S = as_tensor(value, "S")
    if S.ndim < 2 or S.shape[-1] != S.shape[-2] or S.numel() == 0:
        raise ValueError(
            f"S must be a non-empty square matrix, but its shape is {tuple(S.shape)}. "
            "For a table of samples, pass its covariance: numpy.cov(X, rowvar=False)."
        )
    require_memory(S, 2)
    exact = is_finite_and_symmetric(S)
    if not exact:
        refuse(~S.isfinite(), S, "S", "Drop or fill in missing values before computing S.")
    too_low = (diagonal(S) < SMALLEST_MAGNITUDE**2) & (diagonal(S) != 0)
    if too_low.any():
        negative = torch.diag_embed(diagonal(S) < 0)
        refuse(negative, S, "S", "That is a negative variance: check how S was computed.")
        refuse(
            torch.diag_embed(too_low), S, "S", "That is too small for float64. Rescale the data."
        )
    return S.contiguous() if exact else _symmetric(S, "S", outer(diagonal(S).sqrt()))


def require_squarable(S: Tensor) -> None:
    """For a problem that squares S. An objective that underflows to 0 would pass for optimal."""
    largest = diagonal(S).detach().amax(-1)
    extreme = (largest > LARGEST_MAGNITUDE) | ((largest < SMALLEST_MAGNITUDE) & (largest > 0))
    if extreme.any():
        raise ValueError(
            f"The largest variance is {largest[extreme][0].item():.0e}, and float64 cannot hold "
            "its square, which this model needs. Rescale the data, or pass standardize=True to "
            "an estimator (lbo fit: leave --no-standardize out)."
        )


@contextmanager
def checked_once(value: Any) -> Iterator[Any]:
    """S as an exactly symmetric array or tensor, which problems posed here do not check again."""
    S = covariance_matrix(value)
    given = S if isinstance(value, Tensor) else S.numpy()
    token = _checked.set((given, S))
    try:
        yield given
    finally:
        _checked.reset(token)


def penalty_weights(penalty: Any, S: Tensor) -> Tensor:
    """The matrix W, with the shape of S. A scalar penalises off-diagonal entries only."""
    if isinstance(penalty, Penalty):
        raise ValueError(
            f"The penalty is a {type(penalty).__name__}, but here it must be a number or a matrix. "
            "Return it from `regularizer` in a subclass of LogDetProblem or LeastSquaresProblem."
        )
    W = as_tensor(penalty, "penalty", S.device)
    if W.ndim == 0:
        if not W >= 0:
            raise ValueError(
                f"The penalty is {W.item()}, but it must not be negative or NaN. "
                "Pass 0 for no penalty, or a larger value for a sparser matrix."
            )
        if suits_kernels(S) and not W.requires_grad:
            W = torch.from_numpy(np.full(S.shape, W.item()))
        else:
            W = W.expand(S.shape[-2:]).clone()
        diagonal(W).zero_()
        return W.expand_as(S)
    if W.shape not in (S.shape, S.shape[-2:]):
        raise ValueError(
            f"The penalty has shape {tuple(W.shape)}, but S has shape {tuple(S.shape)}. "
            "Pass one number, or a matrix with a weight for each entry of S."
        )
    refuse(~(W >= 0), W, "penalty", "Weights must not be negative or NaN; use 0 for no penalty.")
    refuse(
        torch.diag_embed(diagonal(W).isinf()),
        W,
        "penalty",
        "A positive definite matrix has no zero on its diagonal: use a finite weight there.",
    )
    return _symmetric(W, "penalty", torch.minimum(W, W.mT)).expand_as(S)


def eigenvalue_limit(value: Any, name: str, S: Tensor) -> Tensor:
    """A floor or a ceiling: one finite, non-negative number for each matrix in S."""
    limit = as_tensor(value, name, S.device)
    if limit.shape not in ((), S.shape[:-2]) or not (limit.isfinite() & (limit >= 0)).all():
        raise ValueError(
            f"The {name} is {value}, but it must be a finite number, zero or more "
            "(or one such number for each matrix of a batch). Pass None for the default."
        )
    return limit.expand(S.shape[:-2]).clone()


def checked_device(name: Any) -> torch.device:
    """The device, if this machine has it and it computes in float64, as certificates must."""
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise ValueError(f"Unknown device {name!r}. Pass 'cpu', 'cuda' or 'cuda:1'.") from None
    if device.type == "mps":
        raise ValueError("Apple's MPS has no float64, which certificates need. Use 'cpu'.")
    try:
        torch.ones(1, dtype=torch.float64, device=device).item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).split("\n")[0].split(". ")[0]
        raise ValueError(
            f"The device {device} cannot be used here ({cause}). Use 'cpu', or install a build "
            "of torch for that device."
        ) from None
    return device


def require_positive(**settings: float | None) -> None:
    """Refuse any given setting that is not a finite number above zero."""
    for name, value in settings.items():
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} is {value}, but it must be a finite number above zero.")


def refuse(wrong: Tensor, A: Tensor, name: str, remedy: str) -> None:
    """Raise a ValueError that names the first entry of A that `wrong` marks, if there is one."""
    if wrong.any():
        index = wrong.nonzero()[0].tolist()
        raise ValueError(f"{name}{index} is {A[tuple(index)].item():g}. {remedy}")


def _symmetric(A: Tensor, name: str, magnitude: Tensor) -> Tensor:
    uneven = (A - A.mT).abs_() > _SYMMETRY_TOLERANCE * magnitude
    if uneven.any():
        *batch, i, j = uneven.nonzero()[0].tolist()
        raise ValueError(
            f"{name} is not symmetric: {name}{[*batch, i, j]} is {A[*batch, i, j].item():g}, but "
            f"{name}{[*batch, j, i]} is {A[*batch, j, i].item():g}. "
            f"If the difference is only noise, pass ({name} + {name}.T) / 2."
        )
    return symmetrize(A).contiguous()
