"""Backtests: forecasts from rolling origins, and their scores."""
