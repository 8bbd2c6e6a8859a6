"""Mixtures of copulas."""

from typing import Any, ClassVar

import numpy as np

from bayescop.copulas.combination import Combination
from bayescop.copulas.gaussian import Gaussian
from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Mixture(Combination):
    """C = Σ w_k C_k: each row comes from one of the components, which may be of any families.

    `weights` has one entry a component, and they add up to 1. A fit orders components that are
    specified alike by their dependence, weakest first, so that their labels cannot switch.
    """

    weights: Any = None

    parameters: ClassVar = {
        "weights": Parameter(
            0.0, closed=True, prior=lambda *_: Prior.unchecked("Dirichlet", a=2.0), kind="weights"
        )
    }

    def __post_init__(self) -> None:
        self._keep_components()
        if isinstance(self.weights, list | tuple) and xp.is_symbolic(*self.weights):
            object.__setattr__(self, "weights", xp.stack(self.weights).T)
        super().__post_init__()
        given = self.weights.params["a"] if isinstance(self.weights, Prior) else self.weights
        if isinstance(given, np.ndarray | list) and len(given) != len(self.components):
            raise InputError(
                f"Mixture: {len(self.components)} components need as many weights; got {len(given)}."
            )
        if isinstance(self.weights, np.ndarray) and abs(self.weights.sum() - 1) > 1e-8:
            raise InputError(
                f"Mixture: the weights must add up to 1, but they add up to {self.weights.sum():g}."
            )
        if (d := self.fixed_dim()) is not None:
            self.check_dim(d)

    def shares(self) -> list[Tensor]:
        return [self.weights[..., k] for k in range(len(self.components))]

    def _distinctions(self) -> Any:
        given = self.weights.params["a"] if isinstance(self.weights, Prior) else self.weights
        return 0.0 if given is None else given

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        count = len(self.components)
        return {"weights": np.full(count, 1 / count)} | super().starting_values(matrix)


def gaussian_mixture(rho: Any = None, weights: Any = None, *, dim: int | None = None) -> Mixture:
    """Two Gaussian copulas. `rho` is a list with one value each, or one prior for both."""
    both = [rho, rho] if rho is None or isinstance(rho, Prior) else rho
    if not isinstance(both, list | tuple | np.ndarray):
        raise InputError(f"gaussian_mixture: rho must be a list with one value a component; got {rho!r}.")
    return Mixture([Gaussian(value) for value in both], weights, dim=dim)
