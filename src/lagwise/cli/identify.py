"""lagwise identify: fit a plant to one part of a log, and simulate another."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lagwise.cli import choose
from lagwise.cli.flags import Columns, Identifying, Reading, given
from lagwise.cli.output import check_outputs, emit
from lagwise.cli.problem import Problem, read_problem
from lagwise.core.errors import IdentificationWarning, InputError, listing, log, plural, warn
from lagwise.core.options import whole_or_none

_PLANTS = ("statespace", "armax", "neural")
_USUAL_SPLIT = 2 / 3  # the customary share of a record for estimation
_STEP_RATIO = 1.15  # above what months of 28 and 31 days, or a logger's drift, can give


@dataclass(frozen=True, eq=False)
class _Part:
    """Some rows of a file."""

    problem: Problem
    rows: pd.DataFrame

    def arguments(self) -> dict[str, Any]:
        experiments = self.rows["unique_id"].to_numpy() if self.problem.has_several_ids else None
        return {
            "y": self.rows[self.problem.targets],
            "exog": self.rows[self.problem.inputs],
            "experiments": experiments,
        }

    def steps(self) -> list[float]:
        """Each record's time between rows, in seconds if it is dated. Whole numbers may only count the rows."""
        times = self.rows.index
        if isinstance(times, pd.DatetimeIndex):
            times = (times - times[0]).total_seconds()
        if times.dtype.kind != "f":
            return []
        records = self.rows["unique_id"].to_numpy() if self.problem.by_id else np.zeros(len(times))
        return [float(np.diff(part).mean()) for _, part in pd.Series(times).groupby(records) if len(part) > 2]


def _require_one_step(steps: list[float]) -> None:
    """A model counts in rows, so it holds for one sampling time only."""
    if steps and max(steps) > _STEP_RATIO * min(steps):
        raise InputError(
            f"The records differ in their sampling time, from {min(steps):g} to {max(steps):g}, and a model holds for "
            "one only. Put them all on the longest with --freq, such as 30s, or a number if the times are numbers."
        )


def _split(problem: Problem, share: float) -> tuple[_Part, _Part]:
    """The first rows of each experiment, and the rest."""
    rows = problem.past
    groups = rows.groupby(rows["unique_id"].to_numpy() if problem.by_id else np.zeros(len(rows)), sort=False)
    sizes = groups[problem.targets[0]].transform("size").to_numpy()
    early = groups.cumcount().to_numpy() < np.round(share * sizes)
    if early.all() or not early.any():
        raise InputError(f"--split {share:g} leaves one part with no rows. Pass another share, or --validate FILE.")
    return _Part(problem, rows[early]), _Part(problem, rows[~early])


def identify(
    file: str,
    columns: Columns,
    identifying: Identifying,
    reading: Reading,
    validate: str | None,
    split: float | None,
    warmup: int | None,
    experiment: str | None,
    save: Path | None,
    report: Path | None,
    out: Path | None,
) -> None:
    check_outputs([save, report, out], [file, validate])
    if not columns.exog:
        raise InputError("--exog is missing. Name each input of the plant, as in: --target level --exog valve")
    if validate is not None and split is not None:
        raise InputError("--split cannot be used, because --validate names the rows to compare on. Leave it out.")
    if split is not None and not 0 < split < 1:
        raise InputError(f"--split is {split:g}. Pass the share of the rows to fit, above 0 and below 1, such as 0.7.")
    whole_or_none("--warmup", warmup, 0, 10**9)
    model = choose.model_of({"model": _PLANTS[0]} | given(identifying), families=_PLANTS)

    problem = read_problem(file, columns, reading, experiment)
    if validate is None:
        fitted, fresh = _split(problem, split or _USUAL_SPLIT)
    else:
        other = read_problem(
            validate, replace(columns, target=problem.targets, exog=problem.inputs), reading, experiment
        )
        fitted = _Part(problem, problem.past)
        fresh = _Part(other, other.past)
    _require_one_step(fitted.steps() + fresh.steps())

    fit = model.fit(**fitted.arguments())
    log.info(f"Fitted {fit.model!r} to {plural(len(fitted.rows), 'row')}.")
    for line in fit._findings():
        log.info(line)
    if save is not None:  # at once, so that a failed comparison does not cost the fit
        fit.save(save)
        log.info(f"Wrote {save}.")

    validation = fit.compare(**fresh.arguments(), warmup=warmup)
    estimation = fit.compare(**fitted.arguments())
    log.info(f"Simulated {plural(len(fresh.rows), 'other row')}; the first {validation.warmup:,} set the state.")
    if (failed := validation.fit_percent < 0).any():
        warn(
            IdentificationWarning,
            f"On those rows the simulation of {listing(failed.index[failed])} is worse than its mean, so do not rely "
            "on the model. An input may be missing, or the plant may have changed or left the range that was fitted.",
        )
    table = pd.DataFrame(
        {"fit": validation.fit_percent, "rmse": validation.rmse, "fit_estimation": estimation.fit_percent}
    )
    if report is not None:
        from lagwise.report.plant import write_plant_page

        write_plant_page(fit, validation, estimation, report)
        log.info(f"Wrote {report}.")
    emit(table.rename_axis("output").reset_index(), out)
