"""One small object of each kind that can be saved. `python -m tests.formats.kinds` writes this version's files."""

import json
import warnings
from pathlib import Path

import numpy as np

import lagwise as lw
from lagwise.core.saving import FORMAT_VERSION

FOLDER = Path(__file__).parent


def objects():
    macro, sea = lw.dataset("macro")[:80], lw.dataset("elnino")["temperature"][:144]
    spots, years = lw.dataset("sunspots")["sunspots"][:160], sea.to_numpy().reshape(-1, 12)
    rates, interest = macro[["unemployment", "inflation"]], macro["interest"]
    yield "armax", lw.ARMAX(1, 1, 1, 3).fit(rates, interest)
    yield "armax-els", lw.ARMAX(1, 1, method="els").fit(rates @ np.array([1, 1j]))
    yield "tracker", lw.ARMAX(1, 1, 1, 3).fit(rates, interest).track(0.99)
    yield "robust", lw.RobustARIMA().fit(lw.dataset("nile")["flow"])
    yield "robust-seasonal", lw.RobustARIMA((1, 0, 0), (0, 1, 1), transform="log").fit(sea)
    yield "neural-ensemble", lw.NeuralAR(lags=2, hidden=2, restarts=1).fit(spots)
    yield "neural-stepwise", lw.NeuralAR(lags=2, method="stepwise").fit(spots)
    yield "functional-ensemble", lw.FunctionalAR().fit(sea[:-5])
    yield "functional-inputs", lw.FunctionalAR().fit(years, spots.to_numpy()[:12])
    for method in ("sieve", "fpca", "ridge", "kernel"):
        yield f"functional-{method}", lw.FunctionalAR(method=method).fit(years)
    yield "auto", lw.Auto().fit(sea)
    yield "auto-inputs", lw.Auto().fit(rates, interest)


def forecast_numbers(saved):
    exog = np.ones(3) if getattr(saved, "_data", None) is not None and saved._data.exog_columns else None
    table = saved.forecast(3, exog, level=90).to_frame()
    values = table[["mean", "lo-90", "hi-90"]].to_numpy()
    return {
        "ds": [str(time) for time in table["ds"][:3]],
        "numbers": [*values.real.ravel().tolist(), *values.imag[0].tolist()],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", lw.LagwiseWarning)
    folder, expected = FOLDER / f"version{FORMAT_VERSION}", {}
    folder.mkdir()  # a released version's files must never be written again
    for name, saved in objects():
        saved.save(folder / f"{name}.lw")
        expected[name] = forecast_numbers(saved)
    (folder / "forecasts.json").write_text(json.dumps(expected) + "\n")
