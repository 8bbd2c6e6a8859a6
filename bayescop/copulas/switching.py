"""A copula that a hidden Markov chain picks for each row."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bayescop.copulas.combination import Combination
from bayescop.copulas.gaps import ABSENT, marks_of_gaps
from bayescop.copulas.gaussian import Gaussian
from bayescop.core.family import Parameter, family, probabilities_of
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

STATES = ("calm", "crisis")


@family
class Switching(Combination):
    """Each row comes from the first of two components in a calm, and from the second in a crisis.

    `stay` is each state's probability of lasting for another row: one number, or one for each. A fit orders
    components that are specified alike, so that the crisis is the one with more of the data's dependence.
    `crisis` is its probability on the next row. A fit takes it from its data; without it, it is the long-run share.
    """

    components: Sequence[Any] = (Gaussian(), Gaussian())
    stay: Any = None
    crisis: Any = dataclasses.field(default=None, kw_only=True)

    _start: ClassVar[Any] = None
    _seen: ClassVar[Any] = None
    parameters: ClassVar = {
        "stay": Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=20.0, beta=1.2), kind="vector")
    }

    def __post_init__(self) -> None:
        self._keep_components()
        if len(self.components) != len(STATES):
            raise InputError(f"Switching takes two components, calm and crisis; got {len(self.components)}.")
        super().__post_init__()
        if isinstance(self.stay, np.ndarray) and self.stay.size != len(STATES):
            raise InputError(f"Switching: stay must be one number or two; got {self.stay.tolist()}.")
        if isinstance(self.stay, float) or (xp.is_symbolic(self.stay) and not self.stay.ndim):
            object.__setattr__(self, "stay", self.stay * np.ones(2))
        if self.crisis is not None:
            if np.ndim(self.crisis) or xp.is_symbolic(self.crisis):
                raise InputError(f"Switching: crisis must be one probability; got {self.crisis!r}.")
            object.__setattr__(self, "crisis", float(probabilities_of("Switching: crisis", self.crisis)))
        if (d := self.fixed_dim()) is not None:
            self.check_dim(d)

    @property
    def conditional_on_past(self) -> bool:
        return True

    def _long_run_share(self) -> Tensor:
        entering, leaving = 1 - self.stay[..., 0], 1 - self.stay[..., 1]
        return entering / (entering + leaving)

    def shares(self) -> list[Tensor]:
        p = self._long_run_share() if self.crisis is None else self.crisis
        return [1 - p, p]

    def resumed(self) -> Self:
        return self.with_fields(_start=self.crisis)

    def _distinctions(self) -> Any:
        if isinstance(self.stay, Prior):
            settings = np.broadcast_arrays(np.zeros(2), *self.stay.params.values())
            return [0, int(any(np.ptp(each) for each in settings))]
        return 0.0 if self.stay is None else self.stay

    def pair_directions(self, correlations: Array) -> Array:
        return np.where(correlations < 0, -1.0, 1.0)

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        return {"stay": np.full(2, 0.98)} | super().starting_values(matrix)

    def parameter_axis(self, name: str, factors: Sequence[str]) -> tuple[str, list[str]]:
        return "state", list(STATES)

    def _logpdfs(self, v: Tensor, d: int, seen: Array | None) -> list[Tensor]:
        if seen is not None:
            return [component.marked_logpdf(v, marks_of_gaps(seen)) for component in self.components]
        return [component.logpdf_at_logits(v, d) for component in self.components]

    def for_gaps(self, seen: Array) -> Self:
        return self.with_fields(_seen=seen)

    def marked_logpdf(self, v: Tensor, marks: Array) -> Tensor:
        return self.for_gaps(marks != ABSENT).history_logpdf(v, len(marks))

    def _forecasts(self, calm: Tensor, crisis: Tensor) -> Tensor:
        """The probability of a crisis on each row given those before, and on the next; from log-densities."""
        from bayescop.special.filters import filtered

        log_ratio = xp.maximum(crisis, -1e300) - xp.maximum(calm, -1e300)
        start = self._long_run_share() if self._start is None else self._start
        parameters = xp.stack([self.stay[0], self.stay[1], start])
        return filtered("chain", xp.concatenate([log_ratio, np.zeros(1)])[None], parameters)[0]

    def history_logpdf(self, v: Tensor, d: int) -> Tensor:
        calm, crisis = self._logpdfs(v, d, self._seen)
        p = self._forecasts(calm, crisis)[:-1]
        return xp.logaddexp(xp.log1p(-p) + calm, xp.log(p) + crisis)

    def state_after(self, v: Tensor, d: int, n: int) -> dict[str, Tensor]:
        return {"crisis": self._forecasts(*self._logpdfs(v, d, self._seen))[-1]}

    def along(self, v: Array) -> Self:
        return self.with_fields(crisis=self._forecasts(*self._logpdfs(v, len(v), self._seen)))

    def on_paths(self, rows: Array, each: int) -> Self:
        return self.with_fields(crisis=np.repeat(self.crisis[rows], each))

    def crisis_given(self, v: Array, seen: Array | None = None) -> Array:
        """The probability that a row was in a crisis, once its logits are known."""
        logpdfs = self._logpdfs(v, len(v), seen)
        calm, crisis = (
            log_w + logpdf for (log_w, _), logpdf in zip(self._log_weighted(), logpdfs, strict=True)
        )
        return xp.sigmoid(np.maximum(crisis, -1e300) - np.maximum(calm, -1e300))

    def after_row(self, v: Array) -> Self:
        p = self.crisis_given(v)
        return self.with_fields(crisis=p * self.stay[1] + (1 - p) * (1 - self.stay[0]))

    def series_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        states, p, following = np.empty(size), self.shares()[1], (1 - self.stay[0], self.stay[1])
        for t, u in enumerate(rng.random(size).tolist()):
            states[t] = in_crisis = u < p
            p = following[int(in_crisis)]
        return self.with_fields(crisis=states).sample_uniforms(size, d, rng)
