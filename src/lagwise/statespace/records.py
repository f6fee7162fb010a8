"""The data as the estimators take it: standardised, with each input shifted by its delay, record by record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lagwise.core.data import Data
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import BoolArray, FloatArray


class Record(NamedTuple):
    y: FloatArray  # with NaN in the rows that are not to be fitted
    u: FloatArray

    @property
    def complete(self) -> BoolArray:
        return np.asarray(~np.isnan(self.y).any(axis=1))

    def rows(self, start: int | None = None, stop: int | None = None) -> "Record":
        return Record(self.y[start:stop], self.u[start:stop])


Records: TypeAlias = Sequence[Record]


@saved("statespace.Scaling", "y_centre y_scale u_centre u_scale")
@dataclass(frozen=True, eq=False)
class Scaling:
    y_centre: FloatArray
    y_scale: FloatArray
    u_centre: FloatArray
    u_scale: FloatArray

    def __post_init__(self) -> None:
        for centre, scale in ((self.y_centre, self.y_scale), (self.u_centre, self.u_scale)):
            require_shape(centre, (None,))
            require_shape(scale, centre.shape)

    @classmethod
    def of(cls, data: Data) -> "Scaling":
        return cls(np.nanmean(data.y, axis=0), np.nanstd(data.y, axis=0), data.exog.mean(axis=0), data.exog.std(axis=0))

    def inputs(self, exog: FloatArray) -> FloatArray:
        return (exog - self.u_centre) / self.u_scale

    def record(self, data: Data) -> Record:
        return Record((data.y - self.y_centre) / self.y_scale, self.inputs(data.exog))

    def outputs(self, y: FloatArray) -> FloatArray:
        """Standardised outputs in the data's units."""
        with np.errstate(over="ignore"):
            return self.y_centre + self.y_scale * y


def shifts_of(delays: Sequence[int]) -> list[int]:
    """The rows by which each input is shifted. The last row of a delay is the state's own."""
    return [max(delay - 1, 0) for delay in delays]


def shifted(u: FloatArray, delays: Sequence[int]) -> FloatArray:
    """The inputs as they reach the plant. Before the first row they are taken to have stood still."""
    sources = np.maximum(np.arange(len(u))[:, None] - shifts_of(delays), 0)
    return np.take_along_axis(u, sources, axis=0)


def delayed(records: Records, delays: Sequence[int]) -> list[Record]:
    """The records with shifted inputs, from the first row that has them all and an output, to the last output."""
    whole = [Record(record.y, shifted(record.u, delays)).rows(max(shifts_of(delays))) for record in records]
    spans = [valued_rows(record.y) for record in whole]
    return [record.rows(span.start, span.stop) for record, span in zip(whole, spans, strict=True) if span]


def complete_rows(records: Records) -> int:
    return sum(int(record.complete.sum()) for record in records)


def usable_rows(complete: BoolArray, lags: int) -> BoolArray:
    """The rows that are complete, as are the `lags` before them."""
    gaps = np.concatenate([np.ones(lags + 1), ~complete]).cumsum()
    return np.asarray(gaps[lags + 1 :] == gaps[: len(complete)])
