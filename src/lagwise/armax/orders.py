"""The layout of the coefficients: θ = [c A₁ … B₁ … C₁ …], with a row for each output."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lagwise.core.errors import InputError, plural
from lagwise.core.types import Array


class Coefficients(NamedTuple):
    intercept: Array  # (outputs,)
    A: Array  # (ar, outputs, outputs)
    B: Array  # (exog_lags, outputs, inputs)
    C: Array  # (ma, outputs, outputs)
    delay: int  # the lag of B[0]. An input that acts later than others has zeros in the first matrices.

    @property
    def max_lag(self) -> int:
        """The longest lag of the outputs or the inputs."""
        return max(len(self.A), self.delay + len(self.B) - 1 if len(self.B) else 0)


class Matrices(ABC):
    """The coefficients as a fit and a tracker show them."""

    @property
    @abstractmethod
    def _coefficients(self) -> Coefficients:
        """New arrays, which the user may keep."""

    @property
    def A(self) -> Array:
        """The autoregressive matrices, of shape (ar, outputs, outputs)."""
        return self._coefficients.A

    @property
    def B(self) -> Array:
        """The input matrices, of shape (exog_lags, outputs, inputs). The first acts after `delay` steps.

        With a delay for each input, the first acts after the shortest. There are then more matrices, and an input's
        column is zero outside its own `exog_lags`.
        """
        return self._coefficients.B

    @property
    def C(self) -> Array:
        """The moving-average matrices, of shape (ma, outputs, outputs)."""
        return self._coefficients.C

    @property
    def intercept(self) -> Array:
        """The constant term of each output."""
        return self._coefficients.intercept


class Orders(NamedTuple):
    ar: int
    ma: int
    exog_lags: int
    delay: int
    intercept: bool
    extra_delays: tuple[int, ...] = ()  # if each input has its own delay, by how much that exceeds `delay`

    def with_delays(self, delays: tuple[int, ...]) -> "Orders":
        return self._replace(delay=min(delays), extra_delays=tuple(delay - min(delays) for delay in delays))

    def delays(self, inputs: int) -> tuple[int, ...]:
        return tuple(self.delay + extra for extra in self.extra_delays or (0,) * inputs)

    def require_inputs(self, inputs: int) -> None:
        if self.extra_delays:
            require_delay_for_each(len(self.extra_delays), inputs)

    @property
    def longest_delay(self) -> int:
        return self.delay + max(self.extra_delays, default=0)

    @property
    def max_lag(self) -> int:
        """The longest lag, and so the rows at the start that only fill the lags."""
        return max(self.ar, self.longest_delay + self.exog_lags - 1 if self.exog_lags else 0)

    def width(self, outputs: int, inputs: int) -> int:
        return self.intercept + (self.ar + self.ma) * outputs + self.exog_lags * inputs

    def first_columns(self, outputs: int, inputs: int) -> tuple[int, int, int]:
        """Where A, B and C begin in a row of θ."""
        first_a = int(self.intercept)
        first_b = first_a + self.ar * outputs
        return first_a, first_b, first_b + self.exog_lags * inputs

    def regressors(self, y: Array, exog: Array, start: int, stop: int) -> Array:
        """The rows of [1, lagged y, lagged inputs]: all of φ but the lagged noise."""
        columns = [y[start - lag : stop - lag].T for lag in range(1, self.ar + 1)]
        delays = self.delays(exog.shape[1])
        for lag in range(self.exog_lags):
            columns += [exog[None, start - delay - lag : stop - delay - lag, j] for j, delay in enumerate(delays)]
        width = self.intercept + sum(map(len, columns))
        design = np.empty((width, stop - start), np.result_type(y, exog))  # by columns, which copy and factor fastest
        return np.concatenate([np.ones((int(self.intercept), stop - start)), *columns], out=design).T

    def split(self, theta: Array, inputs: int) -> Coefficients:
        outputs = len(theta)
        first_a, first_b, first_c = self.first_columns(outputs, inputs)
        return Coefficients(
            theta[:, 0].copy() if self.intercept else np.zeros(outputs, theta.dtype),
            by_lag(theta[:, first_a:first_b], self.ar, outputs),
            self._at_common_lags(by_lag(theta[:, first_b:first_c], self.exog_lags, inputs)),
            by_lag(theta[:, first_c:], self.ma, outputs),
            self.delay,
        )

    def _at_common_lags(self, B: Array) -> Array:
        """From each input's own lags to lags that count from the shortest delay."""
        if not any(self.extra_delays) or not len(B):
            return B
        padded = np.zeros((len(B) + max(self.extra_delays), *B.shape[1:]), B.dtype)
        for column, extra in enumerate(self.extra_delays):
            padded[extra : extra + len(B), :, column] = B[:, :, column]
        return padded

    def origin_map(self, y: Array, exog: Array) -> Array:
        """M such that θ M, plus `y` on the intercept, undoes fitting θ to data measured from (y, exog)."""
        matrix = np.eye(self.width(len(y), len(exog)), dtype=np.result_type(y, exog))
        if self.intercept:
            origins = np.concatenate([np.tile(y, self.ar), np.tile(exog, self.exog_lags)])
            matrix[1 : 1 + len(origins), 0] = -origins
        return matrix


def require_delay_for_each(delays: int, inputs: int) -> None:
    if delays != inputs:
        raise InputError(
            f"delay has {plural(delays, 'number')}, but there {'is' if inputs == 1 else 'are'} "
            f"{plural(inputs, 'input')}. Pass one for each input, or one number for all."
        )


def by_lag(side_by_side: Array, lags: int, width: int) -> Array:
    """[M₁ M₂ …] as a new array of shape (lags, rows, width)."""
    return side_by_side.reshape(len(side_by_side), lags, width).transpose(1, 0, 2).copy()


def side_by_side(matrices: Array) -> Array:
    lags, rows, width = matrices.shape
    return matrices.transpose(1, 0, 2).reshape(rows, lags * width)
