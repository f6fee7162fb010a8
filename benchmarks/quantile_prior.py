"""Learn QuantileNet's initial weights from simulated series, and write them into the package.

    python -m benchmarks.quantile_prior

It takes a few minutes and 2 GB. No real series is used. Saved fits hold their own weights, so they are not affected.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.simulated_series import KINDS, Kind, Simulation
from lagwise import quantile
from lagwise.quantile.design import design_on
from lagwise.quantile.examples import Draw, Examples, draw_pairs, joined
from lagwise.quantile.history import Driver, History
from lagwise.quantile.network import OTHER_OUTPUTS, SHARED, Batch, Layers, forward, gradient
from lagwise.quantile.units import measure

PAIRS = 60  # from each series
UNITS = 64
BATCH = 512
RATE = 0.004
DECAY = 0.03
MEASURED_SHARE = 0.7  # of a series with known columns gives their effects; targets come from the rest, as in real use
FURTHEST = 4  # times its kind's usual horizon, for one series in ten
JUDGED = 48_000  # rows, of other series


def draw_of(kind: Kind, rng: np.random.Generator) -> Draw:
    simulation = Simulation(kind, rng)
    y, inputs = simulation.draw()
    horizon = int(kind.horizon * (rng.uniform(1, FURTHEST) if simulation.chance(0.1) else rng.uniform(0.25, 1)))
    place = simulation.place if simulation.chance(0.7) else None
    design = design_on(simulation.clock, kind.periods, horizon, place, None, ())
    known = design.known_at(simulation.clock, inputs)
    known = known._replace(calendar=known.calendar[:0])
    has_effects = bool(len(known.drivers) or known.terms)
    measured = int(MEASURED_SHARE * len(y)) if has_effects else len(y)
    history = History(y, known, design, measure(y[:measured], known.rows(0, measured), design.period), np.float32)
    origins, steps = draw_pairs(y, horizon, PAIRS, rng, measured if has_effects else 1)
    readings = history.read(origins, steps)
    # What a driver means differs from series to series, so the prior sees only their joint effect.
    effect = readings.drivers[-1:] if has_effects else np.zeros((1, len(Driver._fields), len(steps)), np.float32)
    return Draw(readings._replace(drivers=effect), history.transformed[origins + steps - 1])


def examples_of(kind: Kind, count: int, rng: np.random.Generator) -> Examples:
    design = design_on(None, kind.periods, FURTHEST * kind.horizon, None, None, ())
    return joined([draw_of(kind, rng) for _ in range(count)], design, rng)


def simulated_rows(series: int, rng: np.random.Generator) -> tuple[list[str], Batch]:
    """The names of all the features, and the rows. A feature that a kind of series lacks is zero."""
    parts = [examples_of(kind, round(series * kind.share), rng) for kind in KINDS]
    fullest = max((part.rows for part in parts), key=lambda rows: len(rows.names))
    sizes = [len(part.targets) for part in parts]
    shapes = (len(fullest.features),), (len(fullest.anchors),), (), (), ()
    batch = Batch(*(np.zeros((*shape, sum(sizes)), np.float32) for shape in shapes))
    for part, places in zip(parts, np.split(rng.permutation(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True):
        columns = [fullest.names.index(name) for name in part.rows.names]
        batch.features[np.ix_(columns, places)] = part.rows.features
        batch.anchors[np.ix_(columns[: len(part.rows.anchors)], places)] = part.rows.anchors
        batch.targets[places] = part.targets
        batch.floors[places] = part.rows.floor
        batch.weights[places] = part.weights
    return fullest.names, batch


def orthogonalised(matrix: np.ndarray) -> np.ndarray:
    """With its singular values brought near 1, by the Newton-Schulz iteration and coefficients of Jordan's Muon."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / (np.linalg.norm(matrix) + 1e-12)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix


def learn(rows: Batch, steps: int, rng: np.random.Generator, units: int = UNITS) -> Layers:
    """By Muon: Nesterov's momentum, with each layer's update orthogonalised."""
    layers = Layers(
        0.7 * rng.standard_normal((units + SHARED, len(rows.features)), np.float32) / len(rows.features) ** 0.5,
        rng.standard_normal((units, units), np.float32) / units**0.5,
        np.zeros((len(rows.anchors) + OTHER_OUTPUTS, units), np.float32),
    )
    layers.first[-SHARED:] = 0
    slopes, momenta = (Layers(*map(np.zeros_like, layers)) for _ in range(2))
    for step, begin in enumerate(rng.integers(len(rows.targets) - BATCH, size=steps)):
        gradient(layers, rows.part(slice(begin, begin + BATCH)), slopes)
        rate = RATE * min(1, (step + 1) / 50) * (1 - step / steps)
        for layer, slope, momentum in zip(layers, slopes, momenta, strict=True):
            momentum += 0.07 * (slope - momentum)
            update = orthogonalised(momentum + 0.07 * (slope - momentum))
            layer -= rate * (0.2 * max(layer.shape) ** 0.5 * update + DECAY * layer)
    return layers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=14_000)
    parser.add_argument("--output", type=Path, default=Path(quantile.__file__).with_name("prior.npz"))
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    names, rows = simulated_rows(options.series, rng)
    layers = learn(rows, options.steps, rng)
    np.savez(options.output, names=names, **layers._asdict())
    _, fresh = simulated_rows(JUDGED // (2 * PAIRS), rng)
    quantiles = np.maximum(forward(layers, fresh.features, fresh.anchors).quantiles, fresh.floors)
    inside = np.mean((quantiles[1] <= fresh.targets + 1e-4) & (fresh.targets <= quantiles[-2] + 1e-4))
    print(f"Wrote {options.output}. On other simulated series, {inside:.1%} of values lie in the 80% interval.")


if __name__ == "__main__":
    main()
