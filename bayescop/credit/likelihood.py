"""The posterior of default probabilities and dependence, with each year's common factor integrated out.

    P(year) = ∫ ∏_k Binomial(defaults_k | obligors_k, p_k(factor)) dP(factor)

Years are independent. The integral is a fixed quadrature rule, so the density and its gradient are smooth.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayescop.copulas import Copula
from bayescop.core.family import Leaf, plain
from bayescop.core.priors import MULTIVARIATE, Prior
from bayescop.credit.factor import Factor, Nodes, factor_of
from bayescop.credit.history import History
from bayescop.credit.states import EconomyStates, states_of
from bayescop.inference.densities import Density, FromPyMC
from bayescop.inference.parameter_maps import Numbers, ParameterMap, parameter_map
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.tape import Program, build_program

JEFFREYS = Prior.unchecked("Beta", alpha=0.5, beta=0.5)


def log_chances(n: Array, k: Array, logits: Tensor) -> tuple[Tensor, Array]:
    """That of k defaults among n, by year and node, less the most that it could be; and that most, by year.

    No node passes the likelihood at the year's own default rates, which so serves to scale the exponentials.
    """
    best = (special.xlogy(k, k) + special.xlogy(n - k, n - k) - special.xlogy(n, n)).sum(axis=1)
    terms = xp.concatenate([logits, xp.softplus(logits), xp.zeros_like(logits[:1]) + 1.0])
    return xp.dot(np.column_stack([k, -n, -best]), terms), best


def pointwise(history: History, factor: Factor, v: Tensor, nodes: Nodes) -> Tensor:
    """The log-likelihood of each year, for default probabilities with the logits v."""
    terms, best = log_chances(history.obligors, history.defaults, factor.logits(v, nodes))
    log_weights = factor.log_weights(nodes)
    terms = terms + log_weights
    shift = np.zeros((1, 1)) if xp.is_symbolic(terms) else terms.max(axis=1, keepdims=True)
    total = xp.log(xp.exp(terms - shift).sum(axis=1)) + shift[:, 0]
    return history.log_choices() + best + total - xp.log(xp.exp(log_weights).sum())


def _block(leaf: Leaf) -> ParameterMap:
    if leaf.name not in ("rho", "sector_rho"):
        return parameter_map(leaf, 3, flat=False, rows=0)
    # Uniform on (0, 1) is the prior on Kendall's tau that the other families have.
    prior = leaf.value or Prior.unchecked("Uniform", lower=0.0, upper=1.0)
    return Numbers(_on_unit_interval(prior, f"the loans' {leaf.name}"))


def _on_unit_interval(prior: Any, label: str) -> Density:
    if not isinstance(prior, Prior) or prior.name in MULTIVARIATE:
        raise InputError(f"The prior of {label} must be like Prior('Beta', alpha=1, beta=9); got {prior!r}.")
    return FromPyMC(prior, label, 0.0, 1.0)


class DefaultModel:
    """The unconstrained vector holds each rating's default probability, and then the copula's parameters."""

    #: Whether a gradient takes so long that a fit had better try short moves before NUTS.
    costly = False

    def __init__(self, history: History, copula: Copula, prior: Prior | None) -> None:
        self.history, self.copula, self.prior, count = (
            history,
            self._checked(copula, history),
            prior,
            len(history.ratings),
        )
        if copula.is_symbolic():
            raise InputError("A fit of default counts cannot have PyTensor parameters.")
        self.leaves = [leaf for leaf in self.copula.all_parameters() if leaf.free]
        pd = Numbers(_on_unit_interval(JEFFREYS if prior is None else prior, "pd"), (count,))
        self.blocks: dict[str, ParameterMap] = {"pd": pd} | {leaf.path: _block(leaf) for leaf in self.leaves}
        self.size = sum(block.size for block in self.blocks.values())
        #: Each variable's name; and if it is a vector, what it runs over and the labels.
        self.variables: dict[str, tuple[str, list[str]] | None] = {"pd": ("rating", list(history.ratings))}
        for leaf in self.leaves:
            axis = leaf.owner.parameter_axis(leaf.name, ()) if leaf.name == "within" else None
            self.variables[f"copula_{leaf.name}"] = axis
        self.labels = [
            label
            for name, axis in self.variables.items()
            for label in ([f"{name}[{x}]" for x in axis[1]] if axis else [name])
        ]

    @staticmethod
    def _checked(copula: Copula, history: History) -> Copula:
        factor_of(copula)
        return copula

    def _forward(self, z: Tensor) -> tuple[dict[str, Tensor], Tensor]:
        values, log_prior, start = dict[str, Tensor](), 0.0, 0
        for path, block in self.blocks.items():
            mapped, start = block.given(values).forward(z[start : start + block.size]), start + block.size
            values[path], log_prior = mapped.value, log_prior + mapped.log_prior + mapped.log_jacobian
        return values, log_prior

    def _pointwise(self, pd: Tensor, copula: Copula, nodes: Any) -> Tensor:
        return pointwise(self.history, factor_of(copula, varying=True), xp.logit(pd), nodes)

    def program(self, nodes: Any) -> Program:
        """Its outputs are `log_posterior`, `pointwise`, and `values`, the parameters in the order of `labels`."""
        z = pt.vector("z", shape=(self.size,), dtype="float64")
        values, log_prior = self._forward(z)
        by_year = self._pointwise(values["pd"], self.copula.with_values(values), nodes)
        joined = xp.concatenate([value.reshape((-1,)) for value in values.values()])
        outputs = {"log_posterior": by_year.sum() + log_prior, "pointwise": by_year, "values": joined}
        return build_program(z, self.size, outputs)

    def split(self, values: Array) -> list[Array]:
        """Each variable's part of the last axis."""
        parts = np.split(values, np.cumsum([block.size for block in self.blocks.values()])[:-1], axis=-1)
        return [x if axis else x[..., 0] for x, axis in zip(parts, self.variables.values(), strict=True)]

    def at(self, values: Array) -> tuple[Array, Copula]:
        """The default probabilities and the copula, from one row of parameters."""
        pd, *rest = self.split(values)
        return pd, self.copula.with_values({x.path: plain(y) for x, y in zip(self.leaves, rest, strict=True)})

    def states(self, values: Array) -> EconomyStates:
        """Some years that one row of parameters could bring, with a class for each sector and rating."""
        pd, copula = self.at(values)
        p, weights = states_of(copula, pd, self.history.obligors.max(axis=0), 0.5)
        return EconomyStates(np.tile(p, self.history.by_sector.shape[2]), weights)

    def guess(self) -> tuple[Array, Array]:
        """A rough vector and its parameters: the pooled default rates, and weak dependence."""
        n, k = self.history.obligors.sum(axis=0), self.history.defaults.sum(axis=0)
        rough = {"pd": [(k + 0.5) / (n + 1)]} | {
            x.path: [np.full(self.blocks[x.path].size, _weak(x))] for x in self.leaves
        }
        z = np.hstack(
            [block.given(rough).inverse(np.array(rough[path])) for path, block in self.blocks.items()]
        )[0]
        z = np.where(np.isfinite(z), z, 0.0)
        vector = pt.vector("z", shape=(self.size,), dtype="float64")
        values = build_program(vector, self.size, self._forward(vector)[0]).evaluate(
            list(self.blocks), z[None]
        )
        return z, np.concatenate([value.ravel() for value in values.values()])

    def nodes(self, candidates: Array, fineness: float) -> Any:
        """The largest of the rules that these rows of parameters need."""
        n, k = self.history.obligors, self.history.defaults
        worst = np.max((k.sum(axis=1) + 3) / (n.sum(axis=1) + 3) * (n.sum(axis=1) > 0)) * 1.2
        rules = (
            factor_of(copula, varying=True).nodes(special.logit(pd), n.max(axis=0), fineness, 1e-10, worst)
            for pd, copula in map(self.at, candidates)
        )
        return max(rules, key=lambda rule: rule.inner.size)

    def exact(self, values: Array, nodes: Any = None) -> Array:
        """The log-likelihood of each year at these parameters, by a rule that is far finer than those nodes."""
        pd, copula = self.at(values)
        factor, v = factor_of(copula), special.logit(pd)
        return pointwise(self.history, factor, v, factor.nodes(v, self.history.obligors.max(axis=0), 1.0))


def _weak(leaf: Leaf) -> float:
    of_tau = (
        leaf.owner.family_of_tau(leaf.name) if isinstance(leaf.owner, Copula) and leaf.name != "rho" else None
    )
    if of_tau is None:
        return {"nu": 20.0, "sector_rho": 0.5}.get(leaf.name, 0.08)
    return of_tau.main_parameter_at(0.025 if leaf.name == "between" else 0.05)
