"""What every model must do. A family subclasses `Contract` and supplies the fixture `case`."""

import copy
import dataclasses
import io
import pickle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw

H = 5
NAME = "cost <b>$x_1$ [red]"


class Case(NamedTuple):
    model: Any
    y: np.ndarray  # one or two dimensions
    exog: np.ndarray | None = None  # two dimensions, with H more rows than y
    freq: str = "D"
    tolerance: float = 1e-5  # for a change of units, as a share of y's spread

    @property
    def past(self):
        return None if self.exog is None else self.exog[: len(self.y)]

    @property
    def future(self):
        return None if self.exog is None else self.exog[len(self.y) :]

    def labelled(self):
        """y, the past inputs and the future inputs, on dates that state no frequency; and the future dates."""
        dates = pd.DatetimeIndex(
            list(pd.date_range("2001-01-01", periods=len(self.y) + H, freq=self.freq)), name="when"
        )
        past = dates[: len(self.y)]
        if self.y.ndim == 1:
            y = pd.Series(self.y, past, name=NAME)
        else:
            y = pd.DataFrame(self.y, past, [NAME, *(f"out{i}" for i in range(1, self.y.shape[1]))])
        if self.exog is None:
            return y, None, None, dates[-H:]
        exog = pd.DataFrame(self.exog[: len(dates)], dates).add_prefix("in")
        return y, exog[:-H], exog[-H:], dates[-H:]


def numbers(fit, future):
    forecast = fit.forecast(H, future)
    parts = fit.fittedvalues, forecast.mean, forecast.lower(80), forecast.upper(95), fit.simulate(H, future)
    return np.concatenate([np.ravel(part) for part in parts])


class Contract:
    """Give `case` class scope, so that each case is fitted once for all the tests."""

    @pytest.fixture(scope="class")
    @classmethod
    def fit(cls, case):
        return case.model.fit(case.y, case.past)

    @pytest.fixture(scope="class")
    @classmethod
    def labelled_fit(cls, case):
        return case.model.fit(*case.labelled()[:2])

    def test_arrays_keep_their_shape(self, case, fit):
        forecast = fit.forecast(H, case.future)
        assert fit.fittedvalues.shape == fit.resid.shape == case.y.shape
        assert_allclose(fit.resid, case.y - fit.fittedvalues)
        for values in (forecast.mean, forecast.lower(80), forecast.upper(95), fit.simulate(H, case.future)):
            assert isinstance(values, np.ndarray)
            assert values.shape == (H, *case.y.shape[1:])
            assert np.isfinite(values).all()

    def test_intervals_are_nested(self, case, fit):
        forecast = fit.forecast(H, case.future)
        bounds = np.real(
            [forecast.lower(95), forecast.lower(80), forecast.median, forecast.upper(80), forecast.upper(95)]
        )
        assert (np.diff(bounds, axis=0) >= 0).all()
        assert (bounds[-1] > bounds[0]).all()

    def test_quantiles_mean_and_paths_describe_one_distribution(self, case, fit):
        forecast = fit.forecast(H, case.future, level=())
        assert_allclose(forecast.quantile(0.1), fit.forecast(H, case.future).lower(80))
        paths = forecast.sample(3000, rng=1)
        assert paths.shape == (3000, *forecast.mean.shape)
        for part in (np.real, np.imag) if np.iscomplexobj(paths) else (np.real,):
            for share in (0.1, 0.5, 0.9):  # counts have ties, so the share lies between those with and without them
                quantile = part(forecast.quantile(share))
                assert (np.mean(part(paths) < quantile, axis=0) < share + 0.04).all()
                assert (np.mean(part(paths) <= quantile, axis=0) > share - 0.04).all()
            assert (np.abs(part(paths.mean(axis=0) - forecast.mean)) <= 0.08 * part(paths).std(axis=0) + 1e-9).all()
        assert_array_equal(pickle.loads(pickle.dumps(forecast)).sample(3), forecast.sample(3))

    def test_labels_continue_into_the_forecast(self, case, labelled_fit):
        y, _, future, dates = case.labelled()
        forecast = labelled_fit.forecast(H, future)
        assert labelled_fit.resid.index.equals(y.index)
        for values in (forecast.mean, forecast.lower(95), labelled_fit.simulate(H, future)):
            assert type(values) is type(y)
            assert list(values.index) == list(dates)
            assert list(pd.DataFrame(values).columns) == list(pd.DataFrame(y).columns)
        table = forecast.to_frame()
        assert list(table.columns) == ["unique_id", "ds", "mean", "lo-80", "hi-80", "lo-95", "hi-95"]
        assert_array_equal(table["mean"][table["unique_id"] == NAME], pd.DataFrame(forecast.mean)[NAME])

    def test_input_is_left_unchanged_and_not_kept(self, case, fit):
        y, exog = case.y.copy(), copy.copy(case.past)
        again = case.model.fit(y, exog)
        assert_array_equal(y, case.y)
        assert_array_equal(exog, case.past)
        y[:] = 0
        again.fittedvalues[:] = 0
        assert_array_equal(again.resid, fit.resid)

    def test_the_same_answer_twice(self, case, fit):
        y = case.y.copy()
        y.flags.writeable = False
        assert_array_equal(numbers(case.model.fit(y, case.past), case.future), numbers(fit, case.future))

    def test_simulation_follows_its_seed(self, case, fit):
        assert not np.array_equal(fit.simulate(H, case.future, rng=1), fit.simulate(H, case.future, rng=2))

    def test_model_and_fit_are_frozen(self, case, fit):
        assert type(fit.model) is type(case.model)
        with pytest.raises(dataclasses.FrozenInstanceError):
            fit.model = None
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(case.model, dataclasses.fields(case.model)[0].name, 1)

    def test_save_and_load(self, case, labelled_fit, tmp_path):
        future = case.labelled()[2]
        labelled_fit.save(tmp_path / "model.lw")
        loaded = lw.load(tmp_path / "model.lw")
        assert loaded.model == labelled_fit.model
        assert_array_equal(numbers(loaded, future), numbers(labelled_fit, future))
        pd.testing.assert_frame_equal(
            loaded.forecast(H, future).to_frame(), labelled_fit.forecast(H, future).to_frame()
        )
        assert str(loaded.summary()) == str(labelled_fit.summary())

    def test_pickle_and_copy(self, case, fit):
        assert pickle.loads(pickle.dumps(case.model)) == case.model
        for twin in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
            assert_array_equal(numbers(twin, case.future), numbers(fit, case.future))

    @pytest.mark.parametrize("factor", [1e-6, 1e7])
    def test_change_of_units(self, case, fit, factor):
        scaled = case._replace(y=case.y * factor, exog=None if case.exog is None else case.exog / factor)
        ours, theirs = case.model.fit(scaled.y, scaled.past).forecast(H, scaled.future), fit.forecast(H, case.future)
        margin = case.tolerance * np.nanstd(case.y)
        assert_allclose(ours.mean / factor, theirs.mean, rtol=0, atol=margin)
        assert_allclose(ours.upper(95) / factor, theirs.upper(95), rtol=0, atol=margin)

    def test_apply_to_the_same_data_changes_nothing(self, case, fit):
        again = fit.apply(case.y, case.past)
        assert_allclose(again.fittedvalues, fit.fittedvalues, rtol=1e-9)
        assert_allclose(again.forecast(H, case.future).mean, fit.forecast(H, case.future).mean, rtol=1e-9)

    def test_apply_never_looks_ahead(self, case, fit):
        cut = 3 * len(case.y) // 4
        spoiled = case.y.copy()
        spoiled[cut:] += 10 * np.nanstd(case.y)
        whole, changed = fit.apply(case.y, case.past).fittedvalues, fit.apply(spoiled, case.past).fittedvalues
        assert np.isfinite(whole[cut]).all()
        assert_allclose(changed[: cut + 1], whole[: cut + 1], rtol=1e-9)
        shorter = fit.apply(case.y[:cut], None if case.exog is None else case.exog[:cut])
        assert_allclose(shorter.fittedvalues, whole[:cut], rtol=1e-9)

    def test_names_appear_as_typed(self, case, labelled_fit):
        assert NAME in str(labelled_fit.summary())
        assert "<b>" not in labelled_fit._repr_html_()
        assert {"statistic", "pvalue"} <= set(labelled_fit.diagnostics().columns)
        for figure in (labelled_fit.plot(), labelled_fit.forecast(H, case.labelled()[2]).plot()):
            figure.savefig(io.BytesIO(), format="svg")
            texts = [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]
            assert not any(NAME in text for text in texts), "a dollar sign was left to start a formula"

    def test_bad_input_is_named(self, case, fit):
        infinite = case.y.copy()
        infinite[7] = np.inf
        with pytest.raises(lw.InputError, match="infinite at row 7"):
            case.model.fit(infinite, case.past)
        with pytest.raises(lw.InputError):
            case.model.fit(case.y[:1], None if case.exog is None else case.exog[:1])
        with pytest.raises(lw.InputError, match="only missing values"):
            case.model.fit(np.full_like(case.y, np.nan), case.past)
        with pytest.raises(lw.InputError, match="h is 0"):
            fit.forecast(0)
        with pytest.raises(lw.InputError, match="percentage"):
            fit.forecast(H, case.future, level=0.95)
        with pytest.raises(lw.InputError, match="without inputs" if case.exog is None else "future row"):
            fit.forecast(50, np.ones(50) if case.exog is None else None)
