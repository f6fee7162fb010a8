"""The tables of docs/validation/robust.md. Name some to print only those: estimates, consistency, kinds, m3."""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import lagwise as lw
from benchmarks.harness import print_table
from lagwise.robust import simulate_contaminated

METHODS = ("ml", "ra", "tra", "bmm", "mixture")
THETA = 0.8
SETTINGS: dict[str, dict[str, Any]] = {
    "none": {"rate": 0},
    "10%, Gaussian with s.d. 10": {"spread": 10},
    "10%, size 4": {"size": 4, "spread": 0},
    "10%, size ±4": {"size": 4, "spread": 0, "symmetric": True},
    "none, Student t₃ noise": {},
}


def moving_average(setting: str, seed: int, rows: int = 200) -> np.ndarray:
    if not SETTINGS[setting]:
        noise = np.random.default_rng(seed).standard_t(3, rows + 1)
        return noise[1:] + THETA * noise[:-1]
    return simulate_contaminated(rows, ma=[THETA], rng=seed, **SETTINGS[setting])["y"].to_numpy()


def fits(setting: str, method: str, samples: int) -> list[Any]:
    model = lw.RobustARIMA((0, 0, 1), method=method)
    return [model.fit(moving_average(setting, seed)) for seed in range(samples)]


def estimates(samples: int = 200) -> None:
    """The RMSE of θ, and beside it how often its 95% interval holds the truth."""

    def cell(setting: str, method: str) -> str:
        errors, deviations = np.array(
            [(f.params.iloc[0] - THETA, f.bse.iloc[0]) for f in fits(setting, method, samples)]
        ).T
        return f"{np.sqrt(np.mean(errors**2)):.3f} ({np.mean(np.abs(errors) < 1.96 * deviations):.0%})"

    print_table(("Outliers", *METHODS), ([name, *(cell(name, method) for method in METHODS)] for name in SETTINGS))


def consistency(rows: int = 100_000) -> None:
    settings: dict[str, dict[str, Any]] = {
        "none": {"rate": 0},
        "5%, size ±1000": {"rate": 0.05, "size": 1000, "spread": 0, "symmetric": True},
        "5%, Gaussian with s.d. 10": {"rate": 0.05},
        "10%, size 4": {"size": 4, "spread": 0},
    }
    models = {f"tra, k = {k}": lw.RobustARIMA((0, 0, 1), method="tra", truncation=k) for k in (1, 2, 5)}
    models |= {method: lw.RobustARIMA((0, 0, 1), method=method) for method in ("ra", "mixture")}

    def lines() -> Iterator[list[str]]:
        for name, options in settings.items():
            y = simulate_contaminated(rows, ma=[THETA], **options)["y"]
            yield [name, *(f"{model.fit(y).params['ma.L1']:.2f}" for model in models.values())]

    print_table(("Outliers", *models), lines())


def kinds(samples: int = 100) -> None:
    """What becomes of one outlier of 6 noise deviations, at row 120 of 200 of an AR(1) with coefficient 0.6."""
    after = np.arange(200) - 120
    effects = {"additive": after == 0, "innovation": (after >= 0) * 0.6 ** np.abs(after), "level shift": after >= 0}

    def line(name: str, effect: Any) -> list[str]:
        series = [simulate_contaminated(200, [0.6], rate=0, rng=seed)["y"] + 6 * effect for seed in range(samples)]
        found = [lw.RobustARIMA((1, 0, 0)).fit(y).outliers["kind"] for y in series]
        verdicts = [table.get(120) for table in found]
        others = np.mean([len(table.drop(120, errors="ignore")) for table in found])
        return [name, *(f"{verdicts.count(kind) / samples:.0%}" for kind in (*effects, None)), f"{others:.2f}"]

    columns = "Planted", *(f"Called {kind}" for kind in effects), "Missed", "Other rows marked"
    print_table(columns, (line(name, effect) for name, effect in effects.items()))


def m3(every: int = 10) -> None:
    from benchmarks.m3 import GROUPS, series

    def scores(number: int, spiked: bool) -> list[float]:
        one = series(number, spiked)
        ahead = lw.RobustARIMA(period=one.period).fit(one.past).forecast(len(one.future))
        error, inside_80 = one.scores(ahead.median, ahead.lower(80), ahead.upper(80))
        return [error, inside_80, one.scores(ahead.median, ahead.lower(95), ahead.upper(95))[1]]

    def line(group: str, spiked: bool) -> list[str]:
        error, *shares = np.mean([scores(number, spiked) for number in GROUPS[group][0][::every]], axis=0)
        return [f"{group}, with spikes" if spiked else group, f"{error:.3f}", *(f"{share:.0%}" for share in shares)]

    lines = (line(group, spiked) for group in GROUPS for spiked in (False, True))
    print_table(("Series", "MASE", "80% holds", "95% holds"), lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lw.LagwiseWarning)
    tables = {table.__name__: table for table in (estimates, consistency, kinds, m3)}
    for name in sys.argv[1:] or tables:
        tables[name]()
