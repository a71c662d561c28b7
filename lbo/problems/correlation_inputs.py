"""What a `CorrelationProblem` checks first: its arrays, and that its fixed entries can be met."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems.feasibility import reachable_eigenvalue, search
from lbo.problems.memory import require_memory
from lbo.problems.validation import as_tensor

Names = Sequence[str] | None

# Wide enough for a matrix that was computed in float32.
_SYMMETRY_TOLERANCE = 1e-6
# The objective squares products of the two, which must stay within float64.
_LARGEST_ENTRY, _WEIGHT_RANGE = 1e30, (1e-100, 1e100)
_STEPS_PER_MARGIN = 400
_MOST_NAMES = 8
# An eigenvalue must be this far below the floor to prove that the floor cannot be reached.
_CLEARLY_BELOW = 1e-9


def checked_inputs(G: Any, weights: Any, names: Names) -> tuple[Tensor, Tensor]:
    """G with a unit diagonal and zero where it is missing, and H with an infinite diagonal."""
    G = as_tensor(G, "G")
    if G.ndim < 2 or G.shape[-1] != G.shape[-2] or G.numel() == 0:
        raise ValueError(
            f"G must be a non-empty square matrix, but its shape is {tuple(G.shape)}. For a table "
            "of samples, pass its correlations: DataFrame.corr()."
        )
    if names is not None and len(names) != G.shape[-1]:
        raise ValueError(
            f"There are {len(names)} names for {G.shape[-1]} variables. Give one each."
        )
    require_memory(G, 8)
    H = as_tensor(1.0 if weights is None else weights, "weights", G.device)
    if H.shape not in ((), G.shape, G.shape[-2:]):
        raise ValueError(
            f"The weights have shape {tuple(H.shape)}, but G has shape {tuple(G.shape)}. Pass one "
            "number, or a matrix with a weight for each entry of G."
        )
    G, H = G.clone(), H.expand(G.shape).clone()
    la.diagonal(G).fill_(1.0)
    la.diagonal(H).fill_(torch.inf)
    _refuse(G.abs() > _LARGEST_ENTRY, G, "G", names, "Use NaN for an entry that is not known.")
    _refuse(~(H >= 0), H, "weights", names, "Use 0 to free an entry, and infinity to fix it.")
    extreme = (H > 0) & H.isfinite() & (H.clamp(*_WEIGHT_RANGE) != H)
    _refuse(extreme, H, "weights", names, "Float64 cannot hold its square. Rescale the weights.")
    G, H = _symmetric(G, "G", names, _SYMMETRY_TOLERANCE), _symmetric(H, "weights", names, 0.0)
    return G.nan_to_num(), H.masked_fill(G.isnan(), 0.0)


@torch.no_grad()
def strictly_feasible(G: Tensor, fixed: Tensor, floor: Tensor, names: Names) -> Tensor:
    """A correlation matrix with G's `fixed` entries whose eigenvalues are all above the floor."""
    interior = G * fixed
    la.diagonal(interior).fill_(1.0)
    for index in np.ndindex(G.shape[:-2]):
        if fixed[index].sum() <= G.shape[-1]:
            continue
        # Variables that no chain of fixed entries links can be left uncorrelated.
        for variables in (group for group in la.components(fixed[index]) if len(group) > 1):
            block = (*index, variables[:, None], variables)
            called = [_name(names, i) for i in variables.tolist()]
            interior[block] = _completed(G[block], fixed[block], float(floor[index]), called)
    return interior


def _completed(G: Tensor, fixed: Tensor, floor: float, names: list[str]) -> Tensor:
    # This is a correlation matrix exactly if G is one that is above the floor.
    R = la.add_diagonal(G, -floor) / (1 - floor)
    freedom = torch.full_like(R, torch.inf).masked_fill(fixed, 0.0)
    change, proof = search(R, freedom, _STEPS_PER_MARGIN)
    if change is not None:
        return G + (1 - floor) * change
    assert proof is not None
    above = f" with eigenvalues of at least {floor:g}" if floor else ""
    remedy = "Change one of those entries, or give it a finite weight" + (
        ", or lower the floor." if floor else "."
    )
    culprits = _conflicting(R, freedom, proof)
    if culprits:
        raise ValueError(
            f"No correlation matrix{above} has the fixed entries among "
            f"{_listed([names[i] for i in culprits])}. {remedy}"
        )
    weights = la.diagonal(proof)
    involved = (weights > _CLEARLY_BELOW**0.5 * weights.max()).nonzero()[:, 0].tolist()
    raise ValueError(
        f"The fixed entries among {_listed([names[i] for i in involved])} leave no room: at best "
        f"they put an eigenvalue at {floor:g} itself, where no answer can be certified. {remedy}"
    )


def _conflicting(R: Tensor, freedom: Tensor, proof: Tensor) -> list[int]:
    """The fewest of the variables that weigh most in the proof, for which it still holds."""
    order = la.diagonal(proof).argsort(descending=True, stable=True)

    def conflict(count: int) -> bool:
        part = order[:count, None], order[:count]
        return reachable_eigenvalue(R[part], freedom[part], proof[part]) < -_CLEARLY_BELOW

    if not conflict(len(R)):
        return []
    count = bisect.bisect_left(range(len(R)), True, lo=2, key=conflict)
    return sorted(order[:count].tolist())


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _name(names: Names, index: int) -> str:
    return f"variable {index}" if names is None else repr(str(names[index]))


def _entry(A: Tensor, name: str, names: Names, index: list[int]) -> str:
    place = index if names is None else [*index[:-2], *(str(names[i]) for i in index[-2:])]
    return f"{name}{place} is {A[tuple(index)].item():g}"


def _refuse(wrong: Tensor, A: Tensor, name: str, names: Names, remedy: str) -> None:
    if wrong.any():
        raise ValueError(f"{_entry(A, name, names, wrong.nonzero()[0].tolist())}. {remedy}")


def _symmetric(A: Tensor, name: str, names: Names, absolute: float) -> Tensor:
    """NaN and infinity must match their mirror images too."""
    if torch.equal(A, A.mT):
        return A
    uneven = ~torch.isclose(A, A.mT, rtol=_SYMMETRY_TOLERANCE, atol=absolute, equal_nan=True)
    if uneven.any():
        *batch, i, j = uneven.nonzero()[0].tolist()
        raise ValueError(
            f"{_entry(A, name, names, [*batch, i, j])}, but "
            f"{_entry(A, name, names, [*batch, j, i])}. Make the two equal."
        )
    return la.symmetrize(A)
