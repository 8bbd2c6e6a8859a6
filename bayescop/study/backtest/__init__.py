"""A backtest of a portfolio study's models."""
