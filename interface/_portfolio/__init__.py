"""Portfolio estimators, backtests and comparisons."""
