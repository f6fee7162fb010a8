"""The result of a backtest, and its scores."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lagwise.core.errors import listing
from lagwise.core.labels import from_pandas
from lagwise.core.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns: every forecast made, and its scores beside the baselines'.

    The scores are `mae`, `rmse`, `mase`, the share of values inside each interval (`coverage-95`), and `pinball`,
    the mean quantile loss of the bounds and the point forecast. Gaps are left out. Where series differ in units,
    only MASE and coverage can be pooled, so read `by_series`.

    Attributes
    ----------
    levels : tuple of float
        The coverage that each interval claims, in percent.
    failures : dict
        For the long format, the reason for each id that failed. Those series count in no score.
    """

    _table: pd.DataFrame
    levels: tuple[float, ...]
    _container: str
    failures: dict[Any, str] = field(default_factory=dict)

    @property
    def scores(self) -> pd.DataFrame:
        """A row for the model and for each baseline, over all series, origins and steps."""
        return self._scores_by("model")

    @property
    def by_horizon(self) -> pd.DataFrame:
        """The scores of each model at each number of steps ahead."""
        return self._scores_by("model", "horizon")

    @property
    def by_series(self) -> pd.DataFrame:
        """The scores on each series, with those of its baselines below the model's."""
        scores = self._scores_by("unique_id", "model")
        return scores.iloc[np.argsort(pd.factorize(scores.index.get_level_values("unique_id"))[0], kind="stable")]

    def to_frame(self) -> Any:
        """Every forecast: `model`, `unique_id`, `cutoff`, `ds`, `horizon`, `y`, `mean`, the bounds, and `scale`.

        `cutoff` is the last time that the forecast knew, and `scale` is MASE's divisor there.
        """
        return from_pandas(self._table.copy(), self._container)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the error of the model and of the baselines, and the intervals' coverage, against the horizon.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.workflow.evaluation.plots import plot_backtest

        return plot_backtest(self.by_horizon, self.levels, self._table["unique_id"].nunique() > 1, figure)

    @cached_property
    def _losses(self) -> pd.DataFrame:
        table = self._table
        y, mean = table["y"].to_numpy(), table["mean"].to_numpy()
        parts = (np.real, np.imag) if np.iscomplexobj(mean) else (np.real,)
        miss = np.abs(y - mean)
        losses = {"mae": miss, "rmse": miss**2, "mase": miss / table["scale"].to_numpy()}
        quantiles = {0.5: mean}
        for level in self.levels:
            lower, upper = table[f"lo-{level:g}"].to_numpy(), table[f"hi-{level:g}"].to_numpy()
            quantiles |= {0.5 - level / 200: lower, 0.5 + level / 200: upper}
            inside = np.mean([(part(lower) <= part(y)) & (part(y) <= part(upper)) for part in parts], axis=0)
            losses[f"coverage-{level:g}"] = np.where(np.isnan(miss), np.nan, inside)
        excesses = [(share, part(y - quantile)) for share, quantile in quantiles.items() for part in parts]
        losses["pinball"] = np.mean([np.maximum(share * over, (share - 1) * over) for share, over in excesses], axis=0)
        return pd.DataFrame(losses, table.index)

    def _scores_by(self, *keys: str) -> pd.DataFrame:
        means = self._losses.groupby([self._table[key] for key in keys], sort=False, observed=True).mean()
        return means.assign(rmse=np.sqrt(means["rmse"]))

    def _summary(self) -> Summary:
        table = self._table
        facts = {
            "Series": f"{table['unique_id'].nunique():,}",
            "Origins": f"{table.groupby('unique_id', sort=False, observed=True)['cutoff'].nunique().max():,}",
            "Steps ahead": f"{table['horizon'].max():,}",
        }
        if self.failures:
            facts["Failed"] = f"{len(self.failures):,} more: {listing(self.failures, 5)}"
        return Summary("Backtest", facts, {"Scores": self.scores})

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
