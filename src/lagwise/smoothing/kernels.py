"""The recursion of exponential smoothing, its likelihood, the search for its parameters, and its forecast moments.

A smoother is one vector of parameters: α, β*, γ*, φ, then the level, the trend and the season before the first row,
with the first row's seasonal state first. β* = β/α and γ* = γ/(1 − α), so that the usual region is a box. Without a
season there is one seasonal state, of zero.
"""

import numpy as np

from lagwise.core.numerics.jit import kernel
from lagwise.core.types import FloatArray

ALPHA, BETA, GAMMA, PHI, LEVEL, TREND, SEASON = range(7)  # the places in a vector of parameters
MUL_ERROR, MUL_TREND, MUL_SEASON = 1, 2, 4  # the bits of `flags`
IMPOSSIBLE = 1e300  # the deviance of parameters under which the data cannot occur
LOWEST_SHARE = 0.01  # of the last level: a multiplicative form's falling trend stops here, and does not cross zero


@kernel
def smooth(y: FloatArray, parameters: FloatArray, flags: int, predictions: FloatArray, end: FloatArray) -> None:
    """Fill in the one-step predictions, and `end` with the parameters for the rows after y. A gap has no error."""
    alpha, phi = parameters[ALPHA], parameters[PHI]
    beta, gamma = parameters[BETA] * alpha, parameters[GAMMA] * (1 - alpha)
    level, trend = parameters[LEVEL], parameters[TREND]
    mul_trend, mul_season = flags & MUL_TREND != 0, flags & MUL_SEASON != 0
    for i in range(LEVEL):
        end[i] = parameters[i]

    # The seasonal states are laid out so that the last row leaves the next one's at the front.
    place = SEASON + -len(y) % (len(end) - SEASON)
    for i in range(SEASON, len(end)):
        end[place] = parameters[i]
        place = place + 1 if place + 1 < len(end) else SEASON

    for t in range(len(y)):
        last_level = level
        if mul_trend:
            trend = trend**phi
            level *= trend
        else:
            trend *= phi
            level += trend
        season = end[place]
        predictions[t] = level * season if mul_season else level + season
        if y[t] == y[t]:
            error = y[t] - predictions[t]
            if not mul_season:
                end[place] = season + gamma * error
            else:
                if level > 0 and y[t] > 0:
                    end[place] = season + gamma * error / level
                error /= season
            level += alpha * error
            if mul_trend:
                trend += beta * error / last_level
            else:
                trend += beta * error
        place = place + 1 if place + 1 < len(end) else SEASON
    end[LEVEL], end[TREND] = level, trend


@kernel
def deviance(y: FloatArray, predictions: FloatArray, flags: int) -> float:
    """−2 ln likelihood at the best error variance, less n ln(2πe)."""
    squares, count, logs, product = 0.0, 0, 0.0, 1.0
    for t in range(len(y)):
        if y[t] == y[t]:
            error = y[t] - predictions[t]
            if flags & MUL_ERROR:
                if not predictions[t] > 0:
                    return IMPOSSIBLE
                error /= predictions[t]
                product *= predictions[t]
                if not 1e-100 < product < 1e100:  # one logarithm for many rows
                    logs += np.log(product)
                    product = 1.0
            squares += error * error
            count += 1
    if not squares < IMPOSSIBLE:
        return IMPOSSIBLE
    return count * np.log(squares / count + 1e-20) + 2 * (logs + np.log(product))


@kernel
def search(y: FloatArray, parameters: FloatArray, box: FloatArray, flags: int, halvings: int) -> None:
    """Move the parameters before the season to the least deviance, by Hooke and Jeeves's pattern search.

    The rows of `box` are the lower bounds, the upper bounds and the first steps. A fixed parameter has equal bounds.
    """
    predictions, end = np.empty(len(y)), np.empty(len(parameters))
    trial, steps = np.empty(len(parameters)), np.empty(SEASON)
    for i in range(len(parameters)):
        trial[i] = parameters[i]
    for i in range(SEASON):
        steps[i] = box[2, i]
    best = 10 * IMPOSSIBLE
    leaping = False
    evaluations = 600  # a cap on the cost; most searches end before 200
    while evaluations > 0 and halvings > 0:
        smooth(y, trial, flags, predictions, end)
        value = deviance(y, predictions, flags)
        for i in range(SEASON):
            for _ in range(2 if steps[i] else 0):
                kept = trial[i]
                trial[i] = min(max(kept + steps[i], box[0, i]), box[1, i])
                if trial[i] != kept:
                    smooth(y, trial, flags, predictions, end)
                    moved = deviance(y, predictions, flags)
                    evaluations -= 1
                    if moved < value - 1e-9:
                        value = moved
                        break
                trial[i] = kept
                steps[i] = -steps[i]
        if value < best - 1e-3:
            best = value
            leaping = True
            for i in range(SEASON):
                leap = 2 * trial[i] - parameters[i]
                parameters[i] = trial[i]
                trial[i] = min(max(leap, box[0, i]), box[1, i])
        else:
            for i in range(SEASON):
                trial[i] = parameters[i]
                steps[i] = steps[i] if leaping else steps[i] / 2
            halvings -= not leaping
            leaping = False


@kernel
def moments(parameters: FloatArray, flags: int, mean: FloatArray, variance: FloatArray) -> None:
    """Fill in the point forecasts, and their variances for σ = 1: exact for a linear form, else to first order in σ.

    An error moves the level and trend in units of `level_unit`, and its seasonal state in units of `season_unit`.
    Their covariances are carried forward step by step, so the cost is linear in the horizon.
    """
    alpha, phi, period = parameters[ALPHA], parameters[PHI], len(parameters) - SEASON
    beta, gamma = parameters[BETA] * alpha, parameters[GAMMA] * (1 - alpha)
    level, trend = parameters[LEVEL], parameters[TREND]
    lowest = LOWEST_SHARE * level if flags != 0 and level > 0 else -np.inf
    cycle_damping = phi ** float(period)
    cycle_growth = float(period) if phi == 1 else phi * (1 - cycle_damping) / (1 - phi)
    level_var, level_trend, trend_var = 0.0, 0.0, 0.0
    seasonal = np.zeros((period, 3))  # each seasonal state's variance, and its covariances with the level and trend
    for step in range(len(mean)):
        trend = trend**phi if flags & MUL_TREND else trend * phi
        level = level * trend if flags & MUL_TREND else max(level + trend, lowest)
        place = step % period
        season = parameters[SEASON + place]
        mean[step] = level * season if flags & MUL_SEASON else level + season

        level_unit = (season if flags & MUL_SEASON else 1.0) * (level if flags & MUL_TREND else 1.0)
        season_unit = level if flags & MUL_SEASON and level > 0 else 1.0
        noise = mean[step] ** 2 if flags & MUL_ERROR else 1.0
        level_var += phi * (2 * level_trend + phi * trend_var)
        level_trend = phi * (level_trend + phi * trend_var)
        trend_var *= phi * phi
        seasonal[place, 1] += cycle_growth * seasonal[place, 2]
        seasonal[place, 2] *= cycle_damping
        variance[step] = noise + level_unit**2 * level_var + season_unit**2 * seasonal[place, 0]
        variance[step] += 2 * level_unit * season_unit * seasonal[place, 1]

        level_var += noise * (alpha / level_unit) ** 2
        level_trend += noise * alpha * beta / level_unit**2
        trend_var += noise * (beta / level_unit) ** 2
        seasonal[place, 0] += noise * (gamma / season_unit) ** 2
        seasonal[place, 1] += noise * gamma * alpha / (season_unit * level_unit)
        seasonal[place, 2] += noise * gamma * beta / (season_unit * level_unit)
