import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.cli.checkpoint import sole_use

TRACK = "track --state state.lw --exog valve --ar 2 --ma 1 --exog-lags 2 --delay 2"


def test_a_resumed_stream_gives_the_librarys_errors(lagwise, plant):
    expected = lw.ARMAX(2, 1, 2, 2).track().extend(plant["level"], plant["valve"])
    first = lagwise(TRACK, stdin=plant[:120].to_csv()).table
    second = lagwise("track --state state.lw", stdin=plant[120:][["level", "valve"]].to_csv(sep=";", decimal=",")).table
    assert_allclose(np.r_[first["error"], second["error"]], expected, rtol=1e-9)
    assert second["ds"][0] == "2024-04-30"
    assert_allclose(second["next"][:-1], (second["y"] - second["error"])[1:])


def test_a_tracker_starts_from_a_fit_and_never_overwrites_one(lagwise, plant):
    lagwise("fit plant.csv --exog valve --model armax --save fit.lw")
    assert "holds a fit" in lagwise("track --state fit.lw", stdin="1\n").err
    assert lagwise("track --state state.lw --load fit.lw", stdin="valve,level\n0,20\n").table["ds"].tolist() == [200]


def test_rows_before_a_bad_one_are_kept(lagwise):
    result = lagwise("track --state state.lw", stdin="1\n2\n3\nfour\n5\n")
    assert result.status == 2
    assert "Line 4" in result.err
    assert lw.load("state.lw").samples == 3
    assert "--ar is 5, but the saved model has 2" in lagwise("track --state state.lw --ar 5", stdin="1\n").err


def test_a_run_that_takes_no_row_binds_no_later_one(lagwise):
    assert lagwise("track --state state.lw --target y", stdin="y,u\nbad,1\n").status == 2
    assert lagwise("track --state state.lw --exog u", stdin="y,u\n1,1\n").status == 0


@pytest.mark.parametrize(
    ("rows", "flags", "time", "left_out"),
    [
        ("mode,t,y\nAUTO,5,1", "", 5, "'mode'"),
        ("i,time,y\n2,5,1", "", 5, "'i'"),
        (",y\n5,1", "", 5, None),
        ("date,y\n2024-01-01,1", "--time none", 0, "'date'"),
    ],
)
def test_the_time_is_found_and_other_labels_are_left_out_aloud(lagwise, rows, flags, time, left_out):
    result = lagwise(f"track --state state.lw {flags}", stdin=rows)
    assert result.table[["unique_id", "ds"]].to_numpy().tolist() == [["y", time]]
    assert f"time: {left_out}." in result.err if left_out else "Left out" not in result.err


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_each_row_is_answered_at_once_and_a_kill_leaves_a_file_that_loads(ending, tmp_path):
    state = Path(tmp_path, "state.lw")
    command = [sys.executable, "-m", "lagwise", "track", "--state", str(state)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        watchdog = threading.Timer(200, process.kill)  # a row left unanswered would otherwise hang the test
        watchdog.start()
        process.stdin.write(b"y\n0\n")
        assert process.stdout.readline().startswith(b"unique_id,")
        row = 0
        while row < 100 or not lw.load(state).samples:
            assert process.stdout.readline().startswith(f"y,{row},".encode())
            row += 1
            process.stdin.write(f"{np.sin(row**2)}\n".encode())
        process.send_signal(ending)
        watchdog.cancel()
        with suppress(BrokenPipeError):
            process.communicate()
    assert (row if ending == signal.SIGTERM else 1) <= lw.load(state).samples <= row + 1


@pytest.mark.parametrize(
    ("last", "held", "warning"),
    [("3,3", 3, "left out"), ("3", 3, "left out"), ("3,303.5", 4, None), ("3,303.55", 4, "may lack digits")],
)
def test_a_line_that_was_cut_short_is_not_learnt(lagwise, last, held, warning):
    result = lagwise("track --state state.lw", stdin=f"t,y\n0,300.5\n1,301.5\n2,302.5\n{last}")
    assert lw.load("state.lw").samples == held
    assert warning in result.err if warning else "Warning" not in result.err


@pytest.mark.parametrize(
    ("before", "after", "warned"),
    [
        ("1 2 3", "4", False),
        ("1 2 3", "1 2", True),
        ("1 2 3", "50", True),
        ("2024-01 2024-02", "2024-03", False),
        ("30/01/2024 31/01/2024", "01/02/2024", False),
        ("01/02/2024 02/02/2024", "02/02/2024", True),
    ],
)
def test_the_time_is_remembered_between_runs(lagwise, before, after, warned):
    for times in (before, after):
        result = lagwise("track --state state.lw --time t", stdin="t,y\n" + "".join(f"{t},1\n" for t in times.split()))
    assert ("out of step" in result.err) == warned


def test_a_state_in_use_is_refused_under_any_name(lagwise):
    Path("link.lw").symlink_to("state.lw")
    with sole_use(Path("state.lw")):
        assert "Another run is tracking" in lagwise("track --state link.lw", stdin="1\n").err
    assert lagwise("track --state link.lw", stdin="1\n").status == 0


def test_threads_take_turns_on_one_tracker():
    y = lw.ARMAXProcess(A=[0.6]).simulate(200_000)
    shared = lw.ARMAX(ar=1, ma=0).track()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(shared.extend, [y] * 3))
    alone = lw.ARMAX(ar=1, ma=0).track()
    alone.extend(np.tile(y, 3))
    assert shared.samples == 600_000
    assert_allclose(shared.A, alone.A, rtol=1e-9)


@pytest.mark.parametrize(("times", "warned"), [("1 2 3 4", 0), ("1 2 2 2", 1), ("2024-01-01 2024-01-02 2024-01-09", 1)])
def test_times_out_of_step_are_warned_of(lagwise, times, warned):
    rows = "".join(f"{time},{row}\n" for row, time in enumerate(times.split()))
    assert lagwise("track --state state.lw --time t", stdin=f"t,y\n{rows}").err.count("line 4 is out of step") == warned
