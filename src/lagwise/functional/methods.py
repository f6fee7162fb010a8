"""From a model's options to the estimator that they name, and back to the options that it chose."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lagwise.core.errors import IdentificationWarning, InputError, warn
from lagwise.functional.ensemble import ensemble
from lagwise.functional.fpca import fpca
from lagwise.functional.nadaraya_watson import nadaraya_watson
from lagwise.functional.predictor import FittedPredictor, Sample, lag_set
from lagwise.functional.ridge import tikhonov
from lagwise.functional.sieve import default_harmonics, sieve

if TYPE_CHECKING:
    from lagwise.functional.model import FunctionalAR

METHODS = ("ensemble", "sieve", "fpca", "ridge", "kernel")
_Chosen = tuple[FittedPredictor, dict[str, Any]]

# The lags that so many curves support. These are judgements.
_CURVES_FOR_TWO_LAGS = 12  # in the ensemble
_MOST_SMOOTHER_LAGS = 3
_CURVES_PER_SMOOTHER_LAG = 10

_LARGEST_PENALTY = 1e200  # as good as infinite, and short of overflow


def estimate(model: "FunctionalAR", sample: Sample, scale: float) -> _Chosen:
    """`scale` is the unit of the sample's anomalies."""
    if model.method == "ensemble":
        lags = model.lags or (2 if len(sample.rows) >= _CURVES_FOR_TWO_LAGS else 1)
        return ensemble(sample.after(lag_set(lags, sample.cycle)), lags), {"lags": lags}
    if model.method == "sieve":
        return _sieve(model, sample, scale)
    return _fpca(model, sample) if model.method == "fpca" else _smoother(model, sample)


def _sieve(model: "FunctionalAR", sample: Sample, scale: float) -> _Chosen:
    count, points = sample.curves.shape
    harmonics = default_harmonics(count, points) if model.harmonics is None else model.harmonics
    if 2 * harmonics > points:
        raise InputError(
            f"harmonics is {harmonics}, but curves of {points} points hold {points // 2}. "
            f"Pass harmonics={points // 2} or fewer."
        )
    used = lag_set(model.lags or 1, sample.cycle)
    sample = sample.after(used)
    _warn_if_overfitted(len(used) * (2 if model.equations == "cosine" else 1), sample, "lags")
    given = None if model.penalty is None else min(model.penalty / scale / scale, _LARGEST_PENALTY)
    found, multiplier = sieve(sample, used, harmonics, model.equations, given)
    penalty = multiplier * scale**2 if model.penalty is None else model.penalty
    return found, {"lags": model.lags or 1, "harmonics": harmonics, "penalty": penalty}


def _fpca(model: "FunctionalAR", sample: Sample) -> _Chosen:
    count, points = sample.curves.shape
    if (model.components or 1) > (most := min(points, count - 1)):
        raise InputError(
            f"components is {model.components}, but {count} curves of {points} points hold {most}. "
            f"Pass components={most} or fewer."
        )
    found, lags, components = fpca(sample, model.lags, model.components)
    used = lag_set(lags, sample.cycle)
    _warn_if_overfitted(components * len(used), sample.after(used), "lags or components")
    return found, {"lags": lags, "components": components}


def _smoother(model: "FunctionalAR", sample: Sample) -> _Chosen:
    """Ridge or Nadaraya-Watson, with up to three lags, by leave-one-out error on the curves that all predict."""
    name, estimator = ("penalty", tikhonov) if model.method == "ridge" else ("bandwidth", nadaraya_watson)
    most_lags = min(_MOST_SMOOTHER_LAGS, max(len(sample.rows) // _CURVES_PER_SMOOTHER_LAG, 1))
    orders = [model.lags] if model.lags else range(1, most_lags + 1)
    sets = {lags: lag_set(lags, sample.cycle) for lags in orders}
    fits = {lags: estimator(sample.after(used), used, getattr(model, name)) for lags, used in sets.items()}
    shared = min(len(found.errors) for found, _ in fits.values())
    lags = min(fits, key=lambda lags: np.sum(fits[lags][0].errors[-shared:] ** 2))
    return fits[lags][0], {"lags": lags, name: fits[lags][1]}


def _warn_if_overfitted(slopes: int, sample: Sample, options: str) -> None:
    if 2 * slopes > len(sample.rows):
        warn(
            IdentificationWarning,
            f"Each equation has {slopes} slopes to learn from {len(sample.rows)} curves, so the forecast and its bands "
            f"mean little. Pass fewer {options}, or more curves.",
        )
