"""The commands and their help. Each imports its work only when it runs, so that --help is quick."""

import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import lagwise
from lagwise.cli.flags import (
    Cells,
    Cleaning,
    Columns,
    File,
    Id,
    Identifying,
    Levels,
    Many,
    Modelling,
    Orders,
    Out,
    Quantiles,
    Reading,
    with_groups,
)
from lagwise.core.errors import InputError, LagwiseWarning, log
from lagwise.core.text import printable

_MOST_WARNINGS = 10  # about a third of a terminal's height; more would push the result out of sight

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lagwise {lagwise.__version__}")
        raise typer.Exit


@app.callback()
def _lagwise(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Find the model behind a time series, and forecast it. Try: lagwise demo"""


@app.command()
@with_groups
def forecast(
    columns: Columns,
    modelling: Modelling,
    many: Many,
    reading: Reading,
    file: Annotated[
        str | None, Argument(help="A CSV, Excel or Parquet file; - for standard input.", metavar="FILE")
    ] = None,
    horizon: Annotated[
        int | None, Option(help="The rows ahead. Default: the future inputs, or a season.", metavar="N")
    ] = None,
    level: Levels = None,
    quantiles: Quantiles = None,
    out: Out = None,
    report: Annotated[Path | None, Option(help="Also write a page that explains the forecast.", metavar="HTML")] = None,
    load: Annotated[
        Path | None, Option(help="Use this saved fit; without FILE, on its own data.", metavar="MODEL")
    ] = None,
) -> None:
    """Forecast the series in a file. Last rows with inputs but no target are the future inputs."""
    from lagwise.cli import commands

    commands.forecast(file, columns, modelling, many, reading, horizon, level, quantiles, out, report, load)


@app.command()
@with_groups
def fit(
    file: File,
    columns: Columns,
    modelling: Modelling,
    reading: Reading,
    save: Annotated[Path | None, Option(help="Save the fit, for forecast --load.", metavar="MODEL")] = None,
    id: Id = None,
) -> None:
    """Fit a model, and print its summary."""
    from lagwise.cli import commands

    commands.fit(file, columns, modelling, reading, save, id)


@app.command()
@with_groups
def backtest(
    file: File,
    columns: Columns,
    modelling: Modelling,
    many: Many,
    reading: Reading,
    horizon: Annotated[int, Option(help="The rows forecast from each origin.", metavar="N")] = 1,
    windows: Annotated[int, Option(help="The number of origins.", metavar="N")] = 10,
    step: Annotated[int | None, Option(help="The rows between origins. Default: the horizon.", metavar="N")] = None,
    refit: Annotated[bool, Option("--refit/--frozen", help="Fit at each origin, or only at the first.")] = True,
    by: Annotated[str, Option(help="A row for each model, horizon, series or forecast.", metavar="WHAT")] = "model",
    level: Levels = None,
    out: Out = None,
) -> None:
    """Score a model on the file's own past, beside the naive forecasts."""
    from lagwise.cli import commands

    commands.backtest(file, columns, modelling, many, reading, horizon, windows, step, refit, by, level, out)


@app.command()
@with_groups
def identify(
    file: File,
    columns: Columns,
    identifying: Identifying,
    reading: Reading,
    validate: Annotated[str | None, Option(help="Fit to all of FILE, and simulate this file.", metavar="FILE")] = None,
    split: Annotated[float | None, Option(help="The share of the rows to fit. Default: 2/3.", metavar="SHARE")] = None,
    warmup: Annotated[int | None, Option(help="The rows that set the state. Default: 50.", metavar="N")] = None,
    experiment: Annotated[
        str | None, Option("--experiment", "--id", help="The column that names each row's record.", metavar="COL")
    ] = None,
    save: Annotated[Path | None, Option(help="Save the fit, for lagwise.load.", metavar="MODEL")] = None,
    report: Annotated[Path | None, Option(help="Also write a page that shows the model.", metavar="HTML")] = None,
    out: Out = None,
) -> None:
    """Fit a plant to part of a log, simulate the rest from its inputs alone, and print the fit percentages."""
    from lagwise.cli import identify

    identify.identify(file, columns, identifying, reading, validate, split, warmup, experiment, save, report, out)


@app.command()
@with_groups
def clean(file: File, columns: Columns, cleaning: Cleaning, reading: Reading, out: Out = None, id: Id = None) -> None:
    """Replace outliers and fill missing values, and say what was changed and why."""
    from lagwise.cli import commands

    commands.clean(file, columns, cleaning, reading, out, id)


@app.command()
@with_groups
def track(
    state: Annotated[
        Path, Option(help="The tracker's file: resumed if it exists, and kept up to date.", metavar="FILE")
    ],
    columns: Columns,
    orders: Orders,
    cells: Cells,
    forgetting: Annotated[float | None, Option(help="The weight that the past keeps at each row. Default: 1.")] = None,
    load: Annotated[Path | None, Option(help="Start a new tracker from this saved ARMAX fit.", metavar="MODEL")] = None,
) -> None:
    """Learn an ARMAX model from rows on standard input, and answer each with a forecast of the next."""
    from lagwise.cli import tracking

    tracking.track(state, columns, orders, cells, forgetting, load)


@app.command()
def demo(
    out: Annotated[Path, Option(help="Where to put the report.", metavar="FOLDER")] = Path("lagwise-demo"),
) -> None:
    """Show each model at work on a bundled series, and write a report."""
    from lagwise.cli.demo import show

    show(out)


def _say(message: object) -> None:
    print(printable(str(message)), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


def run() -> None:
    """Run a command, with guesses, warnings and errors as plain lines on standard error."""
    given: set[str] = set()

    def show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in given and len(given) <= _MOST_WARNINGS:
            _say(f"Warning: {message}" if len(given) < _MOST_WARNINGS else "Further warnings are not shown.")
        given.add(str(message))

    warnings.showwarning = show_warning
    warnings.simplefilter("always", LagwiseWarning)
    log.addHandler(_Notes())
    log.setLevel(logging.INFO)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):  # a pipe gets UTF-8, whatever the locale
        reconfigure(errors="backslashreplace", **({} if sys.stdout.isatty() else {"encoding": "utf-8"}))
    try:
        app(prog_name="lagwise")
    except InputError as error:
        _say(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        _say("Error: The machine ran out of memory. Ask for fewer rows, series or steps at a time.")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _say(f"Error: Cannot write the result: {error.strerror or error}.")
        os._exit(2)  # Python would try the failed output again on its way out
