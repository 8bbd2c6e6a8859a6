import itertools

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.capital import factor_method, fire, fire_accumulation, windstorm

ZONES = pd.DataFrame({"zone": ["coast", "hills"], "insured": [2000, 8000], "factor": [1.5, 0.5]})


def test_the_factor_method_adds_the_lines_that_one_event_strikes():
    assert factor_method({3: 100, 12: 10}) == pytest.approx(120 + 25)
    squares = np.square([1.75, 1.13, 1.2 + 2.5, 0.3 + 0.4, 1.75, 1, 0.4, 0.85, 1.39, 2.5, 2.5])
    assert factor_method([100] * 13) == pytest.approx(100 * np.sqrt(squares.sum()))


@pytest.mark.parametrize(
    ("treaty", "net"),
    [
        (None, 120),
        (bc.ExcessOfLoss("storm", 30), 30 + 30),
        (bc.ExcessOfLoss("storm", 10, 40), 60 + 10),
        (bc.ExcessOfLoss(bc.QuotaShare("storm", 0.5), 15), 15 + 15),
        (bc.StopLoss("storm", 70, 30), 90),
    ],
    ids=repr,
)
def test_a_windstorm_is_net_of_the_worse_season(treaty, net):
    assert windstorm(ZONES, 0, 0.02, treaty) == pytest.approx((100, net))


def test_zones_are_matched_by_name():
    names = ["hills", "elsewhere", "coast"]
    matrix = pd.DataFrame([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]], names, names)
    assert windstorm(ZONES, matrix, 1).gross == pytest.approx(np.sqrt(3000**2 + 4000**2 + 3000 * 4000))


def test_fire_is_the_larger_of_the_factors_and_the_largest_risk():
    sums = {"residential": 1e6, "commercial": 2e6, "industrial": 1e5}
    assert fire(**sums, largest_risk=100) == pytest.approx(40 + 200 + 73)
    assert fire(**sums, largest_risk=500) == 500


@pytest.mark.parametrize("seed", range(4))
def test_the_accumulation_is_the_best_of_all_circles_through_two_risks(seed):
    rng = np.random.default_rng(seed)
    places, insured = rng.uniform(0, 900, 40) + 1j * rng.uniform(0, 900, 40), rng.lognormal(size=40)
    places[1], centres = places[0], list(places)
    for a, b in itertools.permutations(places, 2):
        if 0 < abs(a - b) <= 300:
            centres.append((a + b) / 2 + 1j * (a - b) * np.sqrt(150**2 / abs(a - b) ** 2 - 0.25))
    best = max(insured[np.abs(places - centre) <= 150 + 1e-8].sum() for centre in centres)
    assert fire_accumulation({"x": places.real, "y": places.imag, "insured": insured}) == pytest.approx(best)


def test_the_circle_includes_its_edge_and_degrees_are_noticed():
    assert fire_accumulation({"x": [0, 300, 601], "y": [0, 0, 0], "insured": [2, 3, 4]}) == 5
    with pytest.warns(bc.BayescopWarning, match="degrees"):
        fire_accumulation({"x": [139.7, 135.5], "y": [35.7, 34.7], "insured": [1, 1]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: factor_method({14: 1}), "Unknown line '14'"),
        (lambda: factor_method([1, 2]), "all 13 lines"),
        (lambda: factor_method({1: -5}), "line 1 must be 0 or more"),
        (lambda: windstorm(ZONES.drop(columns="factor"), 0, 1), "no 'factor'"),
        (lambda: windstorm(ZONES.assign(insured=[1, -1]), 0, 1), "'insured' has 1 value that is negative"),
        (lambda: windstorm(ZONES.assign(zone="a"), 0, 1), "more than once"),
        (lambda: windstorm(ZONES, pd.DataFrame([[1]], ["coast"], ["coast"]), 1), "no row for 'hills'"),
        (lambda: windstorm(ZONES, 0, 1, bc.StopLoss(["a", "b"], 1)), "one line"),
        (lambda: fire_accumulation({"x": [0, np.nan], "y": [0, 1], "insured": [1, 1]}), "missing value"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(bc.InputError, match=message):
        call()
