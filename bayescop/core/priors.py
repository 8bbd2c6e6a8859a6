"""Priors as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescop.runtime.errors import InputError, unknown

#: The priors for a whole matrix or vector, with the one setting that each takes.
MULTIVARIATE = {"LKJCorr": "eta", "Dirichlet": "a"}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior, in the units of the data: a PyMC distribution's name and its parameters.

    `Prior("Gamma", alpha=2, beta=0.1, shift=1)` says that the parameter less 1 has that gamma law.
    A prior that reaches beyond its parameter's range is truncated to it. A correlation matrix takes
    `Prior("LKJCorr", eta=2)`, and a mixture's weights `Prior("Dirichlet", a=[4, 1])`.
    """

    name: str
    params: dict[str, Any]
    shift: float

    def __init__(self, name: str, *, shift: float = 0.0, **params: Any) -> None:
        name = "LKJCorr" if name == "LKJ" else name
        try:
            numbers = {key: np.asarray(value, dtype=float).tolist() for key, value in params.items()}
            shift = float(shift)
        except (TypeError, ValueError):
            raise InputError(f"The settings of the {name} prior must be numbers, not {params}.") from None
        self.__dict__.update(name=name, params=numbers, shift=shift)
        self._check()

    @classmethod
    def unchecked(cls, name: str, shift: float = 0.0, **params: Any) -> "Prior":
        """One of our own priors: it needs no check, and may have a vector with one entry a column."""
        prior = object.__new__(cls)
        prior.__dict__.update(name=name, params=params, shift=shift)
        return prior

    @classmethod
    def stacked(cls, each: Sequence["Prior"]) -> "Prior":
        """One prior with a setting for each column, from each column's own."""
        first = each[0]
        if any(
            (x.name, x.shift, x.params.keys()) != (first.name, first.shift, first.params.keys()) for x in each
        ):
            raise InputError(
                f"A default prior must be of one kind and shift for all columns, as {first!r} is not."
            )
        settings = {key: np.array([prior.params[key] for prior in each]) for key in first.params}
        return cls.unchecked(
            first.name, first.shift, **{k: x if np.ptp(x) else x[0] for k, x in settings.items()}
        )

    def __repr__(self) -> str:
        settings = self.params | ({"shift": self.shift} if self.shift else {})
        shown = (f"{k}={v:.6g}" if np.ndim(v) == 0 else f"{k}={v}" for k, v in settings.items())
        return f"Prior({', '.join([repr(self.name), *shown])})"

    def __hash__(self) -> int:
        return hash(repr(self))

    def _check(self) -> None:
        if self.name in MULTIVARIATE:
            setting = MULTIVARIATE[self.name]
            if (
                set(self.params) != {setting}
                or not np.all(np.asarray(self.params[setting]) > 0)
                or self.shift
            ):
                raise InputError(
                    f"The {self.name} prior takes one positive setting, {setting}; got {self!r}."
                )
            return
        from bayescop.core import compat

        names = compat.continuous_distributions()
        if self.name not in names:
            raise unknown("prior distribution", self.name, [*names, *MULTIVARIATE])
        if any(np.ndim(value) for value in self.params.values()) and self.name != "Interpolated":
            raise InputError(f"Each setting of {self!r} must be a single number.")
        accepted = compat.distribution_settings(self.name)
        for key in self.params.keys() - set(accepted):
            raise unknown(f"{self.name} prior setting", key, [*accepted, "shift"])
        problem = compat.distribution_problem(self.name, self.params)
        if problem:
            raise InputError(f"{self!r} is not a valid prior: {problem}")
