"""Checks, on many simulated data sets, that the bands mean what they say. See docs/validation.md."""
