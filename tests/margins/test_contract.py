"""What must hold for every margin with a density. A new family adds its examples to EXAMPLES."""

import pytest

import bayescop as bc
from bayescop.extend.checking import checks_for
from bayescop.margins import _REGISTRY

HISTORY = [0.5, -1.2, 0.3, 2.0, -0.7]
EXAMPLES = {
    "skew_t": [
        {"mu": 1, "sigma": 2, "alpha": -0.8, "nu": 3.5},
        {"mu": 0, "sigma": 1e-4, "alpha": 4, "nu": 1.6},
    ],
    "t": [{"mu": -1, "sigma": 0.5, "nu": 2.5}],
    "normal": [{"mu": 3, "sigma": 2}],
    "laplace": [{"mu": 0.1, "sigma": 0.02}],
    "empirical": [],
    "zero_inflated": [],  # test_zeros.py
    "garch": [{"mu": 0.1, "omega": 0.05, "alpha": 0.1, "beta": 0.85, "skew": -0.5, "nu": 5}],
    "gjr": [{"mu": 0, "omega": 2, "alpha_up": 0.02, "alpha_down": 0.2, "beta": 0.8, "skew": 0.3, "nu": 8}],
    "ewma": [{"mu": 0, "decay": 0.94, "skew": -0.3, "nu": 6, "history": HISTORY}],
    "adaptive_gjr": [
        {
            "mu": 0,
            "pull": 0.04,
            "alpha_up": 0.02,
            "alpha_down": 0.1,
            "beta": 0.9,
            "decay": 0.99,
            "skew": 0,
            "nu": 6,
        }
        | {"history": HISTORY}
    ],
    "gev": [{"mu": 3, "sigma": 0.2, "xi": xi} for xi in (-0.3, 0, 0.6)],
    "gpd": [{"sigma": 7, "xi": xi} for xi in (-0.3, 0, 1.2)],
    "lognormal": [{"mu": 9, "sigma": 1.6}],
    "gamma": [{"sigma": 100, "alpha": 0.6}, {"sigma": 0.1, "alpha": 40}],
    "pareto": [{"sigma": 1e4, "alpha": 1.3}],
    "spliced": [{"body": bc.margins.LogNormal(0, 1), "threshold": 2, "sigma": 3, "xi": 0.4, "share": 0.3}],
    "truncated": [{"base": bc.margins.LogNormal(0, 1), "floor": 0.5}],
}
ALL = [bc.margins.from_name(name, **given) for name, examples in EXAMPLES.items() for given in examples]


def test_every_registered_family_has_examples():
    assert EXAMPLES.keys() == _REGISTRY.keys()


@pytest.mark.parametrize(
    ("margin", "check"),
    [pytest.param(x, check, id=f"{check.__name__}-{x!r}") for x in ALL for check in checks_for(x)],
)
def test_the_contract_holds(margin, check):
    check(margin)
