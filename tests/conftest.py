import io
import logging
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from lagwise.cli import main
from lagwise.core.errors import log
from tests.naive import armax as naive


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def lagwise(monkeypatch, capsys, tmp_path):
    """Run the command in this process, in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, stdin=""):
        monkeypatch.setattr(sys, "argv", ["lagwise", *line.split(), *more])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with warnings.catch_warnings(), pytest.raises(SystemExit) as exit_:
            main()
        log.handlers.clear()
        log.setLevel(logging.NOTSET)
        return Result(exit_.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def plant(tmp_path):
    """plant.csv: a dated output, whose input acts after two days."""
    y, u, _ = naive.simulate(naive.SCALAR, 200, np.random.default_rng(0), delay=2)
    frame = pd.DataFrame(
        {"valve": u[:, 0], "level": y[:, 0] + 20}, pd.date_range("2024-01-01", periods=200, name="date")
    )
    frame.to_csv(tmp_path / "plant.csv")
    return frame
