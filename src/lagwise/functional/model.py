"""The specification of a functional autoregression, and the way from data to its fit."""

from dataclasses import dataclass, replace

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import DataWarning, InputError, listing, log, plural, warn
from lagwise.core.limits import MAX_PARAMETERS
from lagwise.core.model import Model
from lagwise.core.options import choice, flag, positive, whole_or_none
from lagwise.core.storage.schema import saved
from lagwise.core.time.periods import propose_periods
from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.functional.baseline import fit_baseline, mean_curves
from lagwise.functional.cycle import find_cycle
from lagwise.functional.fit import FunctionalARFit
from lagwise.functional.grid import Calendar
from lagwise.functional.history import checksums
from lagwise.functional.inputs import find_spans
from lagwise.functional.methods import METHODS, estimate
from lagwise.functional.missing import imputed, is_unfinished, mostly_observed
from lagwise.functional.prediction import CALIBRATION
from lagwise.functional.predictor import Sample
from lagwise.functional.sieve import EQUATIONS

_OWN_OPTIONS = {
    "harmonics": ("sieve",),
    "equations": ("sieve",),
    "centre": ("sieve", "fpca"),
    "components": ("fpca",),
    "penalty": ("sieve", "ridge"),
    "bandwidth": ("kernel",),
}
# These bound the memory, and are judgements.
_MOST_LAGS = 60
_MOST_CYCLE = 400
_MOST_LAGGED = 40_000  # points
_FEWEST_PAIRS = 3  # curves to predict, after those that the lags use up


@saved("functional.FunctionalAR", "period lags method harmonics equations components cycle centre penalty bandwidth")
@dataclass(frozen=True, repr=False)
class FunctionalAR(Model[FunctionalARFit]):
    """Forecast a whole curve, such as a day of load or a year of temperature, from the curves before it.

    `y` is a table with a curve a row, and then `h` counts curves; or it is one long series, and `h` counts points.

    Parameters
    ----------
    period : int, optional
        The points in each curve of a long series. By default its dates give it, or else its values.
    lags : int, optional
        How many of the latest curves are used. The curve one cycle back is used as well.
    method : {"ensemble", "sieve", "fpca", "ridge", "kernel"}
        A weighted average of several estimators; Berhoune's convolution kernel; Bosq's principal components; a
        general operator with a Tikhonov penalty; or Nadaraya-Watson regression.
    harmonics : int, optional
        The sieve's size, at most half the points. By default, the cube root of the number of curves.
    equations : {"full", "cosine", "even"}
        The sieve's equations: all of them; the cosine ones, as in the thesis; or those for an even kernel.
    components : int, optional
        The principal components that "fpca" keeps.
    cycle : int, optional
        The curves in a cycle of their own, such as 7 days, each with its own mean curve; 1 for none. The ensemble
        finds it, and the other methods take 1.
    centre : bool
        Whether "sieve" and "fpca" subtract the mean curve. The thesis does not.
    penalty : float, optional
        The sieve's Lagrange multiplier, in y's units squared; by default the least that meets the constraint. Or the
        penalty of "ridge", as a share of the lagged curves' sum of squares.
    bandwidth : float, optional
        The width of "kernel", as a share of the curves' root mean square distance from their mean.

    Notes
    -----
    The model is a functional autoregression, X[n] − μ = ρ₁(X[n−1] − μ) + … + e[n], where each ρ is an operator on
    curves. "sieve" takes it for a circular convolution [1]_. "fpca" is Bosq's estimator [2]_ for one lag and a vector
    autoregression of the principal component scores for more, sized by fFPE [3]_. "ensemble" stacks six linear
    estimators by their leave-one-out errors.

    Prediction bands, pointwise or simultaneous, come from the out-of-sample errors of the latest 250 curves.

    References
    ----------
    .. [1] Berhoune, "Problèmes d'estimation et de prédiction d'un processus AR à noyau de convolution", doctoral
       thesis, Université de Tlemcen.
    .. [2] Bosq (2000), Linear Processes in Function Spaces.
    .. [3] Aue, Norinho and Hörmann (2015), "On the prediction of stationary functional time series", JASA.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.FunctionalAR().fit(lw.dataset("elnino"))
    >>> fit.model
    FunctionalAR(period=12, lags=2, cycle=1)
    >>> fit.forecast(12).mean.iloc[:, 0].idxmax().month  # the sea is warmest in March
    3
    """

    period: int | None = None
    lags: int | None = None
    method: str = "ensemble"
    harmonics: int | None = None
    equations: str = "full"
    components: int | None = None
    cycle: int | None = None
    centre: bool = True
    penalty: float | None = None
    bandwidth: float | None = None

    _capabilities = Capabilities(several_outputs=False, curves=True, complex_values=False)

    def __post_init__(self) -> None:
        self._settle(
            period=whole_or_none("period", self.period, 2, MAX_PARAMETERS),
            lags=whole_or_none("lags", self.lags, 1, _MOST_LAGS),
            method=choice("method", self.method, METHODS),
            harmonics=whole_or_none("harmonics", self.harmonics, 0, MAX_PARAMETERS // 2),
            equations=choice("equations", self.equations, EQUATIONS),
            components=whole_or_none("components", self.components, 1),
            cycle=whole_or_none("cycle", self.cycle, 1, _MOST_CYCLE),
            centre=flag("centre", self.centre),
            penalty=self._checked_penalty(),
            bandwidth=None if self.bandwidth is None else positive("bandwidth", self.bandwidth),
        )
        for name, methods in _OWN_OPTIONS.items():
            if self.method not in methods and getattr(self, name) != getattr(type(self), name):
                raise InputError(
                    f"{name} belongs to {listing(methods)}, but method is {self.method!r}. "
                    f"Pass method={methods[0]!r}, or leave {name} out."
                )
        if not self.centre and (self.cycle or 1) > 1:
            raise InputError("cycle asks for a mean curve at each position, and centre=False for none. Leave one out.")

    def _checked_penalty(self) -> float | None:
        if self.method == "sieve" and type(self.penalty) in (int, float, np.float64) and self.penalty == 0:
            return 0.0  # the constraint is slack
        return None if self.penalty is None else positive("penalty", self.penalty)

    def _fit(self, data: Data) -> FunctionalARFit:
        period = self._choose_period(data)
        points = period or data.y.shape[1]
        calendar = Calendar.of(data.index, period)
        layout = calendar.lay_out(data.index, period, points)
        curves = layout.curves(data.y)
        numbers = layout.numbers
        exog = layout.inputs(data.exog)
        if (reach := max(self.lags or 1, self.cycle or 1)) * points > _MOST_LAGGED:
            raise InputError(
                f"{reach} curves of {points:,} points are too many to look back on. "
                f"Pass lags and cycle of at most {_MOST_LAGGED // points}, or use a coarser grid."
            )

        usable = np.flatnonzero(_is_usable(curves))
        self._require_curves(usable, reach, period)
        _warn_of_unobserved_points(curves[usable])
        kept = slice(usable[0], usable[-1] + 1)
        curves = curves[kept]
        numbers = numbers[kept]
        exog = exog[kept]
        usable = usable - usable[0]

        cycle = self.cycle or self._find_cycle(curves, numbers, usable, calendar.suggested_cycle(period))
        spans = _input_spans(data, exog, period)
        baseline, optimism = fit_baseline(curves, numbers, exog, spans, cycle, self.centre)
        expected = baseline.expected(numbers, exog)
        same_position = np.bincount(numbers[usable] % cycle, minlength=cycle)[numbers[usable] % cycle]
        anomalies = (imputed(curves, expected) - expected) / baseline.scale
        mean_leverage = 1 / np.maximum(same_position, 2) if self.centre else np.zeros(len(usable))
        sample = Sample(anomalies, usable, mean_leverage, cycle)
        (predictor, errors), options = estimate(self, sample, baseline.scale)

        rows = usable[-min(len(errors), CALIBRATION) :]
        errors = np.where(np.isnan(curves[rows]), np.nan, errors[-len(rows) :] + optimism[rows])
        model = replace(self, period=period, cycle=cycle, **options)
        return FunctionalARFit(
            model, data, calendar, baseline, predictor, errors, numbers[rows], checksums(curves[rows])
        )

    @property
    def _period(self) -> int | None:
        return self.period

    def _choose_period(self, data: Data) -> int | None:
        """The points in a curve of a long series; None for a table."""
        columns = data.y.shape[1]
        if columns > MAX_PARAMETERS:
            raise InputError(f"y's curves have {columns:,} points. Average them down to {MAX_PARAMETERS:,} or fewer.")
        if columns > 1 and self.period is not None:
            raise InputError(
                f"period is for one long series, but y has {columns} columns. If each row is a curve, leave period "
                "out; otherwise pass one column."
            )
        if columns > 1 or self.period is not None:
            return self.period
        lengths, dated = propose_periods(data)
        period = next((length for length in lengths if 2 <= length <= MAX_PARAMETERS), None)
        if period is None:
            raise InputError(
                "y is one long series, and neither its dates nor its values show how long a curve is. Pass period, "
                "such as period=24 for days of hours, or pass a table with a curve a row."
            )
        log.info("Taking curves of %d points, from the %s.", period, "dates" if dated else "values")
        return period

    def _require_curves(self, usable: IntArray, reach: int, period: int | None) -> None:
        needed = max(reach + _FEWEST_PAIRS, 2 * (self.cycle or 1))
        if len(usable) < needed:
            remedies = [f"{needed * period:,} points or more" if period else "more rows"]
            remedies += [f"a smaller {name}" for name in ("period", "lags", "cycle") if (getattr(self, name) or 1) > 1]
            raise InputError(
                f"y has {plural(len(usable), 'curve')} with at least half of {'its' if len(usable) == 1 else 'their'} "
                f"points, but the model needs {needed}. Pass {', or '.join(remedies)}."
            )

    def _find_cycle(self, curves: FloatArray, numbers: IntArray, usable: IntArray, dated: int | None) -> int:
        if self.method != "ensemble":
            return 1
        filled = imputed(curves, mean_curves(curves, np.zeros_like(numbers), cycle=1))
        cycle = find_cycle(filled[usable], numbers[usable], dated if dated and dated <= _MOST_CYCLE else None)
        if cycle > 1:
            log.info("The curves follow a cycle of %d.", cycle)
        return cycle


def _input_spans(data: Data, exog: FloatArray, period: int | None) -> IntArray:
    """The columns of each input in `exog`, which has a row for each curve."""
    if period is None:
        spans = find_spans(exog, data.y.shape[1])
        names = [data.exog_names[start] for start, _ in spans]
    else:
        spans = period * np.add.outer(np.arange(data.exog.shape[1]), [0, 1])
        names = list(data.exog_names)
    for name, (start, stop) in zip(names, spans, strict=True):
        if period is None and stop - start > 1:
            log.info("Taking exog's columns %r to %r as one curve.", name, data.exog_names[stop - 1])
        if (exog[:, start:stop] == exog[0, start:stop]).all():
            warn(
                DataWarning,
                f"exog's {name!r} is the same in every curve fitted, so it gets no effect. Leave it out of exog.",
            )
    return spans


def _warn_of_unobserved_points(curves: FloatArray) -> None:
    if unobserved := int(np.isnan(curves).all(axis=0).sum()):
        warn(
            DataWarning,
            f"No curve has a value at {unobserved:,} of the {curves.shape[1]:,} points, so the forecasts and bands "
            "there only follow the points beside them. Ignore those, or pass a table without them.",
        )


def _is_usable(curves: FloatArray) -> BoolArray:
    """Which curves are whole enough to learn from. The last is not, if it is still under way."""
    usable = mostly_observed(curves)
    usable[-1] &= not is_unfinished(curves[-1], curves)
    return usable
