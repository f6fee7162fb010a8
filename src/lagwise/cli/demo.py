"""`lagwise demo`: each model at work on a bundled series. Every figure is computed as it runs."""

from collections.abc import Iterator
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.text import Text

import lagwise as lw
from lagwise.cli.output import print_table
from lagwise.core.errors import InputError, held_warnings
from lagwise.files import write_csv

Scene = Iterator[str | pd.DataFrame]


def show(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Pass another --out.") from None
    scenes = {
        "ARMAX: several series at once": _economy(),
        "RobustARIMA: outliers and level shifts": _nile(),
        "NeuralAR: a nonlinear series": _sunspots(),
        "FunctionalAR: next year's whole curve": _el_nino(),
        "Auto: no model named": _carbon_dioxide(folder),
    }
    for number, (title, scene) in enumerate(scenes.items(), 1):
        Console().print(Text(f"\n{number}. {title}", "bold"))
        with held_warnings():  # they would ask the reader to act on data that is not theirs
            for part in scene:
                if isinstance(part, str):
                    print(part if "\n" in part else fill(part, 100), flush=True)
                else:
                    print()
                    print_table(part)
                    print()


def _held_out_error(model: Any, y: pd.Series, train: int) -> float:
    """The root mean square one-step error on the rows after those fitted."""
    return float(np.sqrt(np.mean(model.fit(y.iloc[:train]).apply(y).resid.iloc[train:] ** 2)))


def _economy() -> Scene:
    fit = lw.ARMAX().fit(lw.dataset("macro")[["unemployment", "inflation", "interest"]])
    yield f"US unemployment, inflation and interest move together. Left to itself, it chose {fit.model!r}."
    yield fit.forecast(2).to_frame()


def _nile() -> Scene:
    flow = lw.dataset("nile")["flow"]
    flow[1950] *= 10
    yield "The Nile's yearly flow, with a slip of the decimal point put in at 1950. It finds:"
    yield lw.RobustARIMA().fit(flow).outliers.reset_index()


def _sunspots() -> Scene:
    spots = lw.dataset("sunspots")["sunspots"]
    linear, network = (_held_out_error(model, spots, 221) for model in (lw.ARMAX(ar=9, ma=0), lw.NeuralAR(lags=9)))
    yield "Sunspots rise faster than they fall. Fitted to 1700-1920, then predicting each later year:"
    yield pd.DataFrame({"model": ["linear, 9 lags", "NeuralAR, 9 lags"], "rmse": [linear, network]})


def _el_nino() -> Scene:
    sea = lw.dataset("elnino")["temperature"]
    forecast = lw.FunctionalAR().fit(sea.iloc[:-12]).forecast(12, level=90)
    yield "The Pacific's temperature off Peru, a curve a year. Forecast from the end of 2009, beside what came:"
    yield forecast.to_frame().assign(actual=sea.iloc[-12:].to_numpy()).iloc[::3]


def _carbon_dioxide(folder: Path) -> Scene:
    co2 = lw.dataset("co2")
    fit = lw.Auto().fit(co2)
    yield "Carbon dioxide at Mauna Loa. What it found:"
    yield from (fill(finding, 100, initial_indent="- ", subsequent_indent="  ") for finding in fit.findings)
    yield fit.forecast(3).to_frame()
    write_csv(co2.reset_index(), folder / "co2.csv")
    lw.write_report(fit, folder / "report.html", 24)
    yield f"Open {folder / 'report.html'} in a browser. The command that makes it is:\n"
    yield f"    lagwise forecast {folder / 'co2.csv'} --horizon 24 --report report.html\n"
