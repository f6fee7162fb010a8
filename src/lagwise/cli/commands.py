"""What forecast, fit, backtest and clean do once their flags are parsed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lagwise
from lagwise.cli import choose
from lagwise.cli.flags import Cleaning, Columns, Many, Modelling, Reading, given, spelled
from lagwise.cli.output import check_outputs, emit, end_if_partial
from lagwise.cli.problem import Problem, read_problem
from lagwise.core.errors import InputError, held_warnings, listing, log, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.inputs import source_columns
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.model import Model
from lagwise.core.options import choice, percent_levels, whole_or_none
from lagwise.core.saving import load

_LEVELS = [80.0, 95.0]


def forecast(
    file: str | None,
    columns: Columns,
    modelling: Modelling,
    many: Many,
    reading: Reading,
    horizon: int | None,
    level: list[float] | None,
    quantiles: list[str] | None,
    out: Path | None,
    report: Path | None,
    saved: Path | None,
) -> None:
    check_outputs([out, report], [file, saved, modelling.events], prints=out is None)
    horizon = whole_or_none("--horizon", horizon, 1, MAX_HORIZON)
    levels = percent_levels(level or _LEVELS)
    whole_or_none("--jobs", many.jobs, 1)
    shares = choose.quantiles_of(quantiles)
    model = None
    if saved is not None:
        _refuse(given(modelling) | given(many), "the fit comes from --load")
        fitted, future = _loaded(saved, file, columns, reading)
    elif file is None:
        raise InputError("FILE is missing. Name a file to forecast, or try: lagwise demo")
    else:
        model = choose.model_of(given(modelling), horizon)
        problem = read_problem(file, columns, reading, many.id)
        if _is_apart(problem, model, many.apart):
            from lagwise.cli.many import forecast_each, narrowed

            problem = narrowed(problem, columns)
            if report is None:
                table, failures = forecast_each(problem, model, many, horizon, levels, shares)
                emit(table, out)
                end_if_partial(failures)
                return
            _require_one_series(problem, "a report is of one fit")
        _refuse(given(replace(many, id=None, apart=None)), "there is only one fit to make")
        future = problem.future_exog
        if horizon is None and future is not None and len(future):
            model = model._for_horizon(len(future))
        fitted = _fitted(model, problem)

    horizon = choose.horizon_of(fitted, future, horizon)
    table = fitted.forecast(horizon, future, levels).to_frame(quantiles=shares)
    if report is not None:
        from lagwise.report.page import write_page

        write_page(fitted, model, report, horizon, future, levels)
        log.info(f"Wrote {report}.")
    emit(table, out)


def _refuse(flags: dict[str, Any], reason: str) -> None:
    if flags:
        raise InputError(f"{spelled(next(iter(flags)))} cannot be used, because {reason}. Leave it out.")


def _is_apart(problem: Problem, model: Model[Fit], asked: bool | None = None) -> bool:
    return problem.by_id or (len(problem.targets) > 1 and (asked or choose.takes_one_series(model)))


def _require_one_series(problem: Problem, reason: str) -> None:
    if problem.has_several_ids:
        raise InputError(f"The file holds a series for each id, but {reason}. Keep the rows of one id.")
    if len(problem.targets) > 1:
        raise InputError(
            f"Each target is fitted apart, but {reason}. Pass --target with one of {listing(problem.targets)}."
        )


def _series(problem: Problem, model: Model[Fit]) -> pd.DataFrame | pd.Series:
    return problem.y.iloc[:, 0] if choose.takes_one_series(model) else problem.y


@contextmanager
def _offering_apart(problem: Problem) -> Iterator[None]:
    """In a sheet of products, one that is new or empty would otherwise leave no way to forecast the rest."""
    try:
        yield
    except InputError as error:
        if len(problem.targets) == 1:
            raise
        raise InputError(f"{error} Or pass --apart, to fit each target alone and skip those that fail.") from None


def _fitted(model: Model[Fit], problem: Problem) -> Fit:
    with _offering_apart(problem):
        fitted = model.fit(*next(problem.each())) if problem.by_id else model.fit(_series(problem, model), problem.exog)
    for line in fitted._findings() or [f"Fitted {fitted.model!r} to {listing(fitted._data.names, 8)}."]:
        log.info(line)
    return fitted


def _each_fitted(model: Model[Fit], problem: Problem, failures: dict[Any, str]) -> Iterator[tuple[pd.Series, Any]]:
    """Each series that can be fitted, with its fit. The reasons of the others go into `failures`."""
    count = 0
    for y, exog in problem.each():
        count += 1
        try:
            with held_warnings() as held:
                fitted = model.fit(y, exog)
        except InputError as error:
            failures[y.name] = str(error)
            continue
        for category, message in held:
            warn(category, f"{y.name}: {message}")
        yield y, fitted
    if len(failures) == count:
        name, reason = next(iter(failures.items()))
        opening = "Every series failed. " if count > 1 else ""
        raise InputError(f"{opening}Series {name!r}: {reason}")


def _loaded(saved: Path, file: str | None, columns: Columns, reading: Reading) -> tuple[Fit, Any]:
    """The saved fit on the file's data, whose columns are by default those that it was fitted to."""
    loaded = load(saved)
    if not isinstance(loaded, Fit):
        raise InputError(f"{saved} holds a tracker, not a fit. Go on with it by: lagwise track --state {saved}")
    if file is None:
        _refuse(given(columns) | given(reading), "there is no FILE to read")
        return loaded, None
    data = loaded._data
    targets = columns.target or (list(data.names) if data.labels.named else None)
    inputs = columns.exog or (
        source_columns(data.exog_names, data.categories) if None not in data.exog_columns else None
    )
    problem = read_problem(file, replace(columns, target=targets, exog=inputs), reading)
    if problem.has_several_ids:
        _require_one_series(problem, "a saved fit is of one")
    y = problem.y.iloc[:, 0] if data.labels.flat and len(problem.targets) == 1 else problem.y
    return loaded.apply(y, problem.exog), problem.future_exog


def fit(file: str, columns: Columns, modelling: Modelling, reading: Reading, save: Path | None, id: str | None) -> None:
    check_outputs([save], [file, modelling.events])
    model = choose.model_of(given(modelling))
    problem = read_problem(file, columns, reading, id)
    if _is_apart(problem, model):
        if save is None:
            failures: dict[Any, str] = {}
            print("\n\n".join(str(fitted.summary()) for _, fitted in _each_fitted(model, problem, failures)))
            end_if_partial(failures)
            return
        _require_one_series(problem, "a model file holds one fit")
    fitted = model.fit(_series(problem, model), problem.exog)
    if save is not None:
        fitted.save(save)
        log.info(f"Wrote {save}.")
    print(fitted.summary())


def backtest(
    file: str,
    columns: Columns,
    modelling: Modelling,
    many: Many,
    reading: Reading,
    horizon: int,
    windows: int,
    step: int | None,
    refit: bool,
    by: str,
    level: list[float] | None,
    out: Path | None,
) -> None:
    from lagwise.cli.many import backtest_each, narrowed

    check_outputs([out], [file, modelling.events], prints=out is None)
    choice("--by", by, ("model", "horizon", "series", "forecast"))
    for flag, count in {"--horizon": horizon, "--windows": windows, "--step": step}.items():
        whole_or_none(flag, count, 1, MAX_HORIZON)
    whole_or_none("--jobs", many.jobs, 1)
    period = modelling.period  # for a family that has none, it still sets the seasonal baseline
    seasonless = not choose.takes((modelling.model or "auto").lower(), "period")
    model = choose.model_of(given(replace(modelling, period=None) if seasonless else modelling), horizon)
    problem = read_problem(file, columns, reading, many.id)
    options: dict[str, Any] = {
        "h": horizon,
        "windows": windows,
        "step": step,
        "refit": refit,
        "level": level or _LEVELS,
        "period": period,
        "n_jobs": many.n_jobs,
    }
    if _is_apart(problem, model, many.apart):
        result = backtest_each(narrowed(problem, columns), model, many, options)
    else:
        _refuse(given(Many(scheduler=many.scheduler)), "the windows of one fit run on this machine")
        with _offering_apart(problem):
            result = lagwise.backtest(model, _series(problem, model), problem.exog, **options)
    tables = {"model": result.scores, "horizon": result.by_horizon, "series": result.by_series}
    emit(tables[by].reset_index() if by in tables else result.to_frame(), out)
    end_if_partial(result.failures)


def clean(file: str, columns: Columns, cleaning: Cleaning, reading: Reading, out: Path | None, id: str | None) -> None:
    check_outputs([out], [file], prints=out is None)
    model = choose.model_of(given(cleaning) | {"model": "robust"})
    problem = read_problem(file, columns, reading, id)
    failures: dict[Any, str] = {}
    emit(pd.concat([_changes(*made) for made in _each_fitted(model, problem, failures)], ignore_index=True), out)
    end_if_partial(failures)


def _changes(y: pd.Series, fitted: Any) -> pd.DataFrame:
    outliers = fitted.outliers.reindex(y.index)
    kinds = np.where(y.isna(), "gap", outliers["kind"].fillna(""))
    actions = {"gap": "filled", "additive": "replaced", "innovation": "kept", "level shift": "kept", "": ""}
    counts = {kind: int(np.sum(kinds == kind)) for kind in actions}
    log.info(
        f"{y.name}: replaced {plural(counts['additive'], 'outlier')} and filled "
        f"{plural(counts['gap'], 'missing value')}; marked but kept {plural(counts['level shift'], 'level shift')} "
        f"and {plural(counts['innovation'], 'innovation outlier')}."
    )
    table = {"unique_id": y.name, "ds": y.index, "y": y.to_numpy(), "cleaned": fitted.cleaned.to_numpy()}
    table |= {"action": [actions[kind] for kind in kinds], "kind": kinds}
    return pd.DataFrame(table | {column: outliers[column].to_numpy(float) for column in ("size", "score")})
