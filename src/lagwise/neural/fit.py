"""What every fit of NeuralAR has, and the fit of the default ensemble."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.errors import InputError, listing
from lagwise.core.numerics.floats import TINY
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.parallel import one_blas_thread
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.neural import simulation
from lagwise.neural.ensemble import continue_training
from lagwise.neural.layout import Layout, layout_of
from lagwise.neural.network import Weights, outputs_of
from lagwise.neural.noise import PATHS, describe_noise
from lagwise.neural.paths import RecursiveFit
from lagwise.neural.problem import linear_model
from lagwise.neural.scaling import Scaling, sample_of, scaling_of

_MARGIN = 0.1  # of a channel's range: how far beyond it the network is still used; a judgement
_CLEAR = 3  # standardised errors, by which growth from row to row must stand out to be kept; the usual three sigma
_OVERFLOWING = 1e160  # far beyond any data, and short of infinity
_SHORT_FORECAST = 30  # steps, on which the kernel would save some 20 ms, and cost a newcomer a second or two to compile
_LARGEST_COMPANION = 400  # rows, beyond which eigenvalues take too long
_POWER_ITERATIONS = 24  # that stand in for them, of which so many only let the strongest mode take over; judgements
_POWER_BURN_IN = 8
_LARGEST_ROOT = 1e150  # whose square does not overflow
_ONE_NETWORK_ONLY = frozenset(
    ["weights", "weight_errors", "params", "bse", "conf_int", "cov_params", "wald_test", "llf", "aic", "bic"]
) | {"path", "plot_network"}


class Ergodicity(NamedTuple):
    """Whether the fitted process forgets its start. The units are bounded, so only the direct links matter.

    Attributes
    ----------
    norm_sum : float
        The sum over the lags of the norm of the direct links. Below 1 it meets Rynkiewicz's condition.
    radius : float
        The spectral radius of the direct links. Below 1 it is enough too, and it asks less.
    """

    norm_sum: float
    radius: float

    @property
    def holds(self) -> bool:
        """Whether either condition is met."""
        return self.norm_sum < 1 or self.radius < 1

    def __str__(self) -> str:
        if self.norm_sum < 1:
            return f"holds: the direct links' norms sum to {self.norm_sum:.3g}, below 1"
        norms = f"the direct links' norms sum to {self.norm_sum:.3g}"
        if self.holds:
            return f"holds: {norms}, but their radius is {self.radius:.3g}"
        return f"not shown: {norms}, and their radius is {self.radius:.3g}"


def lag_matrices(slopes: FloatArray, layout: Layout) -> FloatArray:
    """The slopes on the outputs' own past as a lag polynomial, of shape (longest lag, outputs, outputs)."""
    outputs = layout.outputs
    lags = np.array(layout.lags, int)
    matrices = np.zeros((lags.max(initial=0), outputs, outputs))
    matrices[lags - 1] = slopes[:, : outputs * len(lags)].reshape(outputs, -1, outputs).transpose(1, 0, 2)
    return matrices


def growth_rate(slopes: FloatArray, layout: Layout) -> float:
    """The spectral radius of those lags. For a very long lag it is measured on a long run of the recursion."""
    matrices = lag_matrices(slopes, layout)
    if len(matrices) * layout.outputs <= _LARGEST_COMPANION:
        return spectral_radius(matrices)
    depth = len(matrices)
    lags = np.array(layout.lags)
    own = slopes[:, : layout.outputs * len(lags)]
    run = np.random.default_rng(0).standard_normal((2 * depth, layout.outputs))
    logs = []
    for _ in range(_POWER_ITERATIONS):
        for row in range(depth, 2 * depth):
            run[row] = (own @ run[row - lags].ravel()).clip(-_LARGEST_ROOT, _LARGEST_ROOT)
        size = np.linalg.norm(run[depth:]) + TINY
        run[:depth] = run[depth:] / size
        logs.append(np.log(size))
    return float(np.exp(np.mean(logs[_POWER_BURN_IN:]) / depth))


def _is_stationary(coefficients: FloatArray) -> bool:
    """Whether all partial autocorrelations are below 1, by Levinson's recursion run backwards. No roots are needed."""
    while len(coefficients):
        partial = coefficients[-1]
        rest = coefficients[:-1]
        if not abs(partial) < 1:
            return False
        coefficients = (rest + partial * rest[::-1]) / (1 - partial**2)
    return True


def stabilised(slopes: FloatArray, layout: Layout, noise: float) -> FloatArray:
    """The slopes with all their modes shrunk alike, until only growth that stands clear of the noise is left."""
    if layout.outputs == 1 and _is_stationary(lag_matrices(slopes, layout).ravel()):
        return slopes
    rate = growth_rate(slopes, layout)
    excess = rate / max(rate - _CLEAR * noise, 1)
    return slopes if excess <= 1 else slopes / excess ** np.where(layout.channels < layout.outputs, layout.delays, 0)


@dataclass(frozen=True, eq=False, repr=False)
class NeuralARFit(RecursiveFit):
    """A fit of `NeuralAR`, by any method.

    A network knows nothing of regressors far outside the range that it saw. There the prediction goes on from the
    edge of that range with the slopes of a linear model, so that it neither goes flat nor explodes by chance.
    """

    _network: Weights  # in standardised units
    _scaling: Scaling
    _linear_slopes: FloatArray  # of the linear model, in standardised units: (outputs, regressors)

    def __post_init__(self) -> None:
        super().__post_init__()
        layout = self._layout
        require_shape(self._network.linear, (layout.outputs, 1 + len(layout.channels)))
        require_shape(self._scaling.centre, (layout.outputs + layout.inputs,))
        require_shape(self._linear_slopes, (layout.outputs, len(layout.channels)))

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self._data, self.model.lags, self.model.exog_lags, self.model.difference)

    @cached_property
    def _frame(self) -> FloatArray:
        """For each row of x: its centre, its scale, and its standardised bounds, as columns."""
        scaling = self._scaling
        margin = _MARGIN * (scaling.high - scaling.low)
        low, high = scaling.standardised(np.column_stack([scaling.low - margin, scaling.high + margin])).T
        table = np.array([scaling.centre, scaling.scale, low, high])[:, self._layout.channels]
        return np.column_stack([[0, 1, 1, 1], table])[:, :, None]

    @cached_property
    def _outer_slopes(self) -> FloatArray:
        noise = np.sqrt(self.noise_cov.diagonal()) / self._scaling.scale[: self._layout.outputs]
        return stabilised(self._linear_slopes, self._layout, noise.max())

    @cached_property
    def _dynamics(self) -> simulation.Dynamics:
        layout = self._layout
        scaling = self._scaling
        outputs = layout.outputs
        arrays = (
            np.column_stack([layout.channels, layout.delays]),
            self._frame[:, 1:, 0].T,
            np.vstack([self._network.hidden, self._network.linear]).T,
            self._outer_slopes.T,
            self._network.output,
            np.column_stack([scaling.centre[:outputs], scaling.scale[:outputs], layout.differenced]),
            self._noise.size_curves,
        )
        return simulation.Dynamics(*(np.array(array, order="C") for array in arrays))

    def _run(
        self, past: FloatArray, observed: FloatArray, exog: FloatArray, shocks: Iterator[FloatArray], paths: int
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        if np.isnan(past[len(past) - self._layout.memory :]).any():
            raise self._too_short()
        if paths == PATHS and len(observed) <= _SHORT_FORECAST:
            stretches = super()._run(past, observed, exog, shocks, paths)
        else:
            stretches = simulation.run(self._dynamics, self._layout, past, observed, exog, shocks, paths)
        for means, values in stretches:
            if not np.abs(values).max() < _OVERFLOWING:
                raise InputError("The fit is explosive, and overflows that far ahead. Ask for fewer rows.")
            yield means, values

    def _function(self, x: FloatArray) -> FloatArray:
        centre, scale, low, high = self._frame
        standard = (x - centre) / scale
        inside = np.minimum(np.maximum(standard, low), high)
        predictions = outputs_of(self._network, inside)
        if (beyond := standard[1:] - inside[1:]).any():
            predictions += self._outer_slopes @ beyond
        outputs = len(predictions)
        return self._scaling.centre[:outputs, None] + self._scaling.scale[:outputs, None] * predictions

    @cached_property
    def ergodicity(self) -> Ergodicity:
        """The conditions under which the network, on the changes of any differenced output, is ergodic."""
        slopes = self._network.linear[:, 1:]
        matrices = lag_matrices(slopes, self._layout)
        sums = [np.linalg.norm(matrices, order, axis=(1, 2)).sum() for order in (1, 2, np.inf)]
        return Ergodicity(float(min(sums)), growth_rate(slopes, self._layout))

    def _network_facts(self) -> dict[str, str]:
        differenced = np.array(self._data.names)[self._layout.differenced]
        trend = {"Trend": f"the network sees the changes of {listing(differenced)}"} if len(differenced) else {}
        return self._rows_fact() | trend | {"Ergodicity": str(self.ergodicity)}


@saved("neural.EnsembleFit", "model data noise network units linear_slopes members", units="_scaling")
@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit(NeuralARFit):
    """The fit of `NeuralAR(method="ensemble")`: a mix of a linear model and of many penalised networks.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.NeuralAR(lags=3).fit(lw.dataset("sunspots"))
    >>> bool(fit.members.loc["linear", "share"] < 0.5)
    True
    """

    _members: FloatArray  # a row for the linear model and for each decay: the decay, the share, the score

    def __post_init__(self) -> None:
        super().__post_init__()
        require_shape(self._members, (None, 3))

    @property
    def members(self) -> pd.DataFrame:
        """Each member's `share` of the mix, and its cross-validated mean square error over the linear model's."""
        decays, shares, scores = self._members.T
        names = pd.Index(["linear", *(f"networks, decay {decay:g}" for decay in decays[1:])], name="member")
        return pd.DataFrame({"share": shares, "relative MSE": scores}, names, copy=True)

    def _refit(self, data: Data) -> "EnsembleFit":
        """The same members with the same shares, each trained on from where it is.

        Nothing is cross-validated again: the errors of this fit on the new rows join those that it has.
        """
        layout = self._layout
        model = self.model
        old_rows = len(self._data)
        shares = self._members[:, 1]
        if data.breaks or not np.array_equal(data.y[:old_rows], self._data.y, equal_nan=True):
            return cast(EnsembleFit, super()._refit(data))
        series = layout.series(data.y, data.exog)
        ranges = scaling_of(series, data.y)
        scaling = replace(self._scaling, low=ranges.low, high=ranges.high)
        sample = sample_of(series, layout, scaling, model.loss)
        rows = layout.depth + np.flatnonzero(layout.complete(series))
        new = rows[rows >= old_rows]
        with one_blas_thread:
            new_errors = self._on(data)._errors[new].T
            network = continue_training(sample, self._network, shares, model.hidden, model.direct, model.restarts)
            slopes = linear_model(sample).linear[:, 1:].copy()
        levels = np.hstack([self._noise.expected + self._noise.errors, data.y[new].T])
        errors = np.hstack([self._noise.errors, new_errors])
        noise = describe_noise(levels, errors, sample.rows, len(data) - layout.depth - sample.rows)
        return replace(self, _data=data, _noise=noise, _network=network, _scaling=scaling, _linear_slopes=slopes)

    def _facts(self) -> dict[str, str]:
        deviations = ", ".join(f"{deviation:.4g}" for deviation in np.sqrt(self.noise_cov.diagonal()))
        return self._network_facts() | {"Noise s.d.": f"{deviations} (cross-validated)"}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Members": self.members}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            hint = (
                ' It belongs to one network: fit with method="single" or "stepwise".'
                if name in _ONE_NETWORK_ONLY
                else ""
            )
            raise AttributeError(f"An ensemble's fit has no attribute {name!r}.{hint}")
