"""The shape of a seasonal ARIMA model, and what follows from the shape alone."""

from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray

MOST_STATES = 1200  # a row costs the square of this


class Orders(NamedTuple):
    p: int = 0
    d: int = 0
    q: int = 0
    P: int = 0
    D: int = 0
    Q: int = 0
    period: int = 1
    intercept: bool = False  # a mean without differencing, a drift with one difference

    @property
    def terms(self) -> int:
        """The autoregressive and moving-average coefficients, held in the order p, q, P, Q."""
        return self.p + self.q + self.P + self.Q

    @property
    def lost(self) -> int:
        """The rows that differencing uses up."""
        return self.d + self.D * self.period

    @property
    def ar_span(self) -> int:
        return self.p + self.P * self.period

    @property
    def ma_span(self) -> int:
        return self.q + self.Q * self.period

    @property
    def size(self) -> int:
        """The length of the state, with the differencing inside."""
        return max(self.ar_span + self.lost, self.ma_span + 1)

    def names(self) -> list[str]:
        """statsmodels' labels for the coefficients, then the intercept's."""
        parts = ("ar", self.p, 1), ("ma", self.q, 1), ("ar.S", self.P, self.period), ("ma.S", self.Q, self.period)
        names = [f"{part}.L{step * (i + 1)}" for part, count, step in parts for i in range(count)]
        if self.intercept:
            names.append("drift" if self.lost else "const")
        return names

    def difference(self, values: FloatArray) -> FloatArray:
        """The differenced rows, which are `lost` fewer."""
        for lag in [1] * self.d + [self.period] * self.D:
            values = values[lag:] - values[:-lag]
        return values

    def design(self, exog: FloatArray, first_row: int = 0) -> FloatArray:
        """The regressors: the intercept's column, then the inputs."""
        if not self.intercept:
            return exog
        rows = np.arange(first_row, first_row + len(exog), dtype=float)
        return np.column_stack([rows if self.lost else np.ones(len(exog)), exog])

    def carry(self, partials: FloatArray, other: "Orders") -> FloatArray:
        """The partial autocorrelations of a model of `other` orders, cut or padded with zeros to fit these."""
        carried = np.zeros(self.terms)
        ours = 0
        theirs = 0
        for wanted, held in ((self.p, other.p), (self.q, other.q), (self.P, other.P), (self.Q, other.Q)):
            shared = min(wanted, held)
            carried[ours : ours + shared] = partials[theirs : theirs + shared]
            ours = ours + wanted
            theirs = theirs + held
        return carried


def difference_polynomial(d: int, seasonal: int, period: int) -> FloatArray:
    """The coefficients of (1 − B)^d (1 − B^period)^seasonal, from B⁰ up."""
    polynomial = np.ones(1)
    for lag in [1] * d + [period] * seasonal:
        polynomial = np.convolve(polynomial, np.r_[1.0, np.zeros(lag - 1), -1.0])
    return polynomial
