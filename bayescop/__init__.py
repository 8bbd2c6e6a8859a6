"""Bayesian risk aggregation."""
