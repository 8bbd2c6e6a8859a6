"""Margins, copulas and priors as JSON. Decoding builds only this package's families, through their checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayescop._errors import InputError
from bayescop._family import Family
from bayescop.priors import Prior


def _name(cls: type) -> str:
    """Such as "copulas.Gumbel": the name does not depend on which file holds the class."""
    return f"{cls.__module__.split('.')[1]}.{cls.__name__}"


def _families(cls: type[Family] = Family) -> Iterator[type]:
    for child in cls.__subclasses__():
        if child.__module__.startswith("bayescop."):
            yield child
            yield from _families(child)


def encode(value: Any) -> Any:
    if isinstance(value, Family):
        if not type(value).__module__.startswith("bayescop."):
            raise InputError(
                f"{type(value).__name__} is not one of bayescop's families, so it cannot be saved."
            )
        fields = {name: encode(field) for name, field in value._fields().items() if field is not None}
        return {"family": _name(type(value)), "fields": fields}
    if isinstance(value, Prior):
        return {"prior": value.name, "fields": value.params | {"shift": value.shift}}
    if isinstance(value, dict):
        return {"items": [[key, encode(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "family" in value:
        cls = {_name(cls): cls for cls in _families()}[value["family"]]
        return cls(**{name: decode(field) for name, field in value["fields"].items()})
    if "prior" in value:
        return Prior(value["prior"], **value["fields"])
    if "items" in value:
        return {key: decode(item) for key, item in value["items"]}
    return np.array(value["array"], dtype=float)
