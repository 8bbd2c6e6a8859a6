"""Whether ES exists follows from what the positions say of their tails."""

import numpy as np
import pytest

import bayescop as bc
from bayescop.risk import corners, tails

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
NAMES = ["s", "eur", "y2", "y10", "v"]
HEAVY = bc.Model(dict.fromkeys(NAMES, bc.margins.StudentT(0, 0.01, 3)), bc.copulas.StudentT(0.3, 5))


def option(kind, strike, quantity, **more):
    return bc.Option("s", kind, 100, strike, 0.5, 0.3, quantity, **more)


def bond(face, maturity, curve=None):
    return bc.Bond(curve or {2: "y2", 10: "y10"}, 4.0, face, 4, maturity, unit=0.01)


def abroad(*positions):
    return [bc.Foreign(position, "eur") for position in positions]


FINITE = {
    "a protective put": [bc.Stock("s", 1000), option("put", 95, 10)],
    "a sold put whose volatility moves": [option("put", 95, -10, volatility_factor="v")],
    "a covered call": [bc.Stock("s", 1000), option("call", 105, -10)],
    "a short with a bought call": [bc.Stock("s", -1000), option("call", 105, 10)],
    "a sold call on simple returns": [option("call", 105, -10, change="simple")],
    "a bought bond": [bond(1000, 7)],
    "a longer bond against a shorter": [bond(10, 9, "y2"), bond(-1000, 3, "y2")],
    "holdings abroad": abroad(bc.Stock("s", 1000), option("call", 100, 5), bond(1000, 7)),
    "a bond abroad on simple returns": [bc.Foreign(bond(1000, 7), "eur", change="simple")],
    "a put spread abroad": abroad(option("put", 95, 10), option("put", 90, -10)),
}
INFINITE = {
    "a call that is not quite covered": [bc.Stock("s", 999.99), option("call", 105, -10)],
    "a sold call, however far out and small": [bc.Stock("eur", 1e9), option("call", 1e9, -1e-6)],
    "a short bond": [bond(-1, 0.01)],
    "a shorter bond against a longer": [bond(-10, 9, "y2"), bond(1000, 3, "y2")],
    "a steepener": [bond(1000, 9), bond(-10, 2.8)],
    "a sold put abroad": abroad(option("put", 95, -10)),
    "a foreign stock whose currency is sold": [*abroad(bc.Stock("s", 1000)), bc.Stock("eur", -1000)],
}


@pytest.fixture(autouse=True)
def no_probing(monkeypatch):
    monkeypatch.delattr(tails, "_alone")
    monkeypatch.delattr(corners, "growth")


def es_of(model, positions):
    return model.risk(dict(enumerate(positions)), es=0.975, seed=1, paths=1 << 16).summary().iloc[0]


@pytest.mark.parametrize("name", FINITE)
def test_a_finite_es_is_that_of_plain_simulation(name):
    found, x = es_of(HEAVY, FINITE[name]), HEAVY.sample(200_000, seed=2)
    losses = -sum(position.aged(1 / 252)({key: x[key].to_numpy() for key in x}) for position in FINITE[name])
    batches = np.sort(losses.reshape(20, -1))[:, -250:].mean(axis=1)
    assert found["predictive"] == pytest.approx(
        batches.mean(), abs=4 * np.hypot(found["mc_error"], batches.std() / 4)
    )
    assert found["mc_error"] < 0.02 * abs(found["predictive"])


@pytest.mark.parametrize("name", INFINITE)
def test_an_es_that_does_not_exist(name):
    assert es_of(HEAVY, INFINITE[name])["predictive"] == np.inf


@pytest.mark.parametrize(("scale", "finite"), [(0.4, True), (0.6, False)])
def test_two_light_tails_can_be_too_heavy_together(scale, finite):
    """Under tail dependence, e^(x + y) has a mean only if the two Laplace scales add up to less than 1."""
    margin = bc.margins.Laplace(0, 1)
    margin = bc.margins.Laplace(0, scale / (margin.ppf(1 - 1e-9) - margin.ppf(1 - np.e * 1e-9)))
    model = bc.Model({"s": margin, "eur": margin}, bc.copulas.StudentT(0.3, 5))
    assert np.isfinite(es_of(model, abroad(bc.Stock("s", -1)))["predictive"]) == finite


def test_a_currency_that_soars_while_its_stock_is_wiped_out_is_no_vast_loss():
    margins = {"s": bc.margins.StudentT(0, 0.02, 2.2), "eur": bc.margins.StudentT(0, 0.01, 2.2)}
    model = bc.Model(margins, bc.copulas.StudentT(-0.7, 2.5))
    found = model.risk(bc.Foreign(bc.Stock("s", 100), "eur"), es=0.975, seed=1).summary().iloc[0]
    losses = -100 * np.expm1(np.minimum(model.sample(400_000, seed=1).sum(axis=1), 1))
    assert found["predictive"] == pytest.approx(np.sort(losses)[-10_000:].mean(), rel=0.03)
