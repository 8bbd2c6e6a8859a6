"""How many events a year has: laws, their posteriors, and claims in today's money."""

from bayescop.counts.families import NegativeBinomial, Poisson
from bayescop.counts.fit import CountFit
from bayescop.counts.money import in_todays_money

__all__ = ["CountFit", "NegativeBinomial", "Poisson", "in_todays_money"]
