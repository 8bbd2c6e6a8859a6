"""VaR and ES of 2,000 posterior draws, against statsmodels drawing 30 t-copula samples of 100,000 rows."""

import numpy as np
from statsmodels.distributions.copula.api import StudentTCopula

import bayescop as bc
from bayescop.risk import crossing
from benchmarks._common import BOOK, JOINT_T, moves, show, side_by_side

fit = bc.Posterior(JOINT_T.fit(moves(), seed=1, progress=False).draws.thinned(2000), ())
copula = StudentTCopula(0.46, 6)
ours, theirs = side_by_side(lambda: fit.risk(BOOK), lambda: [copula.rvs(100_000) for _ in range(30)])
show("time, in times that of statsmodels", ours / theirs, f"{ours:.2f} s against {theirs:.2f} s", most=1)
usual = fit.risk(BOOK).figures.draws[..., 0]
crossing._AGREEMENT = crossing._CLOSE = 1e-6
error = np.abs(usual / fit.risk(BOOK).figures.draws[..., 0] - 1).max()
show("largest error of a draw, in percent", 100 * error, f"{error:.1e}, against a far finer rule", most=0.1)
