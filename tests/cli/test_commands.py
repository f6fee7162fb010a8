import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.cli.choose import model_of
from lagwise.cli.output import print_table
from lagwise.core.errors import warn
from lagwise.core.registry import FAMILIES

PLANT = "plant.csv --target level --exog valve --model armax --ar 2 --ma 2 --exog-lags 2 --delay 2"
MODEL = lw.ARMAX(2, 2, 2, 2)


def test_a_forecast_is_the_librarys(lagwise, plant):
    table = lagwise(f"forecast {PLANT} --horizon 2").table
    expected = MODEL.fit(plant["level"], plant["valve"]).forecast(2).to_frame()
    assert list(table.columns) == ["unique_id", "ds", "mean", "lo-80", "hi-80", "lo-95", "hi-95"]
    assert table["ds"].tolist() == ["2024-07-19", "2024-07-20"]
    assert_allclose(table.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-9)


def test_last_rows_with_no_target_are_the_future_inputs(lagwise, plant):
    text = plant.assign(level=plant["level"][:-5]).to_csv()
    table = lagwise(f"forecast {PLANT}".replace("plant.csv", "-"), stdin=text).table
    assert_allclose(table["mean"], MODEL.fit(plant["level"][:-5], plant["valve"][:-5]).forecast(5, plant["valve"]).mean)


def test_without_future_inputs_the_default_horizon_is_the_delay(lagwise, plant):
    assert len(lagwise(f"forecast {PLANT}").table) == 2


def test_a_gap_in_an_input_is_filled_aloud(lagwise, plant):
    plant.drop(plant.index[50]).to_csv("plant.csv")
    result = lagwise(f"forecast {PLANT}")
    assert len(result.table) == 2
    assert "1 missing value of 'valve', the first at 2024-02-20" in result.err


@pytest.mark.parametrize(
    "model", ["auto", "armax", "robust --order 2,0,1", "neural --lags 2 --hidden 1", "functional --period 7"]
)
def test_every_model_forecasts_every_numeric_column(lagwise, plant, model):
    table = lagwise(f"forecast plant.csv --horizon 3 --level 50 --model {model}").table
    assert table["unique_id"].tolist() == ["valve"] * 3 + ["level"] * 3
    assert (table["lo-50"] < table["hi-50"]).all()
    assert_allclose(table["mean"], [0] * 3 + [20] * 3, atol=6)


def test_a_saved_fit_forecasts_newer_data(lagwise, plant):
    plant[:150].to_csv("early.csv")
    assert "exog.L2.valve" in lagwise(f"fit {PLANT} --save plant.lw".replace("plant.csv", "early.csv")).out
    fit = MODEL.fit(plant["level"][:150], plant["valve"][:150])
    assert_allclose(lagwise("forecast --load plant.lw").table["mean"], fit.forecast(2).mean)
    assert lagwise("forecast plant.csv --load plant.lw --out next.csv").out == ""
    assert_allclose(pd.read_csv("next.csv")["mean"], fit.apply(plant["level"], plant["valve"]).forecast(2).mean)


def test_backtest(lagwise, plant):
    expected = lw.backtest(MODEL, plant["level"], plant["valve"], h=2, windows=3, refit=False)
    line = f"backtest {PLANT} --horizon 2 --windows 3 --frozen"
    assert_allclose(lagwise(line).table.set_index("model"), expected.scores)
    assert_allclose(lagwise(f"{line} --by horizon").table["mae"], expected.by_horizon["mae"])


def test_clean_says_what_it_changed_and_why(lagwise):
    flow = lw.dataset("nile")["flow"]
    flow[[1920, 1950]] = np.nan, 9000
    flow.to_csv("nile.csv")
    table = lagwise("clean nile.csv").table.set_index("ds")
    assert table.loc[[1899, 1920, 1950], "action"].tolist() == ["kept", "filled", "replaced"]
    assert table.loc[[1899, 1920, 1950], "kind"].tolist() == ["level shift", "gap", "additive"]
    assert table.loc[[1920, 1950], "cleaned"].between(700, 1000).all()
    untouched = table[table["action"].isna()]
    assert untouched["cleaned"].equals(untouched["y"])


def test_many_series_with_one_failure_give_a_partial_result(lagwise, plant):
    parts = {"north": plant, "tiny": plant[:2], "south": plant[50:]}
    pd.concat(parts, names=["site"]).to_csv("sites.csv")
    options = "sites.csv --id site --jobs 1 " + PLANT.removeprefix("plant.csv")
    result = lagwise(f"forecast {options} --horizon 2 --out next.csv")
    assert result.status == 3
    assert "Failed: tiny: y has too few rows" in result.err
    table = pd.read_csv("next.csv")
    assert table["unique_id"].tolist() == ["north", "north", "south", "south"]
    assert_allclose(table["mean"][2:], MODEL.fit(plant["level"][50:], plant["valve"][50:]).forecast(2).mean)
    assert "south,ARMAX" in lagwise(f"backtest {options} --windows 2 --by series").out


def test_gaps_in_inputs_are_filled_within_each_id(lagwise, plant):
    north = plant.assign(level=plant["level"][:-3], valve=plant["valve"].drop(plant.index[[50, 199]]))
    south = plant.assign(level=plant["level"][:-2], valve=plant["valve"][1:])
    pd.concat({"north": north, "south": south}, names=["site"]).to_csv("sites.csv")
    result = lagwise("forecast sites.csv --id site " + PLANT.removeprefix("plant.csv"))
    assert "2 missing values of 'valve', the first at 2024-02-20 of 'north'" in result.err
    for name, rows in {"north": north, "south": south}.items():
        y, valve = rows["level"].dropna(), rows["valve"].interpolate(limit_direction="both")
        expected = MODEL.fit(y, valve[y.index]).forecast(2, valve).mean
        assert_allclose(result.table.query(f"unique_id == '{name}'")["mean"], expected)


@pytest.fixture
def products(plant):
    """products.csv: a column a product, of which one is late, one is too new to fit, and one has stopped."""
    sales = plant["level"]
    frame = pd.DataFrame({"late": sales[120:], "new": sales[-2:], "stopped": sales[:-4] + 5})
    frame.to_csv("products.csv")
    return frame


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--model armax --ar 2 --ma 0 --apart", lw.ARMAX(2, 0)),
        ("--model robust --order 2,0,0 --period 1", lw.RobustARIMA((2, 0, 0), period=1)),
    ],
)
def test_a_sheet_of_products_is_forecast_past_one_that_fails(lagwise, products, flags, model):
    result = lagwise(f"forecast products.csv --horizon 2 {flags} --out next.csv")
    assert result.status == 3
    assert "Wrote next.csv.\nFailed: new: " in result.err
    table = pd.read_csv("next.csv")
    assert table["ds"].tolist() == ["2024-07-19", "2024-07-20"] * 2
    expected = [model.fit(y).forecast(2).mean for y in (products["late"].dropna(), products["stopped"])]
    assert_allclose(table["mean"], np.ravel(expected))
    scores = lagwise(f"backtest products.csv --windows 2 --by series {flags}")
    assert (scores.status, scores.out.count(type(model).__name__)) == (3, 2)


def test_a_joint_fit_that_fails_offers_apart(lagwise, products):
    assert "Or pass --apart" in lagwise("forecast products.csv").err


@pytest.mark.parametrize("command", ["clean", "fit --model robust"])
def test_clean_and_fit_take_ids_and_name_a_series_that_fails(lagwise, products, command):
    products.melt(var_name="product", ignore_index=False).dropna().to_csv("long.csv")
    by_id, by_column = (
        lagwise(f"{command} {file} --order 1,0,0 --period 1") for file in ("long.csv --id product", "products.csv")
    )
    assert (by_id.status, by_column.status) == (3, 3)
    assert "Failed: new: " in by_id.err
    assert "stopped" in by_id.out
    assert by_id.out == by_column.out


@pytest.mark.parametrize(("name", "message"), [("next.xlsx", "writes no .xlsx"), ("-", "standard output")])
def test_a_result_is_not_written_under_a_misleading_name(lagwise, plant, name, message):
    assert message in lagwise(f"forecast plant.csv --out {name}").err
    assert not Path(name).exists()


def test_another_dialect_gives_the_same_forecast(lagwise, plant):
    text = "Plant log\n\n" + plant[::-1].rename(columns=str.upper).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")
    expected = lagwise(f"forecast {PLANT}").table
    Path("plant.csv").write_text(text, "utf-16")
    assert_allclose(lagwise(f"forecast {PLANT}").table["mean"], expected["mean"])


def test_names_stay_text_in_csv_and_on_a_terminal(lagwise, plant, monkeypatch):
    plant.rename(columns={"level": "=[red]$x$", "valve": "a\x1b[2Jb"}).to_csv("odd.csv")
    line = "forecast odd.csv --model armax --ar 1 --ma 0 --horizon 1"
    assert "\n'=[red]$x$," in lagwise(line).out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    result = lagwise(line)
    assert "\n=[red]$x$  2024-07-19" in result.out
    assert "\x1b[2J" not in result.out + result.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast absent.csv", "absent.csv"),
        ("forecast", "FILE is missing"),
        ("forecast plant.csv --target height", "'valve' and 'level'"),
        ("forecast plant.csv --target level --exog level", "both --target and --exog"),
        ("forecast plant.csv --model arima", "'armax'"),
        ("forecast plant.csv --ar 2", "--ar is not an option of --model auto. Leave it out, or pass --model armax."),
        ("forecast plant.csv --model robust --order 1,1", "three whole numbers"),
        ("forecast plant.csv --horizon 0", "--horizon is 0"),
        ("forecast plant.csv --level 0.9", "percentage"),
        ("forecast plant.csv --jobs 2", "only one fit to make"),
        (f"forecast {PLANT} --horizon 5", "needs 3. End FILE with 3 rows"),
        ("forecast plant.csv --load plant.csv", "not a lagwise model file"),
        ("forecast plant.csv --load x.lw --model armax", "comes from --load"),
        ("forecast plant.csv --model armax --ar 150", "too few rows"),
        ("forecast plant.csv --report plant.csv", "would be overwritten"),
        ("forecast plant.csv --report absent/page.html", "does not exist"),
        ("forecast plant.csv --model robust --report page.html", "Pass --target"),
        ("backtest plant.csv --by colour", "'horizon'"),
        ("clean plant.csv --target valve --transform log", "Series 'valve': "),
    ],
)
def test_bad_input_gets_one_message_and_spares_the_old_output(lagwise, plant, line, message):
    Path("old.csv").write_text("precious")
    result = lagwise(f"{line} --out old.csv")
    assert (result.status, result.out, result.err.count("Error: ")) == (2, "", 1)
    assert message in result.err.splitlines()[-1]
    assert Path("old.csv").read_text() == "precious"


def test_ctrl_c_ends_quietly(lagwise, plant, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(lw.RobustARIMA, "_fit", interrupted)
    result = lagwise("forecast plant.csv --out next.csv")
    assert result.status == 130
    assert not Path("next.csv").exists()


def test_the_demo_shows_each_model_and_writes_a_report(lagwise):
    result = lagwise("demo")
    assert result.status == 0
    assert [family.model for family in FAMILIES if family.model.lower() not in result.out.lower()] == ["Pretrained"]
    for phrase in ("1899  level shift", "order 1, delay 3 and gain 2.0", "season repeats every 12"):
        assert phrase in result.out
    for cause, truth in {"promotion": 25, "Thanksgiving": -200}.items():
        assert float(re.search(rf"^{cause}[a-zA-Z ]*(\S+)", result.out, re.MULTILINE)[1]) == pytest.approx(
            truth, rel=0.15
        )
    assert "Forecast of co2" in Path("lagwise-demo/report.html").read_text("utf-8")


def test_help_loads_no_heavy_library():
    code = "import sys, lagwise.cli\ntry: lagwise.cli.main()\n"
    code += "finally: print({'numba', 'matplotlib', 'pandas'} & set(sys.modules))"
    result = subprocess.run(
        [sys.executable, "-c", code, "forecast", "--help"], capture_output=True, text=True, check=True
    )
    assert "--horizon" in result.stdout
    assert result.stdout.endswith("set()\n")


def test_a_column_of_text_is_an_input(lagwise):
    rng = np.random.default_rng(0)
    events = np.r_[rng.choice(["", "fair", "sale"], 120), ["sale", "fair", ""]]
    sold = 50 + 20 * (events == "sale") - 10 * (events == "fair") + rng.normal(0, 0.3, 123)
    frame = pd.DataFrame({"event": events, "sold": sold}, pd.date_range("2024-01-01", periods=123, name="day"))
    frame.iloc[120:, 1] = np.nan
    frame.to_csv("shop.csv")
    pd.concat([frame.assign(shop="a"), frame.assign(shop="b")]).to_csv("shops.csv")
    model = "--exog event --model armax --ar 0 --ma 0 --exog-lags 1 --delay 0"
    lagwise(f"fit shop.csv {model} --save m.lw")
    for line in (f"shop.csv {model}", "shop.csv --load m.lw", f"shops.csv --id shop --jobs 1 {model}"):
        np.testing.assert_allclose(lagwise(f"forecast {line}").table["mean"][-3:], [70, 40, 50], atol=0.3)


def test_orders_are_counted_by_day(lagwise):
    days = np.repeat(pd.date_range("2024-01-01", periods=30), [2, 0, 4] * 10)
    pd.DataFrame({"day": days, "items": 2, "total": 9.5}).to_csv("orders.csv", index=False)
    table = lagwise("forecast orders.csv --freq D --aggregate count --model armax --ar 0 --ma 0 --horizon 1").table
    assert table[["unique_id", "mean"]].to_numpy().tolist() == [["count", pytest.approx(2)]]


@pytest.mark.parametrize("line", ["forecast --out", "forecast --report", "backtest --out", "fit --save"])
def test_the_file_of_events_is_not_overwritten(lagwise, plant, line):
    Path("events.csv").write_text(events := "event,date\nfair,2024-02-01\n")
    result = lagwise(f"{line} events.csv plant.csv --target level --model structural --events events.csv")
    assert "would be overwritten" in result.err
    assert Path("events.csv").read_text() == events


@pytest.mark.parametrize(("freq", "rows"), [("h", 24), ("D", 7), ("B", 10), ("MS", 12), ("QS", 8), ("YS", 10)])
def test_the_default_horizon_is_about_a_season(lagwise, freq, rows):
    y = pd.Series(np.sin(np.arange(60) ** 2), pd.date_range("1990", periods=60, freq=freq, name="date"), name="y")
    assert len(lagwise("forecast - --model naive", stdin=y.to_csv()).table) == rows


def test_quantiles_are_the_librarys(lagwise, plant):
    table = lagwise("forecast plant.csv --target level --model naive --quantiles 0.9,0.1 --quantiles 0.5").table
    expected = lw.Naive().fit(plant["level"]).forecast(7)
    assert list(table.columns[-3:]) == ["0.1", "0.5", "0.9"]
    assert_allclose(table["0.9"], expected.quantile(0.9))


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ({"bounds": "0,none"}, lw.Auto(bounds=(0, None))),
        ({"model": "Structural", "periods": "7,365.25"}, lw.Structural(periods=(7, 365.25))),
        ({"model": "structural", "period": 7}, lw.Structural(periods=(7,))),
        ({"model": "robust", "order": "(1, 0, 2)", "transform": "0.5"}, lw.RobustARIMA((1, 0, 2), transform=0.5)),
        ({"model": "robust", "seasonal_order": "0,1,1"}, lw.RobustARIMA(seasonal_order=(0, 1, 1))),
        ({"model": "statespace", "order": "2", "delay": "1,15"}, lw.StateSpace(2, delay=(1, 15))),
        ({"model": "armax", "delay": "1,auto"}, lw.ARMAX(delay=(1, None))),
    ],
)
def test_flags_become_the_models_options(flags, model):
    assert model_of(dict(flags)) == model


def test_a_flood_of_warnings_is_cut_short(lagwise, plant, monkeypatch):
    def warning_often(*arguments):
        for number in [0, *range(30)]:
            warn(lw.DataWarning, f"number {number}")

    monkeypatch.setattr("lagwise.cli.commands.forecast", warning_often)
    expected = [f"Warning: number {number}" for number in range(10)]
    assert lagwise("forecast plant.csv").err.splitlines() == [*expected, "Further warnings are not shown."]


def test_a_table_on_a_terminal_is_aligned_by_the_width_of_its_letters(capsys):
    print_table(pd.DataFrame({"unique_id": ["売上", "b"], "mean": [101.5, 99.25], "hi-95": [1200.0, np.nan]}))
    assert capsys.readouterr().out.splitlines() == [
        "unique_id     mean     hi-95",
        "売上       101.500  1200.000",
        "b           99.250         -",
    ]


def test_the_version_is_printed(lagwise):
    assert lagwise("--version").out == f"lagwise {lw.__version__}\n"
