"""The filters as functions from arrays to arrays. Series are in units of the noise, with their regression removed."""

from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray, IntArray
from lagwise.robust import kalman
from lagwise.robust.orders import Orders
from lagwise.robust.system import VAGUE, System, moments

_ACCOUNTS = 6  # of the recent past, that the wary filter weighs at once
_SURCHARGES = np.array([0.0, 2.0, 4.0])  # on an additive outlier, an innovation and a shift, in that filter


class Filtered(NamedTuple):
    predictions: FloatArray  # (batch, rows)
    variances: FloatArray
    columns: FloatArray  # (rows, size) if kept: each row's covariance with the state
    state: tuple[FloatArray, FloatArray]  # after the last row: the covariance, as in `System`, and the mean


class Evidence(NamedTuple):
    """For an outlier of each kind at each row, given the outliers at all other rows."""

    sizes: FloatArray  # (kinds, rows)
    scores: FloatArray  # sizes over their standard errors; 0 where nothing can be said
    expected: FloatArray  # (rows,): the value that the other rows imply at a gap or an additive outlier


def complete_errors(orders: Orders, partials: FloatArray, differenced: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Standardised prediction errors and the log determinant, for a batch of series without gaps."""
    ar, _, _, autocovariance = moments(orders, partials)
    errors, logdet = np.empty(differenced.shape), np.zeros(len(partials))
    kalman.filter_complete(differenced, ar, autocovariance, errors, logdet, np.empty((4, ar.shape[1])))
    return errors, logdet


def _first_states(system: System, copies: int = 1) -> tuple[FloatArray, FloatArray]:
    """The covariances and the means as the kernels hold them, with a spare first place."""
    batch, size = system.recursion.shape
    padded = np.zeros((batch, copies, size + 1, size + 1))
    padded[:, :, 1:, 1:] = system.covariance[:, None]
    return padded.reshape(-1, size + 1, size + 1), np.zeros((batch * copies, size + 1))


def run_filter(system: System, y: FloatArray, kinds: IntArray, keep: bool = False) -> Filtered:
    """Filter a batch of series that share their gaps and outliers. `keep` is for a batch of one."""
    (batch, rows), size = y.shape, system.recursion.shape[1]
    columns, predictions, variances = np.empty((batch + rows * keep, size)), np.empty(y.shape), np.empty(y.shape)
    P, mean = _first_states(system)
    kalman.filter_general(y, kinds, system.recursion, system.response, P, mean, columns, predictions, variances)
    return Filtered(predictions, variances, columns[batch:], (P[:, 1:, 1:], mean[:, 1:]))


def weigh_outliers(system: System, y: FloatArray, kinds: IntArray) -> Evidence:
    """Estimate every possible outlier in one pass forward and one back. A marked row speaks only of its own kind."""
    (predictions,), _, columns, _ = run_filter(system, y[None], kinds, keep=True)
    rows, size = columns.shape
    errors = np.where(kinds == kalman.ADDITIVE, np.nan, y - predictions)
    scores, information = np.zeros((2, 3, rows))
    scratch = np.zeros((2, size + 1, size + 1)), np.zeros((3, size))
    kalman.smooth(errors, columns, system.recursion[0], system.response[0], scores, information, *scratch)

    variances = 1 / np.maximum(information, 1e-12)
    sizes, expected = scores * variances, predictions + scores[0]
    if len(unseen := np.flatnonzero(np.isnan(errors))):
        misses = y[unseen] - expected[unseen]
        sizes[0, unseen], variances[0, unseen] = np.where(np.isnan(misses), 0, misses), information[0, unseen]
    if len(shocks := np.flatnonzero(kinds > kalman.ADDITIVE)):
        variances[kinds[shocks] - 1, shocks] -= VAGUE
    return Evidence(sizes, sizes * (variances < VAGUE / 10) / np.sqrt(np.maximum(variances, 1e-4)), expected)


def mixture_log_densities(system: System, y: FloatArray, laws: FloatArray) -> FloatArray:
    """The log densities, less a constant, of the rows that count, for a batch of series and of laws."""
    densities, work = np.empty(y.shape), np.empty((4, system.recursion.shape[1]))
    kalman.mixture_densities(y, laws, system.recursion, system.response, *_first_states(system, 2), densities, work)
    counted = densities[0] > 0
    return np.log(np.maximum(densities if counted.all() else densities[:, counted], 1e-300))


class Kalman:
    """Kalman's filter for a batch of series that share their gaps and outliers, run a stretch of rows at a time."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.covariances, self.means = _first_states(system)

    def advance(self, y: FloatArray, kinds: IntArray) -> FloatArray:
        """Take in these rows, and return the states' means after them."""
        recursion, response, _ = self.system
        outputs = np.empty(recursion.shape), np.empty(y.shape), np.empty(y.shape)
        y = np.ascontiguousarray(y)
        kalman.filter_general(y, kinds, recursion, response, self.covariances, self.means, *outputs)
        return self.means[:, 1:].copy()


class RobustFilter:
    """One-step predictions and cleaned values that use no later row. The outliers among the first rows may be given."""

    def __init__(
        self, system: System, y: FloatArray, known: IntArray, threshold: float, floor: float, period: int
    ) -> None:
        size = system.recursion.shape[1]
        first = Kalman(system)
        first.advance(y[None, : len(known)], known)
        self._covariances = first.covariances.repeat(_ACCOUNTS, axis=0)
        self._means = first.means.repeat(_ACCOUNTS, axis=0)
        self._row, self._noise, self._best = len(known), 1.0, 0
        self._y, self._out = y, np.array([y, y])
        self.predictions, self.cleaned = self._out
        costs = np.array([0.0] + [np.inf] * (_ACCOUNTS - 1))
        shapes = np.array([np.zeros(size), np.arange(size) % max(period, 1) == 0, system.response[0], np.ones(size)])
        state = self._covariances, self._means, np.zeros((_ACCOUNTS, size)), costs
        self._arguments = threshold**2 + _SURCHARGES, floor, period, shapes, system.recursion, system.response, *state

    def advance(self, stop: int) -> tuple[FloatArray, FloatArray]:
        """Take in the rows before `stop`, and return the likeliest state's covariance and mean. These are views."""
        self._noise, self._best = kalman.filter_wary(
            self._y, self._row, stop, self._noise, self._best, *self._arguments, self._out
        )
        self._row = stop
        return self._covariances[self._best, 1:, 1:], self._means[self._best, 1:]
