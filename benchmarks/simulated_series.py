"""Simulated series of many characters, from which QuantileNet's initial weights are learnt.

Each is a structural model with randomly drawn parts: trend, autoregressions, seasons, shocks, drivers, and a link.
The ranges were set by judgement, to span what business and sensor series look like.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from lagwise.core.time.calendar import Holidays, TurnOfYear
from lagwise.core.time.clock import SECONDS_A_DAY, Clock
from lagwise.core.types import FloatArray

PLACES = ("US", "DE", "GB", "FR")
_A_MONDAY = 10_959  # 2000-01-03, in days since 1970


class Kind(NamedTuple):
    periods: tuple[int, ...]
    horizon: int
    rows: tuple[int, int]  # the fewest and the most
    trending: float  # the chance of a marked trend
    share: float


KINDS = (
    Kind((), 16, (12, 300), 0.7, 0.09),
    Kind((), 60, (100, 1500), 0.2, 0.04),
    Kind((4,), 12, (12, 200), 0.7, 0.08),
    Kind((12,), 30, (24, 600), 0.6, 0.16),
    Kind((52,), 30, (70, 700), 0.2, 0.08),
    Kind((5, 260), 40, (330, 1500), 0.2, 0.02),
    Kind((7,), 40, (20, 450), 0.1, 0.07),
    Kind((7, 364), 60, (460, 2000), 0.1, 0.16),
    Kind((24,), 60, (60, 500), 0.03, 0.02),
    Kind((24, 168), 72, (300, 2000), 0.03, 0.18),
    Kind((48, 336), 96, (600, 2200), 0.03, 0.06),
    Kind((96, 672), 96, (900, 2500), 0.03, 0.02),
    Kind((288,), 96, (900, 2200), 0.03, 0.02),
)


class Simulation:
    """One series of a kind. Its parts are in units of its noise."""

    def __init__(self, kind: Kind, rng: np.random.Generator) -> None:
        self.kind = kind
        self.rng = rng
        self.rows = int(self.between(*kind.rows) ** 0.6 * kind.rows[1] ** 0.4)
        self.time = np.arange(self.rows) + rng.integers(3000)
        self.period = kind.periods[0] if kind.periods else 1
        self.round = max(self.period, 4)
        self.within_days = self.period in (24, 48, 96, 288)
        self.place = str(rng.choice(PLACES))
        self.clock = None
        if self.within_days or self.period == 7:
            step = 1 / self.period if self.within_days else 1.0
            self.time += rng.integers(int(365 / step))
            self.clock = Clock(SECONDS_A_DAY * _A_MONDAY + self.time * float(round(SECONDS_A_DAY * step)), step)
        self.volatility = np.exp(rng.uniform(0, 0.6) * self.chance(0.6) * self.wave(self.between(3, 30 * self.round)))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def between(self, low: float, high: float) -> float:
        """A log-uniform draw."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def wave(self, memory: float, shocks: FloatArray | None = None) -> FloatArray:
        """An AR(1) of variance 1, whose shocks fade over `memory` rows."""
        shocks = self.rng.standard_normal(self.rows) if shocks is None else shocks
        decay = np.exp(-1 / memory)
        start = decay * self.rng.standard_normal((*shocks.shape[:-1], 1))
        return lfilter([np.sqrt(1 - decay**2)], [1, -decay], shocks, zi=start)[0]

    def shocks(self) -> FloatArray:
        shocks = self.rng.standard_t(self.between(3, 30), self.rows)
        skew = self.rng.normal(0, 0.15) * self.chance(0.4)
        return self.volatility * (shocks + skew * (np.minimum(shocks**2, 9) - 1))

    def noise(self) -> FloatArray:
        total = self.shocks() * (self.between(0.03, 0.5) if self.chance(0.35) else 1)
        if self.chance(0.8):
            memory = self.between(0.7, 2 * self.round)
            wave = self.wave(memory, self.shocks())
            if self.chance(0.4):
                wave = self.wave(self.between(0.5, memory), wave) / 1.5
            total += self.between(0.2, 5 if self.within_days else 2) * wave
        if self.chance(0.6):
            total += self.between(0.3, 4) * self.wave(self.between(2, 40) * self.round, self.shocks())
        return total

    def trend(self) -> FloatArray:
        total = np.zeros(self.rows)
        if self.chance(0.2 + 0.6 * self.kind.trending):
            total += self.between(0.1, 3) / self.round**0.5 * np.cumsum(self.shocks())
        if self.chance(0.12):
            total += self.between(0.5, 10) * np.cumsum(self.shocks())
        if self.chance(self.kind.trending):
            drift = self.rng.normal(0.8, 0.8) + self.between(0.1, 1.5) * self.wave(self.between(1, 20) * self.round)
            total += self.between(0.2, 8) / self.round * np.cumsum(drift)
        return total

    def shape(self, period: float) -> FloatArray:
        """A season of variance about 1, whose harmonics may drift."""
        count = int(min(period // 2, 12))
        sizes = np.arange(1, count + 1) ** -self.rng.uniform(0, 1.2 if period <= 12 else 2.2)
        waves = np.exp(2j * np.pi * np.arange(1, count + 1)[:, None] * np.arange(int(period)) / int(period))
        cycle, phase = np.divmod(self.time - self.time[0] // period * period, period)
        draws = self.rng.standard_normal((2, count, int(cycle[-1]) + 1))
        weights = self.rng.standard_normal((2, count, 1))
        weights = weights + self.between(0.03, 0.7) * self.wave(self.between(2, 60), draws)
        table = ((weights[0] + 1j * weights[1]).T * sizes @ waves).real / np.linalg.norm(sizes)
        return table[cycle.astype(int), np.minimum(phase / period * int(period), int(period) - 1).astype(int)]

    def peaks(self, period: float) -> FloatArray:
        """A few short peaks or troughs at fixed places in a season."""
        total = np.zeros(self.rows)
        for _ in range(self.rng.integers(1, 4)):
            distance = (self.time - self.rng.uniform(0, period)) % period - period / 2
            total += self.rng.normal(0.3, 2) * np.exp(-((distance / self.between(0.6, 1 + period / 20)) ** 2))
        return total

    def with_days_off(self, season: FloatArray, clock: Clock) -> FloatArray:
        """Weekends differ from working days, and each holiday and the turn of the year are more or less like them."""
        holidays = Holidays.seen(self.place, clock).columns(clock)[:, 1:]
        likeness = self.rng.normal(0.8, self.between(0.1, 0.8), holidays.shape[1])
        year_end = TurnOfYear(9, 2).columns(clock) @ self.rng.uniform(0, self.between(0.1, 1.5), 11)
        special = (holidays @ likeness + year_end) * self.chance(0.8)
        by_day = np.r_[self.rng.normal(0, self.between(0.02, 0.3), 5), self.rng.uniform(0.2, 1.2), 1]
        off = by_day[clock.shifted(-self.rng.uniform(0, 0.25) * self.within_days).weekday]
        off = off + special * (1 - off / 2)
        if not self.within_days:
            return self.between(0.1, 1) * season + self.rng.normal(-1, 2) * off
        departure = self.between(0.1, 1.2) * (self.shape(self.period) + self.rng.normal(-0.5, 1))
        return season + off * (departure - self.rng.uniform(0, 0.6) * season)

    def seasons(self) -> FloatArray:
        if self.period == 1 or self.chance(0.15 if self.period < 96 else 0.4):
            return np.zeros(self.rows)
        total = self.shape(self.period)
        if self.period >= 12 and self.chance(0.4):
            total = 0.6 * total + self.peaks(self.period)
        if self.clock is not None and self.chance(0.7):
            total = self.with_days_off(total, self.clock)
        if self.chance(0.5):
            total = (total - total.min() * self.chance(0.5)) * np.exp(
                self.between(0.03, 0.3) * self.wave(self.between(0.5, 20) * self.round)
            )
        total *= self.between(0.3, 20 if self.within_days else 8)
        if self.period in (5, 7) and self.chance(0.7):
            year = 365.25 * self.period / 7
            total += self.between(0.3, 4) * self.shape(year) + self.chance(0.6) * self.between(0.5, 3) * self.peaks(
                year
            )
        return total

    def upsets(self) -> FloatArray:
        """Level shifts, spikes that fade, and spells at another level."""
        total = np.zeros(self.rows)
        if self.chance(0.25):
            jumps = self.rng.random(self.rows) < self.between(0.5, 6) / self.rows
            total += np.cumsum(jumps * self.rng.normal(0, self.between(2, 40), self.rows))
        if self.chance(0.4):
            spikes = (self.rng.random(self.rows) < self.between(0.003, 0.12)) * self.rng.exponential(1, self.rows)
            total += (
                self.rng.choice([-1, 1, 1])
                * self.between(2, 30)
                * lfilter([1], [1, -(self.rng.random() ** 2) * 0.9], spikes)
            )
        if self.chance(0.15):
            total += self.rng.normal(0, self.between(3, 30)) * (
                self.wave(self.between(1, 10) * self.round) > self.rng.uniform(1, 2.3)
            )
        return total

    def drivers(self) -> tuple[FloatArray, FloatArray]:
        """The drivers' columns, and their effect, which may bend, lag and change."""
        columns, effect = [], np.zeros(self.rows)
        for _ in range(self.rng.integers(1, 5) * self.chance(0.35)):
            column = self.wave(self.between(0.3, 4 * self.round))
            if self.chance(0.5):
                column = 1.0 * (column > self.rng.uniform(0.3, 2.2))
            elif self.period > 1:
                column += self.between(0.1, 2) * self.shape(self.period)
            felt = column + self.rng.normal(0, 0.1) * column**2
            felt = lfilter([1], [1, -self.rng.uniform(-0.1, 0.6) * self.chance(0.4)], felt)
            strength = self.rng.normal(0, self.between(0.3, 5)) * self.chance(0.7)
            effect += strength * felt * (1 + self.between(0.05, 0.5) * self.wave(self.between(1, 300)))
            columns.append(column)
        return np.reshape(columns, (len(columns), self.rows)), effect

    def observed(self, signal: FloatArray) -> FloatArray:
        """The signal as signed values, as positive ones, cut at zero, or as counts."""
        signal = (signal - signal.mean()) / signal.std()
        link = self.rng.choice(["signed", "linear", "log", "cut", "counts"], p=[0.1, 0.2, 0.42, 0.08, 0.2])
        if link == "signed":
            return signal + self.rng.normal(0, 1)
        if link == "linear":
            return signal - signal.min() + self.between(0.1, 20)
        if link == "cut":
            return np.maximum(signal + self.rng.uniform(-0.3, 1.5), 0)
        rate = np.exp(np.minimum(self.between(0.1, 1.1) * signal, 4))
        if link == "log":
            return rate
        dispersion = self.between(0.3, 100)
        counts = self.rng.poisson(self.between(0.1, 40) * rate * self.rng.gamma(dispersion, 1 / dispersion, self.rows))
        on_sale = self.wave(self.between(10, 400)) < (self.rng.uniform(0.3, 2) if self.chance(0.3) else np.inf)
        return 1.0 * counts * on_sale

    def draw(self) -> tuple[FloatArray, FloatArray]:
        """The series, which may have gaps, and its drivers."""
        columns, effect = self.drivers()
        y = self.observed(self.noise() + self.trend() + self.seasons() + self.upsets() + effect)
        if self.chance(0.12):
            y[2:][self.wave(self.between(0.3, 3 * self.round))[2:] > self.rng.uniform(1.2, 2.3)] = np.nan
        return y, columns
