"""The ARIMA part of a fitted series: its outliers, its residuals and its cleaned values, with hindsight and without."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.detection import Detector, Outliers, Rule, rounding_noise, starting_level
from lagwise.robust.filters import KalmanFilter, RobustFilter, run_filter
from lagwise.robust.joint import gross_outliers
from lagwise.robust.kalman import UNKNOWN
from lagwise.robust.likelihood import Sample
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import StateSpace, state_space, with_diffuse_level


@dataclass(frozen=True, eq=False)
class Noise:
    """A series less its regression, in standard deviations of the innovations, from its first value on."""

    y: FloatArray
    orders: Orders
    partials: FloatArray
    rule: Rule
    marks: IntArray  # the outliers' kinds, or a first guess of them, which may stop short
    marks_final: bool
    diffuse_level: bool  # whether the level is learnt from the series, as it is under differencing or after a shift
    robust: bool  # whether predictions allow for the outliers

    def models(self, partials: FloatArray) -> StateSpace:
        """The state space form of a batch of parameters."""
        if self.diffuse_level:
            return with_diffuse_level(self.orders, partials)
        return state_space(self.orders, partials, shifts=True)

    @cached_property
    def model(self) -> StateSpace:
        return self.models(self.partials[None])

    def offset(self, y: FloatArray) -> float:
        """What to take from a series so that it starts where the filter's first state is centred."""
        return starting_level(y) if self.diffuse_level else 0.0

    # With hindsight.

    @cached_property
    def outliers(self) -> Outliers:
        detector = Detector(self.orders, self.partials, self.y, 1.0, self.rule)
        if self.marks_final:
            return detector.measure(self.marks)
        guess = self.marks
        if len(guess) < len(self.y):
            sample = Sample(self.y, np.empty((len(self.y), 0)))
            gross = gross_outliers(sample, self.orders.period, self.rule.least_noise)
            guess = np.concatenate([guess, gross.kinds[len(guess) :]])
        return detector.search(guess)

    @cached_property
    def kinds(self) -> IntArray:
        return self.marks if self.marks_final else self.outliers.kinds

    @property
    def interventions(self) -> IntArray:
        """The outliers that predictions allow for."""
        return self.kinds if self.robust else np.zeros(len(self.y), np.int64)

    @cached_property
    def residuals(self) -> tuple[FloatArray, FloatArray]:
        """The standardised one-step errors given the outliers, with NaN at those, and the errors' variances."""
        y = self.y - self.offset(self.y)
        (predictions,), (variances,), _ = run_filter(self.model, y[None], self.interventions)
        variances = np.maximum(variances, 1.0)  # which only rounding can undercut
        counted = (self.interventions == 0) & (variances < UNKNOWN)
        return np.where(counted, (y - predictions) / np.sqrt(variances), np.nan), variances

    def last_state(self) -> tuple[FloatArray, FloatArray]:
        """The mean and the covariance of the next values, less the next innovation's share."""
        offset = self.offset(self.y)
        kalman = KalmanFilter(self.model, 1)
        kalman.advance(self.y[None] - offset, self.interventions)
        return kalman.means[0] + offset, kalman.covariances[0]

    def backcast(self, rows: int) -> FloatArray:
        """The values before the first. The process looks the same backward in time."""
        backward = (self.outliers.filled - self.outliers.level)[::-1]
        offset = self.offset(backward)
        extended = np.concatenate([backward - offset, np.full(rows, np.nan)])
        (predictions,), _, _ = run_filter(self.model, extended[None], np.zeros(len(extended), np.int64))
        return predictions[::-1][:rows] + offset

    # Without hindsight.

    @property
    def causal_threshold(self) -> float:
        return self.rule.threshold if self.robust else math.inf

    def robust_filter(self, offset: float, known: IntArray) -> RobustFilter:
        """For `y − offset`, with the outliers of the first rows `known`."""
        least_noise = max(self.rule.least_noise, rounding_noise(self.orders, self.y))
        period = self.orders.period if self.orders.D else 0
        return RobustFilter(self.model, self.y - offset, known, self.causal_threshold, least_noise, period)

    @cached_property
    def causal(self) -> tuple[FloatArray, FloatArray]:
        """One-step predictions, and what replaces each row that is missing or taken for wrong; NaN at other rows."""
        offset = self.offset(self.y[:1])
        robust = self.robust_filter(offset, np.empty(0, np.int64))
        robust.advance(len(self.y))
        replaced = robust.cleaned != self.y - offset
        return robust.predictions + offset, np.where(replaced, robust.cleaned + offset, np.nan)
