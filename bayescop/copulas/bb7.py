"""The BB7 copula, between Joe's and Clayton's."""

from typing import Any, ClassVar

from bayescop.extend import Archimedean, Parameter, Prior, family, xp


@family
class BB7(Archimedean):
    """ψ(t) = 1 − (1 − (1 + t)^(−1/delta))^(1/theta). Theta alone sets the upper tail, and delta the lower.

    It is Clayton's copula at theta = 1, and tends to Joe's as delta tends to 0.
    """

    theta: Any = None
    delta: Any = None

    parameters: ClassVar = {
        "theta": Parameter(
            1.0, prior=lambda *_: Prior("LogNormal", mu=-0.5, sigma=1.25, shift=1), closed=True
        ),
        "delta": Parameter(0.0, prior=lambda *_: Prior("LogNormal", mu=-0.5, sigma=1.25)),
    }

    def generator(self, t: Any) -> Any:
        return -xp.expm1(xp.log1mexp(-xp.log1p(t) / self.delta) / self.theta)

    def logit_generator(self, log_t: Any) -> Any:
        of_clayton = xp.log_softplus(log_t) - xp.log(self.delta)
        return -xp.logit_from_loglog(xp.loglog_complement(of_clayton) - xp.log(self.theta))

    def log_inverse_generator(self, v: Any) -> Any:
        of_joe = xp.loglog_complement(xp.log(self.theta) + xp.log_softplus(v))
        return xp.log_expm1_of_log(xp.log(self.delta) + of_joe)

    def log_derivative(self, log_t: Any, order: int) -> Any:
        """A polynomial in the odds of (1 + t)^(−1/delta), with no negative term."""
        power, ndim, log_delta = 1 / self.theta, xp.ndim(log_t, self.theta, self.delta), xp.log(self.delta)
        log_odds = xp.logit_from_loglog(xp.log_softplus(log_t) - log_delta)
        if not order:
            return xp.log1mexp(-power * xp.softplus(log_odds))
        coefficients = xp.log_stirling(order, 1.0, 1 / self.delta, ndim) + xp.log_rising(
            1 - power, order, ndim
        )
        polynomial = xp.logsumexp(coefficients + xp.lead(range(1, order + 1), ndim) * (log_odds - log_delta))
        return polynomial + xp.log(power) - power * xp.softplus(log_odds) - float(order) * xp.softplus(log_t)

    def tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 1.0

    def tail_limit(self, upper: tuple[bool, bool]) -> Any:
        if upper[0] != upper[1]:
            return 0.0
        return 2 - 2.0 ** (1 / self.theta) if upper[0] else 2.0 ** (-1 / self.delta)
