"""A first look at the data through a long ARX regression, for the delays and for signs of an integrator."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve, solve_triangular

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace.records import Record, Records

LONGEST_DELAY = 100  # rows that are searched, given enough data
RICH = 8  # the order of excitation from which an input is not questioned
_UNEXCITED = 1e-6  # of the largest variance: what rounding to three digits leaves
_OUTPUT_LAGS = 10  # of the ARX regressions; not tuned
_ECHO = 4  # rows each way, within which one input is sought in the others
_COPIED = 1e-4  # of an input's variance: with less of its own, its effect is a hundred times less certain
_SMOOTH = 0.05  # the share of an input's variance that is new in each row, under which its lags blur together
_SHARP = 10  # times the allowance: a first lag this plain is not one that noise picked from a slow rise
_JITTER = 1e-12  # of the variance: keeps a Gram matrix of smooth or exact signals positive definite


def without_gaps(records: Records) -> list[Record]:
    """The records with their gaps filled by straight lines, which will do for a start."""
    return [Record(interpolated(record.y), record.u) for record in records if record.complete.any()]


def windows(values: FloatArray, length: int) -> FloatArray:
    """A view of each run of so many rows, as one row: (runs, length × columns), the oldest first."""
    columns = values.shape[1]
    return sliding_window_view(np.ascontiguousarray(values).ravel(), length * columns)[::columns]


def gram_factor(table: FloatArray) -> FloatArray:
    """The lower Cholesky factor of the columns' covariance."""
    centred = table - table.mean(axis=0)
    covariance = centred.T @ centred / len(table)
    covariance.flat[:: len(covariance) + 1] += _JITTER * len(covariance) * max(covariance.diagonal().max(), 1e-12)
    return np.linalg.cholesky(covariance)


class Regression(NamedTuple):
    by_outputs: FloatArray  # (lags, outputs, outputs), from lag 1
    by_inputs: FloatArray  # (lags, outputs, inputs), from lag 0
    input_cov: FloatArray  # the inverse Gram matrix of the inputs' lags, (lags, inputs, lags, inputs)
    noise_root: FloatArray


def regression(records: Records, output_lags: int, input_lags: int) -> Regression:
    """y[t] on y[t−1 … t−output_lags] and u[t … t−input_lags+1]."""
    outputs = records[0].y.shape[1]
    inputs = records[0].u.shape[1]
    reach = max(output_lags + 1, input_lags)
    table = np.vstack(
        [
            np.hstack(
                [windows(u[reach - input_lags :], input_lags), windows(y[reach - output_lags - 1 :], output_lags + 1)]
            )
            for y, u in records
            if len(y) >= reach
        ]
    )
    factor = gram_factor(table)
    width = input_lags * inputs
    regressors = factor[:-outputs, :-outputs]
    weights = solve_triangular(regressors, factor[-outputs:, :-outputs].T, trans=1, lower=True)
    inverse = cho_solve((regressors, True), np.eye(len(regressors), width))[:width] / len(table)
    return Regression(
        weights[width:].reshape(output_lags, outputs, outputs)[::-1].transpose(0, 2, 1),
        weights[:width].reshape(input_lags, inputs, outputs)[::-1].transpose(0, 2, 1),
        inverse.reshape(input_lags, inputs, input_lags, inputs)[::-1, :, ::-1],
        factor[-outputs:, -outputs:] * np.sqrt(len(table) / max(len(table) - len(regressors), 1)),
    )


def _lags(records: Records, most: int, columns: int) -> int:
    """As many lags as leave six rows for each coefficient, and two thirds of the longest record."""
    lengths = [len(record.y) for record in records]
    return max(min(most, sum(lengths) // (6 * columns), (max(lengths) - 1) // 3), 1)


class Delays(NamedTuple):
    rows: tuple[int, ...]
    uncertain: tuple[bool, ...]  # the response rises slowly or the input is smooth, so the true delay may be shorter


def find_delays(records: Records, least: BoolArray) -> Delays:
    """For each input, the number of its first lags that the regression can do without; at least 1 where `least`."""
    outputs = records[0].y.shape[1]
    inputs = records[0].u.shape[1]
    input_lags = max(_lags(records, LONGEST_DELAY, 2 * inputs), 2)
    long = regression(records, _lags(records, _OUTPUT_LAGS, 2 * outputs), input_lags)
    allowance = 3 * outputs + 3  # for each lag dropped; the χ² of a true zero passes it about one time in 70
    delays = []
    uncertain = []
    for column, first in enumerate(least.astype(int).tolist()):
        weights = solve_triangular(long.noise_root, long.by_inputs[first:, :, column].T, lower=True).T
        root = np.linalg.cholesky(long.input_cov[first:, column, first:, column])
        costs = np.sum(solve_triangular(root, weights, lower=True) ** 2, axis=1)  # Wald's, of each further lag
        dropped = int(np.argmax(np.cumsum([0, *(allowance - costs)])))
        if dropped == len(costs):  # no single lag shows an effect
            dropped = 1 - first
        delays.append(first + dropped)
        smooth = long.input_cov[0, column, 0, column] * sum(len(record.y) for record in records) > 1 / _SMOOTH
        uncertain.append(bool(dropped and (smooth or costs[dropped] < _SHARP * allowance)))
    return Delays(tuple(delays), tuple(uncertain))


def short_regression(records: Records, order: int = 0) -> Regression:
    lags = _lags(records, max(_OUTPUT_LAGS, 2 * order), records[0].y.shape[1] + records[0].u.shape[1])
    return regression(records, lags, lags + 1)


def may_integrate(records: Records) -> BoolArray:
    """The outputs that forget their own past so slowly that the record may not tell it from never."""
    longest = max(len(record.y) for record in records)
    found = []
    for column in range(records[0].y.shape[1]):
        own = short_regression([Record(record.y[:, [column]], record.u) for record in records]).by_outputs.ravel()
        roots = np.roots([1, *-own])
        found.append(np.abs(roots - 1).min(initial=1) < 10 / longest)
    return np.array(found)


def growth(records: Records) -> float:
    """By how much the regression's largest pole passes 1. It finds an unstable plant also in a closed loop."""
    return spectral_radius(short_regression(without_gaps(records)).by_outputs) - 1


def echoes(records: Records) -> BoolArray:
    """The inputs that are all but a copy of earlier columns, shifted by a few rows or mixed."""
    inputs = records[0].u.shape[1]
    span = 2 * _ECHO + 1
    tables = [windows(record.u, span) for record in records if len(record.u) >= span]
    if inputs == 1 or sum(map(len, tables)) < 3 * span * inputs:
        return np.zeros(inputs, bool)
    table = np.vstack(tables).reshape(-1, span, inputs)
    table = np.roll(table, -_ECHO, axis=1)  # so that each input's middle row comes straight after the earlier inputs
    factor = gram_factor(table.transpose(0, 2, 1).reshape(len(table), -1))
    return np.asarray(factor.diagonal()[::span] ** 2 < _COPIED * np.sum(factor[::span] ** 2, axis=1))


def excitation(records: Records, column: int) -> int:
    """An input's order of persistent excitation, up to `RICH`: each sine wave in it counts two, and a ramp one.

    It is the rank of the covariance of its lags. They are also spread out, so that a smooth input gets its due.
    """
    longest = max(len(record.u) for record in records)
    rank = 0
    stride = 1
    while rank < RICH and (stride == 1 or 4 * RICH * stride < longest):
        span = (RICH - 1) * stride + 1
        table = np.vstack([windows(u[:, [column]], span)[:, ::stride] for _, u in records if len(u) >= span])
        variances = np.linalg.eigvalsh(np.cov(table.T))
        rank = max(rank, int(np.sum(variances > _UNEXCITED * variances[-1])))
        stride *= 4
    return rank
