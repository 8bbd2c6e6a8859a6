"""Margins joined by a copula, and draws of their parameters: what inference makes and risk uses."""

from bayescop.law.draws import Draws, evenly
from bayescop.law.joint import Law

__all__ = ["Draws", "Law", "evenly"]
