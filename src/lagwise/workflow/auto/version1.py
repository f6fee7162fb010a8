"""How an `Auto` that format 1 saved becomes a list of members. It keeps that release's rule for its intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Quantiles, Transformed
from lagwise.core.fit import Fit
from lagwise.core.forecast import normal_quantile
from lagwise.core.storage.schema import Fields, retired, saved
from lagwise.core.types import Array, FloatArray
from lagwise.workflow.auto.blend import Blend, mixed_scores
from lagwise.workflow.auto.cleaning import Cleaned, CleanedFit
from lagwise.workflow.auto.wrappers import Apart, ApartFit, SomeInputs, SomeInputsFit

_CLEANER = "RobustARIMA"
_KNOTS = np.array([normal_quantile(level) for level in (50, 80, 90, 95, 99)])


@saved("workflow.Blend", "names horizons weights widths")
@dataclass(frozen=True, eq=False)
class MomentBlend(Blend):
    """It averages the members' centres and spreads. `widths` are the half-widths of five intervals, in that spread."""

    _WIDTHS: ClassVar[int] = len(_KNOTS)

    def combine(self, members: Sequence[Fit], forecasts: Sequence[Distribution], exog: Array) -> Distribution:
        h = len(forecasts[0].median)
        weights = self._by_step(self.weights, h)
        centre, below, above = _mixed(np.array([_moments(forecast) for forecast in forecasts]), weights)
        widths = np.moveaxis(self._by_step(self.widths, h), 2, 0)
        values = np.concatenate([centre - widths[::-1] * below, centre[None], centre + widths * above])
        return Quantiles(np.r_[-_KNOTS[::-1], 0, _KNOTS], values, partial(mixed_scores, forecasts, weights))


def _moments(forecast: Distribution) -> Array:
    """The centre, and the spreads below and above it, as the standard deviations that the 90% interval implies."""
    centre = forecast.median if isinstance(forecast, Transformed) else forecast.mean
    lower, upper = forecast.quantiles([0.05, 0.95])
    return np.array([centre, (centre - lower) / normal_quantile(90), (upper - centre) / normal_quantile(90)])


def _mixed(moments: Array, weights: FloatArray) -> Array:
    """The weighted centre, and spreads that also hold the members' disagreement."""
    if np.iscomplexobj(moments):
        return _mixed(moments.real, weights) + 1j * _mixed(moments.imag, weights)
    centre = np.einsum("mho,hom->ho", moments[:, 0], weights)
    spreads = np.einsum("msho,hom->sho", moments[:, 1:].clip(0), weights)
    disagreement = np.einsum("mho,hom->ho", (moments[:, 0] - centre) ** 2, weights)
    return np.array([centre, *np.sqrt(spreads**2 + disagreement)])


class _Pool(NamedTuple):
    data: Data
    fits: dict[str, tuple[Any, ...]]  # one fit of all the outputs, or one of each
    smoothers: dict[str, tuple[Fields, ...]]  # one of each output
    repeats: dict[str, int]  # the naive forecasts, with their periods
    tolerances: tuple[float, ...]  # of the cleaning of each output


def _smoother(**fields: Any) -> object:
    from lagwise.smoothing.version1 import smoother_of

    return smoother_of(**fields)


retired("workflow.Pool", "data fits smoothers repeats tolerances", _Pool)
retired("workflow.Smoothers", "parts weights opening", dict)
retired("workflow.Smoother", "name settings season times relative deviation", _smoother)


def with_members(fields: Fields) -> Fields:
    """The migration of "workflow.AutoFit" from its first version."""
    fields = dict(fields)
    pool = fields.pop("pool")
    members = tuple(_member(pool, name, fields["data"]) for name in fields["blend"].names)
    return fields | {"members": members, "closures": (), "disruption": None, "whole": False}


def _member(pool: _Pool, name: str, data: Data) -> Fit:
    from lagwise.baselines import Naive, NaiveFit

    if name in pool.repeats:
        parts: list[Fit] = [NaiveFit(Naive(pool.repeats[name]), data.without_exog(), _counts_gaps=False)]
    elif name in pool.smoothers:
        parts = [_cleaned_smoother(pool, fields, column) for column, fields in enumerate(pool.smoothers[name])]
    else:
        parts = [_plain(fit) for fit in pool.fits[name]]
    if len(parts) == 1:
        return _given_inputs(parts[0], data)
    parts = [_given_inputs(part, data.output(column)) for column, part in enumerate(parts)]
    return ApartFit(Apart(parts[0].model), data, tuple(parts))


def _plain(fit: Any) -> Any:
    """The blend's widths allowed for estimation, so it read a robust member's intervals without that allowance."""
    from lagwise.robust import RobustARIMAFit

    return replace(fit, _estimation_error=False) if isinstance(fit, RobustARIMAFit) else fit


def _cleaned_smoother(pool: _Pool, fields: Fields, column: int) -> Fit:
    from lagwise.smoothing.version1 import fit_of

    data = pool.data.output(column).without_exog()
    if _CLEANER not in pool.fits:
        return fit_of(**fields, data=data)
    cleaner = pool.fits[_CLEANER][column]
    tolerance = pool.tolerances[column]
    cleaned = cleaner._without_outliers(hindsight=True)
    y = np.where(np.abs(data.y - cleaned) < tolerance, data.y, cleaned)
    inner = fit_of(**fields, data=replace(data, y=y), raw=data.y[:, 0])
    return CleanedFit(Cleaned(inner.model, cleaner.model), data, inner, cleaner, tolerance)


def _given_inputs(fit: Fit, data: Data) -> Fit:
    if len(fit._data.exog_columns) == len(data.exog_columns):
        return fit
    return SomeInputsFit(SomeInputs(fit.model, none=True), data, fit, (False,) * len(data.exog_columns))
