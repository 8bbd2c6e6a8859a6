"""The smallest bulk ESS a second, against stock PyMC under nutpie's defaults. The latter takes ten minutes."""

import time

from benchmarks import baseline_pymc as stock
from benchmarks._common import JOINT_T, moves, show

x = moves()
JOINT_T.fit(x, seed=0, progress=False)
start = time.perf_counter()
fits = [JOINT_T.fit(x, seed=seed, progress=False) for seed in range(1, 6)]
ours = sum(fit.summary()["ess_bulk"].min() for fit in fits) / (time.perf_counter() - start)
elapsed, ess, _ = stock.sample(stock.build(x.to_numpy()))
detail = f"{ours:.0f} a second over five whole fits, against {ess:.0f} in {elapsed:.0f} s of sampling"
show("times the ESS a second of stock PyMC", ours / (ess / elapsed), detail, least=800)
