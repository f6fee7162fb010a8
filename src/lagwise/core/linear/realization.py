"""State-space realizations in discrete time, and what is computed from them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals, matrix_balance

from lagwise.core.types import Array, BoolArray

# Rounding moves a double root at the origin, or at infinity, by the square root of the machine's precision, 1.5e-8.
ORIGIN = 1e-7
_RANK_TOLERANCE = 1e-9  # of a singular value, as a share of the largest: far above rounding, far below any estimate


class TransferFunction(NamedTuple):
    """A ratio of polynomials in z⁻¹, the constant term first, as `scipy.signal.lfilter` takes them."""

    numerator: Array
    denominator: Array

    def __str__(self) -> str:
        return f"({_polynomial_text(self.numerator)}) / ({_polynomial_text(self.denominator)})"


def _polynomial_text(coefficients: Array) -> str:
    terms = []
    for lag in np.flatnonzero(coefficients):
        number = f"({coefficients[lag]:.4g})" if coefficients.dtype.kind == "c" else f"{coefficients[lag]:.4g}"
        terms.append(f"{number} z^-{lag}" if lag else number)
    return " + ".join(terms).replace("+ -", "- ") or "0"


class Realization(NamedTuple):
    """x[t+1] = A x[t] + B v[t] and y[t] = C x[t] + D v[t], where v[t, j] is source j at time t − dead_time[j].

    Dead time is kept apart from the states, so that it adds no poles and survives a change to continuous time.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dead_time: tuple[int, ...]  # whole steps, one for each source

    def channel(self, output: int, source: int) -> "Realization":
        B = self.B[:, [source]]
        C = self.C[[output]]
        D = self.D[[output]][:, [source]]
        return Realization(self.A, B, C, D, (self.dead_time[source],))

    def pruned(self) -> "Realization":
        """Without the states that no source reaches or no output sees, going by which entries are exactly zero."""
        links = self.A != 0
        kept = _reached(links, self.B) & _reached(links.T, self.C.T)
        return self._replace(A=self.A[np.ix_(kept, kept)], B=self.B[kept], C=self.C[:, kept])

    def with_dead_time_as_states(self) -> "Realization":
        """The same system, with a shift register in front of each source that has dead time."""
        order = len(self.A)
        extra = sum(self.dead_time)
        A = np.pad(self.A, (0, extra))
        B = np.pad(self.B, ((0, extra), (0, 0)))
        C = np.pad(self.C, ((0, 0), (0, extra)))
        D = self.D.copy()
        first = order
        for source, steps in enumerate(self.dead_time):
            if not steps:
                continue
            last = first + steps - 1
            A[first : last + 1, first : last + 1] = np.eye(steps, k=-1)
            A[:order, last] = self.B[:, source]
            C[:, last] = self.D[:, source]
            B[:, source] = 0
            D[:, source] = 0
            B[first, source] = 1
            first = last + 1
        return Realization(A, B, C, D, (0,) * len(self.dead_time))

    def beside(self, other: "Realization") -> "Realization":
        """The system whose output is the sum of both, with the sources of this one first."""
        left = self.with_dead_time_as_states()
        right = other.with_dead_time_as_states()
        D = np.hstack([left.D, right.D])
        dead_time = left.dead_time + right.dead_time
        if np.array_equal(left.A, right.A) and np.array_equal(left.C, right.C):
            return Realization(left.A, np.hstack([left.B, right.B]), left.C, D, dead_time)
        A = _block_diagonal(left.A, right.A)
        B = _block_diagonal(left.B, right.B)
        return Realization(A, B, np.hstack([left.C, right.C]), D, dead_time)

    def impulse_response(self, steps: int) -> Array:
        """The Markov parameters D, CB, CAB, …, of shape (steps, outputs, sources)."""
        prompt = np.zeros((steps, *self.D.shape), np.result_type(*self[:4]))
        prompt[0] = self.D
        state = self.B
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(1, steps):
                prompt[step] = self.C @ state
                state = self.A @ state
        response = np.zeros_like(prompt)
        for source, wait in enumerate(self.dead_time):
            response[wait:, :, source] = prompt[: max(steps - wait, 0), :, source]
        return response

    def transfer_matrix(self, z: Array) -> Array:
        """C (zI − A)⁻¹ B + D at each z, with the dead time. An entry is infinite at one of its own poles."""
        system = self.pruned()
        resolvent = z[:, None, None] * np.eye(len(system.A)) - system.A
        regular = np.linalg.slogdet(resolvent)[0] != 0
        response = np.full((len(z), *self.D.shape), np.inf, complex)
        prompt = system.C @ np.linalg.solve(resolvent[regular], system.B[None]) + system.D
        response[regular] = prompt / z[regular, None, None] ** np.array(self.dead_time)
        if not regular.all() and self.D.size > 1:
            for output, source in np.ndindex(self.D.shape):
                response[~regular, output, source] = self.channel(output, source).transfer_matrix(z[~regular]).ravel()
        return response

    def static_gain(self) -> Array:
        """The limit of `transfer_matrix` as z falls to 1. A path that integrates has an infinity of its ramp's sign."""
        gain = self.transfer_matrix(np.ones(1))[0]
        if _count_at_one(self.poles()):
            for output, source in np.ndindex(gain.shape):
                if _count_at_one((path := self.channel(output, source)).poles()):
                    gain[output, source] = path._gain_with_integrator()
        return gain if np.iscomplexobj(self.A) else gain.real

    def _gain_with_integrator(self) -> complex:
        """Of one path with a pole at 1, which a zero there may cancel."""
        poles = _count_at_one(self.poles())
        zeros = _count_at_one(self.zeros())
        numerator, denominator = self.transfer_function()
        if zeros > poles or not numerator.any():
            return 0
        for _ in range(zeros):
            numerator = np.cumsum(numerator)[:-1]  # divided by 1 − z⁻¹
        for _ in range(poles):
            denominator = np.cumsum(denominator)[:-1]
        ratio = complex(numerator.sum() / denominator.sum())
        return ratio if zeros == poles else float(np.copysign(np.inf, ratio.real))

    def transfer_function(self) -> TransferFunction:
        """Of a system with one output and one source. The numerator is the denominator times the impulse response."""
        system = self.pruned()
        denominator = np.atleast_1d(np.poly(np.linalg.eigvals(system.A)))
        terms = len(denominator) + self.dead_time[0]
        response = system.impulse_response(terms).ravel()
        numerator = np.convolve(denominator, response)[:terms]
        cancelled = np.abs(numerator) < _RANK_TOLERANCE * np.convolve(np.abs(denominator), np.abs(response))[:terms]
        numerator[cancelled] = 0
        return TransferFunction(_trimmed(numerator), _trimmed(denominator))

    def poles(self) -> Array:
        return _away_from_origin(np.linalg.eigvals(self.pruned().A))

    def zeros(self) -> Array:
        """The z at which Rosenbrock's system matrix [[A − zI, B], [C, D]] falls below its usual rank."""
        system = self.pruned()
        order = len(system.A)
        if not order:
            return np.empty(0, complex)
        matrix = system._balanced_system_matrix()
        shift = np.zeros(matrix.shape)
        shift[:order, :order] = np.eye(order)

        def rank(z: complex) -> int:
            return int(np.linalg.matrix_rank(matrix - z * shift, rtol=_RANK_TOLERANCE))

        usual = rank(np.exp(1j))  # any point that is no zero will do
        if matrix.shape == (usual, usual):
            return _away_from_origin(eigvals(matrix, shift))
        # Mixing the outputs and the sources down to a square system keeps every zero, and adds some that `rank` drops.
        rng = np.random.default_rng(0)
        left = _block_diagonal(np.eye(order), rng.standard_normal((usual - order, len(system.C))))
        right = _block_diagonal(np.eye(order), rng.standard_normal((system.B.shape[1], usual - order)))
        candidates = _away_from_origin(eigvals(left @ matrix @ right, left @ shift @ right))
        return candidates[[rank(z) < usual for z in candidates]] if len(candidates) else candidates

    def _balanced_system_matrix(self) -> Array:
        """[[A, B], [C, D]] in units that make its entries alike in size. The zeros do not depend on units."""
        A, (units, _) = matrix_balance(self.A, permute=False, separate=True)
        matrix = np.block([[A, self.B / units[:, None]], [self.C * units, self.D]])
        order = len(A)
        matrix[:, order:] /= _nonzero(np.abs(matrix[:order, order:]).max(axis=0))
        matrix[order:] /= _nonzero(np.abs(matrix[order:]).max(axis=1))[:, None]
        return matrix


def _reached(links: BoolArray, entries: Array) -> BoolArray:
    """The states that the non-zero rows of `entries` lead to, where links[i, j] says that j acts on i."""
    reached = np.count_nonzero(entries, axis=1) > 0
    while ((wider := reached | links[:, reached].any(axis=1)) != reached).any():
        reached = wider
    return np.asarray(reached)


def _count_at_one(roots: Array) -> int:
    return int(np.sum(np.abs(roots - 1) < ORIGIN))


def _block_diagonal(first: Array, second: Array) -> Array:
    above = np.zeros((len(first), second.shape[1]))
    below = np.zeros((len(second), first.shape[1]))
    return np.block([[first, above], [below, second]])


def _nonzero(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1)


def _trimmed(polynomial: Array) -> Array:
    return polynomial[: 1 + np.flatnonzero(polynomial).max(initial=0)]


def _away_from_origin(roots: Array) -> Array:
    """Those that are finite and not zero, the largest first."""
    roots = roots.astype(complex)
    roots = roots[(np.abs(roots) > ORIGIN) & (np.abs(roots) < 1 / ORIGIN)]
    return roots[np.argsort(-np.abs(roots), kind="stable")]
