"""The recursions over time on the state space of `system`. Callers supply every array, the results included.

An additive outlier is a gap. An innovation outlier or a level shift is a shock of vague size along its own
direction, so any number of them costs no more than none.

P is the state's covariance less its newest shock's share, so it falls to zero on a clean stretch. Its entry (i, j) is
held at [i + 1, j + 1]: the spare first row and column take what a step shifts out.
"""

import math

from lagwise.core.numerics.jit import inlined, kernel
from lagwise.core.types import FloatArray, IntArray

CLEAN, ADDITIVE, INNOVATION, SHIFT = range(4)
UNKNOWN = 3e3  # a prediction with more variance than this rests on a vague value, and counts in no likelihood
_VAGUE = 1e6  # `system.VAGUE`, which a cached kernel must not take from another file
_SETTLED = 1 + 1e-10


@inlined
def _advance(
    mean: FloatArray,
    P: FloatArray,
    column: FloatArray,
    recursion: FloatArray,
    response: FloatArray,
    k: int,
    lane: int,
    width: int,
    step: float,
    precision: float,
    shock: float,
    shift: float,
) -> None:
    """Take a row into state k, whose covariance with the row is `column`, and move one row on.

    `step` is the row's error times its `precision`; both are 0 at a gap. `shock` and `shift` are the variances of the
    row's innovation and of its change of level. `width` is the state's size, or 0 if P has settled.
    """
    size = recursion.shape[1]
    newest = corner = 0.0
    for i in range(size):
        gain, along, weight = column[k, i] * precision, response[lane, i] * shock, recursion[lane, i]
        mean[k, i] = value = mean[k, i + 1] + column[k, i] * step
        newest += weight * value
        for j in range(width):
            P[k, i, j] = P[k, i + 1, j + 1] + shift + along * response[lane, j] - gain * column[k, j]
        weight -= i == 0  # the spare row, which starts as the row shifted out, gathers the new last row
        if weight != 0:
            for j in range(width):
                P[k, 0, j] += weight * P[k, i, j]
    for i in range(width):
        P[k, size, i] = P[k, i, size] = value = P[k, 0, i]
        corner += recursion[lane, i] * value
    mean[k, size], P[k, size, size] = newest, corner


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
            shock, shift = 1 + _VAGUE if kind == INNOVATION else 1.0, _VAGUE if kind == SHIFT else 0.0
            kept = t + 1 if keep else lane
            for i in range(size):
                columns[lane, i] = columns[kept, i] = P[lane, 1, i + 1] + shock * response[lane, i] + shift
            predictions[lane, t] = prediction = mean[lane, 1]
            variances[lane, t] = variance = columns[lane, 0]
            error, precision = y[lane, t] - prediction, 1 / variance
            if kind == ADDITIVE or math.isnan(error):
                error = precision = 0.0
            settled = settled + 1 if precision * _SETTLED > 1 else 0
            step, width = error * precision, size if settled <= size else 0
            _advance(mean, P, columns, recursion, response, lane, lane, width, step, precision, shock, shift)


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
    P: FloatArray,
    mean: FloatArray,
    densities: FloatArray,
    work: FloatArray,
) -> None:
    """Each row's predictive density, times √(2π), when any row may be an outlier; 0 for a row that does not count.

    Two states are carried, for a last row that was exact and one that was spoiled. Each meets both cases again, and
    the four results merge back into two (GPB2). A law is: the rates of upward and downward outliers, their mean and
    variance, and the rate and extra variance of large innovations.
    """
    size = recursion.shape[1]
    for lane in range(len(y)):
        up, down, centre, spread = laws[lane, 0], laws[lane, 1], laws[lane, 2], laws[lane, 3]
        heavy, extra = laws[lane, 4], laws[lane, 5]
        first, second, spoiled = 2 * lane, 2 * lane + 1, 0.0
        for t in range(y.shape[1]):
            value = y[lane, t]
            counts = not math.isnan(value) and P[first, 1, 1] < UNKNOWN - 1
            # Each case has a weight, a step and a fall in variance. The names ending in 0 come from the exact state.
            exact = wrong = exact_step = wrong_step = exact_fall = wrong_fall = 0.0
            for k in range(2):
                exact0, exact_step0, exact_fall0 = exact, exact_step, exact_fall
                wrong0, wrong_step0, wrong_fall0 = wrong, wrong_step, wrong_fall
                variance, error = P[first + k, 1, 1] + 1, value - mean[first + k, 1]
                exact, wrong, exact_fall = spoiled if k else 1 - spoiled, 0.0, 1 / variance
                if math.isnan(error):
                    error = exact_fall = 0.0
                elif counts:
                    if up > 0:
                        loose = 1 / (variance + spread)
                        above = up * _bell((error - centre) * (error - centre) * loose) + 1e-25
                        below = down * _bell((error + centre) * (error + centre) * loose) if down > 0 else 0.0
                        expected = centre * (above - below) / (above + below)
                        wrong, wrong_step = exact * (above + below) * math.sqrt(loose), (error - expected) * loose
                        wrong_fall = loose - (centre * centre - expected * expected) * loose * loose
                    density = (1 - heavy) * _bell(error * error * exact_fall) * math.sqrt(exact_fall) + 1e-30
                    if heavy > 0:
                        density += heavy * _bell(error * error / (variance + extra)) / math.sqrt(variance + extra)
                    exact *= (1 - up - down) * density
                exact_step = error * exact_fall
            total = exact0 + exact + wrong0 + wrong
            densities[lane, t], spoiled = total if counts else 0.0, (wrong0 + wrong) / total
            a, b = exact / (exact0 + exact), wrong / (wrong0 + wrong + 1e-300)  # each new state's share of the spoiled
            for i in range(size):
                work[0, i] = left = P[first, 1, i + 1] + response[lane, i]
                work[1, i] = right = P[second, 1, i + 1] + response[lane, i]
                old, gap = mean[first, i + 1], mean[second, i + 1] - mean[first, i + 1]
                work[2, i] = exact_gap = gap + right * exact_step - left * exact_step0
                work[3, i] = wrong_gap = gap + right * wrong_step - left * wrong_step0
                mean[first, i + 1] = old + left * exact_step0 + a * exact_gap
                mean[second, i + 1] = old + left * wrong_step0 + b * wrong_gap
            for i in range(size):
                a0, a1, a2 = (1 - a) * exact_fall0 * work[0, i], a * exact_fall * work[1, i], a * (1 - a) * work[2, i]
                b0, b1, b2 = (1 - b) * wrong_fall0 * work[0, i], b * wrong_fall * work[1, i], b * (1 - b) * work[3, i]
                for j in range(size):
                    old, left, right = P[first, i + 1, j + 1], work[0, j], work[1, j]
                    gap = P[second, i + 1, j + 1] - old
                    P[first, i + 1, j + 1] = old + a * gap - a0 * left - a1 * right + a2 * work[2, j]
                    P[second, i + 1, j + 1] = old + b * gap - b0 * left - b1 * right + b2 * work[3, j]
            for k in range(first, second + 1):
                _advance(mean, P, mean, recursion, response, k, lane, size, 0.0, 0.0, 1.0, 0.0)


@kernel
def filter_wary(
    y: FloatArray,
    start: int,
    stop: int,
    noise: float,
    best: int,
    penalties: FloatArray,
    floor: float,
    period: int,
    shapes: FloatArray,
    recursion: FloatArray,
    response: FloatArray,
    P: FloatArray,
    mean: FloatArray,
    column: FloatArray,
    costs: FloatArray,
    out: FloatArray,
) -> tuple[float, int]:
    """Predict each row from the likeliest account of the rows before it. `out` gets predictions and cleaned rows.

    A surprise opens an account for each kind of outlier, at the price in `penalties`, and later rows decide among
    them. A surprise that repeats the last cycle's is a change in the season, if `period` is not 0. The rows of `shapes`
    are what enters the state with a wrong value, a change in the season, an innovation and a shift.
    """
    size, accounts = recursion.shape[1], len(costs)
    only = len(recursion) - 1  # the one system; a literal 0 would compile the helper a second time
    for t in range(start, stop):
        value, prediction, variance = y[t], mean[best, 1], P[best, 1, 1] + 1
        seen, known = not math.isnan(value), variance < UNKNOWN
        out[0, t] = shown = prediction if known else math.nan
        unit = noise * noise / 1.5 if noise * noise > 1.5 else 1.0  # a noisy stretch raises the bar
        unit = floor * floor if floor * floor > unit else unit
        error, before, skipping = value - prediction, costs[best], -1
        for k in range(accounts if seen else 0):
            if costs[k] < math.inf:
                miss, own = value - mean[k, 1], P[k, 1, 1] + 1
                costs[k] += miss * miss / (own * unit) + math.log(own if own < UNKNOWN else 1.0)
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
                shape = 0 if skipping == k else kind
                for i in range(size):
                    along = shapes[shape, i]
                    mean[k, i + 1] = mean[best, i + 1] + along * error
                    for j in range(size):
                        P[k, i + 1, j + 1] = P[best, i + 1, j + 1] + _VAGUE * along * shapes[shape, j]
        for k in range(accounts):
            best = k if costs[k] < costs[best] else best
        out[1, t] = value if seen and best != skipping else shown
        lowest = costs[best]
        for k in range(accounts):
            # Rivals fade, so that a long series is mostly carried by one account.
            cost = (costs[k] - lowest) + (0.2 if k != best else 0.0)
            costs[k] = math.inf if cost > 2 * penalties[2] else cost
            if costs[k] < math.inf:
                for i in range(size):
                    column[k, i] = P[k, 1, i + 1] + response[0, i]
                precision = 1 / column[k, 0] if seen and k != skipping else 0.0
                step = (value - mean[k, 1]) * precision if seen else 0.0
                _advance(mean, P, column, recursion, response, k, only, size, step, precision, 1.0, 0.0)
    return noise, best
