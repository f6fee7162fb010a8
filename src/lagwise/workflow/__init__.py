"""What works on any model: backtests, the automatic choice, and many series at once."""

from lagwise.workflow.auto.fit import AutoFit
from lagwise.workflow.auto.model import Auto
from lagwise.workflow.evaluation.backtesting import backtest
from lagwise.workflow.evaluation.scores import Backtest
from lagwise.workflow.many import forecast_many

__all__ = ["Auto", "AutoFit", "Backtest", "backtest", "forecast_many"]
