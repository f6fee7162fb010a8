"""Subspace estimates of A and C, from which the optimiser starts.

MOESP (Verhaegen 1994) is tried with two sets of instruments. The past inputs alone find the plant's own poles whatever
the noise; the past outputs as well make better use of few or smooth inputs, but also pick up the noise's poles.
"""

from collections.abc import Iterator

import numpy as np

from lagwise.core.numerics.polynomial import companion
from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace import survey
from lagwise.statespace.plant import Plant, linear_plant
from lagwise.statespace.records import Record, Records

_HORIZON = 15  # rows of past and of future, unless the order needs more


class Subspaces:
    """Estimates of the extended observability matrix, whose leading columns serve every order up to `most`."""

    def __init__(self, records: Records, direct: BoolArray, integrating: BoolArray, most: int) -> None:
        self.direct = direct
        self.integrating = integrating
        changes = [_changes(record, integrating) for record in survey.without_gaps(records)]
        outputs = len(integrating)
        signals = len(integrating) + len(direct)
        lengths = [len(record.y) for record in changes]
        roomy = min(max(_HORIZON, 2 * most // outputs), sum(lengths) // (6 * signals), max(lengths) // 4)
        horizon = max(roomy, -(-most // outputs) + 1)
        self.bases = [*_moesp(changes, horizon), _realized(changes, horizon, most)]

    def plants(self, order: int) -> Iterator[Plant]:
        inner = order - int(self.integrating.sum())
        outputs = len(self.integrating)
        for basis in self.bases if inner else self.bases[:1]:
            observability = basis[:, :inner]
            A = np.asarray(np.linalg.lstsq(observability[:-outputs], observability[outputs:])[0], float)
            yield linear_plant(A, observability[:outputs], self.direct, self.integrating)


def _changes(record: Record, integrating: BoolArray) -> Record:
    """The record with each integrating output replaced by its next change."""
    if not integrating.any():
        return record
    return Record(np.where(integrating, np.diff(record.y, axis=0), record.y[:-1]), record.u[:-1])


def _moesp(records: Records, horizon: int) -> Iterator[FloatArray]:
    inputs = records[0].u.shape[1] * horizon
    outputs = records[0].y.shape[1] * horizon
    tables = [
        np.hstack(
            [
                survey.windows(u[horizon:], horizon),
                survey.windows(u[:-horizon], horizon),
                survey.windows(y, 2 * horizon),
            ]
        )
        for y, u in records
        if len(y) >= 2 * horizon
    ]
    future = survey.gram_factor(np.vstack(tables))[-outputs:]  # the columns: future u, past u, past y, future y
    for stop in (2 * inputs, 2 * inputs + outputs):
        yield np.linalg.svd(future[:, inputs:stop])[0]


def _realized(records: Records, horizon: int, most: int) -> FloatArray:
    """Ho and Kalman's realization of a long ARX model's response to the inputs. Feedback does not bias it."""
    arx = survey.short_regression(records, most)
    lags = len(arx.by_outputs)
    _, outputs, inputs = arx.by_inputs.shape
    advance = companion(arx.by_outputs)[:outputs]
    recent = np.zeros((lags * outputs, inputs))
    impulse = np.zeros((max(2 * horizon + most, lags + 1), outputs, inputs))
    impulse[: lags + 1] = arx.by_inputs
    for response in impulse:
        response += advance @ recent
        recent = np.vstack([response, recent[:-outputs]])
    hankel = np.hstack([impulse[1 + lag : 1 + lag + horizon].reshape(-1, inputs) for lag in range(horizon + most)])
    return np.asarray(np.linalg.svd(hankel)[0])
