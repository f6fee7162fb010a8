"""The specification of a model of counts and intermittent demand."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import InputError, listing, log
from lagwise.core.inputs import moving_inputs
from lagwise.core.model import Model
from lagwise.core.options import choice, positive, whole_or_none
from lagwise.core.storage.schema import saved
from lagwise.core.time.periods import propose_periods, seasonal_periods
from lagwise.intermittent.counts import in_units, require_demand, unit_of
from lagwise.intermittent.croston import CrostonFit, size_shape
from lagwise.intermittent.effects import estimate_effects
from lagwise.intermittent.estimation import Table
from lagwise.intermittent.fit import IntermittentFit
from lagwise.intermittent.panel import Panel, learn_panel

_CLASSICAL = ("croston", "sba", "tsb")
_CLASSICAL_WEIGHT = 0.1  # the customary smoothing weight, and statsforecast's
_MEMBER_ROWS = 1000  # the latest values, on which the members are weighted
_EFFECT_ROWS = 2500  # those on which the season and the inputs' effects are estimated, or else so many cycles:
_EFFECT_CYCLES = 6


@saved("intermittent.Intermittent", "method period alpha beta")
@dataclass(frozen=True, repr=False)
class Intermittent(Model[IntermittentFit | CrostonFit]):
    """Counts and intermittent demand: series that are never negative, and are often zero.

    Quantiles and sample paths are whole numbers if the series' values are.

    Parameters
    ----------
    method : {"markov", "croston", "sba", "tsb"}, optional
        The default, "markov", is a hidden Markov model whose level can drift, jump, pause and stop, and follows the
        season and the inputs. The others are Croston's method, Syntetos and Boylan's correction of its bias, and the
        method of Teunter, Syntetos and Babai, whose forecast decays while nothing sells.
    period : int, optional
        For "markov": the rows in a season; 1 for none. By default it comes from the dates, or else from the values.
    alpha, beta : number, optional
        For the other methods: the smoothing weights of a sale's size, and of the interval between sales or in "tsb" of
        their probability. Both are 0.1 by default.

    Notes
    -----
    In "markov" the log level is a mean-reverting diffusion on a grid, and is filtered exactly. Given the level, a count
    is negative binomial, or follows a hurdle model with the series' own sizes of sale. The forecast averages seven
    speeds of the level and eight such distributions by their likelihood. A missing value tells nothing of the level,
    and a single count far above it little.

    References
    ----------
    Croston (1972), Forecasting and stock control for intermittent demands, Operational Research Quarterly 23.

    Syntetos and Boylan (2005), The accuracy of intermittent demand estimates, International Journal of Forecasting 21.

    Teunter, Syntetos and Babai (2011), Intermittent demand: linking forecasting to inventory obsolescence, European
    Journal of Operational Research 214.

    Kitagawa (1987), Non-Gaussian state-space modeling of nonstationary time series, Journal of the American Statistical
    Association 82.

    Examples
    --------
    >>> import lagwise as lw
    >>> ahead = lw.Intermittent().fit([0, 0, 2, 0, 1, 0, 0, 0, 3, 0, 1, 0, 0, 1, 0, 2, 0, 0]).forecast(3)
    >>> ahead.quantile(0.9).tolist()
    [2.0, 2.0, 2.0]
    """

    method: str | None = None
    period: int | None = field(default=None, kw_only=True)
    alpha: float | None = field(default=None, kw_only=True)
    beta: float | None = field(default=None, kw_only=True)

    _capabilities = Capabilities(
        untidy_inputs=True, several_outputs=False, complex_values=False, pooling=True, least_values=2, cost=0.015
    )

    def __post_init__(self) -> None:
        self._settle(
            method=None if self.method is None else choice("method", self.method, ("markov", *_CLASSICAL)),
            period=whole_or_none("period", self.period, 1, 10**6),
            alpha=None if self.alpha is None else positive("alpha", self.alpha, 1),
            beta=None if self.beta is None else positive("beta", self.beta, 1),
        )
        if self.method in _CLASSICAL and self.period not in (None, 1):
            raise InputError(f"method={self.method!r} has no season. Leave period out, or leave method out.")
        if self.method not in _CLASSICAL and (self.alpha or self.beta):
            raise InputError(f"alpha and beta are for the methods {listing(_CLASSICAL)}. Pass one, or leave them out.")

    @property
    def _period(self) -> int | None:
        return self.period

    def _fit(self, data: Data) -> IntermittentFit | CrostonFit:
        require_demand(data)
        return self._fit_classical(data) if self.method in _CLASSICAL else self._fit_markov(data, None)

    def _fit_classical(self, data: Data) -> CrostonFit:
        if data.exog_columns:
            raise InputError(
                f"method={self.method!r} takes no inputs, but there are {listing(data.exog_names)}. "
                "Leave them out, or leave method out."
            )
        alpha = self.alpha or _CLASSICAL_WEIGHT
        model = replace(self, alpha=alpha, beta=self.beta or _CLASSICAL_WEIGHT)
        unit = unit_of(data.y[:, 0])
        return CrostonFit(model, data, unit, size_shape(in_units(data.y[:, 0], unit), alpha))

    def _fit_markov(self, data: Data, panel: Panel | None) -> IntermittentFit:
        periods = self._periods(data)
        model = replace(self, method="markov", period=periods[-1] if periods else 1)
        if model != self:
            log.info("Chose %r.", model)
        unit = unit_of(data.y[:, 0])
        counts = in_units(data.y[:, 0], unit)
        seen = np.flatnonzero(~np.isnan(counts))

        first = int(seen[-max(_EFFECT_ROWS, _EFFECT_CYCLES * max(periods, default=1)) :][0])
        moving_inputs(data.exog, data.exog_names)
        known = np.ones(1) if panel is None else panel.season_of(data)
        estimable = [period for period in periods if len(seen) >= 2 * period]
        effects = estimate_effects(counts[first:], data.exog[first:], estimable, first, known)

        recent = slice(int(seen[-_MEMBER_ROWS:][0]), int(seen[-1]) + 1)
        typical = panel.typical / unit if panel is not None and panel.typical else None
        table = Table(counts[recent], effects.logs(recent.start, data.exog[recent]), typical)
        mixture = table.mixture(0.0 if panel is None else panel.log_prior)
        return IntermittentFit(model, data, unit, effects, mixture)

    def _periods(self, data: Data) -> list[int]:
        """The season's, after any shorter cycle of the dates within it, such as the day in a week of hours."""
        if self.period is None:
            lengths, from_dates = propose_periods(data)
            return list(lengths if from_dates else lengths[:1])
        within = [length for length in seasonal_periods(data.index) if self.period % length == 0]
        return sorted({*within, self.period} - {1})

    def _pooled(self, sample: Sequence[Data]) -> "Intermittent":
        if self.method in _CLASSICAL:
            return self
        periods = self._periods(max(sample, key=len))
        return PooledIntermittent("markov", period=max(periods, default=1), _panel=learn_panel(sample, periods))


@saved("intermittent.PooledIntermittent", "method period alpha beta panel")
@dataclass(frozen=True, repr=False)
class PooledIntermittent(Intermittent):
    """The same, with what a panel of series has in common."""

    _panel: Panel = field(kw_only=True)

    _capabilities = replace(Intermittent._capabilities, least_values=1)

    def _fit(self, data: Data) -> IntermittentFit:
        require_demand(data)
        return self._fit_markov(data, self._panel)

    def __repr__(self) -> str:
        return f"Intermittent(method='markov', period={self.period}), pooled"
