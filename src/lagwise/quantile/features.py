"""From a series to the network's rows. A row is an origin and a step ahead of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.quantile.design import Design, Known
from lagwise.quantile.filters import exponential_mean, filled, lagged, moving_mean, moving_order
from lagwise.quantile.units import Units

TINY = 1e-6


class Readings(NamedTuple):
    """Each row's summaries, before they are scaled. Every array has the rows along its last axis."""

    steps: Array
    recent: FloatArray
    seasons: FloatArray  # (periods, summaries, rows)
    drivers: FloatArray  # (summaries, drivers, rows)
    calendar: FloatArray
    effects: FloatArray
    floor: FloatArray

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class History:
    """The running summaries of one series, which starts with a value."""

    def __init__(self, y: FloatArray, known: Known, design: Design, units: Units) -> None:
        self.design = design
        self.floor = units.floor
        self.calendar = known.calendar
        self.drivers = units.standardised(known.drivers)
        self.effect = self.drivers @ units.slopes
        self.transformed = units.forward(y)
        z = filled(self.transformed - self.effect[: len(y)], design.period)
        self.unit = unit = max(design.period, 4)
        self.mean = moving_mean(z, len(z))
        level = moving_mean(z, unit)
        change = np.abs(z - lagged(z, 1))
        slope = level - lagged(level, 1)
        away = np.abs(z - lagged(level, 1))
        marks = np.column_stack([change, away, np.isnan(y), y == 0, slope])
        self.recent = np.column_stack(
            [
                z,
                lagged(z, 1),
                exponential_mean(z, 4),
                level,
                exponential_mean(z, 4 * unit),
                exponential_mean(z, 16 * unit),
                moving_order(z, 5, [2]),
                moving_order(z, 31, [3, 15, 27]),
                exponential_mean(marks, max(unit, 6)),
                exponential_mean(marks, 10 * unit),
                np.arange(1, len(z) + 1),
            ]
        )
        self.seasons = [self._season(z, period) for period in design.periods]
        if self.drivers.shape[1]:
            past = np.column_stack([self.drivers, self.effect])
            self.past = past
            self.driver_level = exponential_mean(past, 2 * unit)
            self.driver_short = exponential_mean(past, 4)
            self.driver_season = exponential_mean(past, 6, design.period)

    def _season(self, z: FloatArray, period: int) -> tuple[FloatArray, FloatArray]:
        order = moving_order(z, 7, [3, 1, 5], period)
        profiles = np.column_stack([z, exponential_mean(z, 4, period), exponential_mean(z, 14, period), order[:, 0]])
        errors = z[:, None] - lagged(profiles, period, self.mean[:, None])
        shift = moving_mean(errors, self.unit)
        rest = errors - lagged(shift, 1)
        sizes = np.abs(rest)
        by_phase = np.column_stack([profiles, order[:, 1:], exponential_mean(sizes[:, 1], 10, period)])
        by_origin = np.column_stack(
            [
                shift,
                errors[:, 1:3],
                exponential_mean(errors[:, 1:], 4),
                exponential_mean(errors[:, 2], 4 * self.unit),
                exponential_mean(sizes, 8 * self.unit),
                exponential_mean(sizes[:, 1], max(self.unit, 6)),
            ]
        )
        return by_phase, by_origin

    def read(self, origins: IntArray, steps: IntArray, dtype: type = np.float64) -> Readings:
        """`origins` count the rows that are known, and step 1 is the row after them."""
        last = origins - 1
        targets = last + steps
        seasons = []
        for period, (by_phase, by_origin) in zip(self.design.periods, self.seasons, strict=True):
            rows = last - (-steps) % period
            phase = by_phase[np.maximum(rows, 0)]
            phase[rows < 0, :6] = self.mean[last[rows < 0], None]
            reach = self.unit if period > 7 * self.unit else 1
            near = [
                np.where(r < 0, phase[:, 1], by_phase[np.maximum(r, 0), 1])
                for r in (last - (reach - steps) % period, last - (-reach - steps) % period)
            ]
            seasons.append(np.vstack([phase.T, *near, by_origin[last].T, np.maximum(rows // period + 1, 0)]))
        if self.drivers.shape[1]:
            now = self.past[targets]
            rows = np.maximum(last - (-steps) % self.design.period, 0)
            drivers = np.stack(
                [
                    now,
                    now - self.driver_level[last],
                    now - self.driver_season[rows],
                    now - self.past[targets - 1],
                    self.driver_short[targets] - self.driver_short[last],
                    self.past[last] - self.driver_level[last],
                    self.driver_level[targets] - self.driver_level[last],
                ]
            ).swapaxes(1, 2)
        else:
            drivers = np.empty((7, 0, len(last)))
        effect = self.effect[targets]
        parts = (
            steps,
            self.recent[last].T,
            np.array(seasons).reshape(len(seasons), 25, len(last)),
            drivers,
            self.calendar[targets].T,
            effect,
            np.full(len(last), self.floor),
        )
        return Readings(*(part.astype(dtype, order="C") for part in parts))


class Rows(NamedTuple):
    features: FloatArray  # (rows, features); the anchors come first
    anchors: FloatArray
    baseline: FloatArray
    scale: FloatArray
    groups: list[str]


def rows_of(readings: Readings, design: Design) -> Rows:
    (
        last,
        previous,
        short,
        level,
        medium,
        long,
        median5,
        low,
        median,
        high,
        change_f,
        away_f,
        gaps_f,
        zeros_f,
        slope_f,
        change_s,
        away_s,
        _,
        zeros_s,
        slope_s,
        count,
    ) = readings.recent
    steps = np.minimum(readings.steps, design.horizon)
    anchors, sizes, plain = [], [], []
    if len(readings.seasons):
        first = readings.seasons[0]
        baseline = (first[1] + first[9 + 1] + first[2] + first[9 + 2]) / 2
        noise = (first[19 + 1] + first[23] + first[6]) / 3
    else:
        baseline = short
        noise = (change_f + change_s) / 2
    anchors += [
        ("recent values", a) for a in (last - level, last - previous, short - level, median5 - short, level - baseline)
    ]
    anchors += [("level", a) for a in (medium - level, long - level, median - level, low - median, high - median)]
    anchors += [("trend", a * (readings.steps + max(design.period, 4) / 2) / 2) for a in (slope_f / 2, slope_s)]
    sizes += [("volatility", a) for a in (change_f, change_s, away_f, away_s)]
    for period, season in zip(design.periods, readings.seasons, strict=True):
        name = f"season of {period}"
        profiles, (lower, upper, size, before, after), shift = season[:4], season[4:9], season[9:13]
        anchors += [(name, a) for a in profiles + shift - baseline]
        anchors += [
            (name, a) for a in (lower - profiles[3], upper - profiles[3], before - profiles[1], after - profiles[1])
        ]
        anchors += [("level", a) for a in (*shift, season[18])]
        anchors += [("recent values", a) for a in (*(season[13:15] - shift[1:3]), *(season[15:18] - shift[1:]))]
        sizes += [("volatility", a) for a in (size, *season[19:24])]
        plain.append((name, 2 / (1 + season[24])))
    if readings.drivers.shape[1]:
        anchors += [("drivers", a) for a in readings.drivers[1:, -1]]
        for name, columns in zip(design.driver_names, readings.drivers[:, :-1].swapaxes(0, 1), strict=True):
            plain += [(name, a) for a in (columns[[0, 2, 5]] if name == "holidays" else columns)]
    values = np.array([a for _, a in anchors])
    scale = 0.6 * noise + 0.4 * np.abs(values).mean(axis=0) + 0.3 / count**2 + TINY
    values /= scale
    baseline = baseline + readings.effects
    room = np.minimum((baseline - readings.floor) / scale, 1e3)
    plain += [
        ("step", a) for a in (2 * steps / design.horizon - 1, np.log(steps) / 2, 2 / steps, 2 * np.exp(-steps / 6))
    ]
    plain += [("zeros", a) for a in (2 * zeros_f, 2 * zeros_s, np.exp(-np.maximum(room, 0) / 2) * 2)]
    plain += [("history", a) for a in (2 * gaps_f, 3 / np.sqrt(count))]
    plain.append(("volatility", np.log(scale) / 2))
    plain += [("calendar", a) for a in readings.calendar]
    logs = np.log(np.array([a for _, a in sizes]) / scale + 0.05)
    features = np.vstack([np.arcsinh(values), logs, *(a for _, a in plain), np.ones_like(scale)])
    return Rows(features, values, baseline, scale, [name for name, _ in (*anchors, *sizes, *plain)])
