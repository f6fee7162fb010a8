"""One small object of each kind that can be saved.

`python -m tests.formats.kinds NAME ...` writes this version's file for each name, with the forecast that it gives.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lagwise as lw
from lagwise.core.data import prepare
from lagwise.core.saving import FORMAT_VERSION
from lagwise.smoothing import version1
from lagwise.workflow.auto.window import Windowed
from lagwise.workflow.auto.wrappers import Latest, Logged

FOLDER = Path(__file__).parent


def shop():
    """Ten weeks of a shop that is shut on Sundays."""
    days = pd.date_range("2024-01-01", periods=70)
    return pd.Series(lw.dataset("nile")["flow"].to_numpy()[30:] * (days.day_of_week < 6), days)


def makers():
    """By name, a function that makes the object."""
    macro, sea = lw.dataset("macro")[:80], lw.dataset("elnino")["temperature"][:144]
    spots, years = lw.dataset("sunspots")["sunspots"][:160], sea.to_numpy().reshape(-1, 12)
    rates, interest = macro[["unemployment", "inflation"]], macro["interest"]
    days = pd.date_range("2021-01-04", periods=402)
    shops = [
        prepare(pd.Series(np.resize(sea[i : i + 7], 400) + np.resize(spots, 400) / 50, days[:400])) for i in range(3)
    ]
    return {
        "armax": lambda: lw.ARMAX(1, 1, 1, 3).fit(rates, interest),
        "armax-delays": lambda: lw.ARMAX(1, 1, 1, [1, 3]).fit(interest, rates, experiments=np.arange(80) // 40),
        "armax-els": lambda: lw.ARMAX(1, 1, method="els").fit(rates @ np.array([1, 1j])),
        "tracker": lambda: lw.ARMAX(1, 1, 1, 3).fit(rates, interest).track(0.99),
        "robust": lambda: lw.RobustARIMA().fit(lw.dataset("nile")["flow"]),
        "robust-seasonal": lambda: lw.RobustARIMA((1, 0, 0), (0, 1, 1), transform="log").fit(sea),
        "neural-ensemble": lambda: lw.NeuralAR(lags=2, hidden=2, restarts=1).fit(spots),
        "neural-stepwise": lambda: lw.NeuralAR(lags=2, method="stepwise").fit(spots),
        "functional-ensemble": lambda: lw.FunctionalAR().fit(sea[:-5]),
        "functional-inputs": lambda: lw.FunctionalAR().fit(years, spots.to_numpy()[:12]),
        "functional-sieve": lambda: lw.FunctionalAR(method="sieve").fit(years),
        "functional-fpca": lambda: lw.FunctionalAR(method="fpca").fit(years),
        "functional-ridge": lambda: lw.FunctionalAR(method="ridge").fit(years),
        "functional-kernel": lambda: lw.FunctionalAR(method="kernel").fit(years),
        "ets": lambda: lw.ETS().fit(sea),
        "ets-textbook": lambda: lw.ETS("mul", "add", "mul", False).fit(sea),
        "theta": lambda: lw.Theta().fit(sea),
        "smoothing-version1": lambda: version1_smoothers(sea),
        "intermittent": lambda: lw.Intermittent().fit((spots[:80] / 30).round(), interest.to_numpy()),
        "intermittent-pooled": lambda: pooled_counts((spots / 30).round()),
        "intermittent-tsb": lambda: lw.Intermittent("tsb").fit((spots / 30).round()),
        "naive": lambda: lw.Naive(4).fit(rates),
        "structural": lambda: lw.Structural(holidays="DE", events={"fair": "2024-02-01"}).fit(shop()),
        "quantile": lambda: lw.QuantileNet(4).fit(rates["inflation"], interest),
        "quantile-panel": lambda: lw.QuantileNet(3, "US", {"sale": days[[9, 401]]})._pooled(shops)._fit_data(shops[0]),
        "pretrained": lambda: lw.Pretrained("amazon/chronos-bolt-small").fit(sea),
        "statespace-linear": lambda: lw.StateSpace(2, 0, 2).fit(rates, interest),
        "statespace-networks": lambda: lw.StateSpace(1, 1, 1).fit(rates["inflation"], interest - 4),
        "auto": lambda: lw.Auto().fit(sea),
        "auto-inputs": lambda: lw.Auto().fit(rates, interest),
        "auto-version1": lambda: lw.load(FOLDER / "version1" / "auto.lw"),
        "auto-closed": lambda: lw.Auto(bounds=(0, 2000)).fit(shop(), shop() > 0),
        "auto-disrupted": lambda: lw.Auto().fit(sea * np.where(sea.index.year == 1958, 0.1, 1)),
        "auto-wrappers": lambda: lw.Auto(models=[Logged(Latest(lw.Theta(), 100))]).fit(sea),
        "auto-window": lambda: lw.Auto(models=[Windowed(lw.Theta(), 60)]).fit(sea),
    }


def version1_smoothers(y):
    fit = lw.ETS().fit(y)
    return version1.fit_of(fit._smoothers, fit._weights, y.to_numpy()[:4], fit._data)


def pooled_counts(y):
    return lw.Intermittent(period=11)._pooled([prepare(y[:80]), prepare(y[80:])]).fit(y[-20:])


def forecast_of(saved):
    data = getattr(saved, "_data", None)
    exog = np.ones((3, len(data.exog_columns))) if data is not None and data.exog_columns else None
    return saved.forecast(3, exog, level=90)


def forecast_numbers(saved, centre="mean"):
    table = forecast_of(saved).to_frame(quantiles=0.5)
    values = table[[centre, "lo-90", "hi-90"]].to_numpy()
    return {
        "ds": [str(time) for time in table["ds"][:3]],
        "numbers": [*values.real.ravel().tolist(), *values.imag[0].tolist()],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", lw.LagwiseWarning)
    folder = FOLDER / f"version{FORMAT_VERSION}"
    if (folder / "SHA256SUMS").exists():
        sys.exit(f"Version {FORMAT_VERSION} is released, so its files stay as they are. Raise FORMAT_VERSION.")
    folder.mkdir(exist_ok=True)
    for name in sys.argv[1:]:
        saved = makers()[name]()
        saved.save(folder / f"{name}.lw")
        (folder / f"{name}.json").write_text(json.dumps(forecast_numbers(saved)) + "\n")
