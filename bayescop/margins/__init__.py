"""Laws of single factors. A new family is one file here and one line in the registry."""

from typing import Any

from bayescop.core.family import construct
from bayescop.core.outside import with_outside
from bayescop.margins.adaptive import EWMA, AdaptiveGJR
from bayescop.margins.base import Margin
from bayescop.margins.empirical import Empirical
from bayescop.margins.gamma import Gamma
from bayescop.margins.garch import GARCH, GJR
from bayescop.margins.gev import GEV
from bayescop.margins.gpd import GPD
from bayescop.margins.laplace import Laplace
from bayescop.margins.lognormal import LogNormal
from bayescop.margins.normal import Normal
from bayescop.margins.pareto import Pareto
from bayescop.margins.skewt import SkewT
from bayescop.margins.spliced import Spliced
from bayescop.margins.student import StudentT
from bayescop.margins.truncated import Truncated
from bayescop.margins.zero_inflated import ZeroInflated

__all__ = [
    "EWMA",
    "GARCH",
    "GEV",
    "GJR",
    "GPD",
    "AdaptiveGJR",
    "Empirical",
    "Gamma",
    "Laplace",
    "LogNormal",
    "Margin",
    "Normal",
    "Pareto",
    "SkewT",
    "Spliced",
    "StudentT",
    "Truncated",
    "ZeroInflated",
    "from_name",
]

_REGISTRY: dict[str, type[Margin]] = {
    "skew_t": SkewT,
    "t": StudentT,
    "normal": Normal,
    "laplace": Laplace,
    "empirical": Empirical,
    "garch": GARCH,
    "gjr": GJR,
    "adaptive_gjr": AdaptiveGJR,
    "ewma": EWMA,
    "gev": GEV,
    "gpd": GPD,
    "lognormal": LogNormal,
    "gamma": Gamma,
    "pareto": Pareto,
    "spliced": Spliced,
    "truncated": Truncated,
    "zero_inflated": ZeroInflated,
}


def from_name(name: str, **parameters: Any) -> Margin:
    """The margin with this name, such as "skew_t", "t", "normal", "laplace" or "empirical"."""
    return construct("margin", with_outside(_REGISTRY, Margin), name, parameters)


def name_of(margin: Margin) -> str:
    """A short name, such as "lognormal" or "gamma from 1, spliced at 10"."""
    if isinstance(margin, Truncated):
        return f"{name_of(margin.base)} from {margin.floor:.4g}"
    if isinstance(margin, ZeroInflated):
        return f"0 or {name_of(margin.base)}"
    if isinstance(margin, Spliced):
        return f"{name_of(margin.body)}, spliced at {margin.threshold:.4g}"
    return next((name for name, cls in _REGISTRY.items() if type(margin) is cls), type(margin).__name__)
