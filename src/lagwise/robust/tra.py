"""Estimators of a moving average from the autocovariances of bounded residuals.

RA is Bustos and Yohai's (1986). TRA is their truncated form, as Berrahou and El Himdi (2002) state it: an outlier
spoils only the next k residuals, in place of all later ones.
"""

import math

import numpy as np
from scipy.linalg import lapack

from lagwise.core.types import FloatArray
from lagwise.robust.detection import MAD_TO_DEVIATION
from lagwise.robust.likelihood import ArimaEstimate
from lagwise.robust.optimise import inverse
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import coefficients, partials_of

_CUTOFF = 4.685  # the bisquare's, for 95% efficiency
_MOST_STEPS = 200  # a limit on the cost
_WEIGHTS = 200  # of 1 / θ(B), from which a step takes its direction
_MOST_PARTIAL = 0.99  # the equations have no meaning at a unit root
_SOLVED = 1e-7  # Ψ over the residuals' sum of squares, at which the steps stop
_NEARLY_SOLVED = 1e-4  # and up to which the estimate counts as a root


def bisquare(x: FloatArray) -> FloatArray:
    """ψ, which is 0 at a missing value."""
    x = np.where(np.abs(x) < _CUTOFF, x, 0.0)
    return x * (1 - (x / _CUTOFF) ** 2) ** 2


def mad_scale(values: FloatArray) -> float:
    """MAD / 0.6745 about zero; if over half of the values are zero, that of the rest."""
    sizes = np.abs(values[~np.isnan(values)])
    moved = sizes[sizes > 1e-9]
    return MAD_TO_DEVIATION * float(np.median(sizes if 2 * len(moved) > len(sizes) else moved)) if len(moved) else 1e-10


def bisquare_location(y: FloatArray) -> float:
    y = y[~np.isnan(y)]
    location = float(np.median(y))
    scale = mad_scale(y - location)
    for _ in range(50):
        weights = np.maximum(1 - ((y - location) / (_CUTOFF * scale)) ** 2, 0) ** 2
        step = weights @ (y - location) / weights.sum()
        location += step
        if abs(step) < 1e-9 * scale:
            break
    return location


def divided(values: FloatArray, ma: FloatArray) -> FloatArray:
    """values / θ(B), as a banded triangular system."""
    band = np.tile(np.r_[1.0, ma], (len(values), 1)).T
    return np.asarray(lapack.dtbtrs(band, values, uplo="L", diag="U")[0])


def shortened(lag: int, q: int, k: int) -> int:
    """The paper's h: the truncation that makes a residual independent of the one `lag` rows before it."""
    return k - q + lag if lag < q else lag - q - 1 if k < lag <= k + q else k


def _lagged(values: FloatArray, lag: int) -> FloatArray:
    return np.concatenate([np.zeros(min(lag, len(values))), values[: max(len(values) - lag, 0)]])


def _residuals(y: FloatArray, ma: FloatArray, k: int | None) -> FloatArray:
    if k is None:
        return np.where(np.isnan(y), np.nan, divided(np.nan_to_num(y), ma))
    return np.convolve(y, divided(np.eye(1, k + 1)[0], ma))[: len(y)]


def equation_terms(y: FloatArray, ma: FloatArray, k: int | None) -> tuple[FloatArray, FloatArray]:
    """Each row's share of the q equations Ψ, and ψ of the residuals. `y` is centred; k is None for RA."""
    q = len(ma)
    residuals = _residuals(y, ma, k)
    scale = mad_scale(residuals)

    def scores(residuals: FloatArray) -> FloatArray:
        seen = ~np.isnan(residuals)
        values = bisquare(residuals / scale)
        return (values - values.sum() / max(seen.sum(), 1)) * seen

    own = scores(residuals)
    past = divided(own, ma)
    terms = np.array([own * _lagged(past, j) for j in range(1, q + 1)])
    if k is not None:
        f = divided(np.eye(1, k + q + 1)[0], ma)
        for lag in [*range(1, q), *range(k + 1, k + q + 1)]:
            correction = (scores(_residuals(y, ma, shortened(lag, q, k))) - own) * _lagged(own, lag)
            for j in range(1, min(lag, q) + 1):
                terms[j - 1] += f[lag - j] * correction
    return terms, own


def estimate_tra(orders: Orders, y: FloatArray, k: int | None) -> ArimaEstimate:
    """Step from zero toward the nearest root of Ψ. Without one, the estimate is where Ψ was least."""
    location = bisquare_location(y) if orders.intercept else 0.0
    y = y - location
    q = orders.q
    ma = np.zeros(q)
    step_size = 1.0
    last = np.zeros(q)
    best = ma
    least = math.inf
    for _ in range(_MOST_STEPS):
        terms, own = equation_terms(y, ma, k)
        f = divided(np.eye(1, _WEIGHTS + q)[0], ma)
        lagged = np.array([_lagged(f, j) for j in range(q)])
        direction = np.linalg.solve(lagged @ lagged.T, terms.sum(axis=1)) / (own @ own + 1e-300)
        if (distance := float(np.abs(terms.sum(axis=1)).max() / (own @ own + 1e-300))) < least:
            best = ma
            least = distance
        step_size = step_size / 2 if direction @ last < 0 else min(1.2 * step_size, 3.0)
        while (partials := partials_of(-(ma + step_size * direction))) is None or np.abs(
            partials
        ).max() > _MOST_PARTIAL:
            step_size /= 2
        if least < _SOLVED or step_size < 1e-5:
            break
        ma = ma + step_size * direction
        last = direction
    params = np.r_[partials_of(-best), [location] if orders.intercept else []]
    # The variance of y is σ²(1 + Σθ²), and an outlier spoils one y but many residuals.
    deviation = mad_scale(y) / math.sqrt(1 + best @ best)
    covariance = _covariance(orders, y, params[:q], k)
    return ArimaEstimate(orders, params, deviation, covariance, converged=least < _NEARLY_SOLVED)


def _covariance(orders: Orders, y: FloatArray, partials: FloatArray, k: int | None) -> FloatArray:
    """The sandwich, for the partial autocorrelations and the mean. Truncation leaves the terms autocorrelated."""
    q = orders.q
    step = 0.3 / math.sqrt(len(y))  # wide, since the MAD makes Ψ rough at a finer scale
    slopes = np.empty((q, q))
    for j, move in enumerate(step * np.eye(q)):
        ends = np.clip([partials + move, partials - move], -0.995, 0.995)
        above, below = (equation_terms(y, end, k)[0].sum(axis=1) for end in coefficients(orders, ends))
        slopes[:, j] = (above - below) / (ends[0, j] - ends[1, j])
    influence = inverse(slopes) @ equation_terms(y, coefficients(orders, partials[None])[0], k)[0]
    if orders.intercept:
        scale = mad_scale(y)
        slope = (bisquare(y / scale + 1e-4) - bisquare(y / scale - 1e-4)).sum() / (2e-4 * scale)
        influence = np.vstack([influence, bisquare(y / scale) / slope])
    influence -= influence.mean(axis=1, keepdims=True)
    width = min(max(3 * (q + (k or 0)), int(len(y) ** (1 / 3))), len(y))
    windows = np.array([np.convolve(row, np.ones(width)) for row in influence])  # Bartlett's weights
    return np.asarray(windows @ windows.T / width)
