"""Bercu's extended least squares, one sample at a time.

    S ← λS + φφᴴ,   θ ← θ + (y − θφ)(S⁻¹φ)ᴴ,   residual = y − θφ with the new θ

S⁻¹ is held as U D Uᴴ and updated by Bierman's method, since the plain rank-one update loses all accuracy on
series with unit roots. The whole state lies in one flat array, `memory`, because each further array that a kernel is
handed costs as much as a sample does. Indices are unsigned, which spares a test of each one's sign.
"""

from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np
from numba import uintp

from lagwise.armax.dynamics import History
from lagwise.armax.orders import Orders
from lagwise.core.numerics.jit import inlined, kernel, unvectorised
from lagwise.core.types import Array, BoolArray

# In samples of the size of a regressor's first value. Both are judgements: the first is small enough to leave no trace
# in the estimates, and the second lets the gain grow a hundredfold while a plant stands still.
_WEAK_PRIOR = 1e-6
_LEAST_INFORMATION = 1e-2
_SETTLED_SHARE = 0.5  # of an error that is left in its residual, from which it has the noise's size; a judgement
_MOST_MISSING = 10_000  # latest rows without a value that widen a prediction interval; it bounds the memory
_TINY = 1e-140  # a value whose square, times the prior, is still far from underflow
_WORK_PER_CALL = 2e8  # operations, a tenth of a second or so: Python can notice Ctrl-C only between calls

# `memory` begins with a `_Layout`, and then has these.
_FORGETTING, _SEEKS_ORIGIN, _SAMPLES, _SAMPLES_SINCE_START, _WEIGHT, _RESIDUAL_WEIGHT = range(23, 29)
# The last axis of the block "sums".
_ERROR_ERROR, _ERROR_RESIDUAL, _RESIDUAL_RESIDUAL = range(3)


class _Layout(NamedTuple):
    """The model's sizes, and where each block of `Recursion.blocks` starts in `memory`."""

    outputs: int
    inputs: int
    ar: int
    ma: int
    exog_lags: int
    max_lag: int
    first_a: int  # in φ
    first_b: int
    first_c: int
    width: int
    origin: int
    regressor: int
    delay_line: int
    theta: int
    factor: int
    diagonal: int
    ceiling: int
    sums: int
    last: int
    unseen: int
    waiting: int
    gain: int  # room for S⁻¹φ
    taps: int  # for each input, the place in the delay line of the first value that acts


@inlined
def _read_layout(memory: Array) -> _Layout:
    def at(position: int) -> int:
        return uintp(memory[position].real)

    return _Layout(
        at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7), at(8), at(9), at(10), at(11),
        at(12), at(13), at(14), at(15), at(16), at(17), at(18), at(19), at(20), at(21), at(22),
    )  # fmt: skip


@inlined
@unvectorised
def _start(memory: Array, at: _Layout, rows: Array, t: int) -> bool:
    """Whether every output has had a value by now. If so, fix the origin from which the data is measured."""
    ready = True
    for i in range(at.outputs):
        if rows[t, i] == rows[t, i]:
            memory[at.last + i] = rows[t, i]
        ready &= memory[at.last + i] == memory[at.last + i]
    if ready and at.first_a and memory[_SEEKS_ORIGIN] != 0:  # so that a large mean does not strengthen the prior
        for i in range(at.outputs + at.inputs):
            memory[at.origin + i] = memory[at.last + i] if i < at.outputs else rows[t, i]
    return ready


@inlined
@unvectorised
def _take_inputs(memory: Array, at: _Layout, rows: Array, t: int) -> None:
    """Push the newest inputs on to the delay line, and copy those that act now into φ."""
    if not at.exog_lags:
        return
    for j in range(at.inputs, at.theta - at.delay_line):
        cell = at.theta - uintp(1) + at.inputs - j
        memory[cell] = memory[cell - at.inputs]
    for j in range(at.inputs):
        memory[at.delay_line + j] = rows[t, at.outputs + j] - memory[at.origin + at.outputs + j]
        tap = uintp(memory[at.taps + j].real)
        for lag in range(at.exog_lags):
            memory[at.regressor + at.first_b + lag * at.inputs + j] = memory[tap + lag * at.inputs]


@inlined
@unvectorised
def _predict(memory: Array, at: _Layout, rows: Array, t: int, lags_full: bool) -> bool:
    """Put the prediction errors in y's place, and return whether the row is complete.

    A missing output's prediction stands in for it.
    """
    complete = True
    for i in range(at.outputs):
        value = rows[t, i]
        observed = value == value
        complete &= observed
        memory[at.unseen + i] = 0 if observed else memory[at.unseen + i] + 1
        origin = memory[at.origin + i]
        prediction = origin * 0
        for j in range(at.width):
            prediction += memory[at.theta + i * at.width + j] * memory[at.regressor + j]
        rows[t, i] = (value - origin) - prediction if lags_full else np.nan
        if observed:
            memory[at.last + i] = value
        elif lags_full:
            memory[at.last + i] = prediction + origin
    return complete


@inlined
def _set_prior(memory: Array, at: _Layout, j: int, size: float, weight: float) -> None:
    memory[at.diagonal + j] = 1 / (weight * size**2)
    memory[at.ceiling + j] = 1 / (_LEAST_INFORMATION * size**2)


@inlined
def _update_factors(memory: Array, at: _Layout, inflation: float) -> float:
    """Bierman's update of U and D. It leaves the old S⁻¹φ in `gain`, and returns 1 − φᴴS⁻¹φ with the new S."""
    total = 1.0
    share = 1.0
    for j in range(at.width):
        innovation = memory[at.regressor + j]  # becomes the part of regressor j that the earlier ones do not explain
        if memory[at.ceiling + j] == 0 and j < at.first_c and abs(innovation) > _TINY:
            _set_prior(memory, at, j, abs(innovation), _WEAK_PRIOR)
        column = at.factor + j * at.width
        for i in range(j):
            innovation += memory[column + i].conjugate() * memory[at.regressor + i]
        variance = memory[at.diagonal + j].real
        if variance < memory[at.ceiling + j].real:  # so that a direction without excitation cannot wind up
            variance *= inflation
        scaled = variance * innovation
        correction = -innovation.conjugate() * share
        total_before = total
        total += (scaled * innovation.conjugate()).real
        share = 1 / total
        memory[at.diagonal + j] = variance * (total_before * share)
        for i in range(j):
            old = memory[column + i]
            memory[column + i] = old + memory[at.gain + i] * correction
            memory[at.gain + i] += old * scaled
        memory[at.gain + j] = scaled
    return share


@inlined
@unvectorised
def _update_estimates(memory: Array, at: _Layout, rows: Array, t: int, share: float, forgetting: float) -> None:
    """Move θ, and add to the sums behind the noise covariances. A residual is `share` times its prediction error."""
    memory[_WEIGHT] = forgetting * memory[_WEIGHT] + 1
    memory[_RESIDUAL_WEIGHT] = forgetting * memory[_RESIDUAL_WEIGHT] + share
    for i in range(at.outputs):
        residual = rows[t, i] * share
        for j in range(at.width):
            memory[at.theta + i * at.width + j] += residual * memory[at.gain + j].conjugate()
        for j in range(at.outputs):
            product = rows[t, i] * rows[t, j].conjugate()
            first = at.sums + uintp(3) * (i * at.outputs + j)
            for power in range(uintp(3)):
                memory[first + power] = forgetting * memory[first + power] + product
                product *= share
        # The lagged noise joins in once the errors have the noise's size, which then sets its prior.
        if at.ma and memory[at.ceiling + at.first_c + i] == 0 and share > _SETTLED_SHARE and abs(residual) > _TINY:
            for lag in range(at.ma):
                _set_prior(memory, at, at.first_c + lag * at.outputs + i, abs(residual), 1.0)


@inlined
@unvectorised
def _shift_lags(memory: Array, at: _Layout, rows: Array, t: int, share: float) -> None:
    """Push the newest outputs and residuals into φ."""
    for i in range(at.outputs):
        newer = memory[at.last + i] - memory[at.origin + i]
        for lag in range(at.ar):
            cell = at.regressor + at.first_a + lag * at.outputs + i
            newer, memory[cell] = memory[cell], newer
        newer = rows[t, i] * share
        if at.ma and (newer != newer or memory[at.ceiling + at.first_c + i] == 0):
            newer = memory[at.origin + i] * 0
        for lag in range(at.ma):
            cell = at.regressor + at.first_c + lag * at.outputs + i
            newer, memory[cell] = memory[cell], newer


@kernel
@unvectorised
def _advance(memory: Array, rows: Array) -> None:
    """Take in rows of [y, inputs], and put the prediction errors in y's place.

    Wider rows also get the leverage φᴴS⁻¹φ and then θ.
    """
    at = _read_layout(memory)
    forgetting = memory[_FORGETTING].real
    inflation = 1 / forgetting
    leverage = at.outputs + at.inputs  # its column
    for t in range(uintp(len(rows))):
        memory[_SAMPLES] += 1
        earlier = memory[_SAMPLES_SINCE_START].real
        if earlier == 0 and not _start(memory, at, rows, t):
            for i in range(at.outputs):
                rows[t, i] = np.nan
            continue
        memory[_SAMPLES_SINCE_START] += 1
        lags_full = earlier >= at.max_lag
        _take_inputs(memory, at, rows, t)
        complete = _predict(memory, at, rows, t, lags_full)

        # An error that spans a missing value is more than noise, and learning from it would bias θ.
        waiting = memory[at.waiting] != 0
        if waiting or not complete:
            memory[at.waiting] = memory[at.waiting] - 1 if complete else at.ar
        learning = lags_full and complete and not waiting

        share = 1.0
        if learning:
            share = _update_factors(memory, at, inflation)
            _update_estimates(memory, at, rows, t, share, forgetting)
        _shift_lags(memory, at, rows, t, share)

        if uintp(rows.shape[1]) > leverage:
            rows[t, leverage] = 1 - share if learning else np.nan
            for j in range(uintp(rows.shape[1]) - leverage - uintp(1)):
                rows[t, leverage + uintp(1) + j] = memory[at.theta + j]


class Recursion:
    """The recursion's state. `blocks` are views of `memory`, and are what a saved tracker holds."""

    def __init__(
        self, orders: Orders, outputs: int, inputs: int, dtype: np.dtype, prior: float | None, forgetting: float = 1.0
    ) -> None:
        orders.require_inputs(inputs)
        self.orders = orders
        self.outputs = outputs
        self.inputs = inputs
        width = orders.width(outputs, inputs)
        shapes = {
            "counts": (4,),  # from _SAMPLES to _RESIDUAL_WEIGHT
            "origin": (outputs + inputs,),
            "regressor": (width,),
            "inputs": (orders.longest_delay + orders.exog_lags, inputs),  # the delay line, newest first
            "theta": (outputs, width),
            "factor": (width, width),  # U transposed, without its unit diagonal
            "diagonal": (width,),
            "ceiling": (width,),  # of D, at which forgetting stops; zero until the regressor's prior is set
            "sums": (outputs, outputs, 3),  # of error·error, error·residual and residual·residual
            "last": (outputs,),
            "unseen": (outputs,),  # the samples since each output was last observed
            "waiting": (1,),  # the samples until no lag of y stands in for a missing value
        }
        starts = list(accumulate([*map(prod, shapes.values()), width], initial=_SAMPLES))
        sizes = outputs, inputs, orders.ar, orders.ma, orders.exog_lags, orders.max_lag
        layout = _Layout(*sizes, *orders.first_columns(outputs, inputs), width, *starts[1:])
        self.memory = np.zeros(layout.taps + inputs, dtype)
        self.memory[:_SAMPLES] = *layout, forgetting, prior is None
        self._taps = np.array(orders.delays(inputs), int) * inputs + np.arange(inputs)
        self.memory[layout.taps :] = layout.delay_line + self._taps
        self.blocks = {
            name: self.memory[start : start + prod(shape)].reshape(shape)
            for start, (name, shape) in zip(starts, shapes.items(), strict=False)
        }
        self.blocks["regressor"][: int(orders.intercept)] = 1
        self.blocks["last"][:] = np.nan
        if prior is not None:
            self.blocks["diagonal"][:] = self.blocks["ceiling"][:] = 1 / prior

    def advance(self, y: Array, exog: Array, extra: int = 0) -> Array:
        """Take in a block. Each row returned holds the errors, the inputs, and `extra` more of [leverage, θ]."""
        channels = self.outputs + self.inputs
        rows = np.empty((len(y), channels + extra), self.memory.dtype)
        rows[:, : self.outputs] = y
        rows[:, self.outputs : channels] = exog
        rows[:, channels:] = np.nan
        step = int(_WORK_PER_CALL / len(self.memory)) + 1
        for first in range(0, len(rows), step):
            _advance(self.memory, rows[first : first + step])
        return rows

    def begin_record(self) -> None:
        """Keep the estimates and the origin, and wait for the lags to fill again."""
        if self.memory[_SAMPLES_SINCE_START]:
            self.memory[_SEEKS_ORIGIN] = False
        self.memory[_SAMPLES_SINCE_START] = 0
        self.blocks["regressor"][int(self.orders.intercept) :] = 0
        self.blocks["last"][:] = np.nan
        self.blocks["waiting"][:] = 0

    @property
    def samples(self) -> int:
        return int(self.memory[_SAMPLES].real)

    @property
    def steps(self) -> int:
        """The samples since the lags were full; negative while they are filling."""
        filled = int(self.memory[_SAMPLES_SINCE_START].real)
        return filled - self.orders.max_lag if filled else -1 - self.orders.max_lag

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
        count = self.memory[weight].real
        return self.blocks["sums"][..., total] / count if count else np.full((self.outputs,) * 2, np.nan)

    @property
    def prediction_cov(self) -> Array:
        return self._mean(_ERROR_ERROR, _WEIGHT)

    @property
    def residual_cov(self) -> Array:
        return self._mean(_RESIDUAL_RESIDUAL, _WEIGHT)

    @property
    def noise_cov(self) -> Array:
        """Errors weighted by 1 − φᴴS⁻¹φ, so that the wild ones made before anything was learnt do not count."""
        return self._mean(_ERROR_RESIDUAL, _RESIDUAL_WEIGHT)

    def inverse_gram(self) -> Array:
        U = self.blocks["factor"].T + np.eye(len(self.blocks["factor"]))
        return (U * self.blocks["diagonal"]) @ U.conj().T

    def next_regressor(self) -> Array:
        """φ for the next sample, which is known already if the delay is at least 1."""
        _, first_b, first_c = self.orders.first_columns(self.outputs, self.inputs)
        places = self._taps + self.inputs * (np.arange(self.orders.exog_lags)[:, None] - 1)
        regressor = self.blocks["regressor"].copy()
        regressor[first_b:first_c] = self.blocks["inputs"].ravel()[places.ravel()]
        return regressor

    def latest_missing(self) -> BoolArray:
        """Which outputs are missing in the rows since all were last observed."""
        unseen = self.blocks["unseen"].real
        return np.arange(min(unseen.max(), _MOST_MISSING), 0, -1)[:, None] <= unseen

    def history(self) -> History:
        first_a, first_b, first_c = self.orders.first_columns(self.outputs, self.inputs)
        regressor = self.blocks["regressor"]
        y_origin, exog_origin = np.split(self.blocks["origin"], [self.outputs])
        y = regressor[first_a:first_b].reshape(-1, self.outputs)
        noise = regressor[first_c:].reshape(-1, self.outputs)
        return History(y[::-1] + y_origin, self.blocks["inputs"][::-1] + exog_origin, noise[::-1])
