"""A piece of work on another thread stops once its caller has been interrupted."""

import threading

import numpy as np
import pytest

from lagwise.core.numerics import logdet
from lagwise.core.parallel import thread_map


class Endless(logdet.Problem):
    """Each step lowers the cost, so that only the limit on the iterations ends the search."""

    def __init__(self):
        self.calls = 0
        self.under_way = threading.Event()

    def residuals(self, params):
        self.calls += 1
        self.under_way.set()
        return np.full((100, 1), np.exp(-self.calls / 10_000))

    def jacobian_blocks(self, params, whitener):
        yield np.ones((100, 1, 1))


def test_the_optimiser_stops_when_the_caller_is_interrupted(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    problem = Endless()

    def work(piece):
        if piece == "interrupted":
            problem.under_way.wait()
            raise KeyboardInterrupt
        logdet.minimise(problem, np.zeros(1), max_iterations=100_000, damping=0)

    with pytest.raises(KeyboardInterrupt):
        thread_map(work, ["interrupted", "endless"])
    assert 0 < problem.calls < 50_000
