"""Thousands of series in the long format, on every core or on a cluster."""

from lagwise.workflow.many.backtests import backtest_many
from lagwise.workflow.many.forecasts import ManyResult, forecast_many, run_many
from lagwise.workflow.many.scheduler import cluster

__all__ = ["ManyResult", "backtest_many", "cluster", "forecast_many", "run_many"]
