"""The specification of a quantile network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import DataWarning, InputError, listing, warn
from lagwise.core.inputs import moving_inputs
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.model import Model
from lagwise.core.options import seed, whole_or_none
from lagwise.core.parallel import one_blas_thread
from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import require_dates
from lagwise.core.time.events import checked_events
from lagwise.core.time.holidays import checked_place
from lagwise.core.types import Seed
from lagwise.quantile.design import Design, choose_design
from lagwise.quantile.fit import QuantileNetFit, units_of
from lagwise.quantile.shape import with_shared_shape, with_shared_slopes
from lagwise.quantile.trained import Trained
from lagwise.quantile.training import train

_CAPABILITIES = Capabilities(
    untidy_inputs=True, several_outputs=False, complex_values=False, pooling=True, least_values=4, cost=0.15
)


@saved("quantile.QuantileNet", "horizon holidays events rng")
@dataclass(frozen=True, repr=False)
class QuantileNet(Model[QuantileNetFit]):
    """A small neural network that forecasts quantiles directly, for one series or pooled over a panel.

    Parameters
    ----------
    horizon : int, optional
        The steps ahead that it is trained for. `forecast_many`, `backtest` and the command pass on their own.
        Otherwise it is two seasons, but from 12 to 48 rows. It can forecast further.
    holidays : str, optional
        The country or region whose public holidays matter, such as "DE" or "DE-BY".
    events : dict or pandas.DataFrame, optional
        The past and coming dates of your own events, by name, such as {"sale": ["2024-11-29", "2025-11-28"]}.
    rng : int or numpy.random.Generator
        The source of the training rows and of the noise on them.

    Notes
    -----
    This is quantile regression by a multilayer perceptron, with the step ahead as a feature: one network gives direct
    forecasts of every step. Its features are running summaries of the series, the calendar and the inputs. It starts
    from weights that were learnt on simulated series, and is fine-tuned under the pinball loss. Missing values are
    filled from the past for the features, and are never targets.

    References
    ----------
    Koenker and Bassett (1978). Regression quantiles. Econometrica 46.
    Wen, Torkkola, Narayanaswamy and Madeka (2017). A multi-horizon quantile recurrent forecaster. arXiv:1711.11053.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.QuantileNet(horizon=12).fit(lw.dataset("elnino")["temperature"])
    >>> fit.forecast(12).quantile(0.9).shape
    (12,)
    >>> fit.importance.index[0]
    'season of 12'
    """

    horizon: int | None = None
    holidays: str | None = None
    events: Any = None
    rng: Seed = 0

    _capabilities = _CAPABILITIES

    def __post_init__(self) -> None:
        self._settle(
            horizon=whole_or_none("horizon", self.horizon, 1, MAX_HORIZON),
            holidays=checked_place(self.holidays),
            events=checked_events(self.events),
            rng=seed(self.rng),
        )

    def _for_horizon(self, h: int) -> "QuantileNet":
        return replace(self, horizon=h) if self.horizon is None else self

    def _fit(self, data: Data) -> QuantileNetFit:
        return self._pooled([data])._fit(data)

    def _pooled(self, sample: Sequence[Data]) -> "PooledQuantileNet":
        sample = _teachers(sample)
        require_dates(sample[0].index, holidays=self.holidays, events=self.events)
        design = with_shared_shape(choose_design(sample, self.horizon, self.holidays, self.events), sample)
        _warn_of_idle_drivers(sample, design)
        with one_blas_thread:
            design = with_shared_slopes(design, sample)
            trained = train(sample, design, cast(int, self.rng))
        return PooledQuantileNet(replace(self, horizon=design.horizon), trained)


@dataclass(frozen=True, repr=False)
class PooledQuantileNet(Model[QuantileNetFit]):
    """A trained network. Fitting it to a series only measures that series' units."""

    specification: QuantileNet
    trained: Trained

    _capabilities = replace(_CAPABILITIES, least_values=1, cost=0.002)

    def _fit(self, data: Data) -> QuantileNetFit:
        design = self.trained.design
        if data.exog_names != design.inputs:
            raise InputError(
                f"The series has the inputs {listing(data.exog_names) or 'none'}, but the panel has "
                f"{listing(design.inputs) or 'none'}. Give every series the same inputs."
            )
        return QuantileNetFit(self.specification, data, self.trained, units_of(data, design))

    def _pooled(self, sample: Sequence[Data]) -> "PooledQuantileNet":
        """A short warm start, for the same panel with more rows."""
        with one_blas_thread:
            trained = train(_teachers(sample), self.trained.design, cast(int, self.specification.rng), self.trained)
        return replace(self, trained=trained)

    def __repr__(self) -> str:
        return repr(self.specification)


def _teachers(sample: Sequence[Data]) -> list[Data]:
    """The series that have both a value to forecast from and one to forecast."""
    found = [data for data in sample if np.sum(~np.isnan(data.y)) > 1]
    if not found:
        raise InputError("The series have too few rows: none has two values. Pass longer series.")
    return found


def _warn_of_idle_drivers(sample: Sequence[Data], design: Design) -> None:
    if design.inputs:
        extremes = [bound for data in sample for bound in (data.exog.min(axis=0), data.exog.max(axis=0))]
        moving_inputs(np.array(extremes), design.inputs)
    if design.events is None:
        return
    unseen = np.ones(len(design.events.names), bool)
    for data in sample:
        unseen &= ~design.known(data).drivers[-len(unseen) :].any(axis=1)
        if not unseen.any():
            return
    warn(
        DataWarning,
        f"No row falls on {listing(np.array(design.events.names)[unseen])}, so that effect cannot be learnt, and the "
        "coming dates change nothing. Add the event's past dates.",
    )
