"""What forecast, fit, backtest and clean do once their flags are parsed."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lagwise
from lagwise.cli import choose
from lagwise.cli.flags import Cleaning, Columns, Many, Modelling, Reading, given, spelled
from lagwise.cli.output import check_outputs, emit
from lagwise.core.errors import InputError, listing, log, plural
from lagwise.core.fit import Fit
from lagwise.core.limits import MAX_HORIZON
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
    out: Path | None,
    report: Path | None,
    saved: Path | None,
) -> None:
    check_outputs([out, report], [file, saved])
    horizon, levels = whole_or_none("--horizon", horizon, 1, MAX_HORIZON), percent_levels(level or _LEVELS)
    model = None
    if saved is not None:
        _refuse(given(modelling) | given(many), "the fit comes from --load")
        fits, future = _loaded(saved, file, columns, reading)
    elif file is None:
        raise InputError("FILE is missing. Name a file to forecast, or try: lagwise demo")
    else:
        model = choose.model_of(given(modelling), horizon)
        frame, targets, inputs = choose.table_of(file, columns, reading, many.id)
        if choose.is_long(frame) and (report is None or frame["unique_id"].nunique() > 1):
            from lagwise.cli.many import forecast_each

            _refuse({"report": report} if report else {}, "the file holds many series, and a report is of one fit")
            forecast_each(frame, targets, inputs, model, many, horizon, levels, out)
            return
        _refuse(given(replace(many, id=None)), "the file holds no series by id")
        problem = choose.problem_of(frame, targets, inputs)
        outputs = [problem.one_output_for(model, "a report is of one fit")] if report else problem.outputs_for(model)
        fits, future = [_fitted(model, y, problem.exog) for y in outputs], problem.future

    horizon = choose.horizon_of(fits, future, horizon)
    table = pd.concat([fit.forecast(horizon, future, levels).to_frame() for fit in fits], ignore_index=True)
    if report is not None:
        from lagwise.report.page import write_page

        write_page(fits[0], model, report, horizon, future, levels)
        log.info(f"Wrote {report}.")
    emit(table, out)


def _refuse(flags: dict[str, Any], reason: str) -> None:
    if flags:
        raise InputError(f"{spelled(next(iter(flags)))} cannot be used, because {reason}. Leave it out.")


def _fitted(model: Any, y: Any, exog: Any) -> Fit:
    fitted: Fit = model.fit(y, exog)
    for line in getattr(fitted, "findings", ()) or [f"Fitted {fitted.model!r} to {listing(fitted._data.names, 8)}."]:
        log.info(line)
    return fitted


def _loaded(saved: Path, file: str | None, columns: Columns, reading: Reading) -> tuple[list[Fit], Any]:
    """The saved fit on the file's data, whose columns are by default those that it was fitted to."""
    loaded = load(saved)
    if not isinstance(loaded, Fit):
        raise InputError(f"{saved} holds a tracker, not a fit. Go on with it by: lagwise track --state {saved}")
    if file is None:
        _refuse(given(columns) | given(reading), "there is no FILE to read")
        return [loaded], None
    data = loaded._data
    targets = columns.target or (list(data.names) if data.labels.named else None)
    inputs = columns.exog or (list(data.exog_names) if None not in data.exog_columns else None)
    problem = choose.problem_of(*choose.table_of(file, replace(columns, target=targets, exog=inputs), reading))
    y = problem.y.iloc[:, 0] if data.labels.flat and problem.y.shape[1] == 1 else problem.y
    return [loaded.apply(y, problem.exog)], problem.future


def fit(file: str, columns: Columns, modelling: Modelling, reading: Reading, save: Path | None) -> None:
    check_outputs([save], [file])
    model = choose.model_of(given(modelling))
    problem = choose.problem_of(*choose.table_of(file, columns, reading))
    outputs = [problem.one_output_for(model, "a model file holds one fit")] if save else problem.outputs_for(model)
    fits = [model.fit(y, problem.exog) for y in outputs]
    if save is not None:
        fits[0].save(save)
        log.info(f"Wrote {save}.")
    print("\n\n".join(str(fitted.summary()) for fitted in fits))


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
    from lagwise.cli.many import backtest_each, report_failures

    check_outputs([out], [file])
    choice("--by", by, ("model", "horizon", "series", "forecast"))
    whole_or_none("--horizon", horizon, 1, MAX_HORIZON)
    period = modelling.period  # for a family that has none, it still sets the seasonal baseline
    seasonless = (modelling.model or "").lower() in ("armax", "neural")
    model = choose.model_of(given(replace(modelling, period=None) if seasonless else modelling), horizon)
    frame, targets, inputs = choose.table_of(file, columns, reading, many.id)
    options: dict[str, Any] = {
        "h": horizon,
        "windows": windows,
        "step": step,
        "refit": refit,
        "level": level or _LEVELS,
        "period": period,
    }
    if choose.is_long(frame):
        result = backtest_each(frame, targets, inputs, model, many, options)
    else:
        _refuse(given(many), "the file holds no series by id")
        problem = choose.problem_of(frame, targets, inputs)
        y = problem.one_output_for(model, "a backtest is of one model")
        log.setLevel(logging.WARNING)  # each window would tell of its own choices
        result = lagwise.backtest(model, y, problem.exog, **options)
    name = {"model": "scores", "horizon": "by_horizon", "series": "by_series"}.get(by)
    emit(getattr(result, name).reset_index() if name else result.to_frame(), out)
    report_failures(result.failures)


def clean(file: str, columns: Columns, cleaning: Cleaning, reading: Reading, out: Path | None) -> None:
    check_outputs([out], [file])
    model = choose.model_of(given(cleaning) | {"model": "robust"})
    frame, targets, inputs = choose.table_of(file, columns, reading)
    tables = []
    for name, rows in frame.groupby("unique_id", sort=False) if choose.is_long(frame) else [(None, frame)]:
        for target in targets:
            problem = choose.problem_of(rows, [target], inputs)
            series = target if name is None else name if len(targets) == 1 else f"{name}/{target}"
            tables.append(_changes(series, problem.y[target], model.fit(problem.y[target], problem.exog)))
    emit(pd.concat(tables, ignore_index=True), out)


def _changes(name: str, y: pd.Series, fitted: Any) -> pd.DataFrame:
    outliers = fitted.outliers.reindex(y.index)
    kinds = np.where(y.isna(), "gap", outliers["kind"].fillna(""))
    actions = {"gap": "filled", "additive": "replaced", "innovation": "kept", "level shift": "kept", "": ""}
    counts = {kind: int(np.sum(kinds == kind)) for kind in actions}
    log.info(
        f"{name}: replaced {plural(counts['additive'], 'outlier')} and filled {plural(counts['gap'], 'gap')}; "
        f"marked but kept {plural(counts['level shift'], 'level shift')} and {plural(counts['innovation'], 'shock')}."
    )
    table = {"unique_id": name, "ds": y.index, "y": y.to_numpy(), "cleaned": fitted.cleaned.to_numpy()}
    table |= {"action": [actions[kind] for kind in kinds], "kind": kinds}
    return pd.DataFrame(table | {column: outliers[column].to_numpy(float) for column in ("size", "score")})
