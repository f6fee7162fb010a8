"""What a fit adds when it has named parameters with standard errors, under statsmodels' names."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lagwise.core.distributions import part_deviations
from lagwise.core.fit import Fit
from lagwise.core.forecast import normal_quantile
from lagwise.core.options import percent_level
from lagwise.core.types import Array


class Estimates(NamedTuple):
    names: list[str]
    values: Array
    covariance: Array


class Likelihood(NamedTuple):
    value: float
    rows: int  # those that count in it
    parameters: int  # real ones, the noise covariance's included


def gaussian_likelihood(errors: Array, coefficients: int) -> Likelihood:
    """The likelihood of the complete rows of `errors`, under Gaussian noise with their own covariance."""
    errors = errors[~np.isnan(errors).any(axis=1)]
    rows, outputs = errors.shape
    if not rows:
        return Likelihood(np.nan, 0, coefficients)
    logdet = np.linalg.slogdet(errors.T @ errors.conj() / rows)[1]
    if errors.dtype.kind == "c":  # circular noise
        return Likelihood(float(-rows * (outputs * np.log(np.pi * np.e) + logdet)), rows, 2 * coefficients + outputs**2)
    value = -rows / 2 * (outputs * np.log(2 * np.pi * np.e) + logdet)
    return Likelihood(float(value), rows, coefficients + outputs * (outputs + 1) // 2)


@dataclass(frozen=True, eq=False, repr=False)
class ParametricFit(Fit):
    """A fit with named parameters. The noise covariance is not among them."""

    @abstractmethod
    def _estimates(self) -> Estimates:
        """The parameters, in the data's units."""

    @property
    @abstractmethod
    def noise_cov(self) -> Array:
        """The covariance of the noise, of shape (outputs, outputs)."""

    def _likelihood(self) -> Likelihood:
        return gaussian_likelihood(self._errors, len(self._estimates().names))

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        estimates = self._estimates()
        return pd.Series(estimates.values, estimates.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`. For a complex parameter, the root of the expected squared modulus."""
        estimates = self._estimates()
        return pd.Series(np.sqrt(np.maximum(estimates.covariance.diagonal().real, 0)), estimates.names)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        estimates = self._estimates()
        return pd.DataFrame(estimates.covariance, estimates.names, estimates.names, copy=True)

    def conf_int(self, level: float = 95) -> pd.DataFrame:
        """Confidence intervals, in the columns `lower` and `upper`. Complex ones bound each part on its own.

        Parameters
        ----------
        level : number
            The coverage, in percent.
        """
        params = self.params
        margin = normal_quantile(percent_level(level)) * part_deviations(self.bse.to_numpy() ** 2, params.to_numpy())
        return pd.DataFrame({"lower": params - margin, "upper": params + margin})

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._likelihood().value

    @property
    def aic(self) -> float:
        """Akaike's criterion; smaller is better."""
        likelihood = self._likelihood()
        return -2 * likelihood.value + 2 * likelihood.parameters

    @property
    def bic(self) -> float:
        """The Bayesian criterion; smaller is better."""
        likelihood = self._likelihood()
        return float(-2 * likelihood.value + np.log(max(likelihood.rows, 1)) * likelihood.parameters)

    def _facts(self) -> dict[str, str]:
        deviations = np.sqrt(self.noise_cov.diagonal().real)
        return {
            "Noise s.d.": ", ".join(f"{deviation:.4g}" for deviation in deviations),
            "Log-likelihood": f"{self.llf:.2f}  (AIC {self.aic:.2f}, BIC {self.bic:.2f})",
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        params = self.params
        errors = self.bse
        bounds = self.conf_int()
        ratio = (params.abs() / errors.where(errors > 0)).clip(upper=1e3)
        pvalue = np.exp(-(ratio**2)) if params.dtype.kind == "c" else 2 * ndtr(-ratio)
        columns = {"estimate": params, "std. error": errors, "pvalue": pvalue}
        return {"Parameters": pd.DataFrame(columns | {"lo-95": bounds["lower"], "hi-95": bounds["upper"]})}
