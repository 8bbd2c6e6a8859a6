"""A model's log-densities on the unconstrained vector, ready to evaluate."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from bayescop._law import Law
from bayescop._parallel import slices, thread_map
from bayescop._types import Array, Tensor
from bayescop.inference.space import Point, Space
from bayescop.special import xp
from bayescop.tape import build_program


class Target:
    """The outputs of `program` are `log_posterior`, `log_likelihood`, `log_prior`, `pointwise` and the parameters.

    The posterior's density is the unconstrained vector's, with every prior normalised.
    """

    def __init__(self, law: Law, x: Array) -> None:
        self.space = Space(law, x)
        vector = pt.vector("z", shape=(self.space.size,), dtype="float64")
        point = self.space.forward(vector)
        pointwise = self.log_likelihood(point)
        total = pointwise.sum()
        self._paths = {f"value {k}": paths for k, paths in enumerate(point.values)}
        outputs = {
            "log_posterior": total + point.log_prior + point.log_jacobian,
            "log_likelihood": total,
            "log_prior": pt.as_tensor(point.log_prior),
            "pointwise": pointwise,
        }
        self.program = build_program(
            vector, self.space.size, outputs | dict(zip(self._paths, point.values.values(), strict=True))
        )

    def log_likelihood(self, point: Point) -> Tensor:
        """One value a row of the data."""
        groups = self.space.groups
        logits, logpdfs = zip(*(m._terms(group.x) for m, group in zip(point.margins, groups, strict=True)), strict=True)
        order = np.argsort([column for group in groups for column in group.columns])
        v = logits[0] if len(groups) == 1 else xp.concatenate(logits)[order]
        copula_term = self.space.law._changed(copula=point.copula).copula_term(v)
        return pt.as_tensor(sum((logpdf.sum(axis=0) for logpdf in logpdfs), copula_term))

    def evaluate(self, names: Sequence[str], z: Array, workers: int | None = None) -> dict[str, Array]:
        """The named outputs at each row of z."""
        parts, results = slices(len(z), 64), {}
        for part, result in zip(
            parts, thread_map(lambda part: self.program.evaluate(names, z[part]), parts, workers), strict=True
        ):
            for name, values in result.items():
                if name not in results:
                    results[name] = np.empty((len(z), *values.shape[1:]))
                results[name][part] = values
        return results

    def values(self, z: Array) -> dict[str, Array]:
        """The parameters at each row of z, by path."""
        values = {}
        for name, value in self.program.evaluate(list(self._paths), z).items():
            paths = self._paths[name]
            values |= {paths: value} if isinstance(paths, str) else dict(zip(paths, value.T, strict=True))
        return {leaf.path: np.ascontiguousarray(values[leaf.path]) for leaf in self.space.law.free()}
