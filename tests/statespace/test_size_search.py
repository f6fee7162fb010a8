"""The search for a network's order, on scripted errors."""

from types import SimpleNamespace

import numpy as np
import pytest

from lagwise.statespace.nonlinear import Search, Trial


@pytest.mark.parametrize(
    ("held_out", "fitted", "chosen", "last_tried"),
    [
        ([0.38, 0.55, 0.42, 0.13, 0.14, 0.15, 0.15], [0.33, 0.25, 0.19, 0.04, 0.04, 0.04, 0.04], 4, 6),
        ([0.38, 0.39, 0.40, 0.40, 0.41], [0.33, 0.32, 0.31, 0.30, 0.30], 1, 3),
        ([0.38, 0.45, 0.50, 0.55, 0.60, 0.60], [0.33, 0.20, 0.19, 0.18, 0.18, 0.18], 1, 4),
    ],
    ids=["states that pay only together", "spare states", "overfitting"],
)
def test_the_order_rises_while_either_error_falls(monkeypatch, held_out, fitted, chosen, last_tried):
    tried = []

    def trial(self, start, hidden):
        order = start.plant.order
        tried.append(order)
        return Trial(start, [start], np.full(5, held_out[order - 1]), fitted[order - 1])

    monkeypatch.setattr(Search, "trial", trial)
    first, *larger = (SimpleNamespace(plant=SimpleNamespace(order=n + 1, hidden=6)) for n in range(len(fitted)))
    search = Search([], [], 0, lambda: None)
    best = search.best_size(search.trial(first, 6), larger, units_fixed=True)
    assert (best.start.plant.order, max(tried)) == (chosen, last_tried)
