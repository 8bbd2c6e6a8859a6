"""Margins, copulas and priors as JSON. Decoding builds only imported families, through their checks."""

import hashlib
import json
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayescop._version import __version__
from bayescop.core.family import Family
from bayescop.core.outside import is_outside, outside_class
from bayescop.core.priors import Prior
from bayescop.law import Law
from bayescop.runtime.errors import InputError


def _name(cls: type) -> str:
    """Such as "copulas.Gumbel": the name does not depend on which file holds the class."""
    if cls is Law:
        return "_law.Law"  # as saved fits have it
    return f"{cls.__module__.split('.')[1]}.{cls.__name__}"


def _families(cls: type[Family] = Family) -> Iterator[type]:
    for child in cls.__subclasses__():
        if not is_outside(child):
            yield child
            yield from _families(child)


def encode(value: Any) -> Any:
    if isinstance(value, Family):
        cls, fields = (
            type(value),
            {k: encode(field) for k, field in value.field_values().items() if field is not None},
        )
        place = (
            {"family": cls.__name__, "module": cls.__module__} if is_outside(cls) else {"family": _name(cls)}
        )
        return place | {"fields": fields}
    if isinstance(value, Prior):
        return {"prior": value.name, "fields": value.params | {"shift": value.shift}}
    if isinstance(value, dict):
        return {"items": [[key, encode(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float | None):
        raise InputError(f"A field that holds {value!r:.60} cannot be saved: use numbers, text and arrays.")
    return value


def key_of(inputs: Any) -> str:
    """A digest of plain values and families, and of the release, under which a result can be reused.

    The code of another package's family may have changed since, so with one no two keys are equal.
    """
    text = json.dumps([__version__, encode(inputs)])
    return hashlib.sha256((text + uuid.uuid4().hex * ('"module": ' in text)).encode()).hexdigest()


def _class_of(record: dict[str, Any]) -> type:
    name, module = record["family"], record.get("module")
    if module is None:
        return {_name(cls): cls for cls in _families()}[name]
    if (cls := outside_class(module, name)) is None or not issubclass(cls, Family):
        remedy = "run the code that defines it" if module == "__main__" else f"import {module!r}"
        raise InputError(
            f"This fit uses the family {name!r}, which is not one of bayescop's. First {remedy}."
        )
    return cls


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "family" in value:
        return _class_of(value)(**{name: decode(field) for name, field in value["fields"].items()})
    if "prior" in value:
        return Prior(value["prior"], **value["fields"])
    if "items" in value:
        return {key: decode(item) for key, item in value["items"]}
    return np.array(value["array"], dtype=float)
