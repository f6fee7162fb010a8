import os
import socket
import sys
import threading

import dask
import dask.dataframe as dd
import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import lagwise as lw
from lagwise.workflow.many import scheduler
from lagwise.workflow.many.scheduler import cluster
from tests.many.pooler import Drift
from tests.many.samples import DRIVEN, MODEL, assert_same, long, months, run_many, series, split
from tests.many.witness import Unloadable, Witness

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def workers():
    lw.forecast_many(long(1), MODEL, 1)  # so that the workers find the kernels compiled
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as running:
        yield running


@pytest.fixture
def client(workers):
    with Client(workers) as connected:
        connected.wait_for_workers(2)
        yield connected


def lazily(frame, partitions=4):
    """Every series is spread over every partition."""
    return dd.from_pandas(frame.sample(frac=1, random_state=0).reset_index(drop=True), npartitions=partitions)


def test_joblib_sends_every_series_to_the_cluster(client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        table = lw.forecast_many(long(20), Witness(tmp_path), 3)
    assert_same(table, lw.forecast_many(long(20), MODEL, 3, n_jobs=1))
    assert Witness(tmp_path).processes() <= set(client.run(os.getpid).values())


@pytest.mark.filterwarnings("ignore::lagwise.SeriesFailedWarning")
def test_cluster_by_address(workers, tmp_path):
    frame = pd.concat([long(8), series("short", months(3))])
    with cluster(workers.scheduler_address):
        result, tested = run_many(frame, Witness(tmp_path), 3), lw.backtest(Witness(tmp_path), frame, h=2, windows=2)
    assert_same(result.table, lw.forecast_many(long(8), MODEL, 3))
    assert list(result.failures) == list(tested.failures) == ["short"]
    assert Witness(tmp_path).processes()
    assert os.getpid() not in Witness(tmp_path).processes()


def test_a_dask_frame_is_read_fitted_and_written_on_the_workers(client, tmp_path):
    frame = pd.concat([long(20), series("short", months(3))])
    lazily(frame).to_parquet(tmp_path / "in")
    lazy = lw.forecast_many(dd.read_parquet(tmp_path / "in"), Witness(tmp_path), 3)
    assert isinstance(lazy, dd.DataFrame)
    assert not Witness(tmp_path).processes()

    with pytest.warns(lw.SeriesFailedWarning) as caught:
        lazy.to_parquet(tmp_path / "out", write_index=False)
    assert [list(w.message.failures) for w in caught if w.category is lw.SeriesFailedWarning] == [["short"]]
    assert_same(pd.read_parquet(tmp_path / "out"), lw.forecast_many(long(20), MODEL, 3))
    assert Witness(tmp_path).processes() <= set(client.run(os.getpid).values())


def test_a_pool_is_the_same_on_a_cluster(client):
    expected = lw.forecast_many(long(20), Drift(), 3, n_jobs=1)
    assert_same(lw.forecast_many(lazily(long(20)), Drift(), 3).compute(), expected)
    with joblib.parallel_config(backend="dask"):
        assert_same(lw.forecast_many(long(20), Drift(), 3), expected)


@pytest.mark.parametrize("as_dask_frame", [False, True])
def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path, as_dask_frame):
    frame = pd.concat([long(30), series("fatal", months(Witness.FATAL_ROWS))])
    model = Witness(tmp_path, spared=os.getpid())
    if as_dask_frame:
        table = lw.forecast_many(lazily(frame), model, 3).compute()
    else:
        with joblib.parallel_config(backend="dask"):
            table = lw.forecast_many(frame, model, 3)
    assert model.has_killed()
    assert_same(table, lw.forecast_many(frame, MODEL, 3, n_jobs=1))


def test_a_task_that_the_cluster_cannot_load_is_an_error_not_a_wait(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(Exception, match=r"deserializ|tests\.absent"):
        lw.forecast_many(long(), Unloadable(), 1)


def test_a_cluster_without_lagwise_is_named(workers, monkeypatch):
    monkeypatch.setattr(scheduler, "find_spec", {}.get)
    with pytest.raises(lw.InputError, match="not installed at 'tcp://127"), cluster(workers.scheduler_address):
        pass


def test_a_cluster_of_one_thread_still_does_the_work(tmp_path):
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK) as small,
        cluster(small.scheduler_address),
    ):
        run_many(long(), Witness(tmp_path), 1)
    assert Witness(tmp_path).threads()
    assert threading.get_ident() not in Witness(tmp_path).threads()


@pytest.mark.filterwarnings("error::FutureWarning")
class TestWithoutCluster:
    @pytest.fixture(autouse=True)
    def _locally(self):
        with dask.config.set(scheduler="synchronous"):
            yield

    @pytest.mark.parametrize("wrap", [lazily, lambda future: future])
    def test_future_inputs(self, wrap):
        past, future = split(long(inputs=True), 3)
        expected = lw.forecast_many(past, DRIVEN, 3, future=future)
        lazy = lw.forecast_many(lazily(past, 9), DRIVEN, 3, future=wrap(future))
        assert_same(lazy.compute(), expected)
        assert lazy.dtypes.equals(lazy.compute().dtypes)
        assert_same(lazy[["unique_id", "mean"]].compute(), expected[["unique_id", "mean"]])

    @pytest.mark.parametrize(
        "arrange",
        [
            lambda rows: rows.set_index("unique_id"),
            lambda rows: rows.set_index("ds"),
            lambda rows: rows.astype({"unique_id": "category"}),
        ],
    )
    def test_keys_as_index_or_categories(self, arrange):
        assert_same(lw.forecast_many(arrange(lazily(long())), MODEL, 2).compute(), lw.forecast_many(long(), MODEL, 2))

    def test_a_series_that_spans_two_files_with_known_divisions(self, tmp_path):
        indexed = long(3).set_index("unique_id")
        indexed[:60].to_parquet(tmp_path / "0.parquet")
        indexed[60:].to_parquet(tmp_path / "1.parquet")
        lazy = lw.forecast_many(dd.read_parquet(tmp_path, calculate_divisions=True), MODEL, 2)
        assert_same(lazy.compute(), lw.forecast_many(long(3), MODEL, 2))

    def test_a_partition_in_which_all_fail_stops_nothing(self):
        with pytest.warns(lw.SeriesFailedWarning, match="'short'"):
            table = lw.forecast_many(lazily(series("short", months(3))), MODEL, 2).compute()
        assert table.shape == (0, 7)

    def test_backtest(self):
        frame = pd.concat([long(), series("short", months(3))])
        with pytest.warns(lw.SeriesFailedWarning, match="1 of 6"):
            result = lw.backtest(MODEL, lazily(frame), h=2, windows=2)
        assert list(result.failures) == ["short"]
        assert_same(result.to_frame(), lw.backtest(MODEL, long(), h=2, windows=2).to_frame())

    def test_a_single_fit_computes_the_frame(self):
        y = series("a", months(30)).set_index("ds")[["y"]]
        assert MODEL.fit(dd.from_pandas(y, npartitions=2)).forecast(2).mean.equals(MODEL.fit(y).forecast(2).mean)

    def test_bad_input_is_named(self):
        with pytest.raises(lw.InputError, match="no column 'y'"):
            lw.forecast_many(lazily(long().drop(columns="y")), MODEL, 2)
        with pytest.raises(lw.InputError, match="to_datetime"):
            lw.forecast_many(lazily(long().astype({"ds": str})), MODEL, 2)
        with pytest.raises(lw.InputError, match="within the id 's0'"):
            lw.forecast_many(lazily(pd.concat([long(), long()[:1]])), MODEL, 2).compute()


class TestNoScheduler:
    @pytest.fixture(autouse=True)
    def _impatient(self, monkeypatch):
        monkeypatch.setattr(scheduler, "_PATIENCE", 1)

    @pytest.mark.parametrize("listening", [False, True], ids=["refusing", "silent"])
    def test_a_port_that_does_not_answer(self, listening, caplog):
        with socket.socket() as reserved:
            reserved.bind(("127.0.0.1", 0))
            if listening:
                reserved.listen()
            address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
            with pytest.raises(lw.InputError, match=f"No Dask scheduler answered at {address}"), cluster(address):
                pass
        assert not caplog.text

    def test_a_port_that_belongs_to_another_service(self):
        with socket.create_server(("127.0.0.1", 0)) as server:

            def greet():
                with server.accept()[0] as connection:
                    connection.sendall(b"220 a mail server is ready\r\n")
                    connection.recv(1024)

            threading.Thread(target=greet, daemon=True).start()
            address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
            with pytest.raises(lw.InputError, match="No Dask scheduler answered"), cluster(address):
                pass

    def test_a_scheduler_without_workers(self):
        with (
            LocalCluster(n_workers=0, **LOOPBACK) as idle,
            pytest.raises(lw.InputError, match="has no workers"),
            cluster(idle.scheduler_address),
        ):
            pass

    def test_an_empty_address(self):
        with pytest.raises(lw.InputError, match="address is ''"), cluster(""):
            pass

    def test_a_missing_extra(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(lw.InputError, match=r"pip install 'lagwise\[dask\]'"), cluster(""):
            pass
