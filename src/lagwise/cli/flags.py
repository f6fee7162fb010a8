"""The flags that several commands share, in groups. A command takes a group as one dataclass."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from lagwise.core.registry import FAMILIES

_NAMES = ", ".join(family.name for family in FAMILIES)


def _in(panel: str) -> Callable[..., Any]:
    return lambda text, metavar=None, *names: Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


_column = _in("Columns")
_file = _in("Reading the file")
_model = _in("Model")
_many = _in("Many series")

File = Annotated[str, Argument(help="A CSV, Excel or Parquet file; - for standard input.", metavar="FILE")]
Out = Annotated[Path | None, Option(help="Write the result to this file in place of standard output.", metavar="CSV")]
Id = Annotated[str | None, _many("The column that names each row's series.", "COL")]
Levels = Annotated[
    list[float] | None,
    Option("--level", metavar="PERCENT", help="A prediction interval's coverage; may be repeated. Default: 80 and 95."),
]
Quantiles = Annotated[
    list[str] | None, Option("--quantiles", metavar="Q,Q", help="Add these quantiles, such as 0.1,0.5,0.9.")
]


@dataclass(frozen=True)
class Columns:
    target: Annotated[
        list[str] | None, _column("A series to model; may be repeated. Default: all but the inputs.", "COL")
    ] = None
    exog: Annotated[list[str] | None, _column("An input; may be repeated.", "COL")] = None
    time: Annotated[str | None, _column("The column of time, several as year,month, or none.", "COL")] = None


@dataclass(frozen=True)
class Cells:
    sep: Annotated[str | None, _file("The character between cells, or tab or space.", "CHAR")] = None
    decimal: Annotated[str | None, _file("The decimal mark: . or ,", "CHAR")] = None
    encoding: Annotated[str | None, _file("The text's encoding, such as cp1250.", "NAME")] = None
    missing: Annotated[
        list[str] | None, _file("A sign for a missing value, such as -999; may be repeated.", "TEXT")
    ] = None


@dataclass(frozen=True)
class Reading(Cells):
    sheet: Annotated[str | None, _file("A workbook's sheet, by name or by number from 1.", "SHEET")] = None
    header: Annotated[int | None, _file("The line with the names, from 1; 0 if there is none.", "LINE")] = None
    date_format: Annotated[str | None, _file("A pattern such as %d/%m/%Y, or excel, unix or number.", "FORMAT")] = None
    dayfirst: Annotated[bool | None, _file("Whether 01/02 is in February.", None, "--dayfirst/--monthfirst")] = None
    freq: Annotated[str | None, _file("Put the rows on this step, such as 15min, D or MS.", "STEP")] = None
    aggregate: Annotated[str | None, _file("Of a step's rows: mean (the default), sum, last or count.", "HOW")] = None
    layout: Annotated[str | None, _file("columns, curves (a day or a year a row) or transposed.", "NAME")] = None


@dataclass(frozen=True)
class Orders:
    ar: Annotated[int | None, _model("armax: the lags of the outputs.", "N")] = None
    ma: Annotated[int | None, _model("armax: the lags of the noise.", "N")] = None
    exog_lags: Annotated[int | None, _model("armax, neural: the lags of the inputs.", "N")] = None
    delay: Annotated[
        str | None, _model("armax, statespace: the rows before an input acts; or for each, as 1,15,auto.", "N")
    ] = None


@dataclass(frozen=True)
class Arima:
    order: Annotated[str | None, _model("robust: the ARIMA order, such as 1,1,1. statespace: the states.", "p,d,q")] = (
        None
    )
    seasonal_order: Annotated[str | None, _model("robust: the seasonal order.", "P,D,Q")] = None
    transform: Annotated[
        str | None, _model("robust: log, boxcox or a power. structural: none, sqrt, log or asinh.", "NAME")
    ] = None


@dataclass(frozen=True)
class Smoothing:
    error: Annotated[str | None, _model("ets: add or mul, for additive or multiplicative errors.", "KIND")] = None
    trend: Annotated[str | None, _model("ets: none, add (Holt's) or mul.", "KIND")] = None
    seasonal: Annotated[str | None, _model("ets: none, add or mul (Holt-Winters).", "KIND")] = None
    damped_trend: Annotated[
        bool | None, _model("ets: whether the trend dies away.", None, "--damped-trend/--no-damped-trend")
    ] = None
    selection: Annotated[str | None, _model("ets: average the forms, or keep the best.", "average|best")] = None
    alpha: Annotated[float | None, _model("intermittent, with a --method: the weight of a new size.", "W")] = None
    beta: Annotated[float | None, _model("intermittent, with a --method: that of a new interval.", "W")] = None


@dataclass(frozen=True)
class Common:
    period: Annotated[
        int | None, _model("The rows in a season or a curve. Default: from the dates or the values.", "N")
    ] = None
    method: Annotated[str | None, _model("The family's estimator, such as els, bmm, sieve or croston.", "NAME")] = None


@dataclass(frozen=True)
class Cleaning(Arima, Common):
    pass


@dataclass(frozen=True)
class _Family:
    model: Annotated[str | None, _model(f"One of {_NAMES}. Default: auto.", "NAME")] = None


@dataclass(frozen=True)
class Modelling(Smoothing, Arima, Orders, Common, _Family):
    lags: Annotated[int | None, _model("neural, functional: the past rows or curves used.", "N")] = None
    hidden: Annotated[int | None, _model("neural, statespace: the hidden units.", "N")] = None
    focus: Annotated[str | None, _model("statespace: fit by prediction or simulation error.", "WHAT")] = None
    name: Annotated[str | None, _model("pretrained: a folder, or a name on the model hub.", "NAME")] = None
    holidays: Annotated[
        str | None, _model("auto, structural, quantile: a country or region, such as DE or DE-BY.", "PLACE")
    ] = None
    events: Annotated[
        str | None, _model("auto, structural, quantile: a table of event,date and perhaps end.", "FILE")
    ] = None
    periods: Annotated[str | None, _model("structural: the rows in each season, such as 7,365.25.", "N,N")] = None
    budget: Annotated[float | None, _model("auto: the time to spend. Default: 120.", "SECONDS")] = None
    bounds: Annotated[
        str | None, _model("auto: the least and greatest value, such as 0,100 or none,none.", "LOW,HIGH")
    ] = None
    pretrained: Annotated[bool | None, _model("auto: give Chronos-2 a share.", None, "--pretrained")] = None


@dataclass(frozen=True)
class Identifying(Orders):
    model: Annotated[str | None, _model("statespace, armax or neural. Default: statespace.", "NAME")] = None
    order: Annotated[str | None, _model("statespace: the number of states.", "N")] = None
    hidden: Annotated[int | None, _model("statespace, neural: the hidden units; 0 for a linear plant.", "N")] = None
    focus: Annotated[str | None, _model("statespace: fit by prediction or simulation error.", "WHAT")] = None
    lags: Annotated[int | None, _model("neural: the past rows used.", "N")] = None


@dataclass(frozen=True)
class Many:
    id: Id = None
    apart: Annotated[
        bool | None, _many("Take each target as a series, as for a column a product.", None, "--apart")
    ] = None
    jobs: Annotated[int | None, _many("The worker processes. Default: one for each core.", "N")] = None
    scheduler: Annotated[str | None, _many("Run on this Dask scheduler.", "ADDRESS")] = None
    no_pool: Annotated[bool | None, _many("Let no series learn from the others.", None, "--no-pool")] = None

    @property
    def n_jobs(self) -> int:
        return -1 if self.jobs is None else self.jobs


def given(group: Any) -> dict[str, Any]:
    """The flags of a group that the user set."""
    return {name: value for name, value in vars(group).items() if value is not None and value != []}


def spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of the command's dataclass parameters as a flag of its own."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)}
    flat = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters if p.name not in groups]
    flat += [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        for group in groups.values()
        for field in dataclasses.fields(group)
    ]

    @wraps(command)
    def spread(**values: Any) -> None:
        built = {
            name: group(*(values.pop(f.name) for f in dataclasses.fields(group))) for name, group in groups.items()
        }
        command(**values, **built)

    spread.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    spread.__annotations__ = {p.name: p.annotation for p in flat}
    return spread
