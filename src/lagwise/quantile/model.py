"""The specification of a quantile network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.model import Model
from lagwise.core.options import seed, whole_or_none
from lagwise.core.parallel import one_blas_thread
from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import require_dates
from lagwise.core.time.events import checked_events
from lagwise.core.time.holidays import checked_place
from lagwise.core.types import Seed
from lagwise.quantile.design import choose_design
from lagwise.quantile.fit import QuantileNetFit, fit_of
from lagwise.quantile.training import Network, train

_CAPABILITIES = Capabilities(
    untidy_inputs=True, several_outputs=False, complex_values=False, pooling=True, least_values=8, cost=0.2
)


@saved("quantile.QuantileNet", "horizon holidays events rng")
@dataclass(frozen=True, repr=False)
class QuantileNet(Model[QuantileNetFit]):
    """A small neural network that forecasts quantiles directly, for one series or pooled over a panel.

    Parameters
    ----------
    horizon : int, optional
        The steps ahead that it is trained for. `forecast_many`, `backtest` and the command pass on their own.
        Otherwise it is two seasons, but from 12 to 48 rows. It can forecast further, less well.
    holidays : str, optional
        The country or region whose public holidays matter, such as "DE" or "DE-BY".
    events : dict or pandas.DataFrame, optional
        The past and coming dates of your own events, by name, such as {"sale": ["2024-11-29", "2025-11-28"]}.
    rng : int or numpy.random.Generator
        The source of the initial weights and of the training rows.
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
        require_dates(sample[0].index, holidays=self.holidays, events=self.events)
        design = choose_design(sample, self.horizon, self.holidays, self.events)
        with one_blas_thread:
            network = train(sample, design, cast(int, self.rng))
        return PooledQuantileNet(replace(self, horizon=design.horizon), network)


@dataclass(frozen=True, repr=False)
class PooledQuantileNet(Model[QuantileNetFit]):
    """A trained network. Fitting it to a series only measures that series' units."""

    specification: QuantileNet
    network: Network

    _capabilities = replace(_CAPABILITIES, least_values=1, cost=0.002)

    def _fit(self, data: Data) -> QuantileNetFit:
        return fit_of(self.specification, data, self.network)

    def _pooled(self, sample: Sequence[Data]) -> "PooledQuantileNet":
        """A short warm start, for the same panel with more rows."""
        with one_blas_thread:
            network = train(sample, self.network.design, cast(int, self.specification.rng), self.network)
        return replace(self, network=network)

    def __repr__(self) -> str:
        return repr(self.specification)
