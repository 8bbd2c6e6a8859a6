import numpy as np
import pytest
from scipy import integrate, stats

import bayescop as bc
from bayescop.copulas import (
    Clayton,
    Comonotone,
    Countermonotone,
    Factors,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Mixture,
    SkewT,
    StudentT,
)
from bayescop.inference.space import Space
from bayescop.law import Draws, Law

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")]


def product(x):
    return -x["a"] * x["b"]


def model(copula, nu, factors="ab"):
    return bc.Model(dict.fromkeys(factors, bc.margins.StudentT(0, 1, nu)), copula)


# A product of two tails of index nu has the index nu × order / 2, where the order is 1 under tail dependence,
# 2/(1 + rho) under a Gaussian copula and 2 under independence.
@pytest.mark.parametrize(
    ("copula", "nu", "exists"),
    [
        (StudentT(0.5, 3), 1.9, False),
        (StudentT(0.5, 3), 2.1, True),
        (Clayton(2), 1.9, False),
        (Clayton(2).flip(0), 1.9, True),
        (Gaussian(0.5), 1.4, False),
        (Gaussian(0.5), 1.6, True),
        (Mixture([Gaussian(0.2), Gumbel(2)], [0.9, 0.1]), 1.9, False),
        (Independence(), 1.1, True),
        (Comonotone(), 1.9, False),
        (Countermonotone(), 1.9, True),
    ],
    ids=repr,
)
def test_the_es_of_a_product_exists_where_theory_says(copula, nu, exists):
    risk = model(copula, nu).risk(product, seed=1, paths=1 << 14)
    assert np.isfinite(risk.es.item()) == exists
    assert any("'a' and 'b' are in their tails together" in note for note in risk.notes) != exists


def test_a_barely_finite_es_of_a_product_matches_quadrature():
    law = stats.t(2.3)
    edge = law.isf(0.0125)
    tail = integrate.quad(lambda s: np.exp(3 * s + law.logpdf(np.exp(s))), np.log(edge), 200)[0]
    risk = model(Comonotone(), 2.3).risk(product, seed=1, paths=1 << 16)
    assert risk.es.item() == pytest.approx(2 * tail / 0.025, rel=2e-3)


def test_a_loss_that_needs_every_factor_far_out():
    def worst_of(x):
        return -np.min([x[name] for name in "abc"], axis=0).clip(0)

    assert np.isinf(model(StudentT(0.5, 3), 0.8, "abc").risk(worst_of, seed=1, paths=4096).es.item())
    assert np.isfinite(model(Independence(), 0.8, "abc").risk(worst_of, seed=1, paths=4096).es.item())


@pytest.mark.parametrize(
    "copula", [StudentT(), StudentT(Factors(1)), SkewT(), Frank(), Mixture([Gaussian(), Gumbel()])], ids=repr
)
def test_draws_are_judged_as_they_would_be_one_by_one(copula):
    def triple(x):
        return -x["a"] * x["b"] * x["c"]

    rng, law = np.random.default_rng(1), Law((bc.margins.StudentT(0, 1, 2.5),) * 3, copula)
    draws = Draws(law, tuple("abc"), Space(law, rng.random((3, 50))).draw(rng, 3))
    together = bc.Posterior(draws, ()).risk(triple, seed=1, paths=256).es.to_numpy().ravel()
    alone = [bc.Posterior(draws.take([k]), ()).risk(triple, seed=1, paths=256).es.item() for k in range(3)]
    assert np.isinf(together).tolist() == np.isinf(alone).tolist()


def test_a_large_simulation_error_is_told():
    def rare(x):
        return -1e6 * (np.abs(x["a"] - x["b"]) < 2e-3)

    with pytest.warns(bc.BayescopWarning, match="simulation of ES 97.5% has an error"):
        model(Independence(), 5).risk(rare, seed=1, paths=4096)
    assert model(Independence(), 5).risk(product, seed=1).notes == ()
