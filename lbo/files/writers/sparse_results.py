"""The files of a fit on the sparse path, in which no (p, p) matrix is written dense."""

import io
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.io import mmwrite


def matrix_market(matrix: Any) -> bytes:
    """One triangle of a symmetric matrix, with every digit that float64 holds."""
    file = io.BytesIO()
    comment = " Rows and columns are the variables of nodes.csv, in its order."
    mmwrite(file, sparse.coo_matrix(matrix), comment, "real", precision=17, symmetry="symmetric")
    return file.getvalue()


def certificate_npz(solution: Any, scale: ndarray, penalty: Any) -> bytes:
    """The sparse parts of the dual point, the units and the penalty, which may be sparse too."""
    dual = solution.dual
    matrices = {"core": sparse.triu(dual.core), "lift": dual.lift}
    if sparse.issparse(penalty):
        matrices["edge_penalty"], penalty = sparse.triu(penalty), np.inf
    arrays: dict[str, Any] = {"scale": scale, "penalty": np.array(penalty)}
    for name, matrix in matrices.items():
        entries = sparse.coo_array(matrix)
        arrays |= {f"{name}_row": entries.row, f"{name}_column": entries.col, name: entries.data}
    implied = np.zeros(len(scale), np.int32)
    for number, variables in enumerate(dual.implied, 1):
        implied[variables] = number
    file = io.BytesIO()
    np.savez(file, implied=implied, **arrays)
    return file.getvalue()
