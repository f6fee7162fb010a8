"""The recursions of `kalman` as functions from arrays to arrays.

Series are in units of the noise, with their regression removed. Ctrl-C cannot stop a kernel, so long work goes to the
kernels a stretch at a time.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lagwise.core.progress import heartbeat
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust import kalman
from lagwise.robust.kalman import ADDITIVE, CLEAN, DIFFUSE, UNKNOWN
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import StateSpace, moments

_MOST_WORK = 100_000_000  # multiplications in one call of a kernel: about a tenth of a second
_SLIGHT_WORK = 1_000_000  # a millisecond, which needs no check for Ctrl-C
_ROW_WORK = 50  # what a row costs whatever the state's size, in the same units
_LEAST_INFORMATION = 10 / DIFFUSE  # with less, an outlier cannot be told from a diffuse value

# For the robust filter. No origin is on record.
_HYPOTHESES = 6  # that it weighs at once
_EXTRA_PENALTIES = np.array([0.0, 2.0, 4.0])  # on an additive outlier, an innovation and a shift


class Filtered(NamedTuple):
    predictions: FloatArray  # (lanes, rows)
    variances: FloatArray
    columns: FloatArray  # (rows, size) if kept: each row's covariance with the state


class OutlierStatistics(NamedTuple):
    """For each row, given the outliers at all other rows."""

    scores: FloatArray  # (kinds, rows): the t statistic of an outlier of each kind; 0 where nothing can be said
    sizes: FloatArray  # of the outliers that were given; 0 elsewhere
    expected: FloatArray  # the value that the other rows imply at a missing value or an additive outlier


def _stretches(start: int, stop: int, work_each: int) -> Iterable[tuple[int, int]]:
    work = (stop - start) * work_each
    if work < _SLIGHT_WORK:
        return ((start, stop),)
    return _with_heartbeats(start, stop, max(_MOST_WORK // work_each, 1))


def _with_heartbeats(start: int, stop: int, length: int) -> Iterator[tuple[int, int]]:
    for first in range(start, stop, length):
        heartbeat()
        yield first, min(first + length, stop)


def complete_errors(orders: Orders, partials: FloatArray, differenced: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Standardised prediction errors and the log determinant, for a batch of series with no missing value."""
    ar, _, _, autocovariance = moments(orders, partials)
    lanes, size = ar.shape
    errors = np.empty(differenced.shape)
    logdet = np.empty(lanes)
    work = np.empty((4, size))
    for first, stop in _stretches(0, lanes, differenced.shape[1] * (3 * size + _ROW_WORK)):
        part = slice(first, stop)
        kalman.chandrasekhar(differenced[part], ar[part], autocovariance[part], errors[part], logdet[part], work)
    return errors, logdet


def _padded_covariances(model: StateSpace) -> FloatArray:
    """As the kernels hold them, with a spare first row and column."""
    models, size = model.recursion.shape
    padded = np.zeros((models, size + 1, size + 1))
    padded[:, 1:, 1:] = model.covariance
    return padded


class KalmanFilter:
    """For a batch of series that share their missing values and outliers. Lanes beyond the last model use the first."""

    def __init__(self, model: StateSpace, lanes: int) -> None:
        self.model = model
        self.padded_covariances = _padded_covariances(model)
        self.padded_means = np.zeros((lanes, model.size + 1))

    def advance(self, y: FloatArray, kinds: IntArray, keep_columns: bool = False) -> Filtered:
        """Take in further rows. `keep_columns` is for the smoother."""
        recursion, response, _ = self.model
        models, size = recursion.shape
        lanes, rows = y.shape
        columns = np.empty((1 + rows if keep_columns or lanes > models else 1, size))
        predictions = np.empty(y.shape)
        variances = np.empty(y.shape)
        state = self.padded_covariances, self.padded_means
        for start, stop in _stretches(0, rows, models * size**2 + lanes * (size + _ROW_WORK)):
            kalman.kalman_filter(y, kinds, start, stop, recursion, response, *state, columns, predictions, variances)
        return Filtered(predictions, variances, columns[1:])

    @property
    def means(self) -> FloatArray:
        return self.padded_means[:, 1:]

    @property
    def covariances(self) -> FloatArray:
        return self.padded_covariances[:, 1:, 1:]


def run_filter(model: StateSpace, y: FloatArray, kinds: IntArray) -> Filtered:
    return KalmanFilter(model, len(y)).advance(y, kinds)


def outlier_statistics(model: StateSpace, y: FloatArray, kinds: IntArray, careful: bool = False) -> OutlierStatistics:
    """Test for every possible outlier in one pass forward and one back. A marked row speaks only of its own kind.

    Where the state is still diffuse, as in the first rows, a marked outlier's variance is a small difference of huge
    numbers. The same row unmarked has the same score and no such trouble, at the price of a further pass. That is
    paid if `careful`, or if the variance is plainly wrong.
    """
    (predictions,), (variances,), columns = KalmanFilter(model, 1).advance(y[None], kinds, keep_columns=True)
    errors = y - predictions
    errors[kinds == ADDITIVE] = np.nan
    scores, information = _smoothed(model, errors, columns)
    expected = predictions + scores[0]
    missing = np.isnan(y)
    scores[0, missing] = 0.0
    sizes = np.zeros(len(y))

    # At a marked row the smoother gives the size and its variance, each kind in its own way.
    rows = ((kinds != CLEAN) & ~missing).nonzero()[0]
    diffuse = rows[:0]
    if len(rows):
        marks = kinds[rows]
        own = (marks - 1) * len(y) + rows  # their places in the flat arrays
        shocks = marks > ADDITIVE
        smoothed = information.take(own)
        inverse = 1 / np.maximum(smoothed, 1e-12)
        sizes[rows] = size = np.where(shocks, scores.take(own) * inverse, y[rows] - expected[rows])
        precision = 1 / np.maximum(np.where(shocks, inverse - DIFFUSE, smoothed), 1e-12)
        information.put(own, precision)
        scores.put(own, size * precision)
        diffuse = rows[variances[rows] - DIFFUSE * shocks > UNKNOWN]
    if len(diffuse) and not careful:  # the best placed clean row bounds what can be known of any
        most = information.max(axis=1, where=~np.isnan(errors) & (kinds == CLEAN), initial=0.0)
        diffuse = diffuse[information[kinds[diffuse] - 1, diffuse] > 2 * most[kinds[diffuse] - 1]]

    information[information <= _LEAST_INFORMATION] = np.inf
    scores /= np.sqrt(information)
    for row in diffuse.tolist():
        scores[kinds[row] - 1, row] = _unmarked_score(model, y, kinds, row)
    return OutlierStatistics(scores, sizes, expected)


def _unmarked_score(model: StateSpace, y: FloatArray, kinds: IntArray, row: int) -> float:
    others = kinds.copy()
    others[row] = CLEAN
    (predictions,), _, columns = KalmanFilter(model, 1).advance(y[None], others, keep_columns=True)
    scores, information = _smoothed(model, np.where(others == ADDITIVE, np.nan, y - predictions), columns)
    own = kinds[row] - 1, row
    return float(scores[own] / np.sqrt(information[own])) if information[own] > _LEAST_INFORMATION else 0.0


def _smoothed(model: StateSpace, errors: FloatArray, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    rows, size = columns.shape
    scores, information = np.zeros((2, 3, rows))
    arguments = model.recursion[0], model.response[0], scores, information
    state = np.zeros((2, size + 1, size + 1)), np.zeros((6, size))
    for done, to_do in _stretches(0, rows, 2 * size**2 + _ROW_WORK):
        kalman.disturbance_smoother(errors, columns, rows - to_do, rows - done, *arguments, *state)
    return scores, information


def mixture_log_densities(model: StateSpace, y: FloatArray, mixtures: FloatArray) -> FloatArray:
    """The log densities, less a constant, of the rows that count, for a batch of series and of outlier mixtures."""
    lanes, rows = y.shape
    densities = np.empty(y.shape)
    covariances = _padded_covariances(model).repeat(2, axis=0)
    means = np.zeros((2 * lanes, model.size + 1))
    work = np.empty((4, model.size))
    for first, stop in _stretches(0, lanes, 4 * rows * (model.size**2 + _ROW_WORK)):
        part = slice(first, stop)
        pairs = slice(2 * first, 2 * stop)
        parameters = mixtures[part], model.recursion[part], model.response[part]
        kalman.gaussian_sum_filter(y[part], *parameters, covariances[pairs], means[pairs], densities[part], work)
    counted = densities[0] > 0
    return np.log(np.maximum(densities if counted.all() else densities[:, counted], 1e-300))


class RobustFilter:
    """One-step predictions and cleaned values that use no later row.

    `known` gives the outliers of the first rows, which are then not judged again and get no predictions. `period` is
    that of the seasonal difference, or 0.
    """

    def __init__(
        self, model: StateSpace, y: FloatArray, known: IntArray, threshold: float, least_noise: float, period: int
    ) -> None:
        start = KalmanFilter(model, 1)
        start.advance(y[None, : len(known)], known)
        self._covariances = start.padded_covariances.repeat(_HYPOTHESES, axis=0)
        self._means = start.padded_means.repeat(_HYPOTHESES, axis=0)
        self._row = len(known)
        self._noise = 1.0
        self._best = 0
        self._y = y
        self._row_work = _HYPOTHESES * (model.size**2 + _ROW_WORK)

        out = np.array([y, y])
        self.predictions, self.cleaned = out
        costs = np.full(_HYPOTHESES, np.inf)
        costs[0] = 0.0
        same_phase = np.arange(model.size) % max(period, 1) == 0
        shapes = np.array([np.zeros(model.size), same_phase, model.response[0], np.ones(model.size)])
        rule = threshold**2 + _EXTRA_PENALTIES, max(least_noise, 1.0) ** 2, period, shapes
        state = self._covariances, self._means, np.zeros((_HYPOTHESES, model.size)), costs
        self._arguments = (*rule, model.recursion, model.response, *state, out)

    def advance(self, to_row: int) -> tuple[FloatArray, FloatArray]:
        """Take in the rows before this one, and return views of the likeliest state's mean and covariance."""
        for start, stop in _stretches(self._row, to_row, self._row_work):
            self._noise, self._best = kalman.multiple_hypothesis_filter(
                self._y, start, stop, self._noise, self._best, *self._arguments
            )
        self._row = to_row
        return self._means[self._best, 1:], self._covariances[self._best, 1:, 1:]
