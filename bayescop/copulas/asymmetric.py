"""Asymmetric extreme value copulas."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayescop.copulas.base import Copula
from bayescop.copulas.extreme import ExtremeValue
from bayescop.copulas.galambos import Galambos
from bayescop.copulas.gumbel import Gumbel
from bayescop.core.family import Parameter, family
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Asymmetric(ExtremeValue):
    """The asymmetric form of a Gumbel or a Galambos copula `base`. With psi = (a, b),

        C(u, v) = u^(1 − a) v^(1 − b) C_base(u^a, v^b)

    Each `psi`, above 0 and at most 1, is the share of that factor's extremes that comes from the joint
    source. At (1, 1) this is `base`. With a Gumbel base it is Tawn's asymmetric logistic model.
    """

    base: Gumbel | Galambos
    psi: Tensor = None

    parameters: ClassVar = {"psi": Parameter(0.0, 1.0, kind="vector")}

    def __post_init__(self) -> None:
        if not isinstance(self.base, Gumbel | Galambos):
            raise InputError(f"Asymmetric: base must be Gumbel() or Galambos(); got {self.base!r}.")
        self.base.check_dim(2)
        super().__post_init__()

    def _checked(self, name: str, parameter: Parameter, value: Any) -> Any:
        psi = super()._checked(name, Parameter(kind="vector"), value)
        if np.shape(psi) != (2,) or not np.all((psi > 0) & (psi <= 1)):
            raise InputError(f"Asymmetric: psi must be two numbers, above 0 and at most 1; got {value!r}.")
        return psi

    @property
    def theta(self) -> Tensor:
        return self.base.theta

    def parameter_shape(self, name: str, d: int) -> tuple[int, ...]:
        return (2,)

    def parameter_axis(self, name: str, factors: Sequence[str]) -> tuple[str, list[str]]:
        return "factor", list(factors)

    def _corner(self) -> Tensor:
        return xp.log(self.psi[..., 0]) - xp.log(self.psi[..., 1])

    def exponent_terms(self, ratio: Tensor, given: int = 0) -> tuple[Tensor, Tensor]:
        # ℓ(x, y) = (1 − a) x + (1 − b) y + ℓ_base(a x, b y)
        a, b = self.psi[..., given], self.psi[..., 1 - given]
        log_a = xp.log(a)
        log_rise, slope = self.base.exponent_terms(ratio + xp.log(b) - log_a)
        log_slope = xp.logaddexp(_log_rest(a), log_a + xp.log_sigmoid(slope))
        return (
            xp.logaddexp(_log_rest(b) + ratio, log_a + log_rise),
            log_slope - log_a - xp.log_sigmoid(-slope),
        )

    def log_cross_derivative(self, ratio: Tensor) -> Tensor:
        return xp.log(self.psi[..., 1]) + self.base.log_cross_derivative(ratio - self._corner())

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        return {"base.theta": self.base.starting_values(matrix)["theta"], "psi": np.full(2, 0.8)}

    def of_factors(self, axes: Sequence[int]) -> Copula:
        known = isinstance(self.psi, np.ndarray) or xp.is_symbolic(self.psi)
        return self.with_fields(psi=self.psi[..., list(axes)]) if known else self


def _log_rest(share: Tensor) -> Tensor:
    """log(1 − share), with a gradient that stays finite at 1."""
    return xp.where(share < 1, xp.log1p(-xp.where(share < 1, share, 0.0)), -1e300)


def asymmetric_gumbel(theta: Tensor = None, psi: Tensor = None, dim: int | None = None) -> Asymmetric:
    return Asymmetric(Gumbel(theta), psi, dim=dim)


def asymmetric_galambos(theta: Tensor = None, psi: Tensor = None, dim: int | None = None) -> Asymmetric:
    return Asymmetric(Galambos(theta), psi, dim=dim)
