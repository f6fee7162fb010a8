"""Choose the orders and the delay: screen many candidates by regression, then compare the best few by BIC."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lagwise.armax import pem
from lagwise.armax.orders import Orders
from lagwise.armax.residuals import PredictionErrors
from lagwise.core.numerics.arrays import interpolated, lag_matrix
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.parallel import thread_map
from lagwise.core.progress import progress
from lagwise.core.types import Array

_MOST_ROWS = 20_000
_MOST_AR, _MOST_MA = 26, 3
_NEAR_LAGS = 12  # input lags that are tried before the one at which the response peaks
_LONGEST_DELAY = 500
_EFFORT = 1e9  # operations in one step of every refined candidate, after which no more are tried
_EXACT = 1e-13  # residuals below this share of the series are rounding, and earn a model nothing


class Wanted(NamedTuple):
    """The user's orders; None leaves one to the search."""

    ar: int | None
    ma: int | None
    exog_lags: int | None
    delay: int | None
    intercept: bool

    def smallest(self) -> Orders:
        exog_lags = 1 if self.exog_lags is None else self.exog_lags
        return Orders(self.ar or 0, self.ma or 0, exog_lags, self.delay or 0, self.intercept)

    def allows(self, orders: Orders) -> bool:
        return min(orders[:4]) >= 0 and all(
            found == wanted if wanted is not None else found >= least
            for found, wanted, least in zip(orders, self, self.smallest(), strict=True)
        )


def choose_orders(y: Array, exog: Array, wanted: Wanted) -> Orders:
    """The orders with the least BIC among those tried. Every output must have a value in y's first row or before."""
    if (exog[-_MOST_ROWS:] != exog[-1]).any(axis=0).all() and np.isnan(y[-_MOST_ROWS:]).mean(axis=0).max() < 0.9:
        y, exog = y[-_MOST_ROWS:], exog[-_MOST_ROWS:]
    screen = _Screen(interpolated(y), exog, wanted, usable=int((~np.isnan(y).any(axis=1)).sum()))
    shortlist = screen.shortlist()
    if not shortlist:
        return wanted.smallest()
    start = max(orders.reach for orders in shortlist) + (
        len(y) > 50
    )  # the same rows for all, and room for one lag more
    rows = int((~np.isnan(y[start:]).any(axis=1)).sum())
    scores: dict[Orders, float] = {}

    def refined(orders: Orders) -> float:
        problem = PredictionErrors(y, exog, orders, start)
        logdet = 2 * np.log(screen.floor).sum()
        if len(problem.noisy):
            solution = pem.solve(problem, tolerance=0.02, max_iterations=20, thorough=y.shape[1] == 1)
            if wanted.ma is None and pem.at_the_edge(problem, solution):
                return np.inf  # its predictions never forget an error, and its low cost is owed to the zero start
            logdet += 2 * solution.cost / rows + 2 * np.log(problem.scale / screen.floor[problem.noisy]).sum()
        advance()
        return screen.criterion(logdet, orders, rows)

    with progress("Choosing the orders", None) as advance:
        effort = 0.0
        while shortlist:
            batch: list[Orders] = []
            for orders in shortlist:
                if (
                    orders.reach <= start
                    and screen.fits(orders, rows)
                    and (effort < _EFFORT or len(scores) + len(batch) < 4)
                ):
                    effort += 1e7 + rows * y.shape[1] ** 3 * orders.width(y.shape[1], exog.shape[1]) ** 2
                    batch.append(orders)
            scores |= zip(batch, thread_map(refined, batch, worthwhile=y.size * y.shape[1] > 5000), strict=True)
            leaders = sorted(scores, key=scores.__getitem__)[:3] if batch else []
            near = {
                orders
                for leader in leaders
                if scores[leader] < scores[leaders[0]] + 6
                for orders in _neighbours(leader)
            }
            shortlist = sorted(filter(wanted.allows, near - set(scores)), key=screen.rank)
    return min(
        (orders for orders in scores if scores[orders] < np.inf), key=scores.__getitem__, default=screen.plainest
    )


def _neighbours(orders: Orders) -> Iterator[Orders]:
    """One lag more or fewer; a factor common to A, B and C added or cancelled; or such a factor traded for C."""
    single = (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 1, -1)
    for ar, ma, exog_lags, delay in (*single, (1, 1, 0, 0), (1, 1, 1, 0), (1, -1, 0, 0), (1, -1, 1, 0), (1, -2, 1, 0)):
        for sign in (-1, 1):
            lags = orders.exog_lags + sign * exog_lags * bool(orders.exog_lags)
            yield Orders(
                orders.ar + sign * ar, orders.ma + sign * ma, lags, orders.delay + sign * delay, orders.intercept
            )


class _Screen:
    """Every candidate as a regression on lagged outputs, inputs and estimated noise, all from one triangle."""

    def __init__(self, y: Array, exog: Array, wanted: Wanted, usable: int) -> None:
        if wanted.intercept:
            y, exog = y - y[0], exog - exog[0]
        self.wanted, self.outputs, self.inputs = wanted, y.shape[1], exog.shape[1]
        self.parts = 2 if np.iscomplexobj(y) or np.iscomplexobj(exog) else 1
        self.floor = _EXACT * np.abs(y).max(axis=0) + 1e-150
        room = usable // 4  # regressors that the rows can bear
        most_ar = self._most_ar(y, room)
        self.ars = range(most_ar + 1) if wanted.ar is None else range(wanted.ar, wanted.ar + 1)
        most_ma = min(_MOST_MA, room // (3 * self.outputs))
        self.mas = range(most_ma + 1) if wanted.ma is None else range(wanted.ma, wanted.ma + 1)
        self.window = _input_window(y, exog, wanted, max(room // (2 * max(self.inputs, 1)), 1))

        long = Orders(max(most_ar, self.ars[-1]), 0, len(self.window), self.window.start, wanted.intercept)
        start = long.reach + self.mas[-1]
        self.rows = len(y) - start
        self.triangle = None
        self.scores: dict[Orders, float] = {}
        if self.rows > long._replace(ma=self.mas[-1]).width(self.outputs, self.inputs) + self.outputs + 1:
            design = long.regressors(y, exog, long.reach, len(y))
            noise = _regression_errors(design, y[long.reach :])
            lagged_noise = lag_matrix(noise, range(1, self.mas[-1] + 1), self.mas[-1])
            self.triangle = qr_triangle(design[self.mas[-1] :], lagged_noise, y[start:])
            self.first_b = wanted.intercept + long.ar * self.outputs

    def _most_ar(self, y: Array, room: int) -> int:
        """Lags for half of the room, or for up to all of it if they plainly pay, as where they reach a season."""
        limit = min(_MOST_AR, max(48 // self.outputs, 4), room // self.outputs)
        usual = max(min(limit, room // (2 * self.outputs)), 1)
        if limit == usual or limit < 12:  # on so few rows, a long autoregression wins by chance and may explode
            return usual
        plain = [Orders(ar, 0, 0, 0, self.wanted.intercept) for ar in range(limit + 1)]
        triangle = qr_triangle(plain[-1].regressors(y, y[:, :0], limit, len(y)), y[limit:])
        scores = self._nested(triangle, plain, len(y) - limit)
        return min(int(np.argmin(scores)) + 1, limit) if min(scores) < min(scores[: usual + 1]) - 10 else usual

    def fits(self, orders: Orders, rows: int) -> bool:
        return 2 * orders.width(self.outputs, self.inputs) + self.outputs < rows

    def criterion(self, logdet: float, orders: Orders, rows: int) -> float:
        """BIC, or AICc where the rows are so few that it asks more. A long delay pays for having been picked."""
        width = orders.width(self.outputs, self.inputs)
        penalty = width * self.outputs * max(np.log(rows), 2 * rows / max(rows - width - self.outputs - 1, 1))
        return float(self.parts * (rows * logdet + penalty) + 2 * np.log1p(orders.delay))

    def _nested(self, triangle: Array, candidates: list[Orders], rows: int) -> list[float]:
        """The criteria of regressions of the triangle's last columns, each on as many first ones as it is wide."""
        d = self.outputs
        left = triangle[:, -d:] / self.floor
        tails = np.cumsum((left.conj()[:, :, None] * left[:, None, :])[::-1], axis=0)[::-1] / rows
        tails = tails[[orders.width(d, self.inputs) for orders in candidates]]
        logdets = np.linalg.slogdet(tails * (1 + 1e-12 * np.eye(d)) + np.eye(d))[1]
        return [self.criterion(logdet, orders, rows) for logdet, orders in zip(logdets, candidates, strict=True)]

    def _best_ar(self, ma: int, exog_lags: int, delay: int) -> list[tuple[float, Orders]]:
        """The two best autoregressive orders with the rest given. They are nested, so one factoring scores all."""
        assert self.triangle is not None
        d, first_a, size = self.outputs, int(self.wanted.intercept), self.triangle.shape[1]
        first_b = self.first_b + (delay - self.window.start) * self.inputs if exog_lags else 0
        first_c = self.first_b + len(self.window) * self.inputs
        fixed = [*range(first_a), *range(first_b, first_b + exog_lags * self.inputs), *range(first_c, first_c + ma * d)]
        columns = [*fixed, *range(first_a, first_a + self.ars[-1] * d), *range(size - d, size)]
        candidates = [Orders(ar, ma, exog_lags, delay, self.wanted.intercept) for ar in self.ars]
        scores = self._nested(qr_triangle(self.triangle[:, columns]), candidates, self.rows)
        self.scores |= zip(candidates, scores, strict=True)
        return sorted(zip(scores, candidates, strict=True))[:2]

    def rank(self, orders: Orders) -> tuple[float, Orders]:
        """A key that sorts the promising first, and those that were not screened last."""
        return self.scores.get(orders, np.inf), orders

    @property
    def plainest(self) -> Orders:
        """The best candidate of the regressions that has the fewest lags of the noise."""
        plain = [orders for orders in self.scores if orders.ma == self.mas[0] and self.fits(orders, self.rows)]
        return min(plain, key=self.rank, default=self.wanted.smallest())

    def _lag_counts(self, delay: int) -> Sequence[int]:
        return range(1, self.window.stop - delay + 1) if self.wanted.exog_lags is None else [self.wanted.exog_lags]

    def shortlist(self) -> list[Orders]:
        """The best few for each order of moving average, which regression judges least well."""
        if self.triangle is None:
            return []
        delays = [self.wanted.delay]
        if self.wanted.delay is None:
            possible = self.window[: len(self.window) - (self.wanted.exog_lags or 1) + 1]
            ma = self.mas[min(1, len(self.mas) - 1)]
            counts = {delay: self._lag_counts(delay) for delay in possible}
            best = {
                delay: min(self._best_ar(ma, count, delay)[0] for count in {*lags[:4:3], lags[-1]})
                for delay, lags in counts.items()
            }
            delays = [*sorted(best, key=best.__getitem__)[:3]]
        ranked = sorted(
            scored
            for delay in delays
            for exog_lags in self._lag_counts(delay or 0)
            for ma in self.mas
            for scored in self._best_ar(ma, exog_lags, delay or 0)
        )
        of_each_ma = [[scored for scored in ranked if scored[1].ma == ma][:3] for ma in self.mas]
        in_turn = [scored for places in zip(*of_each_ma, strict=True) for scored in sorted(places)]
        hopeless = ranked[0][0] + 50 + 0.02 * self.rows
        return list(dict.fromkeys(orders for score, orders in in_turn if score < hopeless or not orders.ma))


def _regression_errors(design: Array, targets: Array) -> Array:
    width, triangle = design.shape[1], qr_triangle(design, targets)
    norms = np.linalg.norm(triangle[:, :width], axis=0).clip(1e-300)
    weights = np.linalg.lstsq(triangle[:width, :width] / norms, triangle[:width, width:], rcond=_EXACT)[0]
    return targets - design @ (weights / norms[:, None])


def _input_window(y: Array, exog: Array, wanted: Wanted, room: int) -> range:
    """The input lags to screen: the short ones, or those around the peaks of a slow response."""
    if wanted.delay is not None and wanted.exog_lags is not None:
        return range(wanted.delay, wanted.delay + wanted.exog_lags)
    peaks = _response_peaks(y, exog) or [0]
    span = max(room, wanted.exog_lags or 1)
    first = max(min(peaks) - min(_NEAR_LAGS, span // 2), 0) if wanted.delay is None else wanted.delay
    last = max(max(peaks) + 6, first + _NEAR_LAGS, first + (wanted.exog_lags or 1))
    return range(first, first + min(last - first + 1, span, max(60, wanted.exog_lags or 1)))


def _response_peaks(y: Array, exog: Array) -> list[int]:
    """For each input that plainly acts, the lag at which its surprises best match the outputs' surprises."""
    order, longest = min(8, len(y) // 10), min(len(y) // 4, _LONGEST_DELAY)
    if order < 1:
        return []

    def surprises(column: Array) -> Array:
        orders = Orders(order, 0, 0, 0, True)
        errors = _regression_errors(orders.regressors(column, column[:, :0], order, len(column)), column[order:])[:, 0]
        size = np.linalg.norm(errors)
        return np.fft.fft(errors / size if size > 1e-9 * np.linalg.norm(column) else 0 * errors, 2 * len(column))

    outputs, peaks = [surprises(column[:, None]) for column in y.T], []
    for column in exog.T:
        spectrum = surprises(column[:, None]).conj()
        strength = np.sqrt(len(y)) * np.max(
            [np.abs(np.fft.ifft(out * spectrum)[: longest + 1]) for out in outputs], axis=0
        )
        if strength.max() > 4.5:
            peaks.append(int(np.argmax(strength > 0.7 * strength.max())))  # the first, as a periodic input echoes
    return peaks
