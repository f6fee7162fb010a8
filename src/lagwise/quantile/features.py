"""The network's rows. A row is an origin and a step ahead of it.

Each row has a baseline forecast and a scale. An anchor is a rival forecast or a correction, less that baseline and
over that scale. The network weighs the anchors by what the features say, and the anchors are features too.

The factors here only bring each feature to a spread near 1. They were set by judgement, and the prior depends on them.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from lagwise.core.types import Array
from lagwise.quantile.design import Design
from lagwise.quantile.history import Driver, Errors, Phase, Readings, Recent

Columns: TypeAlias = dict[str, Array]  # by "group: name"

_NOISE_SHARE = 0.6  # of a row's scale, from past errors; the rest is from how far the anchors disagree
_FIRST_SCALE = 0.3  # for a series of one value, which has neither; it is gone within a few rows
_LEAST_SCALE = 1e-5  # of a constant series, in units of its size


class Rows(NamedTuple):
    features: Array  # (features, rows); the last is 1, for the biases
    anchors: Array  # (anchors, rows)
    baseline: Array
    scale: Array
    floor: Array  # where zero lies, from the baseline and over the scale
    names: list[str]  # of the features, of which the anchors are the first


def rows_of(readings: Readings, design: Design) -> Rows:
    recent = Recent(*readings.recent)
    seasons = [(Phase(*phase), Errors(*errors)) for phase, errors in zip(readings.phases, readings.errors, strict=True)]
    phase, errors = seasons[0]
    baseline = (phase.fast_mean + errors.fast_shift + phase.slow_mean + errors.slow_shift) / 2
    if not design.periods:
        baseline = recent.short_mean
    anchors = _recent_anchors(recent, baseline, readings.steps, design) | _seasonal_anchors(
        "season", phase, errors, baseline
    )
    noise = (errors.fast_size + errors.recent_size + phase.error_size) / 3
    disagreement = sum(map(np.abs, anchors.values())) / len(anchors)
    scale = _NOISE_SHARE * noise + (1 - _NOISE_SHARE) * disagreement + _FIRST_SCALE / recent.rows**3 + _LEAST_SCALE

    sizes = _recent_sizes(recent) | _seasonal_sizes("season", phase, errors)
    plain = _step_features(readings.steps, design) | _recent_features(recent, phase, scale)
    if len(seasons) > 1:
        long_phase, long_errors = seasons[1]
        anchors |= _seasonal_anchors("long season", long_phase, long_errors, baseline)
        sizes |= _seasonal_sizes("long season", long_phase, long_errors)
        plain["long season: present"] = np.ones_like(scale)
        plain["long season: rounds"] = 2 / (1 + long_phase.seasons)
        plain["long season: is a year"] = np.full_like(scale, design.periods[1] > 7 * design.period)
    if len(readings.drivers):
        effect = Driver(*readings.drivers[-1])
        baseline = baseline + effect.value
        anchors |= {f"effects: {name}": column for name, column in effect._asdict().items() if name != "value"}
        sizes["effects: size"] = np.abs(effect.from_season) + 0.9 * scale
        plain |= _driver_features(readings.drivers[:-1], design)
    floor = np.maximum((readings.floor - baseline) / scale, -1e3)
    plain["level: nearness to zero"] = 2 * np.exp(np.minimum(floor, 0) / 2)
    plain |= {f"calendar: {number}": column for number, column in enumerate(readings.calendar)}

    features = np.array([*anchors.values(), *sizes.values(), *plain.values(), np.ones_like(scale)], scale.dtype)
    signed, positive, _ = np.split(features, [len(anchors), len(anchors) + len(sizes)])
    scaled = np.clip(signed / scale, -30, 30)
    np.divide(scaled, np.sqrt(1 + np.abs(scaled)), out=signed)
    np.log(np.minimum(positive / scale, 100) + 0.1, out=positive)
    return Rows(features, scaled, baseline, scale, floor, [*anchors, *sizes, *plain, "constant: 1"])


def _recent_anchors(recent: Recent, baseline: Array, steps: Array, design: Design) -> Columns:
    """A trend is damped past the network's reach, so that it runs for at most as long again."""
    rows = design.round
    damped = np.minimum(steps, design.reach) - design.reach * np.expm1(np.minimum(1 - steps / design.reach, 0))
    run = (damped + rows / 2) / 2  # the level is half a round old
    return {
        "latest values: last": recent.last - recent.level,
        "latest values: change": recent.last - recent.previous,
        "latest values: mean": recent.short_mean - recent.level,
        "latest values: median": recent.short_median - recent.short_mean,
        "season: none": recent.level - baseline,
        "level: medium": recent.medium_mean - recent.level,
        "level: long": recent.long_mean - recent.level,
        "level: median": recent.median - recent.level,
        "level: low": recent.low - recent.median,
        "level: high": recent.high - recent.median,
        "trend: short": recent.short_slope * np.minimum(run, rows) / 2,
        "trend: medium": recent.medium_slope * run,
        "trend: long": recent.long_slope * run,
    }


def _seasonal_anchors(group: str, phase: Phase, errors: Errors, baseline: Array) -> Columns:
    anchors = {
        "last": phase.last + errors.last_shift - baseline,
        "fast mean": phase.fast_mean + errors.fast_shift - baseline,
        "slow mean": phase.slow_mean + errors.slow_shift - baseline,
        "median": phase.median + errors.median_shift - baseline,
        "smooth": phase.smooth - phase.fast_mean,
        "low": phase.low - phase.median,
        "high": phase.high - phase.median,
        "last shift": errors.last_shift,
        "fast shift": errors.fast_shift,
        "slow shift": errors.slow_shift,
        "median shift": errors.median_shift,
        "robust shift": errors.robust_shift - errors.median_shift,
        "long shift": errors.slow_long,
    }
    latest = {
        "fast error": errors.fast_latest - errors.fast_shift,
        "slow error": errors.slow_latest - errors.slow_shift,
        "fast errors": errors.fast_short - errors.fast_shift,
        "slow errors": errors.slow_short - errors.slow_shift,
    }
    named = {f"{group}: {name}": column for name, column in anchors.items()}
    return named | {f"latest values: {group}, {name}": column for name, column in latest.items()}


def _recent_sizes(recent: Recent) -> Columns:
    return {
        "volatility: short change": recent.short_change,
        "volatility: change": recent.change,
        "volatility: short deviation": recent.short_deviation,
        "volatility: deviation": recent.deviation,
        "volatility: level change": recent.level_change,
        "volatility: level bend": recent.level_bend,
        "volatility: level deviation": recent.level_deviation,
    }


def _seasonal_sizes(group: str, phase: Phase, errors: Errors) -> Columns:
    sizes = {
        "at the phase": phase.error_size,
        "last": errors.last_size,
        "fast": errors.fast_size,
        "slow": errors.slow_size,
        "median": errors.median_size,
        "recent": errors.recent_size,
        "change": errors.change,
        "far": errors.far_size,
        "raw": errors.raw_size,
    }
    return {f"volatility: {group}, {name}": column for name, column in sizes.items()}


def _step_features(steps: Array, design: Design) -> Columns:
    """Past the network's reach, they stay as they are at it."""
    steps = np.minimum(steps, design.reach)
    return {
        "step: log": np.log(steps) - 2,
        "step: inverse": 2 / steps,
        "step: early": 2 * np.exp(-steps / 6),
        "step: in the round": 2 * np.exp(-steps / design.round),
        "step: period": np.full_like(steps, np.log(design.period / 10) / 2),
    }


def _recent_features(recent: Recent, phase: Phase, scale: Array) -> Columns:
    return {
        "level: short zeros": 2 * recent.short_zeros,
        "level: zeros": 2 * recent.zeros,
        "history: missing": 2 * recent.short_missing,
        "history: rows": 4 / np.sqrt(recent.rows),
        "history: rounds": 2 / (1 + phase.seasons),
        "trend: rises": 2 * recent.rises,
        "volatility: skew": 3 * recent.skew,
        "volatility: scale": np.log(scale + 0.003) / 2 + 1,
    }


def _driver_features(drivers: Array, design: Design) -> Columns:
    columns: Columns = {}
    for number, (group, summaries) in enumerate(zip(design.driver_groups, drivers, strict=True)):
        kept = Driver._fields if number < len(design.inputs) else ("value", "from_season", "at_origin")
        columns |= {f"{group}: {number} {name}": summaries[Driver._fields.index(name)] for name in kept}
    return columns
