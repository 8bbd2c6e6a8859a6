"""The posterior of default probabilities and dependence, with each year's common factor integrated out.

    P(year) = ∫ ∏_k Binomial(defaults_k | obligors_k, p_k(factor)) dP(factor)

Years are independent. The integral is a fixed quadrature rule, so the density and its gradient are smooth.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayescop.copulas import Copula
from bayescop.core.family import Leaf
from bayescop.core.priors import MULTIVARIATE, Prior
from bayescop.credit.factor import Factor, Nodes, factor_of
from bayescop.credit.history import History
from bayescop.inference.densities import Density, FromPyMC, density_of
from bayescop.inference.parameter_maps import Numbers
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.tape import Program, build_program

JEFFREYS = Prior.unchecked("Beta", alpha=0.5, beta=0.5)


def pointwise(history: History, factor: Factor, v: Tensor, nodes: Nodes) -> Tensor:
    """The log-likelihood of each year, for default probabilities with the logits v."""
    n, k = history.obligors, history.defaults
    logits, log_weights = factor.logits(v, nodes), factor.log_weights(nodes)
    counts = np.hstack([k, -n, np.ones((len(n), 1))])
    terms = xp.dot(counts, xp.concatenate([logits, xp.softplus(logits), log_weights[None]]))
    # No node passes the likelihood at the year's own default rates, which so serves to scale the exponentials.
    best = (special.xlogy(k, k) + special.xlogy(n - k, n - k) - special.xlogy(n, n)).sum(axis=1)
    shift = best[:, None] if xp.is_symbolic(terms) else terms.max(axis=1, keepdims=True)
    choose = (special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)).sum(axis=1)
    total = xp.log(xp.exp(terms - shift).sum(axis=1)) + shift[:, 0]
    return choose + total - xp.log(xp.exp(log_weights).sum())


def _density(leaf: Leaf) -> Density:
    if leaf.name != "rho":
        return density_of(leaf, 3, flat=False)
    # Uniform on (0, 1) is the prior on Kendall's tau that the other families have.
    return _on_unit_interval(leaf.value or Prior.unchecked("Uniform", lower=0.0, upper=1.0), "the loans' rho")


def _on_unit_interval(prior: Any, label: str) -> Density:
    if not isinstance(prior, Prior) or prior.name in MULTIVARIATE:
        raise InputError(f"The prior of {label} must be like Prior('Beta', alpha=1, beta=9); got {prior!r}.")
    return FromPyMC(prior, label, 0.0, 1.0)


class DefaultModel:
    """The unconstrained vector holds each rating's default probability, and then the copula's parameters."""

    def __init__(self, history: History, copula: Copula, prior: Prior | None) -> None:
        factor_of(copula)
        if copula.is_symbolic():
            raise InputError("A fit of default counts cannot have PyTensor parameters.")
        self.history, self.copula, self.prior, count = history, copula, prior, len(history.ratings)
        self.leaves = [leaf for leaf in copula.all_parameters() if leaf.free]
        self.blocks = {"pd": Numbers(_on_unit_interval(JEFFREYS if prior is None else prior, "pd"), (count,))}
        self.blocks |= {leaf.path: Numbers(_density(leaf)) for leaf in self.leaves}
        self.size = count + len(self.leaves)
        self.labels = [f"pd[{name}]" for name in history.ratings] + [f"copula_{x.name}" for x in self.leaves]

    def _forward(self, z: Tensor) -> tuple[dict[str, Tensor], Tensor]:
        values, log_prior, start = {}, 0.0, 0
        for path, block in self.blocks.items():
            mapped, start = block.forward(z[start : start + block.size]), start + block.size
            values[path], log_prior = mapped.value, log_prior + mapped.log_prior + mapped.log_jacobian
        return values, log_prior

    def program(self, nodes: Nodes) -> Program:
        """Its outputs are `log_posterior`, `pointwise`, and `values`, the parameters in the order of `labels`."""
        z = pt.vector("z", shape=(self.size,), dtype="float64")
        values, log_prior = self._forward(z)
        factor = factor_of(self.copula.with_values(values), varying=True)
        by_year = pointwise(self.history, factor, xp.logit(values["pd"]), nodes)
        joined = xp.concatenate([value.reshape((-1,)) for value in values.values()])
        outputs = {"log_posterior": by_year.sum() + log_prior, "pointwise": by_year, "values": joined}
        return build_program(z, self.size, outputs)

    def at(self, values: Array) -> tuple[Array, Copula]:
        """The default probabilities and the copula, from one row of parameters."""
        pd, rest = np.split(values, [len(self.history.ratings)])
        return pd, self.copula.with_values({x.path: float(y) for x, y in zip(self.leaves, rest, strict=True)})

    def guess(self) -> tuple[Array, Array]:
        """A rough vector and its parameters: the pooled default rates, and weak dependence."""
        n, k = self.history.obligors.sum(axis=0), self.history.defaults.sum(axis=0)
        rough: Mapping[str, Any] = {"pd": (k + 0.5) / (n + 1)} | {
            leaf.path: 20.0 if leaf.name == "nu" else 0.08 if leaf.name == "rho" else _weak(leaf)
            for leaf in self.leaves
        }
        z = np.hstack([block.inverse(np.array([rough[path]])) for path, block in self.blocks.items()])[0]
        z = np.where(np.isfinite(z), z, 0.0)
        vector = pt.vector("z", shape=(self.size,), dtype="float64")
        values = build_program(vector, self.size, self._forward(vector)[0]).evaluate(
            list(self.blocks), z[None]
        )
        return z, np.concatenate([value.ravel() for value in values.values()])

    def nodes(self, candidates: Array, fineness: float) -> Nodes:
        """The largest of the rules that these rows of parameters need."""
        n, k = self.history.obligors, self.history.defaults
        worst = np.max((k.sum(axis=1) + 3) / (n.sum(axis=1) + 3) * (n.sum(axis=1) > 0)) * 1.2
        rules = (
            factor_of(copula, varying=True).nodes(special.logit(pd), n.max(axis=0), fineness, 1e-10, worst)
            for pd, copula in map(self.at, candidates)
        )
        return max(rules, key=lambda rule: rule.inner.size)

    def exact(self, values: Array) -> Array:
        """The log-likelihood of each year by a fine rule made for these parameters."""
        pd, copula = self.at(values)
        factor, v = factor_of(copula), special.logit(pd)
        return pointwise(self.history, factor, v, factor.nodes(v, self.history.obligors.max(axis=0), 1.0))


def _weak(leaf: Leaf) -> float:
    assert isinstance(leaf.owner, Copula)
    return leaf.owner.main_parameter_at(0.05)
