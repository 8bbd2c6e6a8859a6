"""Copulas. A new family is one file here and one line in the registry."""

import re
from collections.abc import Callable
from typing import Any

from bayescop.copulas.asymmetric import Asymmetric, asymmetric_galambos, asymmetric_gumbel
from bayescop.copulas.base import Copula
from bayescop.copulas.bb1 import BB1
from bayescop.copulas.bb7 import BB7
from bayescop.copulas.clayton import Clayton
from bayescop.copulas.correlation import Equicorrelation
from bayescop.copulas.dcc import DCC
from bayescop.copulas.flipped import Flipped
from bayescop.copulas.frank import Frank
from bayescop.copulas.frechet import Comonotone, Countermonotone
from bayescop.copulas.galambos import Galambos
from bayescop.copulas.gaussian import Gaussian
from bayescop.copulas.gumbel import Gumbel
from bayescop.copulas.independence import Independence
from bayescop.copulas.joe import Joe
from bayescop.copulas.mixture import Mixture, gaussian_mixture
from bayescop.copulas.nested.copula import Nested, nested_maker
from bayescop.copulas.nested.nesting import NESTINGS
from bayescop.copulas.skewt import SkewT
from bayescop.copulas.structures import Blocks, Factors
from bayescop.copulas.student import StudentT
from bayescop.copulas.switching import Switching
from bayescop.copulas.vines.copula import Vine
from bayescop.core.family import construct
from bayescop.core.outside import with_outside
from bayescop.runtime.errors import InputError

__all__ = [
    "BB1",
    "BB7",
    "DCC",
    "Asymmetric",
    "Blocks",
    "Clayton",
    "Comonotone",
    "Copula",
    "Countermonotone",
    "Equicorrelation",
    "Factors",
    "Frank",
    "Galambos",
    "Gaussian",
    "Gumbel",
    "Independence",
    "Joe",
    "Mixture",
    "Nested",
    "SkewT",
    "StudentT",
    "Switching",
    "Vine",
    "from_name",
]

_REGISTRY: dict[str, Callable[..., Copula]] = {
    "independence": Independence,
    "gaussian": Gaussian,
    "t": StudentT,
    "skew_t": SkewT,
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
    "joe": Joe,
    "bb1": BB1,
    "bb7": BB7,
    "galambos": Galambos,
    "asymmetric_gumbel": asymmetric_gumbel,
    "asymmetric_galambos": asymmetric_galambos,
    "gaussian_mixture": gaussian_mixture,
    "mixture": Mixture,
    "switching": Switching,
    "vine": Vine,
    "c_vine": Vine.c_vine,
    "d_vine": Vine.d_vine,
    **{f"nested_{name}": nested_maker(name) for name in NESTINGS},
    "comonotone": Comonotone,
    "countermonotone": Countermonotone,
}
_ROTATIONS = {"90": (0,), "180": (), "270": (1,)}


def from_name(name: str, *, tau: float | None = None, **parameters: Any) -> Copula:
    """The copula with a name such as "t", "gaussian_mixture" or "gumbel180", and these parameters.

    A suffix 90 flips axis 0, 270 flips axis 1, and 180 flips all. With `tau`, the family's main
    parameter is set to give that Kendall's tau. A prefix, as in "dcc_t", makes the correlation move.
    """
    if str(name).lower().startswith("dcc_"):
        moving = {key: parameters.pop(key) for key in ("a", "b", "rho") if key in parameters}
        name, parameters = name[4:], parameters | {"rho": DCC(**moving)}
        if tau is not None:
            raise InputError("Kendall's tau does not determine a moving correlation: give its long-run rho.")
    rotation = re.search(r"(90|180|270)$", str(name))
    copula = construct(
        "copula", with_outside(_REGISTRY, Copula), name[: rotation.start()] if rotation else name, parameters
    )
    if rotation:
        copula = copula.flip(*_ROTATIONS[rotation.group()])
    return copula if tau is None else copula.with_tau(tau)


def name_of(copula: Copula) -> str:
    """The name under which `from_name` gives this kind of copula, as far as there is one."""
    if isinstance(copula, Flipped):
        axes = copula.axes or ()
        suffix = next((key for key, value in _ROTATIONS.items() if value == axes), f".flip{axes}")
        return name_of(copula.base) + suffix
    if isinstance(copula, Asymmetric):
        return f"asymmetric_{name_of(copula.base)}"
    if isinstance(copula, Nested):
        return f"nested_{copula.family}"
    if isinstance(copula, Mixture):
        names = [name_of(component) for component in copula.components]
        return "gaussian_mixture" if names == ["gaussian"] * 2 else "+".join(names)
    name = next((name for name, make in _REGISTRY.items() if make is type(copula)), type(copula).__name__)
    return "dcc_" * isinstance(getattr(copula, "rho", None), DCC) + name
