"""A state-space plant row by row, and plants whose truth is known."""

import numpy as np
from scipy.signal import lfilter


def simulate(weights, units, u, state):
    outputs = []
    for row in u:
        seen = np.r_[state, row, 1]
        following = weights @ np.r_[seen, np.tanh(units @ seen)]
        state, output = following[: len(state)], following[len(state) :]
        outputs.append(output)
    return np.array(outputs)


NUMERATOR, DENOMINATOR = [0, 0, 0, 0.15, 0.1], [1, -1.5, 0.7]


def resonance(rng, rows=600, noise=0.1, colour=0.0):
    """y and u of a second-order plant with a delay of 3."""
    u, shocks = rng.standard_normal((2, rows))
    return lfilter(NUMERATOR, DENOMINATOR, u) + lfilter([noise], [1, -colour], shocks), u


def closed_loop(rng, rows=1500, gain=1.0, dither=0.5):
    """y and u of the plant 0.4 z⁻¹ / (1 − 0.8 z⁻¹) under a proportional controller, with a slow disturbance."""
    u, disturbance = dither * rng.standard_normal(rows), lfilter([0.2], [1, -0.95], rng.standard_normal(rows))
    y, state = np.zeros(rows), 0.0
    for t in range(rows):
        y[t] = state + disturbance[t]
        u[t] -= gain * y[t]
        state = 0.8 * state + 0.4 * u[t]
    return y, u


def tank(rng, rows=300, noise=0.01):
    """The level and the inflow of a tank that drains by Torricelli's law."""
    u, y, level = np.repeat(rng.uniform(0.3, 2, rows // 10), 10), np.zeros(rows), 1.0
    for t in range(rows):
        y[t] = level
        level += 0.4 * (u[t] - np.sqrt(level))
    return y + noise * rng.standard_normal(rows), u


def drive(rng, rows=400, load=0.0):
    """The position of a drive whose force saturates, the command, and the position that no `load` would leave."""
    u, shocks = rng.standard_normal((2, rows))
    position = lfilter([0, 0.1], np.poly([1, 0.6]), np.tanh(2 * u))
    return position + load * np.cumsum(lfilter([1], [1, -0.9], shocks)), u, position
