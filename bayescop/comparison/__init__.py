"""Choosing among models, checking one, and stressing it."""

from bayescop.comparison import checks, dependence

__all__ = ["checks", "dependence"]
