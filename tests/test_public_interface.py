"""A released name or argument is kept for good. To add one, run this file as a script and review the diff."""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import pytest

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
    shared = [] if cls is bc.credit.DefaultFit else shared  # it was released before it was a Fit
    own = {key: value for base in bases[::-1] for key, value in vars(base).items() if not key.startswith("_")}
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for key in sorted(own.keys() - set(fields) - {key for base in shared for key in dir(base)}):
        value = getattr(cls, key)
        method = callable(value) and ours(value) and not inspect.isclass(value)
        yield f"{name}.{key}{signature(value) if method else ''}"


def entries(name, thing):
    if thing is bc.extend.xp:
        found = (key for key, value in vars(thing).items() if inspect.isfunction(value) and ours(value))
        yield from (f"{name}.{key}" for key in sorted(found) if not key.startswith("_"))
    elif inspect.ismodule(thing):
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


def arguments(line):
    """The positional arguments in order, and the others, each with its default if it has one."""
    found = ast.parse(f"def f({line.partition('(')[2] or ')'}: pass").body[0].args
    names = [x.arg for x in found.posonlyargs + found.args]
    defaults = [None] * (len(names) - len(found.defaults)) + found.defaults
    pairs = [*zip(names, defaults, strict=True)]
    pairs += zip([x.arg for x in found.kwonlyargs], found.kw_defaults, strict=True)
    pairs += [(stars, ast.Constant(())) for stars, x in (("*", found.vararg), ("**", found.kwarg)) if x]
    return names, {name: default and ast.unparse(default) for name, default in pairs}


def honours(current, released):
    """Whether every call that the released signature took means the same to the current one."""
    if current == released or "(" not in released:
        return True
    (new_order, new), (old_order, old) = arguments(current), arguments(released)
    kept = all(name in new and default in (None, new[name]) for name, default in old.items())
    optional = all(new[name] for name in new.keys() - old.keys())
    return kept and optional and new_order[: len(old_order)] == old_order


def pinned():
    return PINNED.read_text(encoding="utf-8").splitlines()


def test_every_pinned_name_and_call_still_works():
    current = {line.partition("(")[0]: line for line in interface()}
    for line in pinned():
        assert honours(current[line.partition("(")[0]], line), line


def documented():
    """Members that the manual does not name are contracts between our own modules, and are free to change."""
    pages = [PINNED.parents[1] / "README.md", *PINNED.parents[1].glob("docs/*.md")]
    pages = [page for page in pages if page.name != "architecture.md"]
    named = set(
        re.findall(r"(?<=[`.])\w+(?=[`(])", " ".join(page.read_text(encoding="utf-8") for page in pages))
    )
    named -= {"draws", "log_likelihood"}  # in the manual, these are an argument and a group of a file
    released = {line.partition("(")[0] for line in pinned()}
    for line in interface():
        owner, _, member = line.partition("(")[0].rpartition(".")
        if not re.search(r"\.[A-Z]", owner) or member in named or f"{owner}.{member}" in released:
            yield line


def test_every_public_name_is_pinned():
    assert not set(documented()) - set(pinned())


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        ("f(a, b=1, d=0, *, c=2, e=None)", True),
        ("f(a=0, b=1, c=2)", True),
        ("f(a, d=0, b=1, *, c=2)", False),
        ("f(a, b=3, *, c=2)", False),
        ("f(a, b=1)", False),
        ("f(a, b=1, *, c=2, e)", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(current, expected):
    assert honours(current, "f(a, b=1, *, c=2)") == expected


if __name__ == "__main__":
    lines = pinned()
    lines += [line for line in documented() if line not in lines]
    PINNED.write_text("\n".join(lines) + "\n", encoding="utf-8")
