import numpy as np
import pytest
from scipy import sparse

from lbo.linalg import sparse_cholesky


# The 45 entries below the diagonal end the count at 100 bytes, and only the estimate at 1000.
@pytest.mark.parametrize("free", [100.0, 1000.0])
def test_a_factor_that_does_not_fit_names_the_limit_and_a_remedy(monkeypatch, free):
    monkeypatch.setattr(sparse_cholesky, "free_memory", lambda: (free, "under ulimit -v"))
    with pytest.raises(MemoryError, match=r"10 variables .* under ulimit -v\. Raise the penalty"):
        sparse_cholesky.SparseCholesky.of(sparse.csr_array(np.eye(10) + 0.5))
