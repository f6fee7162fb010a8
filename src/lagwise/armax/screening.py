"""Score many candidate orders cheaply, by Hannan and Rissanen's regressions.

The residuals of a long autoregression stand in for the noise, which makes every candidate a linear regression. All of
them are subsets of one design, so one QR factorisation serves them all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from lagwise.armax.orders import Orders
from lagwise.armax.records import Records, stacked
from lagwise.core.numerics.arrays import interpolated, lag_matrix
from lagwise.core.numerics.floats import TINY, TINY_ROOT
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.types import Array

# The extent of the search. These are judgements of what is worth its time, unless they say otherwise.
_MOST_AR = 26  # a day of hours or two years of months, and two lags more
_MOST_MA = 3
_MOST_LAGGED_OUTPUTS = 48
_ROWS_PER_REGRESSOR = 4
_SHORTEST_SEASON = 12  # with room for fewer lags, a long autoregression wins by chance
_CLEAR_BIC_GAIN = 10  # "very strong" evidence, on Kass and Raftery's scale
_LAGS_BEFORE_PEAK = 12  # of the response to an input
_LAGS_AFTER_PEAK = 6
_WIDEST_WINDOW = 60  # input lags
_LONGEST_DELAY = 500
_PREWHITENING_ORDER = 8
_ROWS_PER_WHITENING_LAG = 10
_ROWS_PER_DELAY = 4  # so that a delay is at most a quarter of the series
_FEWEST_AR_LIMIT = 4  # lags that are tried however many the outputs
_CLEAR_CORRELATION = 4.5  # standard errors; among 500 lags, chance reaches it once in 300 times
_FIRST_PEAK = 0.7  # of the highest: the first lag that reaches this is the peak, as a periodic input echoes
_KEPT = 3  # delays, and candidates for each order of moving average
_REFINED_WITHIN = 50  # BIC above the best, beyond which a candidate is not refined; and as much again for so many rows
_REFINED_WITHIN_ROWS = 2500

_ROUNDING = 1e-13  # residuals below this share of the series earn a model nothing
_JITTER = 1e-12  # added to a covariance's diagonal, as a share of it, so that rounding leaves it positive definite
_DETERMINISTIC = 1e-9  # prewhitened values below this share of the series are rounding error


class Constraints(NamedTuple):
    """The orders that the user gave; None leaves one to the search."""

    ar: int | None
    ma: int | None
    exog_lags: int | None
    delay: int | None
    intercept: bool
    least_delay: int = 0

    def smallest(self) -> Orders:
        exog_lags = 1 if self.exog_lags is None else self.exog_lags
        delay = self.least_delay if self.delay is None else self.delay
        return Orders(self.ar or 0, self.ma or 0, exog_lags, delay, self.intercept)

    def allow(self, orders: Orders) -> bool:
        return all(
            found >= least if given is None else found == given
            for found, given, least in zip(orders[:4], self[:4], self.smallest()[:4], strict=True)
        )


def has_room(width: int, outputs: int, rows: int) -> bool:
    """Whether the rows suffice to compare a model with so many regressors: two for each, and one for each output."""
    return 2 * width + outputs < rows


class Screen:
    """Every candidate as a regression on lagged outputs, inputs and estimated noise."""

    def __init__(self, records: Records, constraints: Constraints) -> None:
        room = records.complete_rows() // _ROWS_PER_REGRESSOR
        records = _filled(records, centre=constraints.intercept)
        self.constraints = constraints
        self.outputs = records.y.shape[1]
        self.inputs = records.exog.shape[1]
        self.floor = _ROUNDING * np.abs(records.y).max(axis=0) + TINY_ROOT
        self._real_parts = 2 if np.iscomplexobj(records.y) else 1
        self._scores: dict[tuple[int, int, int], Array] = {}  # by ma, exog_lags and delay

        most_ar = self._most_ar(records, room)
        # Of the regressors that there is room for, the noise may take a third, and the inputs half.
        most_ma = min(_MOST_MA, room // (3 * self.outputs))
        self._ars = _choices(constraints.ar, most_ar)
        self._mas = _choices(constraints.ma, most_ma)
        self._window = _input_window(records, constraints, room // (2 * max(self.inputs, 1)))
        self._long = Orders(
            max(most_ar, self._ars[-1]), 0, len(self._window), self._window.start, constraints.intercept
        )
        self._rows = sum(span.stop - span.start for span in records.spans(self._long.max_lag + self._mas[-1]))
        width = self._long._replace(ma=self._mas[-1]).width(self.outputs, self.inputs)
        self._triangle = self._factored(records) if self._rows > width + self.outputs + 1 else None

    def _most_ar(self, records: Records, room: int) -> int:
        """Lags for half of the room, or for up to all of it if they plainly pay, as where they reach a season."""
        limit = min(_MOST_AR, max(_MOST_LAGGED_OUTPUTS // self.outputs, _FEWEST_AR_LIMIT), room // self.outputs)
        limit = min(limit, records.typical_length // _ROWS_PER_REGRESSOR)
        usual = max(min(limit, room // (2 * self.outputs)), 1)
        if limit == usual or limit < _SHORTEST_SEASON:
            return usual
        plain = Orders(limit, 0, 0, 0, self.constraints.intercept)
        targets = records.after(limit, records.y)
        scores = self._nested(qr_triangle(records.design(plain, limit), targets), plain, range(limit + 1), len(targets))
        if min(scores) < min(scores[: usual + 1]) - _CLEAR_BIC_GAIN:
            return min(int(np.argmin(scores)) + 1, limit)
        return usual

    def _factored(self, records: Records) -> Array:
        """R in the QR factorisation of [1, lagged outputs, lagged inputs, lagged noise, outputs]."""
        max_lag = self._long.max_lag
        ma = self._mas[-1]
        spans = records.spans(max_lag)
        design = records.design(self._long, max_lag)
        targets = records.after(max_lag, records.y)
        noise = _regression_errors(design, targets)
        ends = np.cumsum([span.stop - span.start for span in spans]).tolist()
        kept = [slice(start + ma, stop) for start, stop in zip([0, *ends], ends, strict=False) if start + ma < stop]
        lagged_noise = stacked([lag_matrix(noise, range(1, ma + 1), rows.start, rows.stop) for rows in kept])
        return qr_triangle(
            stacked([design[rows] for rows in kept]), lagged_noise, stacked([targets[rows] for rows in kept])
        )

    def has_room(self, orders: Orders, rows: int) -> bool:
        return has_room(orders.width(self.outputs, self.inputs), self.outputs, rows)

    def criterion(self, logdet: Array | float, width: Array | int, delay: int, rows: int) -> Array:
        """BIC, or AICc where the rows are so few that it asks more. A long delay pays for having been picked."""
        aicc_penalty = 2 * rows / np.maximum(rows - width - self.outputs - 1, 1)
        penalty = width * self.outputs * np.maximum(math.log(rows), aicc_penalty)
        delay_penalty = 2 * math.log1p(delay)
        return np.asarray(self._real_parts * (rows * logdet + penalty) + delay_penalty)

    def _nested(self, triangle: Array, orders: Orders, ars: range, rows: int) -> Array:
        """The criteria of `orders` with each of these `ar`, from a triangle whose lags of y are the last regressors."""
        outputs = self.outputs
        widths = orders._replace(ar=0).width(outputs, self.inputs) + outputs * np.array(ars)
        rotated = triangle[:, -outputs:] / self.floor
        products = rotated.conj()[:, :, None] * rotated[:, None, :]
        covariances = np.cumsum(products[::-1], axis=0)[::-1][widths] / rows
        logdets = np.linalg.slogdet(covariances * (1 + _JITTER * np.eye(outputs)) + np.eye(outputs))[1]
        return self.criterion(logdets, widths, orders.delay, rows)

    def _by_ar(self, ma: int, exog_lags: int, delay: int) -> Array:
        """The criterion at each autoregressive order with the rest given. They are nested, so one QR scores all."""
        assert self._triangle is not None
        if (scores := self._scores.get((ma, exog_lags, delay))) is not None:
            return scores
        first_a, first_b, first_c = self._long.first_columns(self.outputs, self.inputs)
        first_used = first_b + (delay - self._window.start) * self.inputs
        columns = [
            *range(first_a),
            *range(first_used, first_used + exog_lags * self.inputs),
            *range(first_c, first_c + ma * self.outputs),
            *range(first_a, first_a + self._ars[-1] * self.outputs),
            *range(-self.outputs, 0),
        ]
        orders = Orders(0, ma, exog_lags, delay, self.constraints.intercept)
        scores = self._nested(qr_triangle(self._triangle[:, columns]), orders, self._ars, self._rows)
        self._scores[ma, exog_lags, delay] = scores
        return scores

    def _best_ars(self, ma: int, exog_lags: int, delay: int) -> list[tuple[float, Orders]]:
        """The two best, with their criteria."""
        scores = self._by_ar(ma, exog_lags, delay)
        return [
            (float(scores[i]), Orders(self._ars[i], ma, exog_lags, delay, self.constraints.intercept))
            for i in np.argsort(scores, kind="stable")[:2]
        ]

    def score(self, orders: Orders) -> float:
        """Its criterion as a regression; infinite if it lies beyond what was factored."""
        last_lag = orders.delay + orders.exog_lags - 1
        within = not orders.exog_lags or (orders.delay in self._window and last_lag in self._window)
        if not (within and orders.ar in self._ars and orders.ma in self._mas):
            return np.inf
        return float(self._by_ar(orders.ma, orders.exog_lags, orders.delay)[self._ars.index(orders.ar)])

    def rank(self, orders: Orders) -> tuple[float, Orders]:
        """A key that sorts the promising first, and those that were not screened last."""
        return self.score(orders), orders

    @property
    def simplest(self) -> Orders:
        """The best candidate of the regressions that has the fewest lags of the noise."""
        intercept = self.constraints.intercept
        screened = [Orders(ar, *rest, intercept) for rest in self._scores for ar in self._ars]
        plain = [orders for orders in screened if orders.ma == self._mas[0] and self.has_room(orders, self._rows)]
        return min(plain, key=self.rank, default=self.constraints.smallest())

    def _lag_counts(self, delay: int) -> Sequence[int]:
        given = self.constraints.exog_lags
        return range(1, self._window.stop - delay + 1) if given is None else [given]

    def _best_delays(self, ma: int) -> list[int]:
        """Each is judged with one input lag, with four, and with all that the window holds."""
        if self.constraints.delay is not None:
            return [self.constraints.delay]
        best = {}
        for delay in self._window[: len(self._window) - (self.constraints.exog_lags or 1) + 1]:
            counts = self._lag_counts(delay)
            tried = {counts[0], *counts[3:4], counts[-1]}
            best[delay] = min(self._by_ar(ma, count, delay).min() for count in tried)
        return sorted(best, key=best.__getitem__)[:_KEPT]

    def shortlist(self) -> list[Orders]:
        """The best few for each order of moving average, which regression judges least well."""
        if self._triangle is None:
            return []
        usual_ma = self._mas[min(1, len(self._mas) - 1)]
        input_lags = [(count, delay) for delay in self._best_delays(usual_ma) for count in self._lag_counts(delay)]
        input_lags.sort(key=lambda lags: self._by_ar(usual_ma, *lags).min())
        ranked = sorted(
            scored for lags in input_lags[: 2 * _KEPT] for ma in self._mas for scored in self._best_ars(ma, *lags)
        )
        of_each_ma = [[scored for scored in ranked if scored[1].ma == ma][:_KEPT] for ma in self._mas]
        in_turn = [scored for places in zip(*of_each_ma, strict=True) for scored in sorted(places)]
        cutoff = ranked[0][0] + _REFINED_WITHIN * (1 + self._rows / _REFINED_WITHIN_ROWS)
        return list(dict.fromkeys(orders for score, orders in in_turn if score < cutoff or not orders.ma))


def choose_delays(records: Records, given: Sequence[int | None], least: Sequence[int]) -> tuple[int, ...]:
    """Each input's delay, where it is not given: the first lag that BIC keeps in a long ARX model.

    Every input has a window of lags round the peak of its response, and the windows' leading lags are dropped for
    one input at a time.
    """
    if None not in given:
        return tuple(delay or 0 for delay in given)
    room = records.complete_rows() // _ROWS_PER_REGRESSOR
    records = _filled(records, centre=True)
    outputs = records.y.shape[1]
    inputs = records.exog.shape[1]
    longest = records.typical_length // _ROWS_PER_DELAY
    # The inputs and the outputs each get half of the room.
    lags = max(min(_LAGS_BEFORE_PEAK + _LAGS_AFTER_PEAK, room // (2 * inputs), longest), 1)
    ar = min(_PREWHITENING_ORDER, room // (2 * outputs), longest)
    before = lags * _LAGS_BEFORE_PEAK // (_LAGS_BEFORE_PEAK + _LAGS_AFTER_PEAK)
    firsts = [
        max((peak or 0) - before, lowest) if delay is None else delay
        for peak, delay, lowest in zip(_response_peaks(records), given, least, strict=True)
    ]
    long = Orders(ar, 0, lags, 0, True, tuple(firsts))
    targets = records.after(long.max_lag, records.y)
    width = long.width(outputs, inputs)
    if len(targets) <= width + outputs:
        return tuple(firsts)
    triangle = qr_triangle(records.design(long, long.max_lag), targets)
    floor = np.diag((_ROUNDING * np.abs(records.y).max(axis=0)) ** 2 * len(targets) + TINY)

    def leading_lags_to_drop(column: int) -> int:
        own = range(1 + ar * outputs + column, width, inputs)
        others = [position for position in range(width) if position not in own]
        rotated = qr_triangle(triangle[:, [*others, *reversed(own), *range(-outputs, 0)]])[:, -outputs:]
        scores = []
        for dropped in range(lags + 1):
            left = rotated[width - dropped :]
            logdet = np.linalg.slogdet(left.conj().T @ left + floor)[1]
            scores.append((len(targets) - width) * logdet - dropped * outputs * math.log(len(targets)))
        return int(np.argmin(scores)) % lags  # an input that does not act at all keeps its first lag

    return tuple(
        first + leading_lags_to_drop(column) if delay is None else delay
        for column, (first, delay) in enumerate(zip(firsts, given, strict=True))
    )


def _choices(given: int | None, most: int) -> range:
    return range(most + 1) if given is None else range(given, given + 1)


def _filled(records: Records, centre: bool) -> Records:
    """With missing values interpolated, and with `centre` measured from the first row."""
    y = interpolated(records.y)
    exog = records.exog
    return records._replace(y=y - y[0], exog=exog - exog[0]) if centre else records._replace(y=y)


def _regression_errors(design: Array, targets: Array) -> Array:
    width = design.shape[1]
    triangle = qr_triangle(design, targets)
    norms = np.linalg.norm(triangle[:, :width], axis=0).clip(TINY)
    weights = np.linalg.lstsq(triangle[:width, :width] / norms, triangle[:width, width:], rcond=_ROUNDING)[0]
    return targets - design @ (weights / norms[:, None])


def _input_window(records: Records, constraints: Constraints, room: int) -> range:
    """The input lags to screen: the short ones, or those around the peaks of a slow response."""
    delay = constraints.delay
    count = constraints.exog_lags
    if delay is not None and count is not None:
        return range(delay, delay + count)
    count = count or 1
    peaks = [peak for peak in _response_peaks(records) if peak is not None] or [0]
    span = max(min(room, records.typical_length // 2), count)
    first = max(min(peaks) - min(_LAGS_BEFORE_PEAK, span // 2), constraints.least_delay) if delay is None else delay
    last = max(max(peaks) + _LAGS_AFTER_PEAK, first + _LAGS_BEFORE_PEAK, first + count)
    return range(first, first + min(last - first + 1, span, max(_WIDEST_WINDOW, count)))


def _response_peaks(records: Records) -> list[int | None]:
    """For each input, the lag of its strongest cross-correlation with an output, once both are prewhitened.

    It is None for an input that shows no clear effect.
    """
    order = min(_PREWHITENING_ORDER, records.typical_length // _ROWS_PER_WHITENING_LAG)
    longest = min(records.typical_length // _ROWS_PER_DELAY, _LONGEST_DELAY)
    if order < 1:
        return [None] * records.exog.shape[1]

    def innovation_spectrum(column: Array) -> Array:
        alone = Records(column[:, None], records.exog[:, :0], records.bounds)
        design = alone.design(Orders(order, 0, 0, 0, intercept=True), order)
        errors = _regression_errors(design, alone.after(order, alone.y))[:, 0]
        size = np.linalg.norm(errors)
        deterministic = size <= _DETERMINISTIC * np.linalg.norm(column)
        return np.fft.fft(0 * errors if deterministic else errors / size, next_fast_len(len(column) + longest))

    outputs = np.array([innovation_spectrum(column) for column in records.y.T])
    peaks: list[int | None] = []
    for column in records.exog.T:
        correlations = np.fft.ifft(outputs * innovation_spectrum(column).conj())[:, : longest + 1]
        strength = np.sqrt(records.rows) * np.abs(correlations).max(axis=0)
        clear = strength.max() > _CLEAR_CORRELATION
        peaks.append(int(np.argmax(strength > _FIRST_PEAK * strength.max())) if clear else None)
    return peaks
