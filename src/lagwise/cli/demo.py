"""`lagwise demo`: each family at work, on a bundled series or a simulated one. Every figure is computed as it runs."""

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
        "Structural: what holidays and promotions are worth": _shop(),
        "Intermittent: how many spare parts to stock": _spare_part(),
        "ETS, Theta and QuantileNet: a backtest": _backtest(),
        "RobustARIMA: outliers and level shifts": _nile(),
        "ARMAX: several series at once": _economy(),
        "StateSpace: a plant from its log": _plant(),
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


def _shop() -> Scene:
    rng = np.random.default_rng(0)
    days = pd.date_range("2022-01-01", "2023-12-31")
    promotion = pd.Series(rng.random(len(days)) < 0.1, days, name="promotion")
    weekday_effects = np.array([-15, -20, -10, 0, 20, 45, -20])
    thanksgiving = days.isin(pd.to_datetime(["2022-11-24", "2023-11-23"]))
    sales = 300 + weekday_effects[days.day_of_week] + 25 * promotion - 200 * thanksgiving + rng.normal(0, 8, len(days))
    yield "Two years of simulated daily sales. A promotion adds 25, and Thanksgiving takes away 200. It finds:"
    effects = lw.Structural(holidays="US").fit(sales.rename("sales"), promotion).effects
    shown = effects.filter(regex="promotion|Thanksgiving", axis=0)
    yield shown[["effect", "lo-95", "hi-95"]].reset_index(names="cause")


def _spare_part() -> Scene:
    weeks = pd.date_range("2022-01-03", periods=104, freq="W-MON")
    sold = pd.Series(np.random.default_rng(0).poisson(0.4, len(weeks)), weeks, name="sold")
    yield f"A simulated part that sold nothing in {(sold == 0).sum()} of {len(sold)} weeks. To cover the next eight:"
    demand = lw.Intermittent().fit(sold).forecast(8).sample(5000, rng=0).sum(axis=1)
    service_levels = [0.5, 0.9, 0.99]
    stock = np.quantile(demand, service_levels, method="higher").astype(int)
    yield pd.DataFrame({"service level": [f"{level:.0%}" for level in service_levels], "stock": stock})


def _backtest() -> Scene:
    sea = lw.dataset("elnino")["temperature"]
    yield "The Pacific's monthly temperature off Peru, fitted up to 2000 and forecast a year at a time:"
    models = (lw.ETS(), lw.Theta(), lw.QuantileNet(horizon=12))
    scores = pd.concat([lw.backtest(model, sea, h=12, windows=10, refit=False).scores for model in models])
    yield scores.groupby(level=0).first().sort_values("mae")[["mae", "rmse"]].reset_index()


def _plant() -> Scene:
    rng = np.random.default_rng(0)
    valve = np.repeat(rng.standard_normal(120), 5)
    tank = lw.ARMAXProcess(A=[0.8], B=[0.4], noise_cov=0.03**2, delay=3)
    level = tank.simulate(len(valve), valve, rng=rng)
    yield "A simulated tank, whose level follows its valve with a delay of 3 steps and a gain of 2."
    fit = lw.StateSpace(hidden=0).fit(level[:400], valve[:400])
    fit_percent = fit.compare(level[400:], valve[400:]).fit_percent.iloc[0]
    yield (
        f"From 400 rows it finds order {fit.model.order}, delay {fit.model.delay} and gain "
        f"{fit.process.gain().item():.2f}. It simulates the next 200 from the valve alone, with a fit of "
        f"{fit_percent:.0f}%."
    )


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
    yield "The Pacific's temperature again, as a curve a year. Forecast from the end of 2009, beside what came:"
    yield forecast.to_frame().assign(actual=sea.iloc[-12:].to_numpy()).iloc[::3]


def _carbon_dioxide(folder: Path) -> Scene:
    co2 = lw.dataset("co2")
    fit = lw.Auto().fit(co2)
    yield "Carbon dioxide at Mauna Loa. What it found:"
    yield from (fill(finding, 100, initial_indent="- ", subsequent_indent="  ") for finding in fit.findings)
    yield fit.forecast(3).to_frame()
    write_csv(co2.reset_index(), folder / "co2.csv")
    lw.write_report(fit, folder / "report.html", 24)
    yield f"Open {folder / 'report.html'} in a browser. This command makes such a page:\n"
    yield f"    lagwise forecast {folder / 'co2.csv'} --horizon 24 --report report.html\n"
