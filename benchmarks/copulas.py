"""Sampling and log-density of each family that others have too, against the fastest of them."""

import numpy as np
import pyvinecopulib as pv
import rcopula
from statsmodels.distributions.copula import api as sm

import bayescop as bc
from benchmarks._common import show, side_by_side

ROWS = 100_000
FAMILIES = {
    "gaussian": ({"rho": 0.5}, pv.families.gaussian, sm.GaussianCopula(0.5), rcopula.GaussianCopula(0.5)),
    "t": (
        {"rho": 0.5, "nu": 4.5},
        pv.families.student,
        sm.StudentTCopula(0.5, 4.5),
        rcopula.StudentCopula(0.5, df=4.5),
    ),
    "clayton": ({"theta": 2.0}, pv.families.clayton, sm.ClaytonCopula(2.0), rcopula.ClaytonCopula(2.0)),
    "gumbel": ({"theta": 2.0}, pv.families.gumbel, sm.GumbelCopula(2.0), rcopula.GumbelCopula(2.0)),
    "frank": ({"theta": 5.0}, pv.families.frank, sm.FrankCopula(5.0), rcopula.FrankCopula(5.0)),
    "galambos": ({"theta": 1.2}, None, None, rcopula.GalambosCopula(1.2)),
}


def compare(name, parameters, family, statsmodels, r):
    ours = bc.copulas.from_name(name, **parameters)
    u = np.ascontiguousarray(ours.sample(ROWS, seed=1))
    calls = {"bayescop": (lambda: ours.sample(ROWS), lambda: ours.logpdf(u))}
    calls["rcopula"] = (lambda: r.rvs(ROWS), lambda: r.logpdf(u))
    if family is not None:
        vine, columns = (
            pv.Bicop(family, parameters=np.array([[*parameters.values()]]).T),
            np.asfortranarray(u),
        )
        calls["pyvinecopulib"] = (lambda: vine.sample(ROWS), lambda: np.log(vine.pdf(columns)))
        calls["statsmodels"] = (lambda: statsmodels.rvs(ROWS), lambda: statsmodels.logpdf(u))
    for k, task in enumerate(("sampling", "log-density")):
        mine, *others = side_by_side(*(pair[k] for pair in calls.values()), repeats=9)
        best = list(calls)[1 + int(np.argmin(others))]
        detail = f"{mine * 1e3:.1f} ms against {min(others) * 1e3:.1f} ms for {best}"
        show(f"{name} {task}, times faster", min(others) / mine, detail, least=5 if name == "t" else 1)


for name, details in FAMILIES.items():
    compare(name, *details)
