"""Bercu's extended least squares, one sample at a time.

    S ← λS + φφᴴ,   θ ← θ + (y − θφ)(S⁻¹φ)ᴴ,   residual = y − θφ with the new θ

S⁻¹ is held as U D Uᴴ and updated by Bierman's method, since the plain rank-one update loses all accuracy on
series with unit roots. The whole state lies in one flat array, because each further array that a kernel is
handed costs as much as a sample does.
"""

from itertools import accumulate
from math import prod

import numpy as np
from numba import uintp

from lagwise.armax.dynamics import History
from lagwise.armax.orders import Orders
from lagwise.core.numerics.jit import kernel
from lagwise.core.types import Array, BoolArray

_HEADER = 9  # outputs, inputs, ar, ma, exog_lags, delay, intercept, forgetting, and whether the prior is automatic
_WEAK_PRIOR = 1e-6  # its weight, in samples of the size of a regressor's first value
_LEAST_INFORMATION = 1e-2  # forgetting stops here, in the same unit


@kernel
def _advance(memory: Array, rows: Array) -> None:
    """Take in rows of [y, inputs], and put the prediction errors in y's place.

    Wider rows also get the leverage φᴴS⁻¹φ and then θ. Indices are unsigned, which spares a test of each one's sign.
    """
    one = uintp(1)
    d, m = uintp(memory[0].real), uintp(memory[1].real)
    ar, ma, exog_lags = uintp(memory[2].real), uintp(memory[3].real), uintp(memory[4].real)
    delay, first_a = uintp(memory[5].real), uintp(memory[6].real)
    forgetting, automatic = memory[7].real, memory[8].real > 0
    first_b = first_a + ar * d
    first_c = first_b + exog_lags * m
    k, line = first_c + ma * d, (delay + exog_lags) * m
    reach = max(ar, delay + exog_lags - one) if exog_lags else ar

    # Where each block starts, in the order of `Recursion.blocks`.
    counts = uintp(_HEADER)
    origin = counts + uintp(4)
    phi = origin + d + m
    inputs = phi + k
    theta = inputs + line
    factor = theta + d * k
    diagonal = factor + k * k
    ceiling = diagonal + k
    sums = ceiling + k
    last = sums + uintp(3) * d * d
    unseen = last + d
    waiting = unseen + d
    gain = waiting + one
    inflation = 1 / forgetting

    for t in range(uintp(len(rows))):
        memory[counts] += 1
        complete = True
        for i in range(d):
            complete &= rows[t, i] == rows[t, i]
        filled = memory[counts + one].real
        if filled == 0:
            ready = True
            for i in range(d):
                if rows[t, i] == rows[t, i]:
                    memory[last + i] = rows[t, i]
                ready &= memory[last + i] == memory[last + i]
            if not ready:
                for i in range(d):
                    rows[t, i] = np.nan
                continue
            if automatic and first_a:  # measured from the first sample, a large mean does not strengthen the prior
                for i in range(d + m):
                    memory[origin + i] = memory[last + i] if i < d else rows[t, i]
        memory[counts + one] += 1

        for j in range(m, line):
            memory[inputs + line - one + m - j] = memory[inputs + line - one - j]
        for j in range(m if line else line):
            memory[inputs + j] = rows[t, d + j] - memory[origin + d + j]
        for j in range(exog_lags * m):
            memory[phi + first_b + j] = memory[inputs + delay * m + j]

        learning = filled >= reach
        for i in range(d):
            value = rows[t, i]
            memory[unseen + i] = 0 if value == value else memory[unseen + i] + 1
            if learning:
                prediction = memory[origin + i] * 0
                for j in range(k):
                    prediction += memory[theta + i * k + j] * memory[phi + j]
                rows[t, i] = (value - memory[origin + i]) - prediction
                memory[last + i] = value if value == value else prediction + memory[origin + i]
            else:
                rows[t, i] = np.nan
                if value == value:
                    memory[last + i] = value

        # An error that spans a gap is more than noise, and learning from it would bias θ.
        usable = learning and complete and memory[waiting] == 0
        if not complete or memory[waiting] != 0:
            memory[waiting] = memory[waiting] - 1 if complete else ar

        share = 1.0  # the residual over the prediction error, which is 1 − φᴴS⁻¹φ
        if usable:
            total = 1.0
            for j in range(k):
                novelty, column = memory[phi + j], factor + j * k
                if memory[ceiling + j] == 0 and j < first_c and abs(novelty) > 1e-140:
                    memory[diagonal + j] = 1 / (_WEAK_PRIOR * abs(novelty) ** 2)
                    memory[ceiling + j] = 1 / (_LEAST_INFORMATION * abs(novelty) ** 2)
                for i in range(j):
                    novelty += memory[column + i].conjugate() * memory[phi + i]
                variance = memory[diagonal + j].real
                if variance < memory[ceiling + j].real:  # so that a direction with no news cannot wind up
                    variance *= inflation
                scaled, turn, before = variance * novelty, -novelty.conjugate() * share, total
                total += (scaled * novelty.conjugate()).real
                share = 1 / total
                memory[diagonal + j] = variance * (before * share)
                for i in range(j):
                    old = memory[column + i]
                    memory[column + i] = old + memory[gain + i] * turn
                    memory[gain + i] += old * scaled
                memory[gain + j] = scaled

            memory[counts + uintp(2)] = forgetting * memory[counts + uintp(2)] + 1
            memory[counts + uintp(3)] = forgetting * memory[counts + uintp(3)] + share
            for i in range(d):
                residual = rows[t, i] * share
                for j in range(k):
                    memory[theta + i * k + j] += residual * memory[gain + j].conjugate()
                for j in range(d):
                    outer, cell = rows[t, i] * rows[t, j].conjugate(), sums + uintp(3) * (i * d + j)
                    memory[cell] = forgetting * memory[cell] + outer
                    memory[cell + one] = forgetting * memory[cell + one] + outer * share
                    memory[cell + uintp(2)] = forgetting * memory[cell + uintp(2)] + outer * share * share
                # The lagged noise joins in once the errors have the noise's size, which then sets its prior.
                if ma and memory[ceiling + first_c + i] == 0 and share > 0.5 and abs(residual) > 1e-140:
                    for lag in range(ma):
                        memory[diagonal + first_c + lag * d + i] = 1 / abs(residual) ** 2
                        memory[ceiling + first_c + lag * d + i] = 1 / (_LEAST_INFORMATION * abs(residual) ** 2)

        for i in range(d):
            lagged = memory[last + i] - memory[origin + i]
            for lag in range(ar):
                cell = phi + first_a + lag * d + i
                lagged, memory[cell] = memory[cell], lagged
            lagged = rows[t, i] * share
            if ma and (lagged != lagged or memory[ceiling + first_c + i] == 0):
                lagged = memory[origin + i] * 0
            for lag in range(ma):
                cell = phi + first_c + lag * d + i
                lagged, memory[cell] = memory[cell], lagged

        if uintp(rows.shape[1]) > d + m:
            rows[t, d + m] = 1 - share if usable else np.nan
            for j in range(uintp(rows.shape[1]) - d - m - one):
                rows[t, d + m + one + j] = memory[theta + j]


class Recursion:
    """The recursion's state. `blocks` are views of `memory`, and are what a saved tracker holds."""

    def __init__(
        self, orders: Orders, outputs: int, inputs: int, dtype: np.dtype, prior: float | None, forgetting: float = 1.0
    ) -> None:
        self.orders, self.outputs, self.inputs = orders, outputs, inputs
        width = orders.width(outputs, inputs)
        shapes = {
            "counts": (4,),  # samples; those since every output was seen; the weights of the plain and the shared sums
            "origin": (outputs + inputs,),
            "regressor": (width,),
            "inputs": (orders.delay + orders.exog_lags, inputs),  # newest first
            "theta": (outputs, width),
            "factor": (width, width),  # U transposed, without its unit diagonal
            "diagonal": (width,),
            "ceiling": (width,),  # zero until the regressor's prior is set
            "sums": (outputs, outputs, 3),  # of error·error, error·residual and residual·residual
            "last": (outputs,),
            "unseen": (outputs,),  # the samples since each output was last observed
            "waiting": (1,),  # the samples until no lag of y is a stand-in for a gap
        }
        edges = list(accumulate(map(prod, shapes.values()), initial=_HEADER))
        self.memory = np.zeros(edges[-1] + width, dtype)
        self.memory[:_HEADER] = outputs, inputs, *orders, forgetting, prior is None
        self.blocks = {
            name: self.memory[edges[i] : edges[i + 1]].reshape(shape) for i, (name, shape) in enumerate(shapes.items())
        }
        self.blocks["regressor"][: int(orders.intercept)] = 1
        self.blocks["last"][:] = np.nan
        if prior is not None:
            self.blocks["diagonal"][:] = self.blocks["ceiling"][:] = 1 / prior

    def advance(self, y: Array, exog: Array, extra: int = 0) -> Array:
        """Take in a block. Each row returned holds the errors, the inputs, and `extra` more of [leverage, θ]."""
        rows = np.empty((len(y), self.outputs + self.inputs + extra), self.memory.dtype)
        rows[:, : self.outputs], rows[:, self.outputs : self.outputs + self.inputs] = y, exog
        rows[:, self.outputs + self.inputs :] = np.nan
        _advance(self.memory, rows)
        return rows

    @property
    def samples(self) -> int:
        return int(self.blocks["counts"][0].real)

    @property
    def steps(self) -> int:
        """The samples since the lags were full; negative while they are filling."""
        filled = int(self.blocks["counts"][1].real)
        return filled - self.orders.reach if filled else -1 - self.orders.reach

    def in_data_units(self, theta: Array) -> Array:
        """θ, or a stack of them, with the intercept no longer measured from the first sample."""
        y, exog = np.split(self.blocks["origin"], [self.outputs])
        theta = theta @ self.orders.origin_map(y, exog)
        if self.orders.intercept:
            theta[..., 0] += y
        return theta

    @property
    def theta(self) -> Array:
        return self.in_data_units(self.blocks["theta"])

    def _mean(self, total: int, weight: int) -> Array:
        count = self.blocks["counts"][weight].real
        return self.blocks["sums"][..., total] / count if count else np.full((self.outputs,) * 2, np.nan)

    @property
    def prediction_cov(self) -> Array:
        return self._mean(0, 2)

    @property
    def residual_cov(self) -> Array:
        return self._mean(2, 2)

    @property
    def noise_cov(self) -> Array:
        """Errors weighted by 1 − φᴴS⁻¹φ, so that the wild ones made before anything was learnt do not count."""
        return self._mean(1, 3)

    def inverse_gram(self) -> Array:
        U = self.blocks["factor"].T + np.eye(len(self.blocks["factor"]))
        return (U * self.blocks["diagonal"]) @ U.conj().T

    def next_regressor(self) -> Array:
        """φ for the next sample, which is known already if the delay is at least 1."""
        orders, regressor = self.orders, self.blocks["regressor"].copy()
        first, lagged = (
            orders.intercept + orders.ar * self.outputs,
            self.blocks["inputs"][orders.delay - 1 : -1].ravel(),
        )
        regressor[first : first + len(lagged)] = lagged
        return regressor

    def latest_gaps(self) -> BoolArray:
        """Which outputs are missing in the rows since all were last observed; at most the last 10,000."""
        unseen = self.blocks["unseen"].real
        return np.arange(min(unseen.max(), 10_000), 0, -1)[:, None] <= unseen

    def history(self) -> History:
        orders, d = self.orders, self.outputs
        regressor, origin = self.blocks["regressor"], self.blocks["origin"]
        y = regressor[int(orders.intercept) :][: orders.ar * d].reshape(orders.ar, d)
        noise = regressor[len(regressor) - orders.ma * d :].reshape(orders.ma, d)
        return History(y[::-1] + origin[:d], self.blocks["inputs"][::-1] + origin[d:], noise[::-1])
