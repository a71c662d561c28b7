"""When float32 may stand in for float64."""

import torch
from torch import Tensor

# From this many variables on, float32 saves more time than it costs. So does testing an eigenvalue
# limit by a Cholesky factorisation before any eigenvalue is computed.
LARGE = 200
# Libraries send only products of about this size and more to their low-precision units.
_PROBE_SIZE = 128
# Float32 holds this number exactly. TF32 and bfloat16 round it to 1.
_PROBE = 1 + 2.0**-20


def working_dtype(A: Tensor, large: int = LARGE) -> torch.dtype:
    """Float32 for a large matrix, unless products on its device would keep fewer bits than that.

    A program can switch products to TF32 or bfloat16 by several settings, so a trial product tells.
    """
    if A.shape[-1] < large:
        return torch.float64
    identity = torch.eye(_PROBE_SIZE, dtype=torch.float32, device=A.device)
    probe = torch.full_like(identity, _PROBE)
    product = probe @ identity
    exact = product.dtype == probe.dtype and torch.equal(product, probe)
    return torch.float32 if exact else torch.float64
