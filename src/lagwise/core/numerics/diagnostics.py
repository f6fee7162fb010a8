"""Tests of whether residuals look like white noise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from lagwise.core.numerics.arrays import autocorrelation, lag_matrix
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.types import Array

_FEWEST = 8  # residuals, below which a test says nothing
_LJUNG_BOX_LAGS = 10  # and at most a fifth of the rows, as in Hyndman and Athanasopoulos' rule without a season
_INPUT_LAGS = 25  # enough to reach past the lags of a usual model


def ljung_box(values: Array, fitted_lags: int = 0) -> tuple[float, int]:
    """The statistic and its degrees of freedom, over 10 lags or as many more as the fitted ones need."""
    count = int(np.sum(~np.isnan(values)))
    usual_lags = min(_LJUNG_BOX_LAGS, count // 5)
    lags = min(max(usual_lags, fitted_lags + 3), count - 1)  # at least three degrees of freedom remain
    squares = np.abs(autocorrelation(values, lags)[1:]) ** 2
    parts = 2 if np.iscomplexobj(values) else 1
    statistic = parts * count * (count + 2) * np.sum(squares / (count - np.arange(1, lags + 1)))
    return float(statistic), parts * max(lags - fitted_lags, 1)


def jarque_bera(values: Array) -> tuple[float, int]:
    """The statistic and its degrees of freedom. The two parts of complex values are tested together."""
    values = values[~np.isnan(values)]
    parts = [part for part in (values.real, values.imag) if np.ptp(part) > 0]
    statistic = 0.0
    for part in parts:
        centred = (part - part.mean()) / np.ptp(part)
        scores = centred / centred.std()
        skewness = np.mean(scores**3)
        excess_kurtosis = np.mean(scores**4) - 3
        statistic += len(scores) / 6 * (skewness**2 + excess_kurtosis**2 / 4)
    return float(statistic), 2 * len(parts)


def input_correlation(errors: Array, source: Array) -> tuple[float, int]:
    """The score test that white residuals owe nothing to the past of one input: n R² of their regression on its lags.

    The present is left out, since under feedback the input follows the noise. What the model has already fitted of
    these lags is not discounted, so the test errs towards passing.
    """
    lags = min(_INPUT_LAGS, int(np.sum(~np.isnan(errors))) // 10)
    seen = ~np.isnan(errors[lags:])
    if not lags or seen.sum() < _FEWEST or (source == source[0]).all():
        return np.nan, 0
    past = lag_matrix((source - source.mean())[:, None] / source.std(), range(1, lags + 1), lags)[seen]
    centred = errors[lags:][seen] - errors[lags:][seen].mean()
    if not centred.any():
        return np.nan, 0
    triangle = qr_triangle(past - past.mean(axis=0), centred[:, None] / np.linalg.norm(centred))
    weights, _, rank, _ = np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=1e-9)
    parts = 2 if np.iscomplexobj(triangle) else 1
    return float(parts * len(centred) * np.linalg.norm(triangle[:, :-1] @ weights) ** 2), parts * int(rank)


def residual_tests(
    errors: Array, names: Sequence[str], fitted_lags: int = 0, exog: Array | None = None, exog_names: Sequence[str] = ()
) -> pd.DataFrame:
    """Three tests of each column, and one against each input. NaN where the residuals are too few or all equal."""
    tests = ["autocorrelation (Ljung-Box)", "changing variance (McLeod-Li)", "non-normality (Jarque-Bera)"]
    tests += [f"correlation with past {name}" for name in exog_names]
    results: list[tuple[float, int]] = []
    for column in errors.T:
        seen = column[~np.isnan(column)]
        if len(seen) < _FEWEST or (seen == seen[0]).all():
            results += [(np.nan, 0)] * len(tests)
        else:
            results += [ljung_box(column, fitted_lags), ljung_box(np.abs(column) ** 2), jarque_bera(column)]
            results += [] if exog is None else [input_correlation(column, source) for source in exog.T]
    index = pd.MultiIndex.from_product([list(names), tests], names=["series", "test"])
    table = pd.DataFrame(results, index, ["statistic", "df"])
    return table.assign(pvalue=chdtrc(table["df"].clip(lower=1), table["statistic"]))
