"""A forecast of curves, which adds simultaneous bands and a plot along the curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lagwise.core.forecast import Bands, Forecast
from lagwise.core.options import flag, percent_level
from lagwise.core.parallel import one_blas_thread
from lagwise.functional.prediction import CurveDistribution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CurveForecast(Forecast):
    """A `Forecast` whose bounds come pointwise or simultaneous.

    A pointwise band at 95 holds 95% of the points. A simultaneous one holds 95% of the curves from end to end.

    Examples
    --------
    >>> import lagwise as lw
    >>> forecast = lw.FunctionalAR().fit(lw.dataset("elnino")).forecast(12)
    >>> bool((forecast.upper(95, simultaneous=True) > forecast.upper(95)).all().item())
    True
    """

    _distribution: CurveDistribution
    _period: int | None

    def lower(self, level: float = 95, simultaneous: bool = False) -> Any:
        """The lower bounds.

        Parameters
        ----------
        level : number
            The coverage, in percent.
        simultaneous : bool
            Whether the band is to hold each curve whole, rather than each point.
        """
        return self._wrap(self._band(level, simultaneous).lower[0])

    def upper(self, level: float = 95, simultaneous: bool = False) -> Any:
        """The upper bounds.

        Parameters
        ----------
        level : number
            The coverage, in percent.
        simultaneous : bool
            Whether the band is to hold each curve whole, rather than each point.
        """
        return self._wrap(self._band(level, simultaneous).upper[0])

    def plot(self, figure: "Figure | None" = None, history: int | None = None) -> "Figure":
        """Draw the forecast curves after the last observed ones, with the pointwise bands and the widest whole one.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        history : int, optional
            The rows of the data to show. By default, a few curves.
        """
        from lagwise.functional.plots import plot_forecast

        bands = self._bands, self._bands_at(self.levels, simultaneous=True)
        return plot_forecast(self._history, self._period, *bands, self.levels, history, figure)

    def _band(self, level: float, simultaneous: bool) -> Bands:
        return self._bands_at((percent_level(level),), flag("simultaneous", simultaneous))

    def _bands_at(self, levels: tuple[float, ...], simultaneous: bool) -> Bands:
        mean = self._distribution.mean
        with one_blas_thread:
            margin = self._distribution.margins(levels)[int(simultaneous)]
        return Bands(mean, mean - margin, mean + margin)
