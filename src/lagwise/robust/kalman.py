"""The compiled recursions over time, on the model of `state_space`. `filters` supplies every array, results included.

An additive outlier is a missing value. An innovation outlier or a level shift is a shock of diffuse size along its own
direction, so any number of them costs no more than none.

P is the state's covariance less its newest shock's share, so it falls to zero on a clean stretch. Its entry (i, j) is
held at [i + 1, j + 1]: the spare first row and column take what a step shifts out. A lane is one member of a batch of
series and parameters. A recursion that takes `start` and `stop` keeps its state in its arguments, and can be resumed.

The kernels share one file because they share `_update_and_predict`, and numba checks its cache by file.
"""

import math

from lagwise.core.numerics.jit import IntVector, Matrices, Matrix, Vector, common_kernel, inlined, kernel, unvectorised
from lagwise.core.types import FloatArray

CLEAN, ADDITIVE, INNOVATION, SHIFT = range(4)
DIFFUSE = 1e6  # the variance of what is unknown, as in statsmodels' approximate diffuse start
UNKNOWN = 3e3  # a prediction with more variance than this rests on a diffuse value, and counts in no likelihood
_STEADY = 1 + 1e-10  # the prediction variance below which the filter is in its steady state

# The robust filter's running estimate of the noise: a moving average of absolute errors. No origin is on record.
_NOISE_GAIN = 0.05
_NOISE_CLIP = 2.5  # times the estimate, for one error
_ABSOLUTE_TO_DEVIATION = 1.27  # 1 / E min(|z|, 2.5) is 1.26 for a standard normal z
_LEAST_NOISE = 0.5  # in standard deviations of the fitted innovations
_NOISY = 1.5  # the variance from which a noisy stretch raises the critical value
_FADE = 0.2  # added to each rival hypothesis's cost at each row, so that a long series is mostly carried by one


@inlined
@unvectorised  # SIMD would halve the time at 50 states, but slows small models and the first run
def _update_and_predict(
    mean: FloatArray,
    P: FloatArray,
    column: FloatArray,
    recursion: FloatArray,
    response: FloatArray,
    k: int,
    gain_of: int,
    model: int,
    width: int,
    step: float,
    precision: float,
    shock: float,
    shift: float,
) -> None:
    """Take a row into state k, whose covariance with the row is `column[gain_of]`, and move one row on.

    `step` is the row's error times its `precision`; both are 0 at a missing value. `shock` and `shift` are the
    variances of the row's innovation and of its change of level. `width` is the state's size, or 0 to leave P alone.
    """
    size = recursion.shape[1]
    newest = 0.0
    for i in range(size):
        mean[k, i] = value = mean[k, i + 1] + column[gain_of, i] * step
        newest += recursion[model, i] * value
    mean[k, size] = newest
    for i in range(width):
        gain = column[gain_of, i] * precision
        along = response[model, i] * shock
        for j in range(width):
            P[k, i, j] = P[k, i + 1, j + 1] + shift + along * response[model, j] - gain * column[gain_of, j]
        weight = recursion[model, i] - (i == 0)  # the spare row, at first the row shifted out, gathers the new last row
        if weight != 0:
            for j in range(width):
                P[k, 0, j] += weight * P[k, i, j]
    corner = 0.0
    for i in range(width):
        P[k, size, i] = P[k, i, size] = value = P[k, 0, i]
        corner += recursion[model, i] * value
    if width:
        P[k, size, size] = corner


@common_kernel
def chandrasekhar(y: Matrix, ar: Matrix, autocovariance: Matrix, errors: Matrix, logdet: Vector, work: Matrix) -> None:
    """Standardised prediction errors of stationary series with no missing value (Morf, Sidhu and Kailath 1974).

    The covariance changes by a matrix of rank one at each row, so a row costs the state's size, not its square.
    The rows of `work` are the state, the first column of its covariance, that change's factor, and the recursion.
    """
    size = ar.shape[1] - 1
    last = size - 1
    for lane in range(len(y)):
        for i in range(size):
            work[0, i] = 0.0
            work[1, i] = autocovariance[lane, i]
            work[2, i] = autocovariance[lane, i + 1]
            work[3, i] = -ar[lane, size - i]
        variance = autocovariance[lane, 0]
        precision = 1 / variance
        weight = -precision
        root = math.sqrt(precision)
        determinant = 1.0
        log_determinant = 0.0
        for t in range(y.shape[1]):
            error = y[lane, t] - work[0, 0]
            errors[lane, t] = error * root
            step = error * precision
            newest = work[3, 0] * y[lane, t]
            for i in range(last):
                work[0, i] = value = work[0, i + 1] + work[1, i + 1] * step
                newest += work[3, i + 1] * value
            work[0, last] = newest
            if variance > _STEADY:
                determinant *= variance
                if determinant > 1e100:
                    log_determinant += math.log(determinant)
                    determinant = 1.0
                head = work[2, 0]
                pull = head * precision
                push = head * weight
                newest = 0.0
                for i in range(last):
                    change = work[2, i + 1]
                    column = work[1, i + 1]
                    work[1, i + 1] = column + change * push
                    work[2, i] = value = change - column * pull
                    newest += work[3, i + 1] * value
                work[2, last] = newest
                variance += push * head
                precision = 1 / variance
                weight -= push * push * precision
                root = math.sqrt(precision)
        logdet[lane] = log_determinant + math.log(determinant)


@common_kernel
def kalman_filter(
    y: Matrix,
    kinds: IntVector,
    start: int,
    stop: int,
    recursion: Matrix,
    response: Matrix,
    P: Matrices,
    mean: Matrix,
    columns: Matrix,
    predictions: Matrix,
    variances: Matrix,
) -> None:
    """Kalman's filter. Lanes beyond the last model take the first model's gains, so they cost little.

    For that, and for the smoother, `columns` keeps the first model's covariance of the state with each row, from its
    second place on. With only one place it keeps none.
    """
    models, size = recursion.shape
    for lane in range(len(y)):
        model = lane if lane < models else 0
        own = size if lane < models else 0
        kept = len(columns) > 1 and model == 0
        steady_rows = 0
        for t in range(start, stop):
            kind = kinds[t]
            shock = 1 + DIFFUSE if kind == INNOVATION else 1.0
            shift = DIFFUSE if kind == SHIFT else 0.0
            held = t + 1 if kept else 0
            for i in range(own):
                columns[held, i] = P[lane, 1, i + 1] + shock * response[lane, i] + shift
            predictions[lane, t] = prediction = mean[lane, 1]
            variances[lane, t] = variance = columns[held, 0]
            error = y[lane, t] - prediction
            precision = 1 / variance
            if kind == ADDITIVE or math.isnan(error):
                error = precision = 0.0
            steady_rows = steady_rows + 1 if precision * _STEADY > 1 else 0
            width = own if steady_rows <= size else 0
            step = error * precision
            _update_and_predict(
                mean, P, columns, recursion, response, lane, held, model, width, step, precision, shock, shift
            )


@common_kernel
def disturbance_smoother(
    errors: Vector,
    columns: Matrix,
    start: int,
    stop: int,
    recursion: Vector,
    response: Vector,
    scores: Matrix,
    information: Matrix,
    N: Matrices,
    work: Matrix,
) -> None:
    """The score and the information for an outlier of each kind at each row (de Jong and Penzer 1998), last row first.

    Where `errors` is NaN, the additive entries hold the correction to the prediction and its variance instead.

    The rows of `work` are the state's score r, two scratch vectors, and what the update leaves in the state of a unit
    outlier of each kind. The information is 1 / variance plus N's quadratic form in that remainder. Written so, it
    keeps its digits at a row that has a diffuse shock, where it is tiny.
    """
    size = len(recursion)
    for t in range(stop - 1, start - 1, -1):
        now = t % 2
        before = 1 - now
        variance = columns[t, 0]
        missing = math.isnan(errors[t])
        precision = -1.0 if missing else 1 / variance

        # One row back through the transition.
        tail = work[0, size - 1]
        half_corner = 0.5 * N[before, size, size]
        earlier = 0.0
        for i in range(size):
            later = work[0, i]
            work[0, i] = earlier + recursion[i] * tail
            earlier = later
            work[1, i] = N[before, size, i] + half_corner * recursion[i]
            work[3, i] = taken = -columns[t, i] * precision
            work[4, i] = response[i] + taken
            work[5, i] = 1 + taken

        point_score = shock_score = level_score = point = shock = level = 0.0
        for i in range(size):
            along = recursion[i]
            across = work[1, i]
            with_point = with_shock = with_level = 0.0
            for j in range(size):  # N has a first row and column of zeros, which makes the shift free
                N[now, i + 1, j + 1] = value = N[before, i, j] + along * work[1, j] + across * recursion[j]
                with_point += value * work[3, j]
                with_shock += value * work[4, j]
                with_level += value * work[5, j]
            work[2, i] = with_point
            score = work[0, i]
            point_score += work[3, i] * score
            shock_score += work[4, i] * score
            level_score += work[5, i] * score
            point += work[3, i] * with_point
            shock += work[4, i] * with_shock
            level += work[5, i] * with_level

        if missing:
            scores[0, t] = point_score
            information[0, t] = variance - point
            continue
        own_score = errors[t] * precision
        for i in range(size):
            N[now, 1, i + 1] += work[2, i]
            N[now, i + 1, 1] += work[2, i]
        N[now, 1, 1] += precision + point
        work[0, 0] += own_score + point_score
        scores[0, t] = own_score + point_score
        scores[1, t] = own_score + shock_score
        scores[2, t] = own_score + level_score
        information[0, t] = precision + point
        information[1, t] = precision + shock
        information[2, t] = precision + level


@inlined
def _gaussian(square: float) -> float:
    """exp(−z²/2), or 0 where that is below the rounding error of 1."""
    return math.exp(-0.5 * square) if square < 70 else 0.0


@kernel
@unvectorised
def gaussian_sum_filter(
    y: FloatArray,
    mixtures: FloatArray,
    recursion: FloatArray,
    response: FloatArray,
    P: FloatArray,
    mean: FloatArray,
    densities: FloatArray,
    work: FloatArray,
) -> None:
    """Each row's predictive density, times √(2π), when any row may be an outlier; 0 for a row that does not count.

    Two states are carried, for a last row that was clean and one that was an outlier. Each meets both cases again, and
    the four results are collapsed into two (GPB2). A row of `mixtures` has the rates of upward and downward additive
    outliers, their mean and variance, and the rate, extra variance and extra mean of large innovations.
    """
    size = recursion.shape[1]
    for lane in range(len(y)):
        up = mixtures[lane, 0]
        down = mixtures[lane, 1]
        size_mean = mixtures[lane, 2]
        size_variance = mixtures[lane, 3]
        heavy = mixtures[lane, 4]
        extra = mixtures[lane, 5]
        skew = mixtures[lane, 6]
        first = 2 * lane
        second = first + 1
        probability = 0.0  # that the last row was an outlier
        for t in range(y.shape[1]):
            value = y[lane, t]
            counts = not math.isnan(value) and P[first, 1, 1] < UNKNOWN - 1

            # Each case has a weight, a step and a precision. The names ending in 0 come from the clean state.
            clean = outlier = clean_step = outlier_step = clean_precision = outlier_precision = 0.0
            for k in range(2):
                clean0 = clean
                clean_step0 = clean_step
                clean_precision0 = clean_precision
                outlier0 = outlier
                outlier_step0 = outlier_step
                outlier_precision0 = outlier_precision
                variance = P[first + k, 1, 1] + 1
                error = value - mean[first + k, 1]
                clean = probability if k else 1 - probability
                clean_precision = 1 / variance
                outlier = 0.0
                if math.isnan(error):
                    error = clean_precision = 0.0
                elif counts and clean > 0:
                    if up > 0:
                        wide = 1 / (variance + size_variance)  # the precision of a row that is an outlier
                        above = up * _gaussian((error - size_mean) * (error - size_mean) * wide) + 1e-25
                        below = down * _gaussian((error + size_mean) * (error + size_mean) * wide) if down > 0 else 0.0
                        expected = size_mean * (above - below) / (above + below)
                        outlier = clean * (above + below) * math.sqrt(wide)
                        outlier_step = (error - expected) * wide
                        outlier_precision = wide - (size_mean * size_mean - expected * expected) * wide * wide
                    usual = error + heavy * skew  # so that the innovations have mean zero
                    density = (1 - heavy) * _gaussian(usual * usual * clean_precision) * math.sqrt(
                        clean_precision
                    ) + 1e-30
                    if heavy > 0:
                        large = usual - skew
                        density += heavy * _gaussian(large * large / (variance + extra)) / math.sqrt(variance + extra)
                    clean *= (1 - up - down) * density
                clean_step = error * clean_precision
            total = clean0 + clean + outlier0 + outlier
            densities[lane, t] = total if counts else 0.0
            probability = (outlier0 + outlier) / total

            # Collapse. a and b are each new state's share from the outlier's state.
            a = clean / (clean0 + clean)
            b = outlier / (outlier0 + outlier + 1e-300)
            for i in range(size):
                work[0, i] = left = P[first, 1, i + 1] + response[lane, i]
                work[1, i] = right = P[second, 1, i + 1] + response[lane, i]
                old = mean[first, i + 1]
                gap = mean[second, i + 1] - old
                work[2, i] = clean_gap = gap + right * clean_step - left * clean_step0
                work[3, i] = outlier_gap = gap + right * outlier_step - left * outlier_step0
                mean[first, i + 1] = old + left * clean_step0 + a * clean_gap
                mean[second, i + 1] = old + left * outlier_step0 + b * outlier_gap
            for i in range(size if up > 0 else 0):
                a0 = (1 - a) * clean_precision0 * work[0, i]
                a1 = a * clean_precision * work[1, i]
                a2 = a * (1 - a) * work[2, i]
                b0 = (1 - b) * outlier_precision0 * work[0, i]
                b1 = b * outlier_precision * work[1, i]
                b2 = b * (1 - b) * work[3, i]
                for j in range(size):
                    left = work[0, j]
                    right = work[1, j]
                    old = P[first, i + 1, j + 1]
                    gap = P[second, i + 1, j + 1] - old
                    P[first, i + 1, j + 1] = old + a * gap - a0 * left - a1 * right + a2 * work[2, j]
                    P[second, i + 1, j + 1] = old + b * gap - b0 * left - b1 * right + b2 * work[3, j]
            # With no additive outliers the first state is the only one, and its covariance is still to be updated.
            precision = 0.0 if up > 0 else clean_precision0
            for k in range(first, second + 1 if up > 0 else second):
                _update_and_predict(
                    mean, P, work, recursion, response, k, k - first, lane, size, 0.0, precision, 1.0, 0.0
                )


@common_kernel
def multiple_hypothesis_filter(
    y: Vector,
    start: int,
    stop: int,
    noise: float,
    best: int,
    penalties: Vector,
    least_variance: float,
    period: int,
    shapes: Matrix,
    recursion: Matrix,
    response: Matrix,
    P: Matrices,
    mean: Matrix,
    column: Matrix,
    costs: Vector,
    out: Matrix,
) -> tuple[float, int]:
    """Predict each row under the likeliest hypothesis on the rows before it. `out` gets predictions and cleaned rows.

    A large error opens a hypothesis for each kind of outlier, at the cost in `penalties`, and later rows decide among
    them. An error that repeats the last cycle's is a change in the season, if `period` is not 0. The rows of `shapes`
    are what enters the state with an additive outlier, a change in the season, an innovation and a shift. Returns
    `noise` and `best`, to resume with.
    """
    size = recursion.shape[1]
    hypotheses = len(costs)
    model = len(recursion) - 1  # there is one; a literal 0 would compile the helper a second time
    for t in range(start, stop):
        value = y[t]
        prediction = mean[best, 1]
        variance = P[best, 1, 1] + 1
        error = value - prediction
        seen = not math.isnan(value)
        known = variance < UNKNOWN
        out[0, t] = shown = prediction if known else math.nan
        unit = noise * noise / _NOISY
        unit = least_variance if least_variance > unit else unit

        cost_before = costs[best]
        for k in range(hypotheses if seen else 0):
            if costs[k] < math.inf:
                miss = value - mean[k, 1]
                own = P[k, 1, 1] + 1
                costs[k] += miss * miss / (own * unit) + math.log(own if own < UNKNOWN else 1.0)

        skipping = -1  # the hypothesis that takes this row for an additive outlier
        if seen and known:
            score = abs(error) / math.sqrt(variance)
            clipped = score if score < _NOISE_CLIP * noise else _NOISE_CLIP * noise
            noise += _NOISE_GAIN * (_ABSOLUTE_TO_DEVIATION * clipped - noise)
            noise = noise if noise > _LEAST_NOISE else _LEAST_NOISE
            repeated = 0 < period <= t and (y[t - period] - out[1, t - period]) * error > 0
            for kind in range(ADDITIVE, SHIFT + 1 if score * score > 0.5 * penalties[0] * unit else ADDITIVE):
                cost = cost_before + penalties[kind - 1] + math.log(variance)
                worst = 0 if best else 1
                for k in range(hypotheses):
                    if k != best and costs[k] > costs[worst]:
                        worst = k
                if costs[worst] <= cost:
                    break
                costs[worst] = cost
                skipping = worst if kind == ADDITIVE and not repeated else skipping
                shape = 0 if skipping == worst else kind
                for i in range(1, size + 1):
                    along = shapes[shape, i - 1]
                    mean[worst, i] = mean[best, i] + along * error
                    for j in range(size):
                        P[worst, i, j + 1] = P[best, i, j + 1] + DIFFUSE * along * shapes[shape, j]

        for k in range(hypotheses):
            best = k if costs[k] < costs[best] else best
        out[1, t] = value if seen and best != skipping else shown
        lowest = costs[best]
        for k in range(hypotheses):
            cost = (costs[k] - lowest) + (_FADE if k != best else 0.0)
            costs[k] = cost = math.inf if cost > 2 * penalties[2] else cost
            if cost < math.inf:
                for i in range(size):
                    column[k, i] = P[k, 1, i + 1] + response[model, i]
                precision = 1 / column[k, 0] if seen and k != skipping else 0.0
                step = (value - mean[k, 1]) * precision if seen else 0.0
                _update_and_predict(mean, P, column, recursion, response, k, k, model, size, step, precision, 1.0, 0.0)
    return noise, best
