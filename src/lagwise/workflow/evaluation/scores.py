"""The result of a backtest, and its scores."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, listing
from lagwise.core.labels import from_pandas
from lagwise.core.numerics.losses import pinball_loss
from lagwise.core.options import probabilities
from lagwise.core.summary import Summary
from lagwise.core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def _pinball(y: Array, quantiles: dict[float, Array]) -> Array:
    """Each row's mean quantile loss. Of complex values, the mean of the two parts'."""
    parts = (np.real, np.imag) if np.iscomplexobj(quantiles[0.5]) else (np.real,)
    losses = [pinball_loss(part(y - quantile), share) for share, quantile in quantiles.items() for part in parts]
    return np.asarray(np.mean(losses, axis=0))


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns: every forecast made, and its scores beside the baselines'.

    The scores are `mae` and `mase`, of the median; `rmse`, of the mean; the share of values inside each interval
    (`coverage-95`); `pinball`, the mean quantile loss of the bounds and the median; and `sql`, the scaled quantile
    loss, which is twice the mean quantile loss of the nine deciles over MASE's divisor. Gaps are left out. Where series
    differ in units, only MASE, SQL and coverage can be pooled, so read `by_series`.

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

    def to_frame(self, *, quantiles: Any = None) -> Any:
        """Every forecast: `model`, `unique_id`, `cutoff`, `ds`, `horizon`, `y`, `mean`, the bounds, and `scale`.

        `cutoff` is the last time that the forecast knew, and `scale` is MASE's divisor there.

        Parameters
        ----------
        quantiles : number or sequence of numbers, optional
            Deciles to add as columns, such as 0.5 for the median.
        """
        wanted = probabilities(quantiles)
        if others := [share for share in wanted if share not in DECILES]:
            raise InputError(f"A backtest keeps only the deciles, and not {others[0]}. Ask for its interval by level.")
        unwanted = [str(share) for share in DECILES if share not in wanted]
        return from_pandas(self._table.drop(columns=unwanted), self._container)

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
        y, mean, median, scale = (table[name].to_numpy() for name in ("y", "mean", "0.5", "scale"))
        parts = (np.real, np.imag) if np.iscomplexobj(mean) else (np.real,)
        miss = np.abs(y - median)
        losses = {"mae": miss, "rmse": np.abs(y - mean) ** 2, "mase": miss / scale}
        quantiles = {0.5: median}
        for level in self.levels:
            lower = table[f"lo-{level:g}"].to_numpy()
            upper = table[f"hi-{level:g}"].to_numpy()
            quantiles |= {0.5 - level / 200: lower, 0.5 + level / 200: upper}
            inside = np.mean([(part(lower) <= part(y)) & (part(y) <= part(upper)) for part in parts], axis=0)
            losses[f"coverage-{level:g}"] = np.where(np.isnan(miss), np.nan, inside)
        losses["pinball"] = _pinball(y, quantiles)
        losses["sql"] = 2 * _pinball(y, {share: table[str(share)].to_numpy() for share in DECILES}) / scale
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
