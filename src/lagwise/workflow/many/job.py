"""What forecasting and backtesting many series have in common: read the panel, learn from it, and go through it."""

from abc import ABC, abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from lagwise.core.fit import Fit
from lagwise.core.inputs import Categories
from lagwise.core.model import Model
from lagwise.core.parallel import serial
from lagwise.workflow.many.batches import run_batches
from lagwise.workflow.many.long import read_panel, survey_texts
from lagwise.workflow.many.outcome import Outcome, Report
from lagwise.workflow.many.panel import Panel
from lagwise.workflow.many.pooling import Pooling, Pools
from lagwise.workflow.many.texts import TextColumn, text_inputs


@dataclass(frozen=True)
class Job(ABC):
    model: Model[Fit]  # already for the horizon
    pool: bool

    description: ClassVar[str]
    needs_future_inputs: ClassVar[bool]

    @abstractmethod
    def batch(self, pools: Pools, panel: Panel) -> Outcome:
        """Do the job on some of the series."""

    @property
    def pools(self) -> bool:
        return self.pool and self.model._capabilities.pooling

    @property
    def pooling(self) -> Pooling:
        return Pooling(self.model)

    def survey(self, frame: pd.DataFrame, future: pd.DataFrame | None) -> dict[Any, TextColumn]:
        return survey_texts(frame, future, self.needs_future_inputs)

    def read(self, frame: pd.DataFrame, future: pd.DataFrame | None, categories: Categories) -> Panel:
        return read_panel(frame, future, categories)

    def work(self, panel: Panel, pools: Pools | None, n_jobs: int) -> Report:
        batch = partial(self.batch, pools or Pools(self.model, {}))
        return run_batches(batch, panel, n_jobs, self.description)

    def run(self, frame: pd.DataFrame, future: pd.DataFrame | None, n_jobs: int) -> Report:
        """The whole job, on a frame in memory."""
        panel = self.read(frame, future, text_inputs([self.survey(frame, future)]))
        with serial() if n_jobs == 1 else nullcontext():
            pools = self.pooling.of(panel) if self.pools else None
        return self.work(panel, pools, n_jobs)
