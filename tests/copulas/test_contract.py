"""What must hold for every copula. A new family adds its examples to EXAMPLES."""

import pytest

import bayescop as bc
from bayescop.copulas import _REGISTRY
from bayescop.extend.checking import checks_for

MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
BLOCKS = bc.copulas.Blocks(list("abac"), [0.6, 0.3, 0.5], MATRIX)
FACTORS = bc.copulas.Factors(2, [[0.7, 0.2], [0.5, -0.4], [0.6, 0.5], [-0.3, 0.4], [0.8, 0.0]])
MOVING = bc.copulas.DCC(0.05, 0.9, 0.3, state=[[1.2, -0.4], [-0.4, 0.8]])
ON_EDGES = [
    bc.copulas.StudentT(0.6, 4),
    bc.copulas.Gumbel(1.6).flip(0),
    bc.copulas.Frank(-3),
    bc.copulas.Clayton(0.8).flip(),
    bc.copulas.Gaussian(0.3),
]
EXAMPLES = {
    "independence": [{}, {"dim": 3}],
    "gaussian": [{"rho": -0.6}, {"rho": MATRIX}, {"rho": 0.4, "dim": 4}, {"rho": FACTORS}],
    "t": [
        {"rho": 0.5, "nu": 3.5},
        {"rho": MATRIX, "nu": 6},
        {"rho": BLOCKS, "nu": 6},
        {"rho": MOVING, "nu": 5},
    ],
    "skew_t": [
        {"rho": 0.3, "alpha": [-2, 0.5], "nu": 4},
        {"rho": 0.4, "alpha": -1, "nu": 5},
        {"rho": MATRIX, "alpha": [-1, 0.3, -0.6], "nu": 6},
    ],
    "clayton": [{"theta": 1.5}, {"theta": -0.3}, {"theta": 0.8, "dim": 3}],
    "gumbel": [{"theta": 1.8}, {"theta": 1.4, "dim": 4}],
    "frank": [{"theta": 4}, {"theta": -6}, {"theta": 3, "dim": 3}],
    "joe": [{"theta": 1.9}, {"theta": 1.5, "dim": 4}],
    "bb1": [{"theta": 0.6, "delta": 1.4}],
    "bb7": [{"theta": 1.6, "delta": 0.7}],
    "galambos": [{"theta": 0.9}],
    "asymmetric_gumbel": [{"theta": 2.5, "psi": [0.4, 0.9]}],
    "asymmetric_galambos": [{"theta": 1.5, "psi": [0.8, 0.5]}],
    "gaussian_mixture": [{"rho": [-0.45, 0.6], "weights": [0.2, 0.8]}],
    "mixture": [
        {"components": [bc.copulas.Clayton(2), bc.copulas.Gumbel(1.5).flip(0)], "weights": [0.6, 0.4]}
    ],
    "switching": [{"components": [bc.copulas.Gaussian(0.1), bc.copulas.Clayton(2)], "stay": [0.9, 0.8]}],
    "vine": [{"edges": {(1, 0): bc.copulas.Clayton(2).flip(0)}}],
    "c_vine": [{"order": [2, 0, 1], "pairs": [*ON_EDGES[:2], bc.copulas.Independence()]}],
    "d_vine": [{"order": [2, 0, 3, 1], "pairs": ON_EDGES, "trees": 2}],
    "nested_clayton": [{"sectors": list("abab"), "within": [2, 1], "between": 0.5}],
    "nested_gumbel": [{"sectors": list("abb"), "within": [2, 3], "between": 1.4}],
    "nested_frank": [{"sectors": list("abcab"), "within": [6, 4, 3], "between": 2}],
    "nested_joe": [{"sectors": list("aabb"), "within": [2, 3], "between": 1.4}],
    "comonotone": [{}, {"dim": 3}],
    "countermonotone": [{}],
}
PLAIN = [bc.copulas.from_name(name, **given) for name, examples in EXAMPLES.items() for given in examples]
FIRST = [bc.copulas.from_name(name, **examples[0]) for name, examples in EXAMPLES.items()]
FLIPPED = [copula.flip(0) for copula in FIRST if not (copula.conditional_on_past or copula.costly)]
ALL = [*PLAIN, *FLIPPED, bc.copulas.Gumbel(1.5).flip(), bc.copulas.Clayton(1.0, dim=3).flip(0, 2)]
SMOOTH = [copula for copula in ALL if copula.has_density]
PAIRS = [copula for copula in SMOOTH if (copula.fixed_dim() or 2) == 2 and not copula.conditional_on_past]


def test_every_registered_family_has_examples():
    assert EXAMPLES.keys() == _REGISTRY.keys()


@pytest.mark.parametrize(
    ("copula", "check"),
    [pytest.param(x, check, id=f"{check.__name__}-{x!r}") for x in ALL for check in checks_for(x)],
)
def test_the_contract_holds(copula, check):
    check(copula)
