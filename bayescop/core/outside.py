"""The families and positions that other packages define. They are known from when they are imported."""

import inspect
from collections.abc import Mapping
from typing import Any

_CLASSES: dict[tuple[str, str], type] = {}


def is_outside(cls: type) -> bool:
    return not cls.__module__.startswith("bayescop.")


def note_class(cls: type) -> None:
    """A class that is defined again, as in a notebook, replaces the earlier one."""
    if is_outside(cls):
        _CLASSES.pop((cls.__module__, cls.__name__), None)
        _CLASSES[cls.__module__, cls.__name__] = cls


def outside_class(module: str, name: str) -> type | None:
    """What a script defined may since have moved to a module, or the other way, if its name tells it apart."""
    moved = [cls for (place, own), cls in _CLASSES.items() if own == name and "__main__" in (place, module)]
    return _CLASSES.get((module, name), moved[0] if len(moved) == 1 else None)


def spelling(name: str) -> str:
    """A name without what does not count in it: case, spaces, hyphens and underscores."""
    return "".join(letter for letter in name.lower() if letter not in "-_ ")


def with_outside(registry: Mapping[str, Any], base: type) -> dict[str, Any]:
    """The registry, and each outside class under its name; or under "module.Name", if that alone tells it apart."""
    found = {
        key: cls for key, cls in _CLASSES.items() if issubclass(cls, base) and not inspect.isabstract(cls)
    }
    taken = [spelling(name) for name in (*registry, *(name for _, name in found))]
    named = {f"{module}.{name}": cls for (module, name), cls in found.items()}
    plain = {name.lower(): cls for (_, name), cls in found.items() if taken.count(spelling(name)) == 1}
    return {**registry, **plain, **{key: cls for key, cls in named.items() if cls not in plain.values()}}
