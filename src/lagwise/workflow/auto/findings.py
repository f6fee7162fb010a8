"""Say in plain sentences what the data showed, and on what evidence."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import plural
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.text import cell_text
from lagwise.core.time.index import step_noun, time_text
from lagwise.core.time.periods import longest_season, seasonal_periods
from lagwise.core.time.season import season_pvalue
from lagwise.core.types import FloatArray
from lagwise.workflow.auto import candidates, leaderboard
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.pool import Pool
from lagwise.workflow.auto.trial import FEWEST_ROWS, Trial
from lagwise.workflow.baselines import NAIVE, SEASONAL_NAIVE

_MOST_SERIES, _MOST_DATES = 6, 5


def gather(
    pool: Pool, period: int, period_given: bool, trial: Trial | None, blend: Blend, board: leaderboard.Rows
) -> Iterator[str]:
    data, scores = pool.data, {row[0]: row[1:3] for row in board}
    unit = step_noun(data.index)
    yield from _verdict(trial, blend, scores, unit, int(np.sum(~np.isnan(data.y), axis=0).min()))
    outliers = pool.outliers(blend.shares())
    for column, name in enumerate(data.names[:_MOST_SERIES] if not data.is_complex else ()):
        y = pool.cleaned[:, column]
        sentences = [
            *_season(y, period, period_given or bool(seasonal_periods(data.index)), unit),
            *_trend(y, period, unit),
        ]
        sentences += _yearly_swing(y) if unit == "day" and period <= 7 else ()
        if pool.tolerances and pool.tolerances[column] == np.inf:
            sentences.append(
                "Very many values stand out, as in a skewed or intermittent series, so none counts as an outlier."
            )
        if outliers:
            sentences += [*_shifts(outliers[column]), *_outliers(outliers[column])]
        yield from (sentence if len(data.names) == 1 else f"{name}: {sentence}" for sentence in sentences)
    if len(data.names) > _MOST_SERIES:
        yield f"Seasons, trends and outliers are listed for the first {_MOST_SERIES} of {len(data.names)} series only."
    yield from _nonlinearity(blend, scores)
    yield from _inputs(pool, blend, scores)


def _pvalue(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _series(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _verdict(trial: Trial | None, blend: Blend, scores: dict[str, Any], unit: str, values: int) -> Iterator[str]:
    shares = sorted(blend.shares().items(), key=lambda item: -item[1])
    made = (
        f"comes from {shares[0][0]}"
        if len(shares) == 1
        else f"averages {_series([f'{n} ({s:.0%})' for n, s in shares])}"
    )
    if trial is None:
        why = "The series is too short" if values < FEWEST_ROWS else "The inputs vary too little in the early rows"
        yield f"{why} to test models on, so the forecast {made} with no test, and its intervals are a rough guide."
        return
    rows, steps = plural(len(trial.actual_next), unit), plural(trial.actual.shape[1], "step")
    tested = f"Tested on the last {rows}, up to {steps} ahead"
    rival = min((name for name in (NAIVE, SEASONAL_NAIVE) if name in scores), key=lambda name: scores[name][0])
    plain = "repeating the last value" if rival == NAIVE else "repeating the last season"
    ours, theirs = scores[leaderboard.COMBINED][0], scores[rival][0]
    if ours < 0.97 * theirs:
        yield f"The forecast {made}. {tested}, it missed by {min(1 - ours / theirs, 0.99):.0%} less than {plain} did."
    else:
        yield f"The forecast {made}. {tested}, it did not clearly beat the {rival} forecast, which is {plain}."


def _season(y: FloatArray, period: int, expected: bool, unit: str) -> Iterator[str]:
    cycles = len(y) // period
    if period < 2:
        return
    if cycles <= 3:
        yield f"The series covers {len(y) / period:.1f} cycles of {period} {unit}s, too few to be sure of a season."
    elif (pvalue := season_pvalue(y[-20_000:], period)) < 0.01:
        recent = interpolated(y)[-min(cycles, 10) * period :].reshape(-1, period)
        slope = (recent[-1].mean() - recent[0].mean()) / (len(recent) - 1) / period
        swing = cell_text(np.ptp(recent.mean(axis=0) - slope * np.arange(period)), 3)
        yield f"A season repeats every {period} {unit}s, and spans about {swing} from low to high ({_pvalue(pvalue)})."
        if (week := longest_season(y, period)) > period:
            yield f"A longer pattern repeats every seven of those seasons, or {week:,} {unit}s (p < 0.001)."
    elif expected:
        yield f"There is no clear season of {period} {unit}s ({_pvalue(pvalue)})."


def _yearly_swing(y: FloatArray) -> list[str]:
    if len(y) < 2 * 365:
        return []
    days, y = np.arange(len(y)), interpolated(y)
    y = y - np.polyval(np.polyfit(days, y, 1), days)
    share = 2 * abs(np.mean(y * np.exp(2j * np.pi * days / 365.25))) ** 2 / (np.mean(y**2) + 1e-300)
    return [
        f"A yearly swing makes up {min(share, 1):.0%} of the variation, and is not modelled, so forecasts more than a "
        "few weeks ahead will be off. Use weekly or monthly rows, or give the time of year as inputs."
    ] * bool(share > 0.2)


def _trend(y: FloatArray, period: int, unit: str) -> Iterator[str]:
    """Judged on the means of a dozen stretches of whole seasons, which are far less correlated than the rows."""
    length = period * max(len(y) // period // 12, 1)
    count = len(y) // length
    if count < 5:
        return
    means = interpolated(y)[-count * length :].reshape(count, length).mean(axis=1)
    changes = np.diff(means)
    agreeing = int(np.sum(changes * changes.mean() > 1e-12 * np.abs(means).max() * abs(changes.mean())))
    if abs(changes.mean()) * np.sqrt(len(changes)) > 2.5 * changes.std(ddof=1) and agreeing >= 0.7 * len(changes):
        way, went = ("an upward", "rose") if changes.mean() > 0 else ("a downward", "fell")
        yield (
            f"There is {way} trend of about {cell_text(abs(changes.mean()) / length, 3)} per {unit}: "
            f"the average {went} in {agreeing} of {len(changes)} stretches of {plural(length, unit)}."
        )


def _shifts(outliers: pd.DataFrame) -> Iterator[str]:
    shifts = outliers[outliers["kind"] == "level shift"]
    shifts = shifts.loc[shifts["score"].abs().nlargest(3).index].sort_index()
    for when, size, score in zip(time_text(shifts.index), shifts["size"], shifts["score"], strict=True):
        yield (
            f"The level shifted {'up' if size > 0 else 'down'} by {cell_text(abs(size), 3)} at {when} and stayed there "
            f"({abs(score):.1f} standard errors)."
        )


def _outliers(outliers: pd.DataFrame) -> Iterator[str]:
    points = outliers[outliers["kind"] != "level shift"]
    if len(points):
        largest = points.loc[points["score"].abs().nlargest(_MOST_DATES).index].sort_index()
        which = "at" if len(largest) == len(points) else "the largest at"
        yield (
            f"{plural(len(points), 'outlier')} stood out, {which} {_series(time_text(largest.index))} "
            f"(up to {points['score'].abs().max():.1f} standard errors from what was expected)."
        )


def _gain(name: str, scores: dict[str, Any], rivals: list[str]) -> float:
    """The share by which a candidate's one-step error is below the best rival's."""
    best = min((scores[rival][1] for rival in rivals if rival in scores and scores[rival][1] > 0), default=np.nan)
    return float(min(1 - scores[name][1] / best, 0.99)) if name in scores else np.nan


def _nonlinearity(blend: Blend, scores: dict[str, Any]) -> Iterator[str]:
    linear = [name for name in scores if name not in ("NeuralAR", leaderboard.COMBINED)]
    if "NeuralAR" in blend.names and (gain := _gain("NeuralAR", scores, linear)) > 0.03:
        yield (
            "The series is nonlinear: a test rejects linearity (p < 0.001), and one step ahead a network missed by "
            f"{gain:.0%} less than the best linear model."
        )


def _inputs(pool: Pool, blend: Blend, scores: dict[str, Any]) -> Iterator[str]:
    names = list(pool.data.exog_names)
    if not names:
        return
    users = [name for name in blend.names if name in pool.fits and pool.fits[name][0]._data.exog_columns]
    gain = max((_gain(name, scores, [*candidates.CLASSICAL, NAIVE]) for name in users), default=np.nan)
    if not users:
        yield f"The forecast does not use {_series(names)}, for no model that does earned a share in it."
    elif gain > 0.03:
        yield f"With {_series(names)}, the one-step miss was {gain:.0%} smaller than with no inputs."
    if "ARMAX" in users:
        yield from _delays(pool.fits["ARMAX"][0], step_noun(pool.data.index))


def _delays(fit: Any, unit: str) -> Iterator[str]:
    """For each input, the first lag at which it clearly acts on some output."""
    errors = fit.bse[fit.bse.index.str.startswith("exog.L")].to_numpy().reshape(fit.B.shape)
    ratios = (np.abs(fit.B) / np.maximum(errors, 1e-300)).max(axis=1).clip(max=999)
    for name, by_lag in zip(fit._data.exog_names[:_MOST_SERIES], ratios.T, strict=False):
        if by_lag.max() > 4:
            first = int(np.argmax(by_lag > 3))
            delay = fit.model.delay + first
            after = f"after a delay of {plural(delay, unit)}" if delay else "at once"
            yield f"The effect of {name} begins {after} ({by_lag[first]:.1f} standard errors from none)."
