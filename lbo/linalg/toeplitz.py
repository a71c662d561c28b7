"""The map 𝒯 from coefficients to a symmetric banded Toeplitz matrix, and its relatives."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad


def toeplitz(x: Tensor, p: int) -> Tensor:
    """𝒯x, of shape (..., p, p): x[..., k] on the two diagonals at distance k, and zero beyond."""
    row = pad(x, (0, p - x.shape[-1]))
    return torch.cat([row[..., 1:].flip(-1), row], -1).unfold(-1, p, 1).flip(-2).contiguous()


def band_sums(A: Tensor, bandwidth: int) -> Tensor:
    """𝒯*A, of shape (..., bandwidth + 1): the sum of a symmetric A at each distance k."""
    p, width = A.shape[-1], bandwidth + 1
    # Reshaping to rows that are one entry longer shifts row i left by i, so that each diagonal
    # becomes a column.
    flat = pad(pad(A, (0, bandwidth)).flatten(-2), (0, p))
    sums = flat.unflatten(-1, (p, p + width))[..., :width].sum(-2)
    sums[..., 1:] *= 2
    return sums


def band_counts(like: Tensor, bandwidth: int) -> Tensor:
    """The diagonal of 𝒯*𝒯: how many entries of a matrix such as `like` lie at each distance."""
    distances = torch.arange(bandwidth + 1, dtype=like.dtype, device=like.device)
    counts = 2 * (like.shape[-1] - distances)
    counts[0] /= 2
    return counts


def band_gram(A: Tensor, bandwidth: int) -> Tensor:
    """The matrix of tr(A Tₖ A Tₗ), with Tₖ = 𝒯eₖ, for a symmetric A of shape (p, p).

    It is 2·(R[k, l] + R[k, −l]), halved for k = 0 and for l = 0, where R is the two-dimensional
    autocorrelation of A. By FFT that costs O(p² log p), whatever the bandwidth.
    """
    size = next_fast_len(len(A) + bandwidth, real=True)
    spectrum = torch.fft.rfft2(A, s=(size, size))
    power = spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag)
    # The real part of the transform adds the lags k and −k; only the band's rows go further.
    rows = torch.fft.rfft(power, dim=0)[: bandwidth + 1].real
    gram = torch.fft.irfft(rows, n=size)[:, : bandwidth + 1] * (4 / size)
    gram[0] /= 2
    gram[:, 0] /= 2
    return (gram + gram.mT) / 2
