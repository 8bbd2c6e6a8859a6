"""The BB1 copula, between Clayton's and Gumbel's."""

from typing import Any, ClassVar

from bayescop.extend import Archimedean, Parameter, Prior, family, xp


@family
class BB1(Archimedean):
    """ψ(t) = (1 + t^(1/delta))^(−1/theta), with dependence in both tails.

    It is Clayton's copula at delta = 1, and tends to Gumbel's as theta tends to 0.
    """

    theta: Any = None
    delta: Any = None

    parameters: ClassVar = {
        "theta": Parameter(0.0, prior=lambda *_: Prior("LogNormal", mu=-0.5, sigma=1.25)),
        "delta": Parameter(1.0, prior=lambda *_: Prior("LogNormal", mu=-1, sigma=1.25, shift=1), closed=True),
    }

    def generator(self, t: Any) -> Any:
        return xp.exp(-xp.log1p(t ** (1 / self.delta)) / self.theta)

    def logit_generator(self, log_t: Any) -> Any:
        return xp.logit_from_loglog(xp.log_softplus(log_t / self.delta) - xp.log(self.theta))

    def log_inverse_generator(self, v: Any) -> Any:
        return self.delta * xp.log_expm1_of_log(xp.log(self.theta) + xp.log_softplus(-v))

    def log_derivative(self, log_t: Any, order: int) -> Any:
        """A polynomial in s / (1 + s) for s = t^(1/delta), with no negative term."""
        power, ndim = 1 / self.delta, xp.ndim(log_t, self.theta, self.delta)
        if not order:
            return -xp.softplus(power * log_t) / self.theta
        rising = xp.log_rising(1 / self.theta, order + 1, ndim)[1:]
        powers = xp.lead(range(1, order + 1), ndim) * (xp.log(power) + xp.log_sigmoid(power * log_t))
        polynomial = xp.logsumexp(xp.log_stirling(order, 1.0, -power, ndim) + rising + powers)
        return polynomial - float(order) * log_t - xp.softplus(power * log_t) / self.theta

    def pair_tau(self) -> Any:
        return 1 - 2 / (self.delta * (self.theta + 2))

    def tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 1.0

    def tail_limit(self, upper: tuple[bool, bool]) -> Any:
        if upper[0] != upper[1]:
            return 0.0
        return 2 - 2.0 ** (1 / self.delta) if upper[0] else 2.0 ** (-1 / (self.theta * self.delta))
