"""A released name or argument is kept for good. To add one, run this file as a script and review the diff."""

import dataclasses
import inspect
from pathlib import Path

import bayescop as bc
from bayescop import cli

PINNED = Path(__file__).with_name("public_interface.txt")


def signature(function):
    """Names, kinds and defaults; not annotations, which programs do not depend on."""
    found = inspect.signature(function)
    kept = [x.replace(annotation=x.empty) for x in found.parameters.values() if x.name != "self"]
    kept = [x for x in kept if not x.name.startswith("_")]
    return str(inspect.Signature(kept))


def ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("bayescop")


def members(name, cls):
    """What the class defines, and what it takes from our classes that are not public themselves."""
    bases = [base for base in cls.__mro__ if ours(base)]
    shared = [base for base in bases[1:] if base in (bc.margins.Margin, bc.copulas.Copula, bc.Fit)]
    own = {key: value for base in bases[::-1] for key, value in vars(base).items() if not key.startswith("_")}
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for key in sorted(own.keys() - set(fields) - {key for base in shared for key in dir(base)}):
        value = getattr(cls, key)
        method = callable(value) and ours(value) and not inspect.isclass(value)
        yield f"{name}.{key}{signature(value) if method else ''}"


def entries(name, thing):
    if inspect.ismodule(thing):
        for key in sorted(thing.__all__):
            yield from entries(f"{name}.{key}", getattr(thing, key))
    elif inspect.isclass(thing):
        makers = [maker for maker in (thing.__new__, thing.__init__) if ours(maker)]
        # Results are not made by users, so their constructors are private.
        returned = issubclass(thing, bc.Posterior | bc.Estimate | Exception) or hasattr(thing, "summary")
        yield name if returned or not makers else name + signature(makers[0]).replace("(cls, ", "(")
        if returned and dataclasses.is_dataclass(thing):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
        yield from members(name, thing)
    elif callable(thing):
        yield name + signature(thing)


def interface():
    yield from entries("bc", bc)
    yield from (f"margin {name}" for name in sorted(bc.margins._REGISTRY))
    yield from (f"copula {name}" for name in sorted(bc.copulas._REGISTRY))
    for name, parser in cli._parser()._subparsers._group_actions[0].choices.items():
        yield from (f"bayescop {name} {flag}" for flag in sorted(parser._option_string_actions))


def test_the_public_interface_is_as_pinned():
    assert list(interface()) == PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", encoding="utf-8")
