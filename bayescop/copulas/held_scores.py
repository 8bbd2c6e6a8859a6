"""Normal or t scores under several conditions, by one regression after another (the GHK method)."""

import math

import numpy as np

from bayescop.copulas.held import Held
from bayescop.copulas.points import PathUniforms
from bayescop.runtime.types import Array
from bayescop.special.skewt import NORMAL, logit_cdf_and_logpdf, t_logit_cdf, t_quantile


class HeldScores:
    """Scores y = mean + scale × `normal`, where those normals have lost their regression on the scores held so far."""

    def __init__(self, normal: Array, nu: float) -> None:
        self.normal, self.nu = normal, nu
        self.mean, self.squares = np.zeros_like(normal), np.zeros(normal.shape[1])
        self.log_weight = np.zeros(normal.shape[1])
        self._directions: list[Array] = []

    @property
    def _degrees(self) -> float:
        return self.nu if self.nu == NORMAL else self.nu + len(self._directions)

    def hold(self, held: Held, edge: Array, covariances: Array) -> None:
        """Put one score at this edge or beyond it. `covariances` are those of its normal with all the normals."""
        for earlier in self._directions:
            covariances = covariances - earlier * earlier[held.axis]
        deviation = np.sqrt(covariances[held.axis])
        scale = 1.0 if self.nu == NORMAL else np.sqrt((self.nu + self.squares) / self._degrees)
        t = (edge - self.mean[held.axis]) / (deviation * scale)
        if held.side:
            v, log_chance = held.drawn(t_logit_cdf(t, self._degrees))
            t = t_quantile(v, self._degrees)
        else:
            log_chance = logit_cdf_and_logpdf(t, 0.0, self._degrees)[1] - np.log(deviation * scale)
        self._directions.append(direction := covariances / deviation)
        self.mean += direction * (t * scale)
        self.normal -= direction * (self.normal[held.axis] / deviation)
        self.squares += np.square(np.clip(t * scale, -1e150, 1e150))
        self.log_weight += log_chance

    def drawn(self, points: PathUniforms) -> Array:
        if self.nu == NORMAL:
            return self.mean + self.normal
        log_chi_square = math.log(2) + points.log_gamma(self._degrees / 2)
        return self.mean + self.normal * (np.sqrt(self.nu + self.squares) * np.exp(-log_chi_square / 2))
