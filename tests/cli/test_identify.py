import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw

LINEAR = "--target level --exog valve --order 2 --hidden 0"


def test_the_last_third_is_simulated_and_the_fit_is_kept(lagwise, plant, tmp_path):
    table = lagwise(f"identify plant.csv {LINEAR} --save plant.lw --report plant.html").table
    fit, rest = lw.load("plant.lw"), plant[133:]
    assert (len(fit.resid), fit.model.delay) == (133, 2)
    assert_allclose(table["fit"], fit.compare(rest[["level"]], rest[["valve"]]).fit_percent)
    page = (tmp_path / "plant.html").read_text("utf-8")
    assert f"{table['fit'][0]:.1f}% on the test rows" in page
    assert "The Bode plots" in page


def test_experiments_and_a_second_file(lagwise, plant):
    pd.concat([plant[:100].assign(run="a"), plant[100:].assign(run="b")]).to_csv("runs.csv")
    result = lagwise(f"identify runs.csv {LINEAR} --experiment run --validate runs.csv --save runs.lw")
    assert_allclose(result.table["fit"], result.table["fit_estimation"])
    assert lw.load("runs.lw")._data.breaks == (100,)
    assert "Fitted ARMAX" in lagwise("identify runs.csv --exog valve --experiment run --model armax").err


def test_records_with_different_sampling_times_are_refused(lagwise, plant):
    for name, step in (("fast", "10s"), ("slow", "30s")):
        plant.set_axis(pd.date_range("2024", periods=len(plant), freq=step, name="time")).to_csv(f"{name}.csv")
    assert "from 10 to 30" in lagwise(f"identify fast.csv {LINEAR} --validate slow.csv").err
    assert lagwise(f"identify fast.csv {LINEAR} --validate slow.csv --freq 30s").status == 0


def test_a_simulation_worse_than_the_mean_is_warned_of(lagwise, plant):
    quiet = plant.assign(level=plant["valve"].shift(2).fillna(0) + 0.05 * plant["level"])
    quiet.to_csv("quiet.csv")
    quiet.assign(valve=-plant["valve"]).to_csv("reversed.csv")
    assert "worse than its mean" not in lagwise(f"identify quiet.csv {LINEAR}").err
    assert "'level' is worse than its mean" in lagwise(f"identify quiet.csv {LINEAR} --validate reversed.csv").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target level", "--exog is missing"),
        (f"{LINEAR} --split 70", "--split is 70"),
        (f"{LINEAR} --split 0.05", "too few rows"),
        (f"{LINEAR} --split 0.5 --validate plant.csv", "--split cannot be used"),
        (f"{LINEAR} --save plant.csv", "would be overwritten"),
        ("--exog valve --order 1,1,1", "number of states"),
        ("--exog valve --model neural --order 2", "pass --model statespace."),
        (f"{LINEAR} --id run", "is 'run', but the columns are"),
    ],
)
def test_bad_flags_are_named(lagwise, plant, flags, message):
    result = lagwise(f"identify plant.csv {flags}")
    assert result.status == 2
    assert message in result.err
