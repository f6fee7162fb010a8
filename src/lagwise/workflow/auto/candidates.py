"""Which candidates suit the data, and fitting them so that one's failure stops no other."""

import time
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import Held, held_warnings
from lagwise.core.parallel import thread_map
from lagwise.core.time.periods import longest_season
from lagwise.workflow import baselines
from lagwise.workflow.auto import classical
from lagwise.workflow.auto.pool import CLEANER, Pool, part_of
from lagwise.workflow.auto.smoother import opening_of

ETS, THETA, WITH_INPUTS = "ETS", "Theta", "RobustARIMA with inputs"
CLASSICAL = (CLEANER, ETS, THETA)

_LONG = 150  # rows, from which the flexible families have enough to learn from
_MOST_JOINT = 12  # outputs
_LONGEST_ARIMA_PERIOD = 60
_ENOUGH_FOR_ARIMA = 5000  # rows
_NONLINEARITY_LEVEL = 1e-3


class Candidate(NamedTuple):
    model: Any  # a Model, or a function that fits smoothers
    joint: bool = False  # one fit of all the outputs
    with_exog: bool = False
    most_rows: int | None = None  # it learns from the latest so many, and is then applied to all


def _family(package: str) -> Any:
    """Imported only when it is a candidate, since loading its kernels takes time."""
    return import_module(f"lagwise.{package}")


def nonlinearity_pvalue(data: Data) -> float:
    """The least p-value of linearity at a few lag lengths, corrected for their number."""
    test, lengths = _family("neural.nonlinearity").nonlinearity_pvalue, (1, 2, 4)
    return min(1.0, len(lengths) * min(float(test(data.y[-5000:], lags)) for lags in lengths))


def plan(data: Data, period: int) -> tuple[dict[str, Candidate], dict[str, str]]:
    """The candidates, the cheap and the likely first; and why each other one is skipped."""
    (rows, outputs), inputs = data.y.shape, bool(data.exog_columns)
    cycles, seasonal = rows // period, period if period <= _LONGEST_ARIMA_PERIOD else 1
    real = [(data.is_complex, "it takes real values only")]
    joint = [(outputs > _MOST_JOINT, f"it is tried on at most {_MOST_JOINT} series at once")]
    alone = outputs == 1 and not inputs and not data.is_complex
    obstacles = {
        CLEANER: real,
        ETS: real,
        THETA: real,
        "ARMAX": [*joint, (alone and rows < _LONG, f"on one series of under {_LONG} rows, RobustARIMA covers it")],
        "FunctionalAR": [
            *real,
            (period < 12, "there is no season of 12 rows or more to make curves of"),
            (cycles < 30, f"it needs 30 curves, and the series makes {cycles}"),
        ],
        "NeuralAR": [*real, *joint, (rows < _LONG, f"it needs {_LONG} rows")],
    } | ({WITH_INPUTS: real} if inputs else {})
    skipped = {name: reason for name, tests in obstacles.items() for blocked, reason in reversed(tests) if blocked}
    if "NeuralAR" not in skipped and not (pvalue := nonlinearity_pvalue(data)) < _NONLINEARITY_LEVEL:
        skipped["NeuralAR"] = f"a test shows no clear nonlinearity (p = {pvalue:.2g})"

    makers = {
        CLEANER: lambda: Candidate(_family("robust").RobustARIMA(period=seasonal), most_rows=_ENOUGH_FOR_ARIMA),
        ETS: lambda: Candidate(classical.fit_ets),
        THETA: lambda: Candidate(classical.fit_theta),
        "ARMAX": lambda: Candidate(_family("armax").ARMAX(), joint=True, with_exog=inputs),
        "FunctionalAR": lambda: Candidate(_family("functional").FunctionalAR(period=period), with_exog=inputs),
        WITH_INPUTS: lambda: Candidate(_family("robust").RobustARIMA(period=seasonal), with_exog=True),
        "NeuralAR": lambda: Candidate(_family("neural").NeuralAR(restarts=3), joint=True, with_exog=inputs),
    }
    chosen = {name: make() for name, make in makers.items() if name in obstacles and name not in skipped}
    return chosen, {name: f"skipped: {reason}" for name, reason in skipped.items()}


def inputs_plainly_act(data: Data, candidates: dict[str, Candidate], period: int) -> bool:
    """Whether a regression with ARIMA errors finds an effect on every output, at four standard errors.

    The trial cannot be left to judge this: a promotion or a step need not fall among its rows.
    """
    if WITH_INPUTS not in candidates or len(data) > _ENOUGH_FOR_ARIMA:
        return False
    fits: Any = fit_pool(data, {WITH_INPUTS: candidates[WITH_INPUTS]}, period).pool.fits.get(WITH_INPUTS, ())
    inputs = [[name for name in fit.params.index if name in data.exog_names] for fit in fits]
    return bool(fits) and all(
        (fit.params[own].abs() > 4 * fit.bse[own]).any() for fit, own in zip(fits, inputs, strict=True)
    )


def failure(error: Exception) -> str:
    return f"failed: {str(error) or type(error).__name__}"


class Fitted(NamedTuple):
    pool: Pool
    notes: dict[str, str]  # why a candidate is not in the pool
    warnings: dict[str, list[Held]]


def fit_pool(
    data: Data,
    candidates: dict[str, Candidate],
    period: int,
    like: Pool | None = None,
    deadline: float = np.inf,
    advance: Any = None,
) -> Fitted:
    """Fit each candidate. With `like`, reuse the options that it chose. After `deadline` only classical ones start."""
    fitted = Fitted(Pool(data, {}, {}, baselines.baseline_periods(period, len(data))), {}, {})
    for name, candidate in candidates.items():
        if time.monotonic() > deadline and name not in CLASSICAL:
            fitted.notes[name] = "skipped: the time budget ran out"
            continue
        try:
            pool, fitted.warnings[name] = _with(fitted.pool, name, candidate, period, like)
            fitted = fitted._replace(pool=pool)
        except Exception as error:  # whatever goes wrong in one candidate, the rest may still forecast well
            fitted.notes[name] = failure(error)
        if advance is not None:
            advance()
    return fitted


def _with(pool: Pool, name: str, candidate: Candidate, period: int, like: Pool | None) -> tuple[Pool, list[Held]]:
    data = pool.data
    if callable(candidate.model):
        cleaned = [np.ascontiguousarray(y) for y in pool.cleaned.T]
        smoothers = tuple(
            candidate.model(y, longest_season(y, period), opening_of(raw))
            for y, raw in zip(cleaned, data.y.T, strict=True)
        )
        return replace(pool, smoothers=pool.smoothers | {name: smoothers}), []

    def fit(column: int | None) -> tuple[Any, list[Held]]:
        model = candidate.model if like is None or name not in like.fits else like.fits[name][column or 0].model
        with held_warnings() as warnings:
            seen = part_of(data, column, candidate.with_exog)
            if (
                candidate.most_rows is None
                or len(valued := np.flatnonzero(~np.isnan(seen.y[:, 0]))) <= candidate.most_rows
            ):
                return model._fit_data(seen), warnings
            return model._fit_data(seen.rows(int(valued[-candidate.most_rows])))._on(seen), warnings

    columns: Iterable[int | None] = [None] if candidate.joint else range(data.y.shape[1])
    fits, warnings = zip(*thread_map(fit, columns, worthwhile=len(data) > 2000), strict=True)
    return pool.adding(name, fits), [warning for held in warnings for warning in held]
