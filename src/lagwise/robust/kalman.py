"""The recursions over time on the state space of `system`. Callers supply every array, the results included.

An additive outlier is a gap. An innovation outlier or a level shift is a shock of vague size along its own
direction, so any number of them costs no more than none.
"""

import math

from lagwise.core.jit import inlined, kernel
from lagwise.core.types import FloatArray, IntArray

CLEAN, ADDITIVE, INNOVATION, SHIFT = range(4)
UNKNOWN = 3e3  # a prediction with more variance than this rests on a vague value, and counts in no likelihood
_VAGUE = 1e6  # `system.VAGUE`, which a cached kernel must not take from another file
_SETTLED = 1 + 1e-10


@inlined
def _advance_mean(mean: FloatArray, column: FloatArray, step: float, recursion: FloatArray, k: int, lane: int) -> None:
    """Move state k by `step` along its column, then one row on."""
    last = recursion.shape[1] - 1
    total = recursion[lane, 0] * (mean[k, 0] + column[k, 0] * step)
    for i in range(last):
        value = mean[k, i + 1] + column[k, i + 1] * step
        total += recursion[lane, i + 1] * value
        mean[k, i] = value
    mean[k, last] = total


@inlined
def _advance_covariance(
    P: FloatArray, column: FloatArray, precision: float, recursion: FloatArray, response: FloatArray, k: int, lane: int
) -> None:
    """Take in a row of this precision (0 for a gap), then move covariance k one row on. P has a spare last row."""
    size = P.shape[2]
    last = size - 1
    reach = 0.0
    for i in range(size):
        reach += recursion[lane, i] * column[k, i]
    for j in range(size):
        P[k, size, j] = -reach * precision * column[k, j]
    for i in range(size):
        weight = recursion[lane, i]
        if weight != 0:
            for j in range(size):
                P[k, size, j] += weight * P[k, i, j]
    corner = recursion[lane, 0] * P[k, size, 0]
    for i in range(last):
        gain, shock = column[k, i + 1] * precision, response[lane, i]
        for j in range(last):
            P[k, i, j] = P[k, i + 1, j + 1] - gain * column[k, j + 1] + shock * response[lane, j]
    for i in range(last):
        corner += recursion[lane, i + 1] * P[k, size, i + 1]
        P[k, i, last] = P[k, last, i] = P[k, size, i + 1] + response[lane, i] * response[lane, last]
    P[k, last, last] = corner + response[lane, last] ** 2


@kernel
def filter_complete(
    y: FloatArray, ar: FloatArray, autocovariance: FloatArray, errors: FloatArray, logdet: FloatArray, work: FloatArray
) -> None:
    """Standardised prediction errors of stationary series without gaps, by Chandrasekhar's recursion.

    The covariance changes by a matrix of rank one at each row, so a row costs the state's size, not its square.
    """
    size = ar.shape[1] - 1
    last = size - 1
    for lane in range(len(y)):
        for i in range(size):  # the rows of `work`: state, first column of its covariance, change, recursion
            work[0, i], work[1, i] = 0.0, autocovariance[lane, i]
            work[2, i], work[3, i] = autocovariance[lane, i + 1], -ar[lane, size - i]
        variance = autocovariance[lane, 0]
        weight, precision, root, product = -1 / variance, 1 / variance, 1 / math.sqrt(variance), 1.0
        for t in range(y.shape[1]):
            error = y[lane, t] - work[0, 0]
            errors[lane, t] = error * root
            step = error * precision
            total = work[3, 0] * y[lane, t]
            for i in range(last):
                value = work[0, i + 1] + work[1, i + 1] * step
                total += work[3, i + 1] * value
                work[0, i] = value
            work[0, last] = total
            if variance > _SETTLED:
                product *= variance
                if product > 1e100:
                    logdet[lane] += math.log(product)
                    product = 1.0
                head = work[2, 0]
                pull, push, total = head * precision, weight * head, 0.0
                for i in range(last):
                    change, column = work[2, i + 1], work[1, i + 1]
                    work[2, i] = change - column * pull
                    work[1, i + 1] = column + change * push
                    total += work[3, i + 1] * (change - column * pull)
                work[2, last] = total
                variance += push * head
                precision = 1 / variance
                weight -= push * push * precision
                root = math.sqrt(precision)
        logdet[lane] += math.log(product)


@kernel
def filter_general(
    y: FloatArray,
    kinds: IntArray,
    recursion: FloatArray,
    response: FloatArray,
    P: FloatArray,
    mean: FloatArray,
    columns: FloatArray,
    predictions: FloatArray,
    variances: FloatArray,
) -> None:
    """Kalman's filter. The covariance's first column is kept for each row if `columns` has room for them all."""
    size, keep = recursion.shape[1], len(columns) > len(y)
    for lane in range(len(y)):
        settled = 0
        for t in range(y.shape[1]):
            kind = kinds[t]
            seen = kind != ADDITIVE and not math.isnan(y[lane, t])
            if kind > ADDITIVE:
                for i in range(size):
                    for j in range(size):
                        P[lane, i, j] += _VAGUE * (1.0 if kind == SHIFT else response[lane, i] * response[lane, j])
            variance = P[lane, 0, 0]
            predictions[lane, t], variances[lane, t] = mean[lane, 0], variance
            for i in range(size):
                columns[lane, i] = P[lane, 0, i]
            if keep:
                for i in range(size):
                    columns[t + 1, i] = P[lane, 0, i]
            precision = 1 / variance if seen else 0.0
            step = (y[lane, t] - mean[lane, 0]) * precision if seen else 0.0
            _advance_mean(mean, columns, step, recursion, lane, lane)
            settled = settled + 1 if seen and variance < _SETTLED else 0
            if settled <= size:
                _advance_covariance(P, columns, precision, recursion, response, lane, lane)


@kernel
def smooth(
    errors: FloatArray,
    columns: FloatArray,
    recursion: FloatArray,
    response: FloatArray,
    scores: FloatArray,
    information: FloatArray,
    N: FloatArray,
    work: FloatArray,
) -> None:
    """The score and the information for an outlier of each kind at each row (de Jong and Penzer 1998).

    Where `errors` is NaN, the additive entries hold the correction to the prediction and its variance instead.
    """
    size = len(recursion)
    for t in range(len(errors) - 1, -1, -1):
        # One row back through the transition. The rows of `work`: the state's score, and two scratch vectors.
        now, before = t % 2, 1 - t % 2
        tail, corner = work[0, size - 1], N[before, size, size]
        for i in range(size - 1, 0, -1):
            work[0, i] = work[0, i - 1] + recursion[i] * tail
        work[0, 0] = recursion[0] * tail
        for i in range(size):
            work[1, i] = N[before, size, i] + 0.5 * corner * recursion[i]
        pull = spread = shock = level = shock_cross = level_cross = 0.0
        for i in range(size):
            along, across, with_column, with_response, with_ones = recursion[i], work[1, i], 0.0, 0.0, 0.0
            for j in range(size):  # N has a first row and column of zeros, which makes the shift free
                value = N[before, i, j] + along * work[1, j] + across * recursion[j]
                N[now, i + 1, j + 1] = value
                with_column += value * columns[t, j]
                with_response += value * response[j]
                with_ones += value
            work[2, i] = with_column
            pull += columns[t, i] * work[0, i]
            spread += columns[t, i] * with_column
            shock += response[i] * with_response
            level += with_ones
            shock_cross += response[i] * with_column
            level_cross += with_column

        variance = columns[t, 0]
        if math.isnan(errors[t]):
            scores[0, t], information[0, t] = pull, variance - spread
            continue
        own = (1 + spread / variance) / variance
        work[0, 0] += (errors[t] - pull) / variance
        for i in range(size):
            N[now, 1, i + 1] -= work[2, i] / variance
            N[now, i + 1, 1] -= work[2, i] / variance
        N[now, 1, 1] += own
        shock_score = level_score = 0.0
        for i in range(size):
            shock_score += response[i] * work[0, i]
            level_score += work[0, i]
        scores[0, t], information[0, t] = (errors[t] - pull) / variance, own
        scores[1, t], information[1, t] = shock_score, shock - 2 * shock_cross / variance + own
        scores[2, t], information[2, t] = level_score, level - 2 * level_cross / variance + own


@inlined
def _bell(square: float) -> float:
    return math.exp(-0.5 * square) if square < 70 else 0.0


@kernel
def mixture_densities(
    y: FloatArray,
    laws: FloatArray,
    recursion: FloatArray,
    response: FloatArray,
    first: FloatArray,
    densities: FloatArray,
    P: FloatArray,
    work: FloatArray,
) -> None:
    """Each row's predictive density, times √(2π), when any row may be an outlier; 0 for a row that does not count.

    Two states are carried, for a last row that was exact and one that was spoiled. Each meets both cases again, and
    the four results merge back into two (GPB2). A law is: the rates of upward and downward outliers, their mean and
    variance, and the rate and extra variance of large innovations.
    """
    size = recursion.shape[1]
    mean, column, apart = work[0], work[1], work[2]
    for lane in range(len(y)):
        up, down, centre, spread = laws[lane, 0], laws[lane, 1], laws[lane, 2], laws[lane, 3]
        heavy, extra = laws[lane, 4], laws[lane, 5]
        for i in range(size):
            mean[0, i] = mean[1, i] = 0.0
            for j in range(size):
                P[0, i, j] = P[1, i, j] = first[lane, i, j]
        spoiled = 0.0
        for t in range(y.shape[1]):
            counts = not math.isnan(y[lane, t]) and P[0, 0, 0] < UNKNOWN
            for k in range(2):  # work[3 + new state, old state] is a weight, a step and a fall in variance
                prior, variance, error = spoiled if k else 1 - spoiled, P[k, 0, 0], y[lane, t] - mean[k, 0]
                exact, wrong, precision, step, fall = 1.0, 0.0, 1 / variance, 0.0, 0.0
                if math.isnan(error):
                    error = precision = 0.0
                elif counts:
                    exact = (1 - heavy) * _bell(error * error * precision) * math.sqrt(precision) + 1e-30
                    if heavy > 0:
                        exact += heavy * _bell(error * error / (variance + extra)) / math.sqrt(variance + extra)
                    exact *= 1 - up - down
                    if up > 0:
                        loose = 1 / (variance + spread)
                        above = up * _bell((error - centre) ** 2 * loose) + 1e-25
                        below = down * _bell((error + centre) ** 2 * loose) if down > 0 else 0.0
                        size_of_it = centre * (above - below) / (above + below)
                        wrong, step = (above + below) * math.sqrt(loose), (error - size_of_it) * loose
                        fall = loose - (centre * centre - size_of_it * size_of_it) * loose * loose
                work[3, k, 0], work[3, k, 1], work[3, k, 2] = prior * exact, error * precision, precision
                work[4, k, 0], work[4, k, 1], work[4, k, 2] = prior * wrong, step, fall
            exact, wrong = work[3, 0, 0] + work[3, 1, 0], work[4, 0, 0] + work[4, 1, 0]
            densities[lane, t], spoiled = exact + wrong if counts else 0.0, wrong / (exact + wrong)
            a, b = work[3, 1, 0] / exact, work[4, 1, 0] / (wrong + 1e-300)  # each new state's share from the spoiled
            for i in range(size):
                column[0, i], column[1, i] = P[0, 0, i], P[1, 0, i]
                old, other = mean[0, i], mean[1, i]
                for k in range(2):
                    base = old + column[0, i] * work[3 + k, 0, 1]
                    apart[k, i] = other + column[1, i] * work[3 + k, 1, 1] - base
                    mean[k, i] = base + (b if k else a) * apart[k, i]
            for i in range(size):
                a0, a1 = (1 - a) * work[3, 0, 2] * column[0, i], a * work[3, 1, 2] * column[1, i]
                b0, b1 = (1 - b) * work[4, 0, 2] * column[0, i], b * work[4, 1, 2] * column[1, i]
                a2, b2 = a * (1 - a) * apart[0, i], b * (1 - b) * apart[1, i]
                for j in range(size):
                    old, gap, left, right = P[0, i, j], P[1, i, j] - P[0, i, j], column[0, j], column[1, j]
                    P[0, i, j] = old + a * gap - a0 * left - a1 * right + a2 * apart[0, j]
                    P[1, i, j] = old + b * gap - b0 * left - b1 * right + b2 * apart[1, j]
            for k in range(2):
                _advance_mean(mean, column, 0.0, recursion, k, lane)
                _advance_covariance(P, column, 0.0, recursion, response, k, lane)


@kernel
def filter_wary(
    y: FloatArray,
    penalties: FloatArray,
    floor: float,
    period: int,
    recursion: FloatArray,
    response: FloatArray,
    P: FloatArray,
    mean: FloatArray,
    column: FloatArray,
    costs: FloatArray,
    out: FloatArray,
) -> None:
    """Predict each row from the likeliest account of the rows before it. `out` gets predictions and cleaned rows.

    A surprise opens an account for each kind of outlier, at the price in `penalties`, and later rows decide among
    them. A surprise that repeats the last cycle's is a change in the season, if `period` is not 0.
    """
    size, accounts, best, noise = recursion.shape[1], len(costs), 0, 1.0
    only = len(recursion) - 1  # the one system; a literal 0 would compile the helpers a second time
    for t in range(len(y)):
        value, variance = y[t], P[best, 0, 0]
        seen, known = not math.isnan(value), variance < UNKNOWN
        out[0, t] = mean[best, 0] if known else math.nan
        unit = noise * noise / 1.5 if noise * noise > 1.5 else 1.0  # a noisy stretch raises the bar
        unit = floor * floor if floor * floor > unit else unit
        error, before, skipping = value - mean[best, 0], costs[best], -1
        if seen:
            for k in range(accounts):
                if costs[k] < math.inf:
                    bounded = P[k, 0, 0] if P[k, 0, 0] < UNKNOWN else 1.0
                    costs[k] += (value - mean[k, 0]) ** 2 / (P[k, 0, 0] * unit) + math.log(bounded)
        if seen and known:
            surprise = abs(error) / math.sqrt(variance)
            noise += 0.05 * (1.27 * (surprise if surprise < 2.5 * noise else 2.5 * noise) - noise)
            noise = noise if noise > 0.5 else 0.5
            repeated = 0 < period <= t and (y[t - period] - out[1, t - period]) * error > 0
            for kind in range(ADDITIVE, SHIFT + 1 if surprise * surprise > 0.5 * penalties[0] * unit else ADDITIVE):
                cost, k = before + penalties[kind - 1] + math.log(variance), (best + 1) % accounts
                for other in range(accounts):
                    if other != best and costs[other] > costs[k]:
                        k = other
                if costs[k] <= cost:
                    break
                costs[k] = cost
                skipping = k if kind == ADDITIVE and not repeated else skipping
                for i in range(size):
                    along = response[0, i] if kind == INNOVATION else 1.0
                    column[k, i] = along if kind != ADDITIVE or (repeated and i % period == 0) else 0.0
                for i in range(size):
                    mean[k, i] = mean[best, i] + column[k, i] * error
                    for j in range(size):
                        P[k, i, j] = P[best, i, j] + _VAGUE * column[k, i] * column[k, j]
        for k in range(accounts):
            best = k if costs[k] < costs[best] else best
        out[1, t] = value if seen and best != skipping else out[0, t]
        lowest = costs[best]
        for k in range(accounts):
            # Rivals fade, so that a long series is mostly carried by one account.
            costs[k] = (costs[k] - lowest) + (0.2 if k != best else 0.0)
            if costs[k] > 2 * penalties[2]:
                costs[k] = math.inf
                continue
            for i in range(size):
                column[k, i] = P[k, 0, i]
            precision = 1 / P[k, 0, 0] if seen and k != skipping else 0.0
            step = (value - mean[k, 0]) * precision if seen else 0.0
            _advance_mean(mean, column, step, recursion, k, only)
            _advance_covariance(P, column, precision, recursion, response, k, only)
