"""What margins, copulas and correlation structures share: named parameters, each in one of four roles."""

import copy
import dataclasses
import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np

from bayescop.core.outside import note_class, spelling
from bayescop.core.priors import MULTIVARIATE, Prior
from bayescop.core.released_names import give_both_names
from bayescop.runtime.errors import InputError, unknown
from bayescop.special import xp

F = TypeVar("F")


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A parameter's range and default prior.

    `prior` is a `Prior`, or a function that makes one from a column's median and spread. Without one, a copula's
    main parameter gets the common prior on Kendall's tau, and any other is uniform over a finite range. `closed`
    says that the lower end is itself allowed. A `kind` of "location" or "scale" says that it is in the data's unit.
    """

    lower: float = -math.inf
    upper: float = math.inf
    prior: Prior | Callable[[Any, Any], Prior] | None = None
    closed: bool = False
    kind: Literal["number", "location", "scale", "correlation", "weights", "vector", "loadings"] = "number"
    #: An earlier parameter with which this one adds up to less than 1. If both are free, the prior is for this
    #: one's share of what the other leaves.
    shares_one_with: str | None = None
    #: An earlier parameter that this one is not below. If both are free, this one's prior is truncated there.
    at_least: str | None = None

    def default_prior(self, centre: Any = 0.0, spread: Any = 1.0) -> Prior | None:
        """For vectors of medians and spreads, the prior's settings are vectors too."""
        if self.prior is None or isinstance(self.prior, Prior):
            return self.prior
        if not np.ndim(centre):
            return self.prior(centre, spread)
        return Prior.stacked([self.prior(float(a), float(b)) for a, b in zip(centre, spread, strict=True)])

    def describe_range(self) -> str:
        low = f"at least {self.lower:g}" if self.closed else f"above {self.lower:g}"
        ends = [low] * (self.lower > -math.inf) + [f"below {self.upper:g}"] * (self.upper < math.inf)
        return " and ".join(ends) or "finite"


class Leaf(NamedTuple):
    """One parameter of a family, or of a family inside it."""

    path: str
    owner: "Family"
    name: str
    #: In a vine: the two factors that its copula joins and those that are given, by name or by position.
    edge: tuple[str | int, ...] = ()

    def dim(self, d: int) -> int:
        """How many of a law's d factors its family is about."""
        return 2 if self.edge else d

    def shape(self, d: int) -> tuple[int, ...]:
        return self.owner.parameter_shape(self.name, self.dim(d))

    def range(self, d: int) -> tuple[float, float]:
        return self.owner.parameter_range(self.name, self.dim(d))

    @property
    def value(self) -> Any:
        return getattr(self.owner, self.name)

    @property
    def parameter(self) -> Parameter:
        return self.owner.parameters[self.name]

    @property
    def free(self) -> bool:
        return self.value is None or isinstance(self.value, Prior)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def family(cls: type[F]) -> type[F]:
    """Make a margin, a copula or a position a frozen dataclass. The first two keep `Family`'s equality and repr."""
    own = hasattr(cls, "parameters")
    return dataclasses.dataclass(frozen=True, eq=not own, repr=not own)(cls)


@family
class Family:
    """A law whose parameters are each left out, a `Prior`, a number or a PyTensor variable.

    Inside the package a parameter may also hold posterior draws, with shape (draws, 1) before its own
    axes, so that it broadcasts against an array of (draws, points).
    """

    parameters: ClassVar[dict[str, Parameter]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        note_class(cls)
        give_both_names(cls)

    def __post_init__(self) -> None:
        for name in self.parameters.keys() - self.field_values().keys():
            raise InputError(
                f"{type(self).__name__} has the parameter {name!r}, but no such field. Put @family above the class, "
                f"and `{name}: float | None = None` in it."
            )
        for name, parameter in self.parameters.items():
            value = getattr(self, name)
            if isinstance(value, Prior):
                self._check_prior(name, parameter, value)
            elif xp.is_symbolic(value):
                from bayescop.core.user_variables import understood

                self.__dict__[name] = understood(f"{type(self).__name__}: {name}", parameter.kind, value)
            elif not (value is None or (isinstance(value, Family) and parameter.kind == "correlation")):
                object.__setattr__(self, name, self._checked(name, parameter, value))
                if parameter.kind != "weights" and hasattr(value, "axes"):  # a pandas table or column
                    axes = value.axes if parameter.kind == "correlation" else value.axes[:1]
                    labels = [(name, [str(label) for label in axis]) for axis in axes]
                    self.__dict__.setdefault("_labels", []).extend(labels)

    def _check_labels(self, names: Sequence[str]) -> None:
        """Values count by position, so a label that is one of the names must stand where that name does."""
        for name, labels in self.__dict__.get("_labels", ()):
            if any(label != own and label in names for label, own in zip(labels, names, strict=False)):
                raise InputError(
                    f"{type(self).__name__}: {name} is labelled {labels[:8]}, but the model has the order "
                    f"{list(names[:8])}. Put it in that order, with .loc."
                )

    def _check_prior(self, name: str, parameter: Parameter, prior: Prior) -> None:
        suited = {"correlation": "LKJCorr", "weights": "Dirichlet"}.get(parameter.kind)
        if prior.name != suited and (prior.name in MULTIVARIATE or parameter.kind == "weights"):
            raise InputError(f"{type(self).__name__}: {name} cannot take a {prior.name} prior.")

    def _checked(self, name: str, parameter: Parameter, value: Any) -> Any:
        """The value as a float or a read-only array, if it is in the parameter's range."""
        label = f"{type(self).__name__}: {name}"
        array = np.asarray(value)
        if array.dtype.kind not in "iuf":
            raise InputError(f"{label} must be a number, a Prior or a PyTensor variable, not {value!r}.")
        array = array.astype(float)
        ranks = {"correlation": (0, 2), "weights": (1,), "vector": (0, 1), "loadings": (2,)}
        if array.ndim not in ranks.get(parameter.kind, (0,)):
            raise InputError(f"{label} cannot have the shape {array.shape}.")
        above = array >= parameter.lower if parameter.closed else array > parameter.lower
        if not (parameter.kind == "correlation" and array.ndim) and not np.all(
            above & (array < parameter.upper)
        ):
            raise InputError(f"{label} must be {parameter.describe_range()}; got {array.tolist()}.")
        array.flags.writeable = False
        return array if array.ndim else float(array)

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        """The range of a parameter among d factors."""
        return self.parameters[name].lower, self.parameters[name].upper

    def parameter_shape(self, name: str, d: int) -> tuple[int, ...]:
        """The shape of a free parameter among d factors."""
        return (d, d) if self.parameters[name].kind == "correlation" and d > 2 else ()

    def parameter_axis(self, name: str, factors: Sequence[str]) -> tuple[str, list[str]]:
        """For a parameter with a shape: what its numbers run over, and the label of each."""
        if self.parameters[name].kind == "correlation":
            return "pair", [f"{a}, {b}" for a, b in itertools.combinations(factors, 2)]
        return "component", [str(k) for k in range(math.prod(self.parameter_shape(name, len(factors))))]

    def field_values(self) -> dict[str, Any]:
        """Every field by name, whether it is a parameter or not."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def with_fields(self, **fields: Any) -> Self:
        """A copy with other fields, unchecked."""
        other = copy.copy(self)
        other.__dict__.update(fields)
        return other

    def all_parameters(self, prefix: str = "") -> Iterator[Leaf]:
        """Every parameter, with a path such as `components.0.rho`."""
        for name, value in self.field_values().items():
            if isinstance(value, Family):
                yield from value.all_parameters(f"{prefix}{name}.")
            elif _is_families(value):
                for k, child in enumerate(value):
                    yield from child.all_parameters(f"{prefix}{name}.{k}.")
            elif name in self.parameters:
                yield Leaf(prefix + name, self, name)

    def with_values(self, values: Mapping[str, Any], prefix: str = "") -> Self:
        """A copy in which the parameters at the given paths have the given values."""
        fields: dict[str, Any] = {}
        for name, value in self.field_values().items():
            if isinstance(value, Family):
                fields[name] = value.with_values(values, f"{prefix}{name}.")
            elif _is_families(value):
                fields[name] = tuple(
                    c.with_values(values, f"{prefix}{name}.{k}.") for k, c in enumerate(value)
                )
            elif prefix + name in values:
                fields[name] = values[prefix + name]
        return self.with_fields(**fields)

    def for_factors(self, factors: Sequence[str]) -> Self:
        """A copy in which whatever was given by the factors' names is in their order."""
        self._check_labels(factors)
        return self._with_parts(lambda part: part.for_factors(factors))

    def factor_labels(self) -> set[str]:
        """The names by which it or its parts know factors."""
        found = {label for _, labels in self.__dict__.get("_labels", ()) for label in labels}
        found |= set(self.__dict__.get("_columns") or ())
        for value in self.field_values().values():
            parts = [value] if isinstance(value, Family) else value if _is_families(value) else ()
            found = found.union(*(part.factor_labels() for part in parts))
        return found

    def renamed(self, factors: Sequence[str]) -> Self:
        """A copy whose factors, if it knows them by name, have these names instead."""
        return self._with_parts(lambda part: part.renamed(factors))

    def _with_parts(self, changed: Callable[["Family"], "Family"]) -> Self:
        fields: dict[str, Any] = {}
        for name, value in self.field_values().items():
            if isinstance(value, Family):
                fields[name] = changed(value)
            elif _is_families(value):
                fields[name] = tuple(map(changed, value))
        return self.with_fields(**fields)

    def is_symbolic(self) -> bool:
        """Whether any parameter is a PyTensor variable."""
        return xp.is_symbolic(*(leaf.value for leaf in self.all_parameters()))

    def require_values(self, numbers_only: bool = False) -> None:
        """Raise an InputError if a parameter is free; or with `numbers_only`, if it is a PyTensor variable."""
        for leaf in self.all_parameters():
            if leaf.free or (numbers_only and xp.is_symbolic(leaf.value)):
                raise InputError(f"{self!r} needs a number for {leaf.name}: give one, or fit it in a Model.")

    def _key(self) -> tuple[Any, ...]:
        def key(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return value.shape, value.tobytes()
            return id(value) if xp.is_symbolic(value) else value

        return type(self), *map(key, self.field_values().values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @staticmethod
    def _shown(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return str(value.round(6).tolist()) if value.size <= 25 else f"<array {value.shape}>"
        return f"{value:.6g}" if isinstance(value, float) else repr(value)

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        given = [f"{k}={self._shown(v)}" for k, v in self.field_values().items() if v is not defaults[k]]
        return f"{type(self).__name__}({', '.join(given)})"


def _is_families(value: Any) -> bool:
    return isinstance(value, tuple) and bool(value) and isinstance(value[0], Family)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}.") from None


def seed_of(seed: Any) -> int:
    """A whole number that stands for the seed, and can be saved; a fresh one for None."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, numbers.Integral) and int(seed) < 2**63 else int(rng.integers(2**31))


def numbers_of(name: str, values: Any) -> Any:
    """The argument as an array of floats with none missing; a PyTensor variable passes as it is."""
    if xp.is_symbolic(values):
        return values
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only.") from None
    if np.isnan(array).any():
        raise InputError(
            f"{name} has a missing value at position {np.argwhere(np.isnan(array))[0].tolist()}."
        )
    return array


def probabilities_of(name: str, values: Any, ends: bool = True) -> Any:
    """Like `numbers_of`, for values between 0 and 1; `ends` allows 0 and 1 themselves."""
    array = numbers_of(name, values)
    if not (xp.is_symbolic(array) or (array.size and array.min() > 0 and array.max() < 1)):
        wrong = (array < 0) | (array > 1) if ends else (array <= 0) | (array >= 1)
        if wrong.any():
            where = f" at position {np.argwhere(wrong)[0].tolist()}" if array.ndim else ""
            strictly = "" if ends else "strictly "
            raise InputError(f"{name} must lie {strictly}between 0 and 1; got {array[wrong][0]:g}{where}.")
    return array


def refuse_reordered(name: str, values: Any, rows: Any) -> None:
    """Rows are matched by position, so a pandas column with the labels `rows` in another order is refused."""
    index = values.index if hasattr(values, "axes") else None
    if index is None or len(index) != len(rows) or index.equals(rows):
        return
    if index.isin(rows).all() and list(index) != list(rows):  # to pandas 2, dates in other units are unequal
        raise InputError(f"The rows of {name} are in another order than the data's: put them in one order.")


def plain(value: Any) -> Any:
    """A result without axes as a float; anything else as it is."""
    return float(value) if not xp.is_symbolic(value) and np.ndim(value) == 0 else value


def construct(
    what: str, registry: Mapping[str, Callable[..., F]], name: str, parameters: Mapping[str, Any]
) -> F:
    """Make the family that a registry holds under a name, whatever its case and underscores."""
    key = {spelling(key): key for key in registry}.get(spelling(str(name)))
    if key is None:
        raise unknown(what, name, registry)
    accepted = {k: v for k, v in inspect.signature(registry[key]).parameters.items() if not k.startswith("_")}
    for given in parameters.keys() - accepted.keys():
        raise unknown(f"parameter of the {key} {what}", given, accepted)
    for needed in accepted.values():
        if needed.default is needed.empty and needed.name not in parameters:
            raise InputError(f"The {key} {what} needs {needed.name}.")
    return registry[key](**parameters)
