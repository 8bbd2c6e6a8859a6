"""A vine on 15 German stocks against pyvinecopulib: its density, its draws, its choice and its posterior."""

import resource
import sys
import time

import numpy as np
import pandas as pd
import pyvinecopulib as pv

import bayescop as bc
from bayescop.copulas import Vine
from benchmarks._common import DATA, show, side_by_side

if not (path := DATA / "dax15_uniform.csv").exists():
    print("skipped: set BAYESCOP_DATA to a folder with dax15_uniform.csv")
    sys.exit(0)
table = pd.read_csv(path)
u, normal = np.asfortranarray(table), bc.margins.Normal(0, 1)
families = [
    getattr(pv.BicopFamily, name) for name in ("indep", "gaussian", "student", "clayton", "gumbel", "frank")
]

start = time.process_time()
theirs = pv.Vinecop.from_data(
    u, controls=pv.FitControlsVinecop(family_set=families, selection_criterion="bic")
)
selection = time.process_time() - start

ours, w = Vine.from_pyvinecopulib(theirs), np.asfortranarray(np.random.default_rng(1).random(u.shape))
for what, own, peer in [
    ("log-density", lambda: ours.logpdf(u), lambda: np.log(theirs.pdf(u))),
    ("sampling transform", lambda: ours.inverse_rosenblatt(w), lambda: theirs.inverse_rosenblatt(w)),
]:
    mine, other = side_by_side(own, peer)
    show(f"{what}: times faster", other / mine, f"{1e3 * mine:.0f} ms against {1e3 * other:.0f} ms", least=1)
    show(
        f"{what}: largest difference, in 1e-7",
        1e7 * (gap := np.abs(own() - peer()).max()),
        f"{gap:.1e}",
        most=1,
    )

model, scores = bc.Model(normal, Vine()), table.apply(normal.ppf)
start = time.process_time()
fit = model.fit(scores, seed=1, progress=False)
posterior = time.process_time() - start
detail = f"{posterior:.0f} s against {selection:.1f} s; {len(fit.summary())} parameters"
show("choice and posterior, over their choice, in CPU time", posterior / selection, detail, most=15)
show("convergence problems", len(fit.problems), f"ESS {fit.summary()['ess_bulk'].min():.0f}", most=0)
show("GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, "the whole process", most=2)
bic = model.mle(scores).copula_bic
show("BIC above theirs", bic - theirs.bic(u), f"{bic:.1f} against {theirs.bic(u):.1f}", most=0)
