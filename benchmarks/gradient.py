"""The joint t model's log-density and gradient, against stock PyMC: on the tape, and through `bc.Joint`."""

import numpy as np
import pymc as pm

import bayescop as bc
from bayescop.inference.target import Target
from benchmarks import baseline_pymc as stock
from benchmarks._common import JOINT_T, moves, seconds, show

x = moves()
theirs = stock.gradient_timer(stock.build(x.to_numpy()))


def on_the_tape():
    data = JOINT_T.observations_for(x)
    target = Target(JOINT_T.law_for(data), data)
    gradient = target.program.gradient("log_posterior")
    # A new point every time, since the tables of the last one are kept.
    points = target.space.guess() + 0.1 * np.random.default_rng(1).standard_normal((1000, target.space.size))
    return lambda: np.median([seconds(lambda z=z: gradient(z)) for z in points])


def through_joint():
    with pm.Model() as model:
        bc.Joint("x", JOINT_T.margins, JOINT_T.copula, observed=x)
    timer = stock.gradient_timer(model)
    return lambda: timer(1000)


for name, ours, least in (("on the tape", on_the_tape(), 100), ("through Joint", through_joint(), 60)):
    rounds = sorted(((theirs(), ours()) for _ in range(15)), key=lambda pair: pair[0] / pair[1])
    slow, fast = rounds[len(rounds) // 2]
    detail = f"{fast * 1e3:.3f} ms against {slow * 1e3:.2f} ms"
    show(f"times faster than stock PyMC, {name}", slow / fast, detail, least=least)
