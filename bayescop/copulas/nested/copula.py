"""Archimedean dependence within each sector, and a weaker one between the sectors."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.base import Copula
from bayescop.copulas.nested.density import MOST_COLUMNS, log_density
from bayescop.copulas.nested.nesting import NESTINGS, Nesting
from bayescop.copulas.points import PathUniforms, place
from bayescop.copulas.sectors import BySector
from bayescop.core.family import Leaf, Parameter, family
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

#: Formulas divide by a parameter, so one of 0 is moved to this.
_ALMOST_ZERO = 2e-12


@family
class Nested(BySector, Copula):
    """C(u) = C_between(C₁(the first sector's u), C₂(the second's), …), with each sector's `within`

    Parameters
    ----------
    family
        "clayton", "gumbel", "frank" or "joe".
    sectors
        A dict from column to sector, or a list with each column's sector.
    within
        The family's theta for two columns of one sector: one number, a dict by sector, or a list in the order in
        which sectors first appear.
    between
        Its theta for two columns of different sectors. It is at most the least of `within`.
    """

    family: str
    sectors: Any = None
    within: Any = None
    between: Tensor = None

    parameters: ClassVar = {
        "within": Parameter(0.0, closed=True, kind="vector", at_least="between"),
        "between": Parameter(0.0, closed=True),
    }
    costly: ClassVar = True

    def __post_init__(self) -> None:
        if not isinstance(self.family, str) or self.family.lower() not in NESTINGS:
            error = unknown("family of Nested:", self.family, NESTINGS)
            raise InputError(f"{error} To turn one over, call .flip() on the Nested.")
        self.__dict__["family"] = self.family.lower()
        super().__post_init__()
        least, names = self.nesting.least, self._names or ("each sector",)
        known = {"between": self.between} if isinstance(self.between, float) else {}
        if isinstance(self.within, float | np.ndarray):
            known |= {
                f"within for {name!r}": x for name, x in zip(names, np.ravel(self.within), strict=False)
            }
        for what, value in known.items():
            if value < least:
                raise InputError(
                    f"Nested: {what} must be at least {least:g} in the {self.family} family; got {value:g}."
                )
            if value < known.get("between", least):
                raise InputError(
                    f"Nested: {what} is {value:g}, below between, {self.between:g}. That breaks the nesting condition: "
                    "dependence within a sector must be at least as strong as that between sectors."
                )
        if self.between is None and least in known.values():
            raise InputError(
                f"Nested: a within of {least:g} leaves between no room. Give between={least:g} too."
            )

    def __repr__(self) -> str:
        return f"Nested({', '.join(filter(None, [repr(self.family), self._described('between')]))})"

    def _for_one_sector(self) -> str:
        return f"{self.nesting.pair.__name__}()"

    @property
    def nesting(self) -> Nesting:
        return NESTINGS[self.family]

    def pair_at(self, theta: Tensor) -> Any:
        return self.nesting.pair().with_fields(theta=theta)

    def thetas(self) -> tuple[Tensor, Tensor]:
        """`between` and each sector's `within`, both above 0."""
        within = self.within * np.ones(len(self._names))
        return xp.maximum(self.between, _ALMOST_ZERO), xp.maximum(within, _ALMOST_ZERO)

    def _members(self) -> list[tuple[int, Array]]:
        sectors = self.column_sectors
        return [(int(s), np.flatnonzero(sectors == s)) for s in np.unique(sectors)]

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        if d == 2:
            return self.of_factors([0, 1]).logpdf_at_logits(v, d)
        if d > MOST_COLUMNS:
            raise InputError(
                f"The density of Nested takes up to {MOST_COLUMNS} columns, not {d}. Use Blocks."
            )
        between, within = self.thetas()
        return log_density(
            self.nesting, between, [(within[s], v[own], own.size) for s, own in self._members()]
        )

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        return self.of_factors([0, 1]).conditional_logit(a, b, given)

    def cdf_at_logits(self, v: Array) -> Array:
        def joined(theta: float, logits: Array) -> Array:
            pair = self.pair_at(theta)
            return pair.logit_generator(xp.logsumexp(pair.log_inverse_generator(logits)))

        between, within = self.thetas()
        return special.expit(
            joined(between, np.array([joined(within[s], v[own]) for s, own in self._members()]))
        )

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        points = PathUniforms(rng.random((PathUniforms.SHARED + d + self.extra_normals(), size)), d)
        return special.expit(self.logits_given(np.zeros(size, int), rng.logistic(size=size), points))

    def extra_normals(self) -> int:
        return (self.fixed_dim() or 0) * (1 + self.nesting.discrete)

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        (between, within), d = self.thetas(), points.d
        log_v = self.pair_at(float(between)).log_frailty_given(a, points)
        log_exponential = xp.log_softplus(-points.logit[: d + self.extra_normals()]).reshape(-1, d, a.size)
        v, sector_of_path = np.empty((d, a.size)), self.column_sectors[axis]
        for s, own in self._members():
            inner, alpha, paths = (
                self.pair_at(within[s]),
                between / within[s],
                np.flatnonzero(sector_of_path == s),
            )
            log_total, state = np.full(a.size, self.nesting.log_shift(within[s])), np.zeros((2, a.size))
            # The given factor is drawn first, in the first column, and then changes places with its own.
            numbers = log_exponential[:, own]
            numbers[:, np.searchsorted(own, axis[paths]), paths] = numbers[:, 0, paths]
            for k, column in enumerate(own):
                with np.errstate(divide="ignore"):
                    risks = self.nesting.risks(alpha, log_v, log_total, state, numbers[:, k])
                log_t = risks.min(axis=0)
                state += [risks[0] == log_t, (risks[:2] == log_t).any(axis=0)]
                if k == 0:
                    log_t[paths] = inner.log_inverse_generator(a[paths])
                log_total, v[column] = xp.logaddexp(log_total, log_t), inner.logit_generator(log_t)
            v[own[0], paths] = v[axis[paths], paths]
        return place(v, axis, a)

    def of_factors(self, axes: Sequence[int]) -> Copula:
        if len(axes) > 2:
            return self.of_columns(axes).with_fields(dim=None)
        first, second = self.column_sectors[list(axes)]
        if first != second:
            return self.pair_at(self.between)
        known = isinstance(self.within, np.ndarray) or xp.is_symbolic(self.within)
        return self.pair_at(
            (self.within * np.ones(len(self._names)))[..., first][()] if known else self.within
        )

    def pair_tau(self) -> Tensor:
        return self.of_factors([0, 1]).pair_tau()

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return self.of_factors([0, 1]).tail_limit(upper)

    def tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 1.0

    def check_dim(self, d: int) -> None:
        self.require_sectors()
        super().check_dim(d)

    def all_parameters(self, prefix: str = "") -> Iterator[Leaf]:
        """`between` comes first, as it limits `within`."""
        return reversed(list(super().all_parameters(prefix)))

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        if name == "within":
            return self.between if isinstance(self.between, float) else self.nesting.least, np.inf
        return self.nesting.least, float(self.within.min()) if isinstance(self.within, np.ndarray) else np.inf

    def family_of_tau(self, name: str) -> Copula | None:
        return self.nesting.pair()

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        taus = np.arcsin(self.mean_by_sector(matrix)) * 2 / np.pi
        between = float(np.clip(0.9 * taus[np.triu_indices(len(taus), 1)].mean(), 0.02, 0.9))
        theta_at = self.nesting.pair().main_parameter_at
        within = [theta_at(tau) for tau in np.clip(np.diag(taus), between + 0.02, 0.97)]
        return {"between": theta_at(between), "within": np.array(within)}


def nested_maker(name: str) -> Callable[..., Nested]:
    """`Nested` of one family, for the registry."""

    def make(sectors: Any = None, within: Any = None, between: Any = None) -> Nested:
        return Nested(name, sectors, within, between)

    return make
