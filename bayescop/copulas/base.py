"""What every copula can do.

The methods that a family defines take and give v = logit u with the factors on the first axis. Both tails keep their
digits that way, and a reflection is a change of sign.
"""

import dataclasses
import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from scipy import special

from bayescop.copulas import gaps, intervals, numeric
from bayescop.copulas.held import Held, by_weighting
from bayescop.copulas.points import PathUniforms
from bayescop.copulas.strength import strength_from_table, tau_table
from bayescop.core.family import Family, family, generator, plain, probabilities_of, whole_number
from bayescop.core.parallel import slices
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed, Tensor
from bayescop.special import xp
from bayescop.special.quadrature import increasing_root

#: Rows at a time, so that temporary arrays stay in the processor's cache.
_CHUNK = 8000
BOTH = True, True
PairTerms = tuple[Tensor, Tensor, Tensor]

Method = TypeVar("Method", bound=Callable[..., Any])


def by_column_names(method: Method) -> Method:
    """Match a table's columns to the factors by name, if the copula knows a factor by any of those names."""

    @functools.wraps(method)
    def matched(self: "Copula", u: Any, *others: Any, **named: Any) -> Any:
        if hasattr(u, "columns") and self.factor_labels() & set(labels := [str(name) for name in u.columns]):
            self = self.for_factors(labels)
        return method(self, u, *others, **named)

    return cast(Method, matched)


@family
class Copula(Family, ABC):
    """The dependence between factors. `u` has one row a point and one column a factor.

    `dim` is the number of factors. Left out, it follows the data, and is 2 where there are none.
    """

    dim: int | None = dataclasses.field(default=None, kw_only=True)

    #: The parameter that Kendall's tau determines, if there is one.
    main_parameter: ClassVar[str | None] = None
    has_density: ClassVar[bool] = True
    #: Whether it is so slow to evaluate that a fit tries short moves before NUTS, and a simulation has fewer paths.
    costly: ClassVar[bool] = False
    #: Whether `logits_under` gives equal weights where all factors are held at values.
    draws_exactly_given_values: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dim is not None:
            self.check_dim(whole_number("dim", self.dim, 2))

    # What a family defines.

    @abstractmethod
    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        """The log-density, written with `xp` so that it is a PyTensor expression too."""

    @abstractmethod
    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        """For two factors, logit P(the other ≤ b | factor `given` = a)."""

    # What a family may define, where it knows better than these general methods.

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        """The b at which `conditional_logit` is w."""
        shape = np.broadcast_shapes(np.shape(self.conditional_logit(a, w, given)), np.shape(w))
        return increasing_root(lambda b: self.conditional_logit(a, b, given) - w, shape)

    def _uniform_logpdf(self, u: Array, d: int) -> Array:
        """`logpdf_at_logits` for uniforms, from which a family may get to its own scores faster."""
        return self.logpdf_at_logits(np.log(u / (1 - u)), d)

    def pair_terms(self, a: Tensor, b: Tensor, wanted: Sequence[bool] = BOTH) -> PairTerms:
        """For two factors: the logit of each given the other, or None if that is not wanted; and the log-density."""
        return (
            self.conditional_logit(b, a, 1) if wanted[0] else None,
            self.conditional_logit(a, b, 0) if wanted[1] else None,
            self.logpdf_at_logits(xp.stack([a, b]), 2),
        )

    def _require_pair(self, d: int, what: str) -> None:
        if d > 2:
            raise InputError(
                f"{type(self).__name__} joins only two factors here, not {d}: it does not define {what}."
            )

    def cdf_at_logits(self, v: Array) -> Array:
        """P(V ≤ v)."""
        self._require_pair(len(v), "cdf_at_logits")
        return numeric.bivariate_orthant(self, v, np.ones(2))

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        """P(signs · V ≤ v): the CDF of the copula reflected where the sign is −1."""
        return numeric.reflected_cdf(self, v, signs)

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        """Draws of u (not its logit), with shape (d, size)."""
        first = rng.logistic(size=size)
        return special.expit([first, self.conditional_quantile_logit(first, rng.logistic(size=size))])

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        """Draws of v in which, on path i, factor axis[i] is a[i]; a function of the uniform points."""
        self._require_pair(points.d, "logits_given")
        other = np.empty_like(a)
        for given in (0, 1):
            paths = axis == given
            other[paths] = self.conditional_quantile_logit(a[paths], points.logit[0, paths], given)
        return np.where(axis == 0, [a, other], [other, a])

    def logits_under(self, held: Sequence[Held], points: PathUniforms) -> tuple[Array, Array]:
        """Draws of v under several conditions, each on its own factor, and their log weights. See `held`."""
        return by_weighting(self, held, points)

    def log_partly_beyond(self, v: Tensor, sides: Sequence[int]) -> Tensor:
        """The log-likelihood of rows whose factors on some `sides` lie beyond their logits. See `intervals`."""
        return intervals.of_a_pair(self, v, sides)

    def marked_logpdf(self, v: Tensor, marks: Array) -> Tensor:
        """`history_logpdf` for values that have these marks. See `gaps`."""
        return gaps.logpdf_by_pattern(self, v, marks)

    def why_no_gaps(self, d: int) -> str | None:
        """Why missing values cannot be integrated out, if they cannot."""
        return None

    def for_gaps(self, seen: Array) -> "Copula":
        """This copula, with its state learning from the values that were `seen` alone."""
        return self

    def pair_tau(self) -> Tensor:
        """Kendall's tau of two factors."""
        return numeric.kendall_tau(self)

    def pair_spearman(self) -> Tensor:
        """Spearman's rho of two factors."""
        return numeric.spearman_rho(self)

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        """The limiting tail coefficient in the corner where each of two factors is high (True) or low."""
        return numeric.tail_limit(self, upper)

    def tau_range(self, d: int) -> tuple[float, float]:
        """The values of Kendall's tau that the default prior covers."""
        return (-1.0, 1.0) if self.main_parameter is None else tau_table(self, d).ends

    def family_of_tau(self, name: str) -> "Copula | None":
        """The copula whose Kendall's tau this parameter determines, if there is one."""
        return self if name == self.main_parameter else None

    def main_parameter_at(self, tau: float) -> float:
        """The value of the `main_parameter` parameter that gives this tau."""
        return strength_from_table(self, tau)

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        """Rough values of the parameters by path, from the correlation matrix of the data's normal scores."""
        if self.main_parameter is None:
            return {}
        low, high = self.tau_range(len(matrix))
        tau = np.arcsin(matrix[np.triu_indices(len(matrix), 1)]).mean() * 2 / np.pi
        with numeric.roughly():
            return {self.main_parameter: self.main_parameter_at(float(np.clip(tau, low + 0.02, high - 0.02)))}

    def stretched_parameter(self) -> str | None:
        """The path of a parameter whose posterior is as wide as `sampler_stretch` says, given those before it."""
        return None

    def sampler_stretch(self) -> Tensor:
        return 1.0

    def of_factors(self, axes: Sequence[int]) -> "Copula":
        """The copula of the given factors, in that order."""
        return self.with_fields(dim=len(axes))

    def check_dim(self, d: int) -> None:
        """Raise an InputError unless this copula can join d factors."""
        if self.fixed_dim() not in (None, d):
            raise InputError(f"{self!r} joins {self.fixed_dim()} factors, but there are {d}.")
        if type(self).sample_uniforms is Copula.sample_uniforms:
            self._require_pair(d, "sample_uniforms")

    def fixed_dim(self) -> int | None:
        """The number of factors, if `dim` or the shape of a parameter fixes it."""
        return self.dim

    def extra_normals(self) -> int:
        """How many normal variables beyond one a factor `logits_given` needs."""
        return 0

    def with_tau(self, tau: Any) -> Self:
        """This copula with the main parameter that gives this Kendall's tau."""
        if self.main_parameter is None:
            raise InputError(f"Kendall's tau does not determine the parameters of {type(self).__name__}.")
        if not (np.ndim(tau) == 0 and -1 < tau < 1):
            raise InputError(f"tau must be a number strictly between −1 and 1; got {tau!r}.")
        if tau < 0 and not self.allows_negative_tau():
            raise InputError(
                f"{type(self).__name__} cannot have the negative tau {tau:g}; its .flip(0) and .flip(1) can."
            )
        return dataclasses.replace(self, **{self.main_parameter: self.main_parameter_at(float(tau))})  # type: ignore[arg-type]

    def allows_negative_tau(self) -> bool:
        """Whether some value of the main parameter gives a negative tau."""
        return self.tau_range(self.fixed_dim() or 2)[0] < 0

    # For a copula that depends on the rows before. As a distribution, such a copula is that of the next row.

    @property
    def conditional_on_past(self) -> bool:
        return False

    def history_logpdf(self, v: Tensor, d: int) -> Tensor:
        """`logpdf_at_logits` for a history whose last axis is time: each row's given those before."""
        return self.logpdf_at_logits(v, d)

    def state_after(self, v: Tensor, d: int, n: int) -> dict[str, Tensor]:
        """What this copula remembers of a history of n rows, by the path of the field that holds it."""
        return {}

    def resumed(self) -> "Copula":
        """This copula, with a history starting from its state instead of from the long run."""
        return self

    def along(self, v: Array) -> "Copula":
        """The copula of each row of a history and then of the next, as if those rows were paths."""
        return self

    def on_paths(self, rows: Array, each: int) -> "Copula":
        """From what `along` gave, the copula of a run of `each` paths for every one of these rows."""
        return self

    def after_row(self, v: Array) -> "Copula":
        """The copula of the following row on each of some paths, where this row's logits were v."""
        return self

    def series_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        """Like `sample_uniforms`, for rows that follow each other in time."""
        return self.sample_uniforms(size, d, rng)

    # The public methods.

    def _by_factor(self, u: Tensor, ends: bool) -> tuple[Tensor, int]:
        """u, checked, with the factors on its first axis; and their number."""
        self.require_values()
        u = probabilities_of("u", u, ends)
        d = (
            (u.type.shape[-1] or self.fixed_dim() or 2)
            if xp.is_symbolic(u)
            else (u.shape[-1] if u.ndim else 0)
        )
        if u.ndim not in (1, 2) or d < 2:
            raise InputError(f"u must have one row a point and two or more columns; its shape is {u.shape}.")
        self.check_dim(d)
        return u.reshape((-1, d)).T, d

    def _logits(self, u: Array, ends: bool) -> tuple[Array, int]:
        columns, d = self._by_factor(u, ends)
        return xp.logit(np.ascontiguousarray(columns)), d

    @by_column_names
    def logpdf(self, u: Tensor) -> Tensor:
        """The log-density at each row of u: a PyTensor expression if u or a parameter is one."""
        columns, d = self._by_factor(u, ends=False)
        if xp.is_symbolic(columns) or self.is_symbolic():
            return _like_rows(self.logpdf_at_logits(xp.logit(columns), d), u)
        values = np.empty(columns.shape[1])
        for part in slices(values.size, _CHUNK):
            values[part] = self._uniform_logpdf(np.ascontiguousarray(columns[:, part]), d)
        return _like_rows(values, u)

    def pdf(self, u: Tensor) -> Tensor:
        """The density at each row of u."""
        return plain(xp.exp(self.logpdf(u)))

    @by_column_names
    def cdf(self, u: Any) -> Any:
        """P(U ≤ u) for each row of u."""
        self.require_values(numbers_only=True)
        v, d = self._logits(u, ends=True)
        values = np.zeros(v.shape[1])
        for start in range(0, v.shape[1], 1024):
            part = v[:, start : start + 1024]
            inside = self.orthant_probability(np.clip(part, -745.0, 100.0), np.ones(d))
            values[start : start + 1024] = np.where(np.isneginf(part).any(axis=0), 0.0, inside)
        return _like_rows(values, u)

    def _conditional_arguments(self, u: Any, given: int) -> tuple[Array, Array]:
        self.require_values(numbers_only=True)
        v, d = self._logits(u, ends=True)
        if d != 2 or given not in (0, 1):
            raise InputError("The conditional distribution takes two columns, and given = 0 or 1.")
        return np.clip(v[given], -700.0, 700.0), v[1 - given]

    @by_column_names
    def conditional_cdf(self, u: Any, given: int = 0) -> Any:
        """For two factors, P(the other ≤ its column of u | factor `given` = its column of u)."""
        a, b = self._conditional_arguments(u, given)
        inside = self.conditional_logit(a, np.where(np.isinf(b), 0.0, b), given)
        return _like_rows(special.expit(np.where(np.isinf(b), b, inside)), u)

    @by_column_names
    def conditional_ppf(self, u: Any, given: int = 0) -> Any:
        """The inverse of `conditional_cdf`: the other column of u holds the conditional probabilities."""
        a, w = self._conditional_arguments(u, given)
        inside = self.conditional_quantile_logit(a, np.where(np.isinf(w), 0.0, w), given)
        return _like_rows(special.expit(np.where(np.isinf(w), w, inside)), u)

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Independent draws, one a row."""
        self.require_values(numbers_only=True)
        d = self.fixed_dim() or 2
        self.check_dim(d)
        u, rng = np.empty((d, whole_number("size", size, 0))), generator(seed)
        for part in slices(size, _CHUNK):
            u[:, part] = self.sample_uniforms(part.stop - part.start, d, rng)
        return u.T

    def tau(self) -> Any:
        """Kendall's tau: a number if every pair of factors has the same, or else a matrix."""
        self.require_values(numbers_only=True)
        d = self.fixed_dim() or 2
        pairs = {pair: self.of_factors(pair) for pair in itertools.combinations(range(d), 2)}
        taus = {copula: float(copula.pair_tau()) for copula in set(pairs.values())}
        if len(taus) == 1 and not (d > 2 and any(np.ndim(leaf.value) == 2 for leaf in self.all_parameters())):
            return taus.popitem()[1]
        matrix = np.eye(d)
        for (i, j), copula in pairs.items():
            matrix[i, j] = matrix[j, i] = taus[copula]
        return matrix

    @classmethod
    def from_tau(cls, tau: Any, **others: Any) -> Self:
        """The member of this family with the given Kendall's tau and the other parameters as given."""
        return cls(**others).with_tau(tau)

    def flip(self, *axes: int) -> "Copula":
        """The copula with u replaced by 1 − u on the given axes, or on all of them if none is given."""
        from bayescop.copulas.flipped import Flipped

        if self.conditional_on_past:
            raise InputError(
                "A copula that moves over time cannot be flipped. Flip the components of a Switching, or change "
                "the sign of a column."
            )
        return Flipped(self, tuple(sorted({whole_number("An axis to flip", k, 0) for k in axes})) or None)


def _like_rows(values: Tensor, u: Any) -> Tensor:
    """A single value for a single point that was given without a row axis."""
    return plain(values[0]) if (u.ndim if xp.is_symbolic(u) else np.ndim(u)) == 1 else values
