"""The recursion of exponential smoothing, its likelihood, the search for its parameters, and its forecast moments.

A smoother is one vector of parameters: α, β*, γ*, φ, then the level, the trend and the season before the first row,
with the first row's seasonal state first. β* = β/α and γ* = γ/(1 − α), so that the usual region is a box. Without a
season there is one seasonal state, of zero.
"""

import math

from lagwise.core.numerics.jit import Matrix, Vector, common_kernel

ALPHA, BETA, GAMMA, PHI, LEVEL, TREND, SEASON = range(7)  # the places in a vector of parameters

# The bits of `flags`, one for each multiplicative component.
MUL_ERROR = 1
MUL_TREND = 2
MUL_SEASON = 4

IMPOSSIBLE = 1e300  # the deviance of parameters under which the data cannot occur
LOWEST_SHARE = 0.01  # of the last level: a multiplicative form's falling trend stops here, and does not cross zero
_LEAST_VARIANCE = 1e-20  # so that an exact fit has a finite deviance
_MOST_EVALUATIONS = 600  # a cap on the cost; most searches end before 200
_ROUNDING = 1e-9  # in deviance
_TOLERANCE = 1e-3  # in deviance; a round of the search that gains less has failed


@common_kernel
def smooth(y: Vector, parameters: Vector, flags: int, predictions: Vector, end: Vector) -> float:
    """Fill in the one-step predictions, and `end` with the parameters for the rows after y.

    Returns the deviance: −2 ln likelihood at the best error variance, less n ln(2πe). A missing value has no error.
    """
    alpha = parameters[ALPHA]
    beta = parameters[BETA] * alpha
    gamma = parameters[GAMMA] * (1 - alpha)
    phi = parameters[PHI]
    level = parameters[LEVEL]
    trend = parameters[TREND]
    for i in range(LEVEL):
        end[i] = parameters[i]

    # The seasonal states are laid out so that the last row leaves the next one's at the front.
    place = SEASON + -len(y) % (len(end) - SEASON)
    for i in range(SEASON, len(end)):
        end[place] = parameters[i]
        place = place + 1 if place + 1 < len(end) else SEASON

    count = squares = logs = 0.0
    product = 1.0  # of the latest predictions, so that one logarithm serves many rows
    for t in range(len(y)):
        last_level = level
        trend = trend**phi if flags & MUL_TREND else trend * phi
        level = level * trend if flags & MUL_TREND else level + trend
        season = end[place]
        predictions[t] = prediction = level * season if flags & MUL_SEASON else level + season
        error = y[t] - prediction
        if not math.isnan(y[t]):
            count += 1
            if flags & MUL_ERROR:
                relative = error / prediction if prediction > 0 else math.inf
                squares += relative * relative
                product *= prediction
                if not 1e-100 < product < 1e100:
                    logs += math.log(product)
                    product = 1.0
            else:
                squares += error * error

            if flags & MUL_SEASON:
                if level > 0 and y[t] > 0:
                    end[place] = season + gamma * error / level
                error /= season
            else:
                end[place] = season + gamma * error
            level += alpha * error
            if flags & MUL_TREND:
                trend += beta * error / last_level
            else:
                trend += beta * error
        place = place + 1 if place + 1 < len(end) else SEASON
    end[LEVEL] = level
    end[TREND] = trend
    if not squares < IMPOSSIBLE:
        return IMPOSSIBLE
    return count * math.log(squares / count + _LEAST_VARIANCE) + 2 * (logs + math.log(product))


@common_kernel
def pattern_search(
    y: Vector,
    parameters: Vector,
    box: Matrix,
    flags: int,
    halvings: int,
    trial: Vector,
    predictions: Vector,
    end: Vector,
) -> None:
    """Move the parameters before the season to the least deviance, by Hooke and Jeeves's method.

    The rows of `box` are the lower bounds, the upper bounds and the steps, which are changed. A fixed parameter has a
    step of 0. `trial` comes as a copy of the parameters; it and the arrays after it are work space.
    """
    best = 10 * IMPOSSIBLE
    leaping = False
    evaluations = 0
    while evaluations < _MOST_EVALUATIONS and halvings > 0:
        deviance = smooth(y, trial, flags, predictions, end)
        for i in range(SEASON):
            kept = trial[i]
            for _ in range(2 if box[2, i] else 0):
                trial[i] = min(max(kept + box[2, i], box[0, i]), box[1, i])
                if trial[i] != kept:
                    moved = smooth(y, trial, flags, predictions, end)
                    evaluations += 1
                    if moved < deviance - _ROUNDING:
                        deviance = moved
                        break
                trial[i] = kept
                box[2, i] = -box[2, i]
        improved = deviance < best - _TOLERANCE
        for i in range(SEASON):
            if improved:
                leap = 2 * trial[i] - parameters[i]
                parameters[i] = trial[i]
                trial[i] = min(max(leap, box[0, i]), box[1, i])
            else:
                trial[i] = parameters[i]
                box[2, i] *= 1.0 if leaping else 0.5
        if improved:
            best = deviance
        elif not leaping:
            halvings -= 1
        leaping = improved


@common_kernel
def forecast_moments(parameters: Vector, flags: int, mean: Vector, variance: Vector, seasonal: Matrix) -> None:
    """Fill in the point forecasts, and their variances for σ = 1: exact for a linear form, else to first order in σ.

    An error moves the level and trend in units of `level_unit`, and its seasonal state in units of `season_unit`.
    Their covariances are carried forward step by step, so the cost is linear in the horizon. `seasonal` comes as zeros,
    and holds each seasonal state's variance and its covariances with the level and the trend.
    """
    alpha = parameters[ALPHA]
    beta = parameters[BETA] * alpha
    gamma = parameters[GAMMA] * (1 - alpha)
    phi = parameters[PHI]
    level = parameters[LEVEL]
    trend = parameters[TREND]
    period = len(parameters) - SEASON
    lowest = LOWEST_SHARE * level if flags != 0 and level > 0 else -math.inf
    cycle_damping = phi ** float(period)
    cycle_growth = float(period) if phi == 1 else phi * (1 - cycle_damping) / (1 - phi)
    level_var = level_trend = trend_var = 0.0
    for step in range(len(mean)):
        trend = trend**phi if flags & MUL_TREND else trend * phi
        level = level * trend if flags & MUL_TREND else max(level + trend, lowest)
        place = step % period
        season = parameters[SEASON + place]
        mean[step] = point = level * season if flags & MUL_SEASON else level + season

        level_unit = (season if flags & MUL_SEASON else 1.0) * (level if flags & MUL_TREND else 1.0)
        season_unit = level if flags & MUL_SEASON and level > 0 else 1.0
        noise = point * point if flags & MUL_ERROR else 1.0
        level_var += phi * (2 * level_trend + phi * trend_var)
        level_trend = phi * (level_trend + phi * trend_var)
        trend_var *= phi * phi
        season_var = seasonal[place, 0]
        season_trend = seasonal[place, 2]
        season_level = seasonal[place, 1] + cycle_growth * season_trend
        from_states = level_unit * level_unit * level_var + season_unit * season_unit * season_var
        variance[step] = noise + from_states + 2 * level_unit * season_unit * season_level

        level_gain = alpha / level_unit
        trend_gain = beta / level_unit
        season_gain = gamma / season_unit
        level_var += noise * level_gain * level_gain
        level_trend += noise * level_gain * trend_gain
        trend_var += noise * trend_gain * trend_gain
        seasonal[place, 0] = season_var + noise * season_gain * season_gain
        seasonal[place, 1] = season_level + noise * season_gain * level_gain
        seasonal[place, 2] = season_trend * cycle_damping + noise * season_gain * trend_gain
