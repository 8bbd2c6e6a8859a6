"""Joe's copula."""

from typing import Any, ClassVar

import numpy as np
from scipy import optimize

from bayescop.extend import Archimedean, Parameter, family, xp


@family
class Joe(Archimedean):
    """ψ(t) = 1 − (1 − e^−t)^(1/theta), with dependence in the upper tail alone. Theta is 1 at independence."""

    theta: Any = None

    parameters: ClassVar = {"theta": Parameter(1.0, closed=True)}
    main_parameter: ClassVar = "theta"

    def generator(self, t: Any) -> Any:
        return -xp.expm1(xp.log1mexp(-t) / self.theta)

    def logit_generator(self, log_t: Any) -> Any:
        return -xp.logit_from_loglog(xp.loglog_complement(log_t) - xp.log(self.theta))

    def log_inverse_generator(self, v: Any) -> Any:
        return xp.loglog_complement(xp.log(self.theta) + xp.log_softplus(v))

    def log_derivative(self, log_t: Any, order: int) -> Any:
        """A polynomial in the odds of e^−t, with no negative term."""
        power, ndim, log_odds = 1 / self.theta, xp.ndim(log_t, self.theta), xp.logit_from_loglog(log_t)
        if not order:
            return xp.log1mexp(-power * xp.softplus(log_odds))
        coefficients = xp.log_stirling(order, 0.0, 1.0, ndim) + xp.log_rising(1 - power, order, ndim)
        polynomial = xp.logsumexp(coefficients + xp.lead(range(1, order + 1), ndim) * log_odds)
        return polynomial + xp.log(power) - power * xp.softplus(log_odds)

    def log_frailty_given(self, a: Any, points: Any) -> Any:
        """V − 1 is negative binomial, and so geometric given a beta variable."""
        log_share = points.log_beta(max(1 - 1 / self.theta, 1e-15), 1 / self.theta)
        log_odds = xp.logit_from_loglog(self.log_inverse_generator(a)) + log_share
        return points.log_geometric(xp.log_softplus(-log_odds))

    def pair_tau(self) -> Any:
        """τ = 1 − Σ 4 / (k (k theta + 2) ((k − 1) theta + 2)), with an integral for the far terms."""
        theta, k = self.theta, xp.lead(range(1, 201), xp.ndim(self.theta))
        near = (4 / (k * (k * theta + 2) * ((k - 1) * theta + 2))).sum(axis=0)
        return 1 - near - 2 / xp.square(200.5 * theta + (4 - theta) / 3)

    def main_parameter_at(self, tau: float) -> float:
        def excess(theta: float) -> float:
            return float(self.with_fields(theta=theta).pair_tau()) - tau

        return optimize.brentq(excess, 1.0, 3 / (1 - tau)) if tau > 0 and excess(1.0) < 0 else 1.0

    def tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 1.0

    def tail_limit(self, upper: tuple[bool, bool]) -> Any:
        return 2 - np.exp2(1 / self.theta) if all(upper) else 0.0
