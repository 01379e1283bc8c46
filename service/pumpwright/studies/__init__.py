"""Offline questions: backtest, payback, pressure."""
