"""Laws of single factors. A new family is one file here and one line in the registry."""

from typing import Any

from bayescop._family import construct
from bayescop.margins.base import Margin
from bayescop.margins.empirical import Empirical
from bayescop.margins.garch import GARCH, GJR
from bayescop.margins.laplace import Laplace
from bayescop.margins.normal import Normal
from bayescop.margins.skewt import SkewT
from bayescop.margins.student import StudentT

__all__ = ["GARCH", "GJR", "Empirical", "Laplace", "Margin", "Normal", "SkewT", "StudentT", "from_name"]

_REGISTRY: dict[str, type[Margin]] = {
    "skew_t": SkewT,
    "t": StudentT,
    "normal": Normal,
    "laplace": Laplace,
    "empirical": Empirical,
    "garch": GARCH,
    "gjr": GJR,
}


def from_name(name: str, **parameters: Any) -> Margin:
    """The margin with this name, such as "skew_t", "t", "normal", "laplace" or "empirical"."""
    return construct("margin", _REGISTRY, name, parameters)
