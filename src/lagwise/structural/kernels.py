"""The two recursions of the error process: Durbin-Levinson, and a filter that resists outliers and level shifts."""

import numpy as np

from lagwise.core.numerics.jit import Matrix, Vector, common_kernel

# The rows of the filter's record.
PREDICTION, CLEANED, LEVEL, INNOVATION, SCALE, KEPT = range(6)


@common_kernel
def durbin_levinson(autocovariance: Vector, weights: Matrix, variances: Vector) -> None:
    """Fill row t of `weights` with the best predictor of value t from values 0 to t − 1, and its error's variance."""
    variances[0] = autocovariance[0]
    for order in range(1, len(variances)):
        before = weights[order - 1]
        now = weights[order]
        explained = 0.0
        for j in range(order - 1):
            explained += before[j] * autocovariance[j + 1]
        partial = (autocovariance[order] - explained) / variances[order - 1]
        partial = min(max(partial, -0.99999999), 0.99999999)
        now[0] = partial
        for j in range(order - 1):
            now[j + 1] = before[j] - partial * before[order - 2 - j]
        variances[order] = variances[order - 1] * (1 - partial * partial)


@common_kernel
def robust_filter(values: Vector, weights: Matrix, usual: Vector, settings: Vector, record: Matrix) -> None:
    """Predict each value from the cleaned ones before it. A gap takes its prediction, so trailing gaps are a forecast.

    `usual` is each row's standard deviation at a volatility of 1. An innovation is cut at `clip` scales. A run of
    `run` values that stand `jump` scales from their predictions, and close to each other, moves the level instead.
    The size of that shift is then refined, by least squares, over `settling` rows.
    """
    clip = settings[0]
    jump = settings[1]
    rate = settings[2]
    floor = settings[3]
    run = int(settings[4])
    settling = int(settings[5])
    order = len(weights) - 1
    cleaned = record[CLEANED]
    volatility = 1.0
    level = 0.0
    start, length, anchor, bar = -1, 0, 0.0, 0.0  # of the run under way
    total = 0.0
    squares = 0.0
    calm = 1.0  # the volatility before it
    shifted, information = -1, 0.0  # of the last shift
    for t in range(len(values)):
        lags = min(t, order)
        row = weights[lags]
        past = cleaned[t - lags : t]
        expected = 0.0
        for j in range(lags):
            expected += row[j] * past[j]
        scale = usual[t] * volatility
        record[PREDICTION, t] = level + expected
        record[SCALE, t] = scale
        record[LEVEL, t] = level
        record[INNOVATION, t] = 0.0
        record[KEPT, t] = 0.0
        cleaned[t] = expected
        if np.isnan(values[t]):
            continue
        error = values[t] - level - expected
        kept = min(1.0, clip * scale / max(abs(error), 1e-300))
        cleaned[t] = expected + kept * error
        record[INNOVATION, t] = kept * error
        record[KEPT, t] = kept
        volatility = max(volatility + rate * (1.25 * min(abs(error), 4 * scale) / usual[t] - volatility), floor)

        if shifted >= 0 and t - shifted < min(settling, lags):
            exposure = 1.0
            for j in range(lags - (t - shifted), lags):
                exposure -= row[j]
            information += exposure * exposure
            correction = exposure * kept * error / information
            level += correction
            for s in range(shifted, t + 1):
                cleaned[s] -= correction
                record[LEVEL, s] = level

        departure = values[t] - level - anchor
        if length > 0 and abs(departure) > bar and departure * total > 0:
            length = length + 1
            total = total + departure
            squares = squares + departure * departure
        elif abs(error) > jump * max(scale, usual[t]):
            start = t
            length = 1
            anchor = expected
            bar = 0.7 * jump * max(scale, usual[t])
            total = error
            squares = error * error
            calm = scale / usual[t]
        else:
            length = 0
        if length == run:
            size = total / run
            if squares / run - size * size < (0.12 * size) ** 2:
                level += size
                volatility = calm
                shifted = start
                information = float(run)
                for s in range(start, t + 1):
                    seen = not np.isnan(values[s])
                    cleaned[s] = values[s] - level if seen else anchor
                    record[LEVEL, s] = level
                    record[INNOVATION, s] = 0.0
                    record[KEPT, s] = 1.0 if seen else 0.0
            length = 0
