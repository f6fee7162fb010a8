"""The properties of A(z) = I − Σ Aᵢzⁱ and C(z) = I + Σ Cᵢzⁱ on which the paper's theorems rest."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from lagwise.core.errors import InputError
from lagwise.core.numerics.polynomial import companion, evaluate
from lagwise.core.types import Array, BoolArray

# Shares of the size of a polynomial's terms, below which a singular value counts as zero.
_SINGULAR = 1e-13  # some hundred roundings
_RANK_LOST = 1e-8  # at a computed root, which is itself inexact: the square root of the precision
_AT_ORIGIN = 1e-7  # how far rounding moves a double mode from zero

# The grid on the unit circle over which passivity is checked. Both are judgements.
_FREQUENCIES = 4096
_FREQUENCIES_PER_LAG = 8


class CompanionForm(NamedTuple):
    """Z[n] = B Z[n−1] + D ξ[n], where ξ is the noise padded with zeros.

    Z[n] = X[n] + Σ shifts[i] ξ[n−i], and X[n] stacks y[n], y[n−1] and so on.
    """

    B: Array
    D: Array
    shifts: Array


def roots(A: Array) -> Array:
    """The roots of det A(z), the smallest first."""
    modes = np.linalg.eigvals(companion(A)).astype(complex)
    modes = modes[np.abs(modes) > _AT_ORIGIN]
    return 1 / modes[np.argsort(-np.abs(modes), kind="stable")]


def _singular_values(z: Array, *polynomials: Array) -> Array:
    """Of [I + Σ Pᵢzⁱ, …] at each z, as shares of the size of its terms, in units that balance the outputs."""
    sizes = sum(np.abs(P).sum(axis=0) for P in polynomials) + np.eye(polynomials[0].shape[1])
    units = matrix_balance(sizes, permute=False, separate=True)[1][0]
    balanced = [P * units / units[:, None] for P in polynomials]
    matrices = np.concatenate([np.eye(len(units)) + evaluate(P, z) for P in balanced], axis=2)
    terms = 1 + sum(evaluate(np.abs(P), np.abs(z)).sum(axis=2).max(axis=1) for P in balanced)
    return np.linalg.svd(matrices, compute_uv=False) / np.reshape(terms, (-1, 1))


def _on_circle(A: Array, z: Array) -> BoolArray:
    """Rounding moves a triple root by 1e-5, so ask whether A is singular all the way from the root to the circle."""
    nearest = z / np.abs(z)
    return np.logical_and.reduce(
        [_singular_values(point, -A)[:, -1] < _SINGULAR for point in (nearest, (z + nearest) / 2)]
    )


def stability(A: Array) -> str:
    z = roots(A)
    on_circle = _on_circle(A, z)
    inside = (np.abs(z) < 1) & ~on_circle
    if not inside.any():
        return "unit root" if on_circle.any() else "stable"
    return "explosive" if inside.all() else "mixed"


def passivity_margin(C: Array) -> float:
    """1 − max ‖C(z) − I‖ over the unit circle; positive means that C is passive."""
    if not len(C):
        return 1.0
    frequencies = max(_FREQUENCIES, _FREQUENCIES_PER_LAG * len(C))
    response = np.fft.fft(C, frequencies, axis=0)  # the missing factor z does not change the norm
    norms = np.abs(response) if C.shape[1] == 1 else np.linalg.norm(response, ord=2, axis=(1, 2))
    return 1.0 - float(norms.max())


def is_regular(A: Array) -> bool:
    z = roots(A)
    inside = z[(np.abs(z) < 1) & ~_on_circle(A, z)]
    return A.shape[1] == 1 or bool((_singular_values(inside, -A)[:, -2] > _RANK_LOST).all())


def is_irreducible(A: Array, C: Array) -> bool:
    """Left coprime: [A(z) C(z)] keeps its rank at each root. C's are tried too, as a multiple one of A's is inexact."""
    z = np.concatenate([roots(A), roots(-C)])
    return bool((_singular_values(z, -A, C)[:, -1] > _RANK_LOST).all())


def companion_form(A: Array, C: Array) -> CompanionForm:
    B = companion(A)
    outputs = A.shape[1]
    if len(C) and (not len(A) or np.linalg.matrix_rank(A[-1]) < outputs):
        raise InputError(
            "The companion form of a process with a moving average needs an invertible last matrix in A. "
            "Use to_state_space, which always exists."
        )
    shifts = np.zeros((len(C) + 1, *B.shape), np.result_type(A, C))
    for lag in reversed(range(len(C))):
        padded = shifts[lag + 1].copy()
        padded[:outputs, :outputs] += C[lag]
        shifts[lag] = np.linalg.solve(B, padded)
    return CompanionForm(B, shifts[0] + np.eye(len(B)), shifts[:-1])
