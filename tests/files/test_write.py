import csv
import io

import numpy as np
import pandas as pd
import pytest

import lagwise as lw
from lagwise.files import csv_line, write_csv


def written(frame):
    write_csv(frame, stream := io.StringIO())
    return stream.getvalue()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1", '=A("x",1)'])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_stay_text(text, dtype):
    frame = pd.DataFrame({text: pd.Series([text], dtype=dtype), "y": [-1.5]})
    assert list(csv.reader(io.StringIO(written(frame), newline=""))) == [[f"'{text}", "y"], [f"'{text}", "-1.5"]]


def test_cells():
    frame = pd.DataFrame(
        {
            "ds": pd.to_datetime(["2024-01-31", None]),
            "at": pd.to_datetime(["2024-01-31 00:00", "2024-01-31 06:30"]),
            "n": [1, -2],
            "y": [0.1 + 0.2, np.nan],
            "z": [1 + 2j, -0.5 - 1e-20j],
            "note": ["a;=b", None],
            "mixed": ["-5", -5],
        }
    )
    assert written(frame).splitlines() == [
        "ds,at,n,y,z,note,mixed",
        '2024-01-31,2024-01-31 00:00:00,1,0.30000000000000004,1+2j,"a;=b",-5',
        ",2024-01-31 06:30:00,-2,,-0.5-1e-20j,,-5",
    ]
    assert csv_line(frame.iloc[0, [0, 2, 3, 4, 5]]) == '2024-01-31,1,0.30000000000000004,1+2j,"a;=b"'
    assert written(frame[["y"]]) == 'y\n0.30000000000000004\n""\n'


def test_file_reads_back(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "unique_id": np.repeat(["=é", 'a,"b"'], 30_000),
            "ds": np.tile(pd.date_range("2024", periods=30_000, freq="h", unit="us"), 2),
            "-y": rng.normal(size=60_000),
            "u": rng.normal(size=60_000) * 1e-30,
        }
    )
    write_csv(frame, tmp_path / "a.csv")
    pd.testing.assert_frame_equal(lw.read(tmp_path / "a.csv"), frame, check_exact=True)
    with pytest.raises(lw.InputError, match="does not exist"):
        write_csv(frame, tmp_path / "no" / "a.csv")
