"""The recursion of exponential smoothing with a damped trend and a season, and the search for its weights."""

import numpy as np

from lagwise.core.numerics.jit import kernel
from lagwise.core.types import FloatArray

# The places in a vector of settings. BETA is a share of ALPHA, and GAMMA of 1 − ALPHA: the region is then a box.
ALPHA, BETA, GAMMA, PHI, LEVEL, TREND = range(6)


@kernel
def smooth(
    y: FloatArray, settings: FloatArray, season: FloatArray, times: bool, predictions: FloatArray, end: FloatArray
) -> None:
    """Fill in the one-step predictions, and `end` with the last level, trend and season. A gap is its prediction.

    `times` says whether the season multiplies. The season in `end` keeps the phase of the first row.
    """
    alpha, phi, level, trend = settings[ALPHA], settings[PHI], settings[LEVEL], settings[TREND]
    beta, gamma, place = settings[BETA] * alpha, settings[GAMMA] * (1 - alpha), 0
    for i in range(len(season)):
        end[2 + i] = season[i]
    for t in range(len(y)):
        trend *= phi
        level += trend
        factor = end[2 + place]
        predictions[t] = level * factor if times else level + factor
        if y[t] == y[t]:
            error = y[t] - predictions[t]
            if not times:
                end[2 + place] = factor + gamma * error
            elif level > 0 and y[t] > 0:
                end[2 + place] = factor + gamma * error / level
            error = error / factor if times else error
            level += alpha * error
            trend += beta * error
        place = place + 1 if place + 1 < len(season) else 0
    end[0], end[1] = level, trend


@kernel
def deviance(y: FloatArray, predictions: FloatArray, relative: bool) -> float:
    """−2 ln likelihood, less a constant, with errors of a fixed size or `relative` to the prediction."""
    squares, count, logs, product = 0.0, 0, 0.0, 1.0
    for t in range(len(y)):
        if y[t] == y[t]:
            error = y[t] - predictions[t]
            if relative:
                if not predictions[t] > 0:
                    return 1e300
                error /= predictions[t]
                product *= predictions[t]
                if not 1e-100 < product < 1e100:  # one logarithm for many rows
                    logs, product = logs + np.log(product), 1.0
            squares += error * error
            count += 1
    return count * np.log(squares / count + 1e-20) + 2 * (logs + np.log(product)) if squares < 1e300 else 1e300


@kernel
def search(
    y: FloatArray,
    settings: FloatArray,
    box: FloatArray,
    season: FloatArray,
    times: bool,
    relative: bool,
    evaluations: int,
) -> float:
    """Move `settings` to the least deviance by Hooke and Jeeves's pattern search, and return that deviance.

    The rows of `box` are the lower bounds, the upper bounds and the first steps.
    A fixed setting has no step, and equal bounds.
    """
    size = len(settings)
    predictions, end, trial, steps = np.empty(len(y)), np.empty(2 + len(season)), np.empty(size), np.empty(size)
    for i in range(size):
        trial[i], steps[i] = settings[i], box[2, i]
    best, leaping, shrunk = 1e301, False, 0
    while evaluations > 0 and shrunk < 6:
        smooth(y, trial, season, times, predictions, end)
        value = deviance(y, predictions, relative)
        for i in range(size):
            for _ in range(2 if steps[i] else 0):
                kept = trial[i]
                trial[i] = min(max(kept + steps[i], box[0, i]), box[1, i])
                if trial[i] != kept:
                    smooth(y, trial, season, times, predictions, end)
                    moved, evaluations = deviance(y, predictions, relative), evaluations - 1
                    if moved < value - 1e-9:
                        value = moved
                        break
                trial[i], steps[i] = kept, -steps[i]
        if value < best - 1e-3:
            best, leaping = value, True
            for i in range(size):
                settings[i], trial[i] = trial[i], min(max(2 * trial[i] - settings[i], box[0, i]), box[1, i])
        else:
            for i in range(size):
                trial[i], steps[i] = settings[i], steps[i] if leaping else steps[i] / 2
            leaping, shrunk = False, shrunk + (not leaping)
    return best
