"""All that a margin, a copula or a position of your own needs. docs/extending.md has the recipes."""

from bayescop.copulas.archimedean import Archimedean
from bayescop.copulas.base import Copula
from bayescop.core.family import Parameter, family
from bayescop.extend.checking import check_family
from bayescop.margins.base import LOCATION, SCALE, TAIL_INDEX, LocationScale, Margin
from bayescop.risk.positions import Position
from bayescop.special import xp

__all__ = [
    "LOCATION",
    "SCALE",
    "TAIL_INDEX",
    "Archimedean",
    "Copula",
    "LocationScale",
    "Margin",
    "Parameter",
    "Position",
    "check_family",
    "family",
    "xp",
]
