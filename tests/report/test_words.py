"""Plain words for models and positions."""

import bayescop as bc
from bayescop.report.holdings import holdings
from bayescop.report.words import assumption_of


def test_a_reversed_copula_is_described_as_it_is():
    assert assumption_of(bc.copulas.Gumbel().flip()) == assumption_of(bc.copulas.Clayton())
    assert assumption_of(bc.copulas.Clayton().flip()) == "Extreme rises come together; falls do not."


def test_a_bonds_curve_reads_as_yields_by_tenor():
    flat, bent = bc.Bond("y", 0.03, 100, 0.04, 5), bc.Bond({2: "a", 10: "b"}, {2: 0.02, 10: 0.03}, 100, 0, 7)
    terms = holdings(bc.Portfolio({"flat": flat, "bent": bent})).table["terms"]
    assert terms["flat"] == "curve y, yields 0.03, face 100, coupon 0.04, maturity 5"
    assert terms["bent"].startswith(
        "curve a at 2 years and b at 10 years, yields 0.02 at 2 years and 0.03 at"
    )
