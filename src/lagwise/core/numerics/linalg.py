"""Dense linear algebra by direct calls to BLAS and LAPACK. On small matrices NumPy's checks cost more than the work."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from lagwise.core.types import Array

BLOCK = 1 << 15  # numbers in a block of rows, which should stay in the processor's cache


class Routines(NamedTuple):
    gemm: Any
    potrf: Any
    trtri: Any
    posv: Any
    geqrf: Any
    geev: Any


ROUTINES = {
    "f": Routines(blas.dgemm, lapack.dpotrf, lapack.dtrtri, lapack.dposv, lapack.dgeqrf, lapack.dgeev),
    "c": Routines(blas.zgemm, lapack.zpotrf, lapack.ztrtri, lapack.zposv, lapack.zgeqrf, lapack.zgeev),
}
"""By the dtype's kind."""


def adjoint(matrix: Array) -> Array:
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


def gram(matrix: Array) -> Array:
    """matrixᴴ matrix."""
    return adjoint(matrix) @ matrix


def qr_triangle(*parts: Array) -> Array:
    """The square R in [parts side by side] = QR. It holds all that least squares needs, and is as well conditioned."""
    rows = len(parts[0])
    width = sum(part.shape[1] for part in parts)
    dtype = np.result_type(float, *parts)
    step = max(BLOCK // width, 8 * width)
    below = np.tri(width, k=-1, dtype=bool)
    triangle = np.zeros((width, width), dtype)
    for first in range(0, rows, step):
        stacked = np.empty((width + min(step, rows - first), width), dtype, order="F")
        column = 0
        stacked[:width] = triangle
        for part in parts:
            stacked[width:, column : column + part.shape[1]] = part[first : first + step]
            column += part.shape[1]
        factored = ROUTINES[dtype.kind].geqrf(stacked, lwork=32 * width, overwrite_a=True)[0]
        triangle = np.where(below, 0, factored[:width])
    return triangle


def covariance_root(covariance: Array) -> Array:
    """A matrix R with RRᴴ the covariance, which may be singular and whose variables may differ greatly in scale."""
    deviation = np.sqrt(covariance.diagonal().real.clip(0))
    scale = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return deviation[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T
