"""The same contrast and standard errors for a smooth function of the user's own."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lagwise.core.checks import require_distinct_outputs, require_real
from lagwise.core.data import Data
from lagwise.core.errors import ConvergenceWarning, IdentificationWarning, InputError, warn
from lagwise.core.model import Model
from lagwise.core.numerics.floats import TINY
from lagwise.core.numerics.logdet import Problem, evaluate, minimise, sandwich
from lagwise.core.options import choice
from lagwise.core.parametric import Estimates, ParametricFit
from lagwise.core.types import Array, FloatArray
from lagwise.neural import checks
from lagwise.neural.inference import ContrastFit
from lagwise.neural.layout import Layout, checked_lags, layout_of
from lagwise.neural.noise import describe_noise
from lagwise.neural.scaling import scaling_of

_STEP = 6e-6  # of a central difference, as a share of the parameter: the cube root of the rounding error
_BLOCK = 4096  # rows whose derivatives are held at once
_REACH = 10  # ranges of the data that a path may go beyond it; a judgement
_WORST_CONDITION = 1e10  # of the scaled Hessian: about what central differences can resolve
# The scale of each parameter. Both are judgements.
_LARGEST_SIZE = 100  # times its start, if that is not zero
_SMALLEST_BASE = 0.01  # of its scale: the least value of which a step is a share


@dataclass(frozen=True, repr=False)
class NonlinearAR(Model["NonlinearARFit"]):
    """The autoregression `y[t] = function(params, x[t]) + e[t]`, for a smooth function of your own.

    Parameters
    ----------
    function : callable
        `function(params, x)` gets an array of parameters and an array of regressors with a row for each time. The
        columns are every output at each lag in turn, then every input at each of its lags, in the data's units. It
        returns the predictions, of shape (rows, outputs), or (rows,) for one output.
    start : sequence of float, or mapping from name to float
        The parameters from which the search sets out. It finds the nearest minimum.
    lags : int or sequence of int
        The count of past rows in x, or the lags themselves.
    exog_lags : int or sequence of int
        The count of rows of each input in x, from the current one back, or their lags.
    jacobian : callable, optional
        `jacobian(params, x)`, of shape (rows, outputs, parameters), or (rows, parameters) for one output.
        By default central differences stand in for it.
    loss : {"logdet", "squares"}
        The log determinant of the residual covariance, or the sum of squares.

    Notes
    -----
    The estimate minimises the log determinant of the residual covariance by Levenberg-Marquardt, and its covariance is
    the sandwich estimator [1]_. Forecasts and prediction intervals come from a residual bootstrap.

    References
    ----------
    .. [1] Rynkiewicz (2000), "Estimation et identification de modèles autorégressifs non-linéaires
       multidimensionnels", Université Paris 1.

    Examples
    --------
    >>> import numpy as np, lagwise as lw
    >>> from lagwise.neural import NonlinearAR
    >>> def damped(p, x):
    ...     return p[0] + p[1] * x[:, 0] + (p[2] + p[3] * np.exp(-x[:, 0] / 50)) * x[:, 1]
    >>> fit = NonlinearAR(damped, {"level": 0, "a": 1, "b": 0, "bend": 0}, lags=2).fit(lw.dataset("sunspots"))
    >>> print(f"{fit.params['bend']:.2f} ± {fit.bse['bend']:.2f}")
    -0.30 ± 0.15
    """

    function: Callable[[FloatArray, FloatArray], Any]
    start: Any
    lags: Any = 1
    exog_lags: Any = 1
    jacobian: Callable[[FloatArray, FloatArray], Any] | None = None
    loss: str = "logdet"

    def __post_init__(self) -> None:
        for name, given in (("function", self.function), ("jacobian", self.jacobian or self.function)):
            if not callable(given):
                raise InputError(f"{name} is {given!r:.60}. Pass a function of the parameters and the regressors.")
        self._settle(
            start=_named_start(self.start),
            lags=checked_lags("lags", self.lags, first=1),
            exog_lags=checked_lags("exog_lags", self.exog_lags, first=0),
            loss=choice("loss", self.loss, ("logdet", "squares")),
        )

    def __repr__(self) -> str:
        return f"NonlinearAR({getattr(self.function, '__name__', 'function')}, lags={self.lags})"

    def _predictions(self, params: FloatArray, x: FloatArray, outputs: int) -> FloatArray:
        return _called("function", self.function, params, x, (len(x), outputs))

    def _fit(self, data: Data) -> "NonlinearARFit":
        require_real(data, "NonlinearAR")
        require_distinct_outputs(data)
        layout = layout_of(data, self.lags, self.exog_lags, False)
        start = np.array(list(self.start.values()))
        checks.require_regressors(layout)
        series = layout.series(data.y, data.exog)
        complete = layout.complete(series)
        x = layout.regressors(series)[1:, complete].T.copy()
        y = data.y[layout.depth :][complete]
        needed = len(start) // layout.outputs + layout.outputs + 1
        checks.require_rows(data, layout, len(y), len(start), needed, "the parameters or lags")

        scaling = scaling_of(series, data.y)
        scale = scaling.scale[: layout.outputs]
        problem = _FunctionProblem(self, x, y, scale if self.loss == "logdet" else np.full(len(scale), scale.max()))
        if (first := evaluate(problem, problem.scaled(start), loss=self.loss)) is None:
            raise InputError("function gives NaN or infinite predictions at start. Pass a start where it is finite.")
        solution = minimise(problem, first, loss=self.loss, max_iterations=500, tolerance=1e-7)
        covariance, condition = sandwich(problem, solution)
        if condition > _WORST_CONDITION:
            warn(
                IdentificationWarning,
                f"The data cannot tell some parameters apart (condition number {condition:.0e}), so their standard "
                "errors are wrong. Fix one of them inside the function, or try another start.",
            )
        elif not solution.converged:
            warn(ConvergenceWarning, "The parameters were still moving when the fit stopped. Try another start.")
        errors = (solution.residuals * problem.scale).T
        reach = _REACH * (scaling.high - scaling.low)
        return NonlinearARFit(
            self,
            data,
            _noise=describe_noise(y.T, errors, len(y), len(complete) - len(y), len(start)),
            _params=solution.params * problem.sizes,
            _covariance=covariance * np.outer(problem.sizes, problem.sizes),
            _bounds=np.array([scaling.low - reach, scaling.high + reach])[:, : layout.outputs, None],
        )


def _named_start(start: Any) -> dict[str, float]:
    named = hasattr(start, "keys")
    try:
        values = np.array([start[name] for name in start.keys()] if named else start, float)  # noqa: SIM118  (Series)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"start is {start!r:.60}. Pass a list of numbers, or a dict from names to numbers.")
    names = map(str, start.keys()) if named else (f"p{i}" for i in range(len(values)))
    return dict(zip(names, values.tolist(), strict=True))


def _called(
    name: str, function: Callable[..., Any], params: FloatArray, x: FloatArray, shape: tuple[int, ...]
) -> Array:
    """The user's function may overflow at a trial step, which the optimiser then refuses."""
    with np.errstate(all="ignore"):
        result = np.asarray(function(params.copy(), x.copy()))
    allowed = (shape, shape[:1] + shape[2:]) if shape[1] == 1 else (shape,)
    if result.shape not in allowed or result.dtype.kind not in "iuf":
        raise InputError(
            f"{name} returned {result.dtype} values of shape {result.shape} for x of shape {x.shape}. "
            f"Return real numbers of shape {allowed[-1]}."
        )
    return result.reshape(shape).astype(float)


class _FunctionProblem(Problem):
    """The optimiser sees outputs in units of `scale`, and parameters in units of `sizes`."""

    def __init__(self, model: NonlinearAR, x: FloatArray, y: FloatArray, scale: FloatArray) -> None:
        self.model = model
        self.x = x
        self.y = y
        self.scale = scale
        start = np.array(list(model.start.values()))
        self.sizes = np.where(start == 0, 1.0, np.abs(start))
        # A parameter's natural unit moves the predictions by about their own spread. Two passes refine the guess.
        for _ in range(2):
            effect = np.sqrt(np.mean(self._derivatives(start, x[:: len(x) // _BLOCK + 1]) ** 2, axis=(0, 1)))
            measurable = np.isfinite(effect) & (effect > TINY)
            natural = 1 / np.where(measurable, effect, 1 / self.sizes)
            self.sizes = np.where(start == 0, natural, np.minimum(natural, _LARGEST_SIZE * np.abs(start)))

    def scaled(self, params: FloatArray) -> FloatArray:
        return params / self.sizes

    def _predictions(self, params: FloatArray, x: FloatArray) -> FloatArray:
        return self.model._predictions(params, x, len(self.scale)) / self.scale

    def _derivatives(self, params: FloatArray, x: FloatArray) -> FloatArray:
        if self.model.jacobian is not None:
            shape = len(x), len(self.scale), len(params)
            return _called("jacobian", self.model.jacobian, params, x, shape) / self.scale[:, None]
        steps = _STEP * np.maximum(np.abs(params), _SMALLEST_BASE * self.sizes)
        with np.errstate(all="ignore"):
            rises = [self._predictions(params + d, x) - self._predictions(params - d, x) for d in np.diag(steps)]
            return np.stack(rises, axis=2) / (2 * steps)

    def residuals(self, params: FloatArray) -> FloatArray:
        return self.y / self.scale - self._predictions(params * self.sizes, self.x)

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        for start in range(0, len(self.x), _BLOCK):
            derivatives = self._derivatives(params * self.sizes, self.x[start : start + _BLOCK])
            if not np.isfinite(derivatives).all():
                raise InputError(
                    f"function has no finite derivative at the parameters {(params * self.sizes).tolist()}. "
                    "Write it so that it is smooth for all parameters, such as with exp(p) for a positive one."
                )
            yield whitener @ (derivatives * self.sizes)


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearARFit(ContrastFit):
    """The fit of `NonlinearAR`. It cannot be saved, since a model file holds no code."""

    _params: FloatArray
    _covariance: FloatArray
    _bounds: FloatArray  # (2, outputs, 1), within which simulated paths are held

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self._data, self.model.lags, self.model.exog_lags, False)

    def _estimates(self) -> Estimates:
        return Estimates(list(self.model.start), self._params, self._covariance)

    def _function(self, x: FloatArray) -> FloatArray:
        return np.asarray(self.model._predictions(self._params, x[1:].T, self._layout.outputs).T)

    def _bounded(self, expected: FloatArray) -> FloatArray:
        if np.isnan(expected).any():
            raise InputError(
                "function gives NaN at values that a simulated path reached, such as negative ones. "
                "Define it for all values, for example with np.clip on x."
            )
        bounded = expected.clip(*self._bounds)
        return expected if (bounded == expected).all() else bounded

    def _facts(self) -> dict[str, str]:
        return self._rows_fact() | ParametricFit._facts(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Refuse, since a model file holds no code.

        Parameters
        ----------
        path : str or path
            Not used.
        """
        raise InputError(
            "A fit of your own function cannot be saved, since a model file holds no code. "
            "Keep fit.params, and pass them as start to fit it again."
        )
