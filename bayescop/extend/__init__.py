"""All that a margin, a copula or a position of your own needs. docs/extending.md has the recipes.

Names are imported on first use, so that families of our own can be written with them too.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayescop.copulas.archimedean import Archimedean as Archimedean
    from bayescop.copulas.base import Copula as Copula
    from bayescop.core.family import Parameter as Parameter
    from bayescop.core.family import family as family
    from bayescop.core.priors import Prior as Prior
    from bayescop.extend.checking import check_family as check_family
    from bayescop.margins.base import LOCATION as LOCATION
    from bayescop.margins.base import SCALE as SCALE
    from bayescop.margins.base import TAIL_INDEX as TAIL_INDEX
    from bayescop.margins.base import LocationScale as LocationScale
    from bayescop.margins.base import Margin as Margin
    from bayescop.positions.base import Position as Position
from bayescop.special import xp as xp

_HOMES = {
    "Archimedean": "copulas.archimedean",
    "Copula": "copulas.base",
    **dict.fromkeys(["Parameter", "family"], "core.family"),
    "Prior": "core.priors",
    "check_family": "extend.checking",
    **dict.fromkeys(["LOCATION", "SCALE", "TAIL_INDEX", "LocationScale", "Margin"], "margins.base"),
    "Position": "positions.base",
}
__all__ = sorted([*_HOMES, "xp"])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayescop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
