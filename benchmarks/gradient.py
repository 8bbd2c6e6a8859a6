"""The joint t model's log-density and gradient, against stock PyMC."""

import numpy as np

from bayescop.inference.target import Target
from benchmarks._common import JOINT_T, baseline, moves, seconds, show

stock, x = baseline(), moves()
theirs = stock.gradient_timer(stock.build(x.to_numpy()))
data = JOINT_T.observations_for(x)
target = Target(JOINT_T.law_for(data), data)
gradient = target.program.gradient("log_posterior")
# A new point every time, since the tables of the last one are kept.
points = target.space.guess() + 0.1 * np.random.default_rng(1).standard_normal((2000, target.space.size))
rounds = [(theirs(), np.median([seconds(lambda z=z: gradient(z)) for z in points])) for _ in range(15)]
slow, fast = sorted(rounds, key=lambda pair: pair[0] / pair[1])[len(rounds) // 2]
show(
    "times faster than stock PyMC", slow / fast, f"{fast * 1e3:.3f} ms against {slow * 1e3:.2f} ms", least=50
)
