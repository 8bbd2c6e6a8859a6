"""Capital by formula: a tree of correlation matrices, and the catastrophe methods that feed it."""

from bayescop.capital.catastrophe import factor_method, fire, fire_accumulation, windstorm
from bayescop.capital.tree import Capital, Tree, aggregate

__all__ = ["Capital", "Tree", "aggregate", "factor_method", "fire", "fire_accumulation", "windstorm"]
