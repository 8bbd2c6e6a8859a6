"""All of a law's free parameters as one unconstrained vector."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Copula
from bayescop.copulas.correlation import nearest_correlation
from bayescop.data.gaps import observed, pairwise_correlation, seen_in, uniform_ranks
from bayescop.inference.densities import density_of
from bayescop.inference.loadings import Loadings
from bayescop.inference.parameter_maps import ParameterMap, constrain, parameter_map, unconstrain
from bayescop.inference.two_gaussians import TwoGaussians
from bayescop.law import Law
from bayescop.law.joint import over_all_rows
from bayescop.margins import Margin
from bayescop.margins.base import Frame, centre_and_spread
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


class MarginGroup:
    """The columns that have the same margin. They are one vectorised term, however many there are.

    A margin that follows the past skips its gaps. For any other, `x` has a value of the column's in them.
    """

    def __init__(self, margin: Margin, columns: list[int], x: Array, d: int, flat: bool) -> None:
        self.margin, self.columns, self.seen = margin, columns, ~np.isnan(x)
        self.centre, self.spread = np.array(
            [centre_and_spread(margin.telling_values(observed(row))) for row in x]
        ).T
        if margin.conditional_on_past:
            self.x = np.ascontiguousarray(x[:, self.seen[0]])
        else:
            self.x = np.where(self.seen, x, self.centre[:, None])
        order = margin.frame_order()
        free = sorted(
            (leaf for leaf in margin.all_parameters() if leaf.free), key=lambda x: order.index(x.path)
        )
        self.leaves = {leaf.path: leaf for leaf in free}
        self.densities = {leaf.path: density_of(leaf, d, flat, self.centre, self.spread) for leaf in free}
        self.size = len(columns) * len(free)

    def history_terms(self, margin: Margin) -> list[Tensor]:
        """The logits and log-densities of all the rows under the margin with these parameters, and 0 in the gaps."""
        terms = margin.history_terms(self.x)
        if margin.conditional_on_past or self.seen.all():
            return [over_all_rows(each, self.seen[0]) for each in terms]
        return [each * self.seen.astype(float) for each in terms]

    def paths(self, path: str) -> list[str]:
        return [f"margins.{column}.{path}" for column in self.columns]

    def frame(self, path: str, known: Mapping[str, Tensor], x: Tensor = None) -> Frame:
        """A parameter's frame, given those before it; for other data x than the group's, with their limits."""
        if self.margin.is_symbolic():  # a frame must not depend on the variables of a user's model
            leaf: Any = self.leaves[path]
            return Margin.sampler_frame(leaf.owner, leaf.name, self.x, self.centre, self.spread)
        return self.margin.with_values(known).sampler_frame(
            path, self.x if x is None else x, self.centre, self.spread
        )

    def limited_by_data(self) -> bool:
        """Whether the data rule out part of a parameter's range, as they do where it moves the support."""
        known: dict[str, Tensor] = {}
        for path in self.densities:
            frame, known[path] = self.frame(path, known), np.ones(len(self.columns))
            if np.ndim(frame.lower) or np.ndim(frame.upper):
                return True
        return False

    def split(self, vector: Tensor) -> dict[str, Tensor]:
        """Each parameter's part of a vector of this group's size."""
        count = len(self.columns)
        return {path: vector[k * count : (k + 1) * count] for k, path in enumerate(self.densities)}

    def forward(self, z: Tensor, x: Tensor = None) -> tuple[dict[str, Tensor], Tensor]:
        """The parameters, with one element a column, and the log Jacobian."""
        known: dict[str, Tensor] = {}
        log_jacobian = np.float64(0.0)
        for path, part in self.split(z).items():
            known[path], jacobian = constrain(part, self.densities[path], self.frame(path, known, x))
            log_jacobian = log_jacobian + jacobian.sum()
        return known, log_jacobian

    def inverse(self, values: Mapping[str, Tensor], x: Tensor = None) -> list[Tensor]:
        """Each parameter's part of z."""
        known: dict[str, Tensor] = {}
        parts = []
        for path, density in self.densities.items():
            parts.append(unconstrain(values[path], density, self.frame(path, known, x)))
            known[path] = values[path]
        return parts

    def log_prior(self, values: Mapping[str, Tensor]) -> Tensor:
        return sum(density.logp(values[path]).sum() for path, density in self.densities.items())

    def draw(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Draws from the prior, with one row a draw and one column a factor."""
        return {
            path: density.draw(rng, (count, len(self.columns))) for path, density in self.densities.items()
        }


class SymbolicModel(NamedTuple):
    """The model at a symbolic vector. `values` is keyed by the paths that each tensor's elements fill."""

    margins: list[Margin]
    copula: Copula
    values: dict[str | tuple[str, ...], Tensor]
    log_prior: Tensor
    log_jacobian: Tensor


class Space:
    """The vector holds the margins' parameters, and then the copula's. `x` has one row a factor."""

    def __init__(self, law: Law, x: Array, flat: bool = False) -> None:
        self.law, self.x, d = law, x, len(law.margins)
        columns: dict[tuple[Margin, bytes], list[int]] = {}
        for j, margin in enumerate(law.margins):
            columns.setdefault((margin, np.isnan(x[j]).tobytes() * margin.conditional_on_past), []).append(j)
        self.groups = [
            MarginGroup(margin, members, x[members], d, flat) for (margin, _), members in columns.items()
        ]
        self.blocks: dict[str, ParameterMap] = {
            leaf.path: Loadings(self._copula_guess[leaf.path])
            if leaf.parameter.kind == "loadings"
            else parameter_map(leaf, d, flat, x.shape[1])
            for leaf in law.copula.all_parameters("copula.")
            if leaf.free
        }
        #: The path of a parameter that moves about its guess in units that depend on others, which undoes a funnel.
        self.stretched = next(
            (path for path in self.blocks if path == f"copula.{law.copula.stretched_parameter()}"), None
        )
        self.margin_size = sum(group.size for group in self.groups)
        self.size = self.margin_size + sum(block.size for block in self.blocks.values())
        self.mixture = TwoGaussians.find(law, self.blocks, self.margin_size)

    @functools.cached_property
    def _copula_guess(self) -> dict[str, Any]:
        return {
            f"copula.{k}": v for k, v in self.law.copula.starting_values(score_correlation(self.x)).items()
        }

    def _centre_and_stretch(self, path: str, values: Mapping[Any, Tensor]) -> tuple[Array, Tensor]:
        centre = self.blocks[path].inverse(np.asarray(self._copula_guess[path])[None])[0]
        return np.nan_to_num(centre), self.law.copula.with_values(values, "copula.").sampler_stretch()

    def forward(self, z: Tensor) -> SymbolicModel:
        start, margins, operands = 0, [], {}
        values: dict[str | tuple[str, ...], Tensor] = {}
        log_prior = log_jacobian = np.float64(0.0)
        for group in self.groups:
            known, jacobian = group.forward(z[start : start + group.size])
            values |= {tuple(group.paths(path)): value for path, value in known.items()}
            log_prior, log_jacobian = log_prior + group.log_prior(known), log_jacobian + jacobian
            start += group.size
            margins.append(group.margin.with_values({path: value[:, None] for path, value in known.items()}))
        mixed, jacobian = self.mixture.forward(z) if self.mixture else ({}, 0.0)
        log_jacobian = log_jacobian + jacobian
        for path, block in self.blocks.items():
            own, start = mixed.get(path, z[start : start + block.size]), start + block.size
            if path == self.stretched:
                centre, stretch = self._centre_and_stretch(path, values)
                own, log_jacobian = centre + stretch * own, log_jacobian + xp.log(stretch) * float(block.size)
            mapped = block.given(values).forward(own)
            values[path], operands[path] = mapped.value, mapped.operand or mapped.value
            log_prior, log_jacobian = log_prior + mapped.log_prior, log_jacobian + mapped.log_jacobian
        return SymbolicModel(
            margins, self.law.copula.with_values(operands, "copula."), values, log_prior, log_jacobian
        )

    def _inverse_parts(self, values: Mapping[str, Array]) -> Iterator[Array]:
        for group in self.groups:
            yield from group.inverse(
                {path: np.stack([values[full] for full in group.paths(path)], -1) for path in group.densities}
            )
        for path, block in self.blocks.items():
            own = block.given(values).inverse(np.asarray(values[path], dtype=float))
            if path == self.stretched:
                centre, stretch = self._centre_and_stretch(path, values)
                own = (own - centre) / np.reshape(stretch, (-1, 1))
            yield own

    def inverse(self, values: Mapping[str, Array]) -> Array:
        """The vectors, one a row, for draws of every free parameter."""
        z = np.concatenate(list(self._inverse_parts(values)), axis=1)
        return self.mixture.inverse(z) if self.mixture else z

    def draw(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Draws from the prior."""
        values: dict[str, Array] = {}
        for group in self.groups:
            for path, drawn in group.draw(rng, count).items():
                values |= dict(zip(group.paths(path), drawn.T, strict=True))
        for path, block in self.blocks.items():
            values[path] = block.given(values).draw(rng, count)
        return values

    def priors(self) -> dict[str, str]:
        """Each free parameter's prior in words, by path."""
        margins = {
            full: density.describe(k)
            for group in self.groups
            for path, density in group.densities.items()
            for k, full in enumerate(group.paths(path))
        }
        return margins | {path: block.describe() for path, block in self.blocks.items()}

    def guess(self) -> Array:
        """A rough vector for these data."""
        z = self.guess_by_block()
        return self.mixture.inverse(z[None])[0] if self.mixture else z

    def guess_by_block(self) -> Array:
        """Each group's and block's own numbers. Where a guess is outside its prior's support, the element is 0."""
        guesses: dict[str, Any] = {}
        for j, margin in enumerate(self.law.margins):
            guesses |= {
                f"margins.{j}.{path}": value
                for path, value in margin.starting_values(observed(self.x[j])).items()
            }
        if self.blocks:
            guesses |= self._copula_guess
        d = len(self.x)
        values = {
            leaf.path: np.asarray(guesses.get(leaf.path, np.full(leaf.shape(d), math.nan)))[None]
            for leaf in self.law.free()
        }
        z = np.concatenate(list(self._inverse_parts(values)), axis=1)[0]
        return np.where(np.isfinite(z), z, 0.0)


def score_correlation(x: Array) -> Array:
    """The correlation matrix of the normal scores, shrunk just enough to be positive definite."""
    d, n = x.shape
    shrink = min(0.5, d / (4 * n))
    matrix = pairwise_correlation(special.ndtri(uniform_ranks(x)))
    if seen_in(x) is not None:
        matrix, shrink = nearest_correlation(matrix), max(shrink, 0.02)
    return (1 - shrink) * matrix + shrink * np.eye(d)
