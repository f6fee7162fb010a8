"""Chronos-2 and Chronos-Bolt as a model like any other."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_real
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import DataWarning, InputError, listing, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.inputs import moving_inputs
from lagwise.core.limits import MAX_SAMPLES
from lagwise.core.model import Model
from lagwise.core.options import whole_or_none
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array
from lagwise.pretrained.batching import waiting
from lagwise.pretrained.weights import Weights, find_weights

DEFAULT = "amazon/chronos-2"
ONE_STEP_ROWS = 48  # the last rows that get a one-step prediction: each takes a pass, and the residual tests need some


@saved("pretrained.PretrainedFit", "model data")
@dataclass(frozen=True, eq=False, repr=False)
class PretrainedFit(Fit):
    """A pretrained network with a series to read. Nothing was estimated.

    Each one-step prediction takes a pass of the network, so `fittedvalues` and `resid` cover only the last 48 rows.
    """

    def __post_init__(self) -> None:
        if not isinstance(self.model, Pretrained) or self.model.revision is None or self.model.context is None:
            raise ValueError("a pretrained fit needs a Pretrained model with its revision and context")
        require_real(self._data, "Pretrained")

    def _one_step(self) -> Array:
        data = self._data
        predictions = np.full_like(data.y, np.nan)
        rows = [row for row in range(max(len(data) - ONE_STEP_ROWS, 1), len(data)) if not self._blank(data, row).any()]
        for row, ahead in zip(rows, self._from_origins(data, rows, 1), strict=True):
            predictions[row] = ahead.median[0]
        return predictions

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._ahead(self._weights(h), self._data, len(self._data), exog[:h])

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        weights = self._weights(h)
        return [self._ahead(weights, data, origin, data.exog[origin : origin + h]) for origin in origins]

    def _facts(self) -> dict[str, str]:
        return {
            "Network": f"{self.model.name}, trained on other series",
            "Reads": f"the last {plural(min(len(self._data), self.model.context), 'row')}",
            "Residuals": f"of the last {plural(min(len(self._data) - 1, ONE_STEP_ROWS), 'row')}",
        }

    def _weights(self, h: int) -> Weights:
        weights = find_weights(self.model.name, self.model.revision)
        _require_inputs_taken(weights, self._data)
        if h > weights.horizon:
            warn(
                DataWarning,
                f"{weights.name} was trained for {weights.horizon:,} steps. It goes on to {h:,} from its own "
                "forecasts, so trust the later ones less.",
            )
        return weights

    def _read(self, origin: int) -> slice:
        return slice(max(origin - self.model.context, 0), origin)

    def _blank(self, data: Data, origin: int) -> Array:
        return np.asarray(np.isnan(data.y[self._read(origin)]).all(axis=0))

    def _ahead(self, weights: Weights, data: Data, origin: int, future: Array) -> Distribution:
        if (blank := self._blank(data, origin)).any():
            raise InputError(
                f"{listing(np.array(data.names)[blank])} has no value in the last {plural(self.model.context, 'row')}, "
                "which are all that the network reads. Drop the empty rows at the end."
            )
        past = data.exog[self._read(origin)]
        moving = (past != past[0]).any(axis=0)
        return waiting(weights, data.y[self._read(origin)], np.vstack([past, future])[:, moving])


@saved("pretrained.Pretrained", "name revision context")
@dataclass(frozen=True, repr=False)
class Pretrained(Model[PretrainedFit]):
    """A network that was trained on other series, and forecasts this one as it stands. It needs the extra `pretrained`.

    Parameters
    ----------
    name : str or path
        A Chronos-2 or Chronos-Bolt model: its name on the Hugging Face hub, or a folder. It is downloaded at the first
        fit. Chronos-Bolt is quicker, but takes no inputs and forecasts each output alone.
    revision : str, optional
        A commit, tag or branch on the hub. The fit's model has the commit, or for a folder a hash of its files, and a
        saved fit holds that in place of the weights.
    context : int, optional
        The latest rows that the network reads: by default all that it can. Time grows with them.

    Notes
    -----
    The network gives quantiles for each step: from 0.01 to 0.99 for Chronos-2, and the deciles for Chronos-Bolt.
    Between and beyond them, quantiles are linear in the normal score. It says nothing of how errors depend on each
    other, so sample paths take that from the linear process whose variance grows in the same way, and those of
    different outputs are independent. It sees no dates. It was trained on public series among others, so a backtest
    on a well-known one may flatter it.

    References
    ----------
    Ansari and others (2025), Chronos-2: From Univariate to Universal Forecasting, arXiv:2510.15821.

    Examples
    --------
    >>> import lagwise as lw
    >>> lw.Pretrained("amazon/chronos-bolt-small", context=512)
    Pretrained(name='amazon/chronos-bolt-small', context=512)
    """

    name: str | os.PathLike[str] = DEFAULT
    _: KW_ONLY
    revision: str | None = None
    context: int | None = None

    _capabilities = Capabilities(untidy_inputs=True, complex_values=False, least_values=2, cost=0.5)

    def __post_init__(self) -> None:
        name = os.fspath(self.name) if isinstance(self.name, os.PathLike) else self.name
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"name is {self.name!r:.60}. Pass a folder, or a name such as 'amazon/chronos-2'.")
        if self.revision is not None and not (isinstance(self.revision, str) and self.revision):
            raise InputError(f"revision is {self.revision!r:.60}. Pass a commit, a tag or a branch, as text.")
        self._settle(name=name, context=whole_or_none("context", self.context, 2, MAX_SAMPLES))

    def _fit(self, data: Data) -> PretrainedFit:
        weights = find_weights(os.fspath(self.name), self.revision)
        _require_inputs_taken(weights, data)
        if self.context is not None and self.context > weights.context:
            raise InputError(f"context is {self.context:,}, but {weights.name} reads at most {weights.context:,} rows.")
        context = self.context or weights.context
        moving_inputs(data.exog[-context:], data.exog_names)
        return PretrainedFit(replace(self, name=weights.name, revision=weights.revision, context=context), data)


def _require_inputs_taken(weights: Weights, data: Data) -> None:
    if data.exog_columns and not weights.joint:
        raise InputError(
            f"{weights.name} takes no inputs, but there are {listing(data.exog_names)}. "
            "Leave them out, or use 'amazon/chronos-2'."
        )
