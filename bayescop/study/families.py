"""Margins, copulas and priors in a study file: a name, or a table with `family` and parameters."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from bayescop import copulas, margins
from bayescop.comparison.daily_model import daily_model
from bayescop.comparison.ensemble import Ensemble
from bayescop.comparison.margin_choice import BUILT, listed_candidates
from bayescop.copulas.correlation import Correlation
from bayescop.core.family import construct
from bayescop.core.priors import Prior
from bayescop.model.model import Model
from bayescop.study.schema import REQUIRED, Node


def _structures() -> Mapping[str, Callable[..., Any]]:
    public = (getattr(copulas, name) for name in copulas.__all__)
    return {
        cls.__name__.lower(): cls for cls in public if inspect.isclass(cls) and issubclass(cls, Correlation)
    }


def _parameter(node: Node, key: str, value: Any, make: Callable[..., Any]) -> Any:
    if isinstance(value, list):
        return [
            _family(node, key, x, make) if key in ("components", "pairs") else _parameter(node, key, x, make)
            for x in value
        ]
    if not isinstance(value, dict):
        return value
    inner = node.child(key, value)
    if "prior" in value:
        with inner.at():
            return Prior(inner.get("prior", str), **{k: v for k, v in value.items() if k != "prior"})
    if "structure" in value:
        given = {k: _parameter(inner, k, v, make) for k, v in value.items() if k != "structure"}
        with inner.at():
            return construct("correlation structure", _structures(), value["structure"], given)
    return _family(node, key, value, make) if "family" in value else value


def _family(node: Node, key: str, value: Any, make: Callable[..., Any]) -> Any:
    if not isinstance(value, str | dict):
        raise node.error(
            f'This must be a name, or a table such as {{ family = "t", nu = 4 }}; got {value!r}.', key
        )
    inner = node.child(key, value if isinstance(value, dict) else {"family": value})
    name = inner.get("family", str, REQUIRED)
    given = {
        k: _parameter(inner, k, v, make)
        for k, v in inner.values.items()
        if k not in ("family", "name", "flip")
    }
    with inner.at():
        family = make(name, **given)
        if "flip" in inner and not hasattr(family, "flip"):
            raise inner.error("Only a copula can be flipped.", "flip")
        return family.flip(*inner.get("flip", list)) if "flip" in inner else family


def family_of(node: Node, key: str, default: Any, make: Callable[..., Any]) -> Any:
    return _family(node, key, node.values[key], make) if key in node else default


def margin_of(node: Node, key: str, default: Any) -> Any:
    return family_of(node, key, default, margins.from_name)


def margin_or_candidates(node: Node, key: str, default: Any) -> Any:
    """A margin; or the list to choose one from, which is empty for "auto"."""
    given = node.values.get(key)
    if not isinstance(given, list):
        return [] if given == "auto" else margin_of(node, key, default)
    listed = [x if x in tuple(BUILT) else _family(node, key, x, margins.from_name) for x in given]
    with node.at(key):
        return listed_candidates(listed)


def copula_of(node: Node, key: str, default: Any) -> Any:
    return family_of(node, key, default, copulas.from_name)


def model_of(node: Node, margins: Mapping[str, Any]) -> Model:
    """A table with a `margin` and a `copula`, which by default are these margins and the t."""
    margin = margin_of(node.only(["margin", "copula"]), "margin", None)
    usual = copulas.StudentT() if len(margins) > 1 else copulas.Independence()
    with node.at():
        return Model(
            {factor: margin or own for factor, own in margins.items()}, copula_of(node, "copula", usual)
        )


def ensemble_of(node: Node, margins: Mapping[str, Any]) -> Ensemble | None:
    """`ensemble = "daily"`, or a table of named models."""
    if "ensemble" not in node:
        return None
    if isinstance(node.values["ensemble"], dict):
        with node.at("ensemble"):
            return Ensemble({name: model_of(own, margins) for name, own in node.tables("ensemble").items()})
    node.choice("ensemble", ["daily"])
    members = daily_model().for_columns(len(margins)).members
    return Ensemble({name: Model(dict.fromkeys(margins, x.margins), x.copula) for name, x in members.items()})


def prior_of(node: Node, key: str) -> Prior | None:
    if key not in node:
        return None
    node.table(key).get("prior", str, REQUIRED)
    return _parameter(node, key, node.values[key], Prior)


def candidates_of(node: Node, key: str) -> dict[str, copulas.Copula]:
    """A list of copulas by name; empty if the key is absent."""
    named: dict[str, copulas.Copula] = {}
    for item in node.get(key, list, []):
        copula = _family(node, key, item, copulas.from_name)
        name = str(item["name"]) if isinstance(item, dict) and "name" in item else copulas.name_of(copula)
        if name in named:
            raise node.error(f"Two candidates are called {name!r}: give one of them a name.", key)
        named[name] = copula
    if key in node and not named:
        raise node.error("The list is empty. Leave it out for the standard candidates.", key)
    return named
