"""The specification of a neural autoregression."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_distinct_inputs
from lagwise.core.data import Data
from lagwise.core.errors import ConvergenceWarning, DataWarning, InputError, SurplusUnitWarning, listing, log, warn
from lagwise.core.limits import MAX_PARAMETERS
from lagwise.core.model import Model
from lagwise.core.options import choice, flag, positive, seed, whole_or_none
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, BoolArray, FloatArray, Seed
from lagwise.neural import checks
from lagwise.neural.ensemble import DECAYS, FOLDS, fit_ensemble
from lagwise.neural.fit import EnsembleFit
from lagwise.neural.lags import choose_lags
from lagwise.neural.layout import Layout, checked_lags, layout_of
from lagwise.neural.network import weight_count, without_regressors
from lagwise.neural.network_fit import NetworkFit
from lagwise.neural.noise import Noise, describe_noise
from lagwise.neural.problem import Sample, linear_model
from lagwise.neural.scaling import Scaling, sample_of, scaling_of
from lagwise.neural.single import TrainedNetwork, fit_network, infer
from lagwise.neural.stepwise import Selection, Step
from lagwise.neural.trend import is_trending

# The defaults, which are not from the paper. These two come from the same trials as `ensemble.DECAYS`.
_ENSEMBLE_UNITS = 6
_RESTARTS = 8

# These are judgements.
_MOST_GROWN = 10  # units that a search tries
_ENSEMBLE_WEIGHTS_PER_VALUE = 0.8  # at most, in a default network; weight decay allows more than one network may have
_SINGLE_WEIGHTS_PER_VALUE = 1 / 3
_USUAL_ZERO = 1.5  # standard deviations from the mean, within which zero is a usual value


class _Task(NamedTuple):
    """The data as every method receives it."""

    data: Data
    layout: Layout
    scaling: Scaling
    sample: Sample
    levels: FloatArray  # y in the sample's rows, neither standardised nor differenced
    linear_slopes: FloatArray
    idle: BoolArray  # the rows of x that are constant inputs, and are set to zero
    exact: bool  # the linear model leaves no error

    def noise(self, errors: FloatArray, rows: Array | slice = slice(None), parameters: int = 0) -> Noise:
        lengths = np.diff([0, *self.data.breaks, len(self.data)])
        left_out = int((lengths - self.layout.depth).clip(0).sum()) - self.sample.rows
        errors = self.scaling.scale[: len(errors), None] * errors
        return describe_noise(self.levels[:, rows], errors, self.sample.rows, left_out, parameters)


@saved("neural.NeuralAR", "lags hidden direct method loss restarts rng exog_lags difference penalty")
@dataclass(frozen=True, repr=False)
class NeuralAR(Model[Any]):
    """Nonlinear autoregression by a network with one layer of tanh units.

    Parameters
    ----------
    lags : int or sequence of int, optional
        The count of past rows that the network sees, or the lags themselves, such as [1, 2, 12]. By default they
        are chosen from the data, seasonal ones included.
    hidden : int, optional
        The number of hidden units; for "stepwise", the most to try. By default the ensemble has 6, or fewer on a
        very short series, and the other methods choose by the penalised contrast.
    direct : bool
        Whether linear links also run straight from the regressors to the outputs.
    method : {"ensemble", "stepwise", "single"}
        "ensemble" mixes many penalised networks and a linear model, and forecasts best. "single" fits one network,
        with standard errors. "stepwise" also chooses its units and prunes its weights.
    loss : {"logdet", "squares"}
        The log determinant of the residual covariance, or the sum of squares. They agree for one output.
    restarts : int, optional
        The random starts of each network, 8 by default. The ensemble averages them; the others keep the best.
    rng : int or numpy.random.Generator
        The source of the starts.
    exog_lags : int or sequence of int, optional
        The count of rows of each input, from the current one back, or their lags, such as [0, 3]. By default it is
        chosen along with `lags`; when `lags` is given, it is 1, or 2 if an output is differenced.
    difference : bool or sequence of bool, optional
        Whether the network sees the changes of the outputs in place of their levels; or this for each output. By
        default it does for an output that trends or wanders.
    penalty : float
        γ in the criterion that chooses one network's units and weights, ½ ln det Γ + γ · weights · ln n / n. BIC
        has 0.5.

    Notes
    -----
    The model is y[t] = c + D x[t] + V tanh(W x[t] + b) + e[t], where x[t] holds lagged outputs and inputs (NARX).
    "single" minimises the log determinant of the residual covariance by Levenberg-Marquardt, with sandwich standard
    errors, and "stepwise" selects the network by a penalised contrast [1]_. "ensemble" stacks a linear model and
    networks under five weight decays, with shares from five-fold cross-validation in blocks of time.

    Forecasts and prediction intervals come from 2,000 paths of a residual bootstrap. They take the weights as known,
    apart from the intercept. Rows whose lags hold a missing value are left out of the fit.

    References
    ----------
    .. [1] Rynkiewicz (2000), "Estimation et identification de modèles autorégressifs non-linéaires
       multidimensionnels", Université Paris 1.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.NeuralAR(lags=9).fit(lw.dataset("sunspots"))
    >>> cycle = fit.forecast(11).mean["sunspots"]
    >>> int(cycle.idxmax())
    2012
    """

    lags: Any = None
    hidden: int | None = None
    direct: bool = True
    method: str = "ensemble"
    loss: str = "logdet"
    restarts: int | None = None
    rng: Seed = 0
    exog_lags: Any = None
    difference: Any = None
    penalty: float = 1.0

    _capabilities = Capabilities(complex_values=False, experiments=True, cost=2.0)

    def __post_init__(self) -> None:
        self._settle(
            lags=None if self.lags is None else checked_lags("lags", self.lags, first=1),
            hidden=whole_or_none("hidden", self.hidden),
            direct=flag("direct", self.direct),
            method=choice("method", self.method, ("ensemble", "stepwise", "single")),
            loss=choice("loss", self.loss, ("logdet", "squares")),
            restarts=whole_or_none("restarts", self.restarts, 1),
            rng=seed(self.rng),
            exog_lags=None if self.exog_lags is None else checked_lags("exog_lags", self.exog_lags, first=0),
            difference=_checked_difference(self.difference),
            penalty=positive("penalty", self.penalty),
        )
        if self.method == "ensemble" and self.penalty != 1:
            raise InputError(
                "penalty chooses the size of one network, and the ensemble sets its own weight decay. "
                "Pass method='stepwise', or leave penalty out."
            )

    def _fit(self, data: Data) -> EnsembleFit | NetworkFit:
        require_distinct_inputs(data)
        if self.exog_lags is not None and not data.exog_columns:
            raise InputError("exog_lags is set, but there are no inputs. Pass exog, or leave exog_lags out.")
        difference = self._difference_for(data)
        exog_lags = self.exog_lags or (2 if data.exog_columns and np.any(difference) else 1)
        layout = layout_of(data, 1 if self.lags is None else self.lags, exog_lags, difference)
        checks.require_regressors(layout)
        series = layout.series(data.y, data.exog, data.breaks)
        self._require_rows(data, layout, int(layout.complete(series, data.breaks).sum()))
        scaling = self._scaling(series, data)
        if self.lags is None:
            layout = choose_lags(
                data,
                layout,
                scaling,
                choose_exog=self.exog_lags is None,
                nonlinear=self.hidden != 0,
                parsimonious=self.method != "ensemble",
                seed=self._seed,
            )
            log.info("NeuralAR chose the lags %s.", ", ".join(map(str, layout.lags)))
        sample = sample_of(series, layout, scaling, self.loss, data.breaks)
        self._require_rows(data, layout, sample.rows)
        idle = checks.idle_inputs(data, layout, sample.x)
        sample.x[idle] = 0

        linear = linear_model(sample)
        errors = sample.errors(linear)
        checks.require_noise_in_each_output(data, errors, self.loss)
        levels = data.y[layout.depth :].T.compress(layout.complete(series, data.breaks), axis=1)
        task = _Task(data, layout, scaling, sample, levels, linear.linear[:, 1:].copy(), idle, checks.is_exact(errors))
        return self._fit_ensemble(task) if self.method == "ensemble" else self._fit_network(task)

    def _filled_in(self, layout: Layout, hidden: int) -> "NeuralAR":
        return replace(
            self,
            lags=layout.lags or 0,
            hidden=hidden,
            restarts=self._restarts,
            exog_lags=layout.exog_lags if layout.inputs else None,
            difference=layout.differenced.tolist(),
        )

    @property
    def _restarts(self) -> int:
        return self.restarts or _RESTARTS

    @property
    def _seed(self) -> int:
        return cast(int, self.rng)

    def _difference_for(self, data: Data) -> bool | tuple[bool, ...]:
        if self.difference is True or isinstance(self.difference, tuple):
            return self.difference
        record = max(data.experiments(), key=len) if data.breaks else data
        trending = [is_trending(column, record.exog) for column in record.y.T]
        if self.difference is None:
            return _checked_difference(trending)
        if any(trending):
            warn(
                DataWarning,
                f"{listing(np.array(data.names)[trending])} trends or wanders, and with difference=False its forecast "
                "may level off or turn back. Leave difference out, so that the network sees the changes.",
            )
        return False

    def _scaling(self, series: FloatArray, data: Data) -> Scaling:
        """A bias of zero has a meaning only if zero is among the usual values. Then keep it, for pruning to find."""
        scaling = scaling_of(series, data.y)
        if self.method == "stepwise" and (np.abs(scaling.centre) < _USUAL_ZERO * scaling.scale).all():
            return replace(scaling, centre=np.zeros_like(scaling.centre))
        return scaling

    def _require_rows(self, data: Data, layout: Layout, rows: int) -> None:
        """The units that were asked for must fit, and an ensemble's linear model must fit within each fold."""
        width = 1 + len(layout.channels)
        outputs = layout.outputs
        units = 0 if self.method == "stepwise" else self.hidden or 0
        weights = weight_count(units, width, outputs, self.direct or not units)
        needed = max(weights // outputs, width) + outputs + 1
        if self.method == "ensemble":
            needed = max(needed, (width + outputs) * FOLDS // (FOLDS - 1) + 2, FOLDS)
        reducible = {"hidden": units > 0, "lags": len(layout.lags) > 1, "the inputs": layout.inputs > 0}
        checks.require_rows(data, layout, rows, weights, needed, " or ".join(compress(reducible, reducible.values())))

    def _supported_units(self, sample: Sample, most: int, share: float) -> int:
        """The most units, up to `most`, whose weights number at most this share of the values."""
        room = min(share * sample.y.size, MAX_PARAMETERS)
        sizes = range(most, 0, -1)
        return next((n for n in sizes if weight_count(n, len(sample.x), len(sample.y), self.direct) <= room), 0)

    def _fit_ensemble(self, task: _Task) -> EnsembleFit:
        units = self.hidden
        if units is None:
            units = self._supported_units(task.sample, _ENSEMBLE_UNITS, _ENSEMBLE_WEIGHTS_PER_VALUE)
        stack = fit_ensemble(task.sample, 0 if task.exact else units, self.direct, self._restarts, self._seed)
        return EnsembleFit(
            self._filled_in(task.layout, units),
            task.data,
            _noise=task.noise(stack.errors, stack.validated),
            _network=without_regressors(stack.network, task.idle),
            _scaling=task.scaling,
            _linear_slopes=task.linear_slopes,
            _members=np.column_stack([(0, *DECAYS)[: len(stack.shares)], stack.shares, stack.scores]),
        )

    def _estimate(self, task: _Task) -> tuple[TrainedNetwork, list[Step]]:
        if self.method == "single" and self.hidden is not None:
            return fit_network(task.sample, self.hidden, self.direct, self._restarts, self._seed), []
        most = _MOST_GROWN if self.hidden is None else self.hidden
        most = 0 if task.exact and self.direct else self._supported_units(task.sample, most, _SINGLE_WEIGHTS_PER_VALUE)
        search = Selection(task.sample, self.direct, self.penalty, self._restarts, self._seed)
        if self.method == "single":
            search.grow(most)
        else:
            search.select(most, biases=not task.scaling.centre.any())
        return search.best, search.path

    def _fit_network(self, task: _Task) -> NetworkFit:
        estimate, steps = self._estimate(task)
        estimate = estimate._replace(network=without_regressors(estimate.network, task.idle))
        network, links, covariance, cautions = infer(task.sample, estimate)
        if cautions:
            advice = "Use fewer units or lags" + (', or method="stepwise"' if self.method == "single" else "")
            warn(SurplusUnitWarning, f"The standard errors are wrong, because {' and '.join(cautions)}. {advice}.")
        elif not estimate.solution.converged:
            warn(ConvergenceWarning, "The weights were still moving when the fit stopped. Use fewer units or lags.")
        return NetworkFit(
            self._filled_in(task.layout, len(estimate.network.hidden)),
            task.data,
            _noise=task.noise(task.sample.errors(network), parameters=len(covariance)),
            _network=network,
            _scaling=task.scaling,
            _linear_slopes=task.linear_slopes,
            _links=links,
            _covariance=covariance,
            _steps=tuple(tuple(step) for step in steps),
            _cautions=tuple(cautions),
        )


def _checked_difference(value: Any) -> Any:
    """None, one flag, or a flag for each output where they are not all alike."""
    if value is None or isinstance(value, str) or not np.iterable(value):
        return None if value is None else flag("difference", value)
    flags = tuple(flag("An entry of difference", entry) for entry in value) or (flag("difference", value),)
    return flags[0] if len(set(flags)) == 1 else flags
