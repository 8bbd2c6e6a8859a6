"""A model's log-densities on the unconstrained vector, ready to evaluate."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from bayescop.core.parallel import slices, thread_map
from bayescop.data.observations import Observations
from bayescop.inference import likelihood
from bayescop.inference.space import Space, SymbolicModel
from bayescop.law import Law
from bayescop.runtime.library_lock import library_lock
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.tape import Program, build_program


def evaluated(program: Program, names: Sequence[str], points: Array, workers: int | None) -> dict[str, Array]:
    """A program's named outputs at each row of `points`, on several threads."""
    parts, results = slices(len(points), 64), {}
    found = thread_map(lambda part: program.evaluate(names, points[part]), parts, workers)
    for part, result in zip(parts, found, strict=True):
        for name, values in result.items():
            if name not in results:
                results[name] = np.empty((len(points), *values.shape[1:]))
            results[name][part] = values
    return results


class Target:
    """The outputs of `program` are `log_posterior`, `log_likelihood`, `log_prior`, `pointwise` and the parameters.

    The posterior's density is the unconstrained vector's, with every prior normalised. With
    `flat`, there are no priors, and each parameter may take its whole range.
    """

    def __init__(self, law: Law, data: Observations, flat: bool = False) -> None:
        with library_lock:
            self.space, self.rows = Space(law, data.x, flat), data.x.shape[1]
            vector = pt.vector("z", shape=(self.space.size,), dtype="float64")
            point = self.space.forward(vector)
            pointwise = self._pointwise(point, data)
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

    def _pointwise(self, point: SymbolicModel, data: Observations) -> Tensor:
        each = list(zip(point.margins, self.space.groups, strict=True))
        order = np.argsort([column for _, group in each for column in group.columns])

        def joined(terms: Sequence[Sequence[Tensor]]) -> tuple[Tensor, Tensor]:
            v, logpdf = (
                terms[0] if len(each) == 1 else (xp.concatenate(x)[order] for x in zip(*terms, strict=True))
            )
            return v, logpdf

        def at(x: Array) -> tuple[Tensor, Tensor]:
            return joined([margin.logit_cdf_and_logpdf(x[group.columns]) for margin, group in each])

        law, terms = (
            self.space.law.with_fields(copula=point.copula),
            [group.history_terms(x) for x, group in each],
        )
        return pt.as_tensor(likelihood.pointwise(law, *joined(terms), data.x, data.censored, at))

    def start(self, name: str, near: Law | None = None) -> Array:
        """Where to start climbing the named output: the best of a rough guess, the origin and a given law."""
        starts = [self.space.guess(), np.zeros(self.space.size)]
        if near is not None:
            known = {(leaf.path, leaf.edge): np.asarray(leaf.value)[None] for leaf in near.all_parameters()}
            guess, free = self.values(starts[0][None]), self.space.law.free()
            starts.append(
                self.space.inverse({x.path: known.get((x.path, x.edge), guess[x.path]) for x in free})[0]
            )
        heights = self.program.evaluate([name], np.array(starts))[name]
        heights[1] = -np.inf if np.isfinite(heights[0]) else heights[1]  # the origin is a saddle of a mixture
        return starts[int(np.argmax(np.where(np.isfinite(heights), heights, -np.inf)))]

    def evaluate(self, names: Sequence[str], z: Array, workers: int | None = None) -> dict[str, Array]:
        """The named outputs at each row of z."""
        return evaluated(self.program, names, z, workers)

    def values(self, z: Array) -> dict[str, Array]:
        """The parameters at each row of z, by path."""
        values: dict[str, Array] = {}
        for name, value in self.program.evaluate(list(self._paths), z).items():
            paths = self._paths[name]
            values |= {paths: value} if isinstance(paths, str) else dict(zip(paths, value.T, strict=True))
        return {leaf.path: np.ascontiguousarray(values[leaf.path]) for leaf in self.space.law.free()}
