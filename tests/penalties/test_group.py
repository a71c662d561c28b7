import torch

from lbo.penalties import Group


def test_the_prox_of_symmetric_blocks_is_symmetric_to_the_last_bit():
    generator = torch.Generator().manual_seed(0)
    for p in range(9, 24):
        A = torch.randn(5, p, p, dtype=torch.float64, generator=generator)
        X = Group(torch.tensor(0.1), torch.tensor(0.5)).prox(A + A.mT, 1.0)
        assert torch.equal(X, X.mT)
