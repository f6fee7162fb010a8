"""Estimate one form: with the initial season held at its decomposition, or with every initial state free."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from lagwise.core.progress import heartbeat
from lagwise.core.types import FloatArray
from lagwise.smoothing.kernels import (
    ALPHA,
    BETA,
    GAMMA,
    IMPOSSIBLE,
    LEVEL,
    PHI,
    SEASON,
    TREND,
    pattern_search,
    smooth,
)
from lagwise.smoothing.smoother import Form, Smoother
from lagwise.smoothing.starts import SEASON_CYCLES, Decomposition

# The bounds of a smoothing weight, as in statsmodels.
_LEAST = 1e-4
_MOST = 0.9999
_DAMPING = 0.8, 0.98  # the same for φ
_MOST_SHRUNKEN_BETA = 0.3  # a trend that turns faster fits noise; chosen on M3
_LEAST_THETA_ALPHA = 0.1  # chosen on M3
_SEARCH_ROWS = 3000  # the pattern search takes only the first rows of a longer series, whose initial states it has
_HALVINGS = 6  # of the search's steps, which leaves α within 0.005
_WARM_HALVINGS = 3  # those that a warm start is spared

# These four were chosen on samples of the M1, M3 and tourism competitions' series.
_HALF_LIFE = 0.25  # of an error's weight in the variance, as a share of the series
_LEAST_HALF_LIFE = 4  # rows
_VARIANCE_ROWS = 3  # 1 + 3/n widens a normal interval about as Student's t does
_FIXED_DRIFT = 3.0  # a drift that is shrunk and never updated is off by so much more, in variance


def estimate_shrunken(series: Decomposition, form: Form, drift: float = 0.0, warm: Smoother | None = None) -> Smoother:
    """Maximum likelihood over the smoothing weights and the initial level and trend."""
    parameters, box = _start(series, form, drift)
    halvings = _HALVINGS
    if warm is not None:
        free = box[2] != 0
        earlier = _rescaled(warm.parameters, form, 1 / series.unit)
        parameters[:SEASON][free] = earlier[:SEASON][free]
        box[2] /= 2**_WARM_HALVINGS
        halvings -= _WARM_HALVINGS
    _search(series, form, parameters, box, halvings)
    return _finished(series, form, parameters, int(np.count_nonzero(box[2])))


def estimate_ml(series: Decomposition, form: Form, warm: Smoother | None = None) -> Smoother:
    """Maximum likelihood over the smoothing weights and all the initial states."""
    parameters, box = _start(series, form)
    if box[2, BETA]:
        box[1, BETA] = _MOST
    if warm is not None:
        starts = [_rescaled(warm.parameters, form, 1 / series.unit)]
    else:
        # The likelihood often has one mode with a slow trend and one with a quick trend.
        starts = [parameters]
        if box[2, BETA]:
            starts.append(parameters.copy())
            starts[1][[ALPHA, BETA]] = 0.8, 0.7
        for start in starts:
            _search(series, form, start, box, _HALVINGS)
    found = [_least_squares(series, form, start, box) for start in starts]
    smoothers = [_finished(series, form, vector, int(np.count_nonzero(box[2]))) for vector in found]
    return max(smoothers, key=lambda smoother: smoother.llf)


def with_likelier_error(series: Decomposition, smoother: Smoother) -> Smoother:
    """An additive smoother of a positive series, or the same with a multiplicative error if that is likelier."""
    parameters = _rescaled(smoother.parameters, smoother.form, 1 / series.unit)
    searched = int(np.count_nonzero(_start(series, smoother.form)[1][2]))
    relative = _finished(series, replace(smoother.form, error="mul"), parameters, searched)
    return relative if relative.llf > smoother.llf else smoother


def widened(smoother: Smoother, y: FloatArray) -> Smoother:
    """The smoother with the recent errors' variance, and with an allowance for its having been estimated.

    A slope's variance over n rows is α²/n from the level's wandering, and 12/n³ from the noise about it.
    """
    seen = ~np.isnan(y)
    predictions = smoother.run(y)[0][seen]
    errors = (y[seen] - predictions) / (predictions if smoother.form.error == "mul" else smoother.sigma or 1.0)
    count = len(errors)
    recency = 0.5 ** (np.arange(count)[::-1] / max(count * _HALF_LIFE, _LEAST_HALF_LIFE))
    change = np.average(errors**2, weights=recency) / (np.mean(errors**2) + 1e-300)
    sigma = smoother.sigma * np.sqrt(change * (1 + _VARIANCE_ROWS / count))
    slope_variance = (smoother.parameters[ALPHA] ** 2 + 12 / count**2) / count
    if smoother.form.trend == "drift":
        slope_variance *= _FIXED_DRIFT
    return replace(smoother, sigma=float(sigma), slope_error=float(np.sqrt(slope_variance)))


def _start(series: Decomposition, form: Form, drift: float = 0.0) -> tuple[FloatArray, FloatArray]:
    """The first parameters, and the box of `pattern_search`."""
    parameters = np.concatenate([np.zeros(SEASON), series.season])
    box = np.zeros((3, SEASON))

    def free(place: int, value: float, low: float, high: float, step: float) -> None:
        parameters[place] = value
        box[:, place] = low, high, step

    parameters[PHI] = 1.0
    parameters[TREND] = drift
    free(ALPHA, 0.3, _LEAST_THETA_ALPHA if form.trend == "drift" else _LEAST, _MOST, 0.2)
    # The start is some drifts away, which steps the size of a straight line's noise would never cover.
    free(LEVEL, series.adjusted[:5].mean(), -np.inf, np.inf, max(series.noise, abs(drift) / 100) / 2)
    if form.trend in ("add", "mul"):
        free(BETA, 0.1, _LEAST, _MOST_SHRUNKEN_BETA, 0.1)
    if form.trend == "add":
        parameters[LEVEL] = series.early_level
        free(TREND, (series.early_slope + series.slope) / 2, -np.inf, np.inf, series.noise / 8)
    if form.trend == "mul":
        parameters[LEVEL] = series.adjusted[0] if series.adjusted[0] > 0 else series.y[0]
        free(TREND, 1.0, 1e-3, np.inf, min(series.noise / 8, 0.05))
    if form.damped:
        free(PHI, 0.95, *_DAMPING, 0.04)
    # Theta's season is fixed, unless the series outlasts the cycles that it was averaged over.
    if form.seasonal != "none" and (form.trend != "drift" or len(series.y) > SEASON_CYCLES * len(series.season)):
        free(GAMMA, 0.05, _LEAST, 1.0, 0.1)
    box[:2] = np.where(box[2] == 0, parameters[:SEASON], box[:2])
    return parameters, box


def _search(series: Decomposition, form: Form, parameters: FloatArray, box: FloatArray, halvings: int) -> None:
    heartbeat()
    y = series.y[: max(_SEARCH_ROWS, 4 * len(series.season))]
    work = parameters.copy(), np.empty(len(y)), np.empty(len(parameters))
    pattern_search(y, parameters, box.copy(), form.flags, halvings, *work)


def _least_squares(series: Decomposition, form: Form, start: FloatArray, box: FloatArray) -> FloatArray:
    """The likelihood's maximum, which is the least sum of squares of the errors times the predictions' geometric mean
    if they are relative. The last seasonal state keeps the sum of all, since the level could make up for any other.

    A seasonal state whose rows are all missing has no say in the likelihood, and stays at its start.
    """
    y = series.y
    seen = ~np.isnan(y)
    *seasonal, last = SEASON + np.unique(np.flatnonzero(seen) % len(series.season))
    free = np.array([*np.flatnonzero(box[2]), *seasonal], int)
    bounds = np.hstack([box[:2], np.tile([[-np.inf], [np.inf]], len(start) - SEASON)])[:, free]
    predictions = np.empty(len(y))
    end = np.empty(len(start))
    season_sum = start[SEASON:].sum()

    def parameters_of(values: FloatArray) -> FloatArray:
        parameters = start.copy()
        parameters[free] = values
        parameters[last] = 0
        parameters[last] = season_sum - parameters[SEASON:].sum()
        return parameters

    def residuals(values: FloatArray) -> FloatArray:
        heartbeat()
        smooth(y, parameters_of(values), form.flags, predictions, end)
        predicted = predictions[seen]
        errors = (y[seen] - predicted) / series.noise
        if form.error == "mul":
            errors *= np.exp(np.log(predicted).mean()) / predicted
        return errors if np.isfinite(errors @ errors) else np.full(len(errors), 1e50)

    with np.errstate(all="ignore"):  # a trial step may predict a negative value, or overflow
        first = np.clip(start[free], *bounds)
        found = least_squares(residuals, first, bounds=bounds, method="dogbox", x_scale="jac", ftol=1e-7, max_nfev=60)
    return parameters_of(found.x)


def _rescaled(parameters: FloatArray, form: Form, factor: float) -> FloatArray:
    """The parameters for the series times `factor`."""
    parameters = parameters.copy()
    parameters[LEVEL] *= factor
    if form.trend != "mul":
        parameters[TREND] *= factor
    if form.seasonal != "mul":
        parameters[SEASON:] *= factor
    return parameters


def _finished(series: Decomposition, form: Form, parameters: FloatArray, searched: int) -> Smoother:
    """The smoother in the series' own units. If it cannot have made the series, its AICc is infinite."""
    y = series.y
    period = len(series.season)
    predictions = np.empty(len(y))
    deviance = smooth(y, parameters, form.flags, predictions, np.empty(len(parameters)))
    if deviance >= IMPOSSIBLE:
        return Smoother(form, parameters, np.nan, -np.inf, np.inf)

    seen = ~np.isnan(y)
    count = int(np.count_nonzero(seen))
    errors = (y - predictions)[seen]
    if form.error == "mul":
        errors /= predictions[seen].clip(1e-3 * np.nanmin(y))
    estimated = searched + period - 1
    sigma = float(np.sqrt(errors @ errors / max(count - estimated, count / 2)))
    llf = -(deviance + count * np.log(2 * np.pi * np.e)) / 2 - count * np.log(series.unit)
    size = form.size(period)
    aicc = -2 * llf + 2 * size * count / max(count - size - 1, 1)
    unit = 1.0 if form.error == "mul" else series.unit
    return Smoother(form, _rescaled(parameters, form, series.unit), sigma * unit, float(llf), float(aicc))
