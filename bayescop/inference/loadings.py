"""The map from unconstrained numbers to the loadings of latent factors."""

import math

import numpy as np
from scipy import special

from bayescop.inference.parameter_maps import Mapped, ParameterMap
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


def _stretched(loadings: Array) -> Array:
    """Rows inside the unit ball as rows of any length."""
    return loadings / np.sqrt(1 - np.square(loadings).sum(axis=-1, keepdims=True))


class Loadings(ParameterMap):
    """Rows that are each uniform in the unit ball, with a spread and a rotation that they share.

    The stretched rows are normal, with a covariance that is inverse Wishart(I, k + 1) and is integrated out.
    Were they independent, every column would count as one more row of data on the strength of each factor,
    and with more columns than rows the prior would set it.

    The stretched rows are B = Q T. The matrix T is lower triangular with a positive diagonal, which fixes
    the rotation, and the first columns of the orthogonal Q lie along the `rough` loadings, so that this
    diagonal is well away from 0. With the Jacobian ∏ T_ii^(k − i) (Leung and Drton 2016), the prior of the
    correlation matrix depends neither on Q nor on the order of the columns.
    """

    def __init__(self, rough: Array) -> None:
        d, k = self.shape = rough.shape
        rows, columns = np.tril_indices(d, -1, k)
        self.rows, self.columns = np.append(np.arange(k), rows), np.append(np.arange(k), columns)
        self.size, self.mirrors, rest = self.rows.size, list[Array](), _stretched(rough)
        for j in range(k):  # Q is a product of Householder reflections
            mirror = np.where(np.arange(d) >= j, rest[:, j], 0.0)
            mirror[j] -= np.linalg.norm(mirror)
            self.mirrors.append(mirror[:, None] * math.sqrt(2 / max(float(mirror @ mirror), 1e-300)))
            rest = rest - self.mirrors[j] @ (self.mirrors[j].T @ rest)

    def forward(self, z: Tensor) -> Mapped:
        (d, k), where = self.shape, np.full(self.shape, self.size)
        where[self.rows, self.columns] = np.arange(self.size)
        b = xp.concatenate([xp.exp(z[:k]), z[k:], np.zeros(1)])[where]
        for mirror in reversed(self.mirrors):
            b = b - mirror * xp.dot(mirror.T, b)
        log_stretch = xp.log1p(xp.square(b).sum(axis=1))
        lower = xp.cholesky(np.eye(k) + xp.dot(b.T, b))
        constant = special.multigammaln((d + k + 1) / 2, k) - special.multigammaln((k + 1) / 2, k)
        of_b = (
            constant
            - d * k / 2 * math.log(math.pi)
            - xp.log(lower[np.arange(k), np.arange(k)]).sum() * (d + k + 1.0)
        )
        log_prior = of_b + (k / 2 + 1) * log_stretch.sum()
        rotations = k * math.log(2) + k * k / 2 * math.log(math.pi) - special.multigammaln(k / 2, k)
        log_jacobian = rotations + (z[:k] * np.arange(k, 0.0, -1)).sum() - (k / 2 + 1) * log_stretch.sum()
        return Mapped(b * xp.exp(-0.5 * log_stretch)[:, None], log_prior, log_jacobian)

    def inverse(self, value: Array) -> Array:
        k, t = self.shape[1], _stretched(value)
        for mirror in self.mirrors:
            t = t - mirror @ (mirror.T @ t)
        rotation, upper = np.linalg.qr(t[:, :k].mT)
        z = (t @ rotation * np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None])[
            :, self.rows, self.columns
        ]
        return np.hstack([np.log(z[:, :k]), z[:, k:]])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        d, k = self.shape
        roots = np.linalg.qr(rng.standard_normal((count, k + 1, k)), mode="r")
        b = np.linalg.solve(roots, rng.standard_normal((count, k, d))).mT
        return b / np.sqrt(1 + np.square(b).sum(axis=-1, keepdims=True))

    def describe(self) -> str:
        return "each column's loadings uniform in the unit ball, with a shared spread"
