"""What must hold for any book, model and scenario, tried on seeded random ones."""

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop import copulas, margins
from bayescop.law import Draws, Law

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")]
LEVELS = {"var": [0.95, 0.99], "es": [0.95, 0.99], "seed": 1}
SEEDS = [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 12))]


def random_margin(rng):
    scale = rng.uniform(0.5, 2)
    choices = [
        margins.Normal(0, scale),
        margins.StudentT(0.1, scale, rng.uniform(3, 8)),
        margins.SkewT(0, scale, rng.uniform(-1, 1), rng.uniform(3, 8)),
        margins.GPD(scale, rng.uniform(-0.3, 0.3)),
        margins.Empirical(np.round(rng.normal(0, scale, 400), 1)),
    ]
    return choices[rng.integers(len(choices))]


def random_model(rng, draws=1):
    """The first factor's scale differs between the draws."""
    names = "abc"[: rng.integers(1, 4)]
    choices = [
        copulas.Gaussian(copulas.Equicorrelation(rng.uniform(-0.3, 0.8))),
        copulas.StudentT(copulas.Equicorrelation(rng.uniform(0, 0.8)), 4),
        copulas.Clayton(rng.uniform(0.5, 3)),
        copulas.Gumbel(rng.uniform(1.2, 3)),
        copulas.Comonotone(),
    ]
    copula = choices[rng.integers(len(choices))] if names[1:] else copulas.Independence()
    chosen = {name: random_margin(rng) for name in names}
    if draws == 1:
        return bc.Model(chosen, copula), names
    law = Law((margins.StudentT(0, nu=5), *list(chosen.values())[1:]), copula.for_factors(list(names)))
    values = {law.free()[0].path: rng.lognormal(0, 0.15, draws)}
    return bc.Posterior(Draws(law, tuple(names), values), ()), names


def random_position(rng, names):
    a, b = (str(name) for name in rng.choice(list(names), 2))
    size, strike = rng.choice([-1, 1]) * rng.uniform(1, 5), rng.uniform(-1.5, 1.5) + 0.013
    choices = [
        bc.Linear(a, size),
        bc.Linear(a, size),
        bc.ExcessOfLoss(a, abs(strike), 2),
        lambda x: size * np.maximum(x[a] - strike, 0),
        lambda x: -abs(size) * (x[a] > strike + 1),
        lambda x: size * np.tanh(x[a] - x[b] / 2),
    ]
    return choices[rng.integers(len(choices))]


def random_case(seed):
    rng = np.random.default_rng(seed)
    model, names = random_model(rng, draws=48 if seed % 2 else 1)
    book = {f"p{k}": random_position(rng, names) for k in range(rng.integers(1, 4))}
    given = [None, None, bc.Below("a", 0.25), bc.Above("a", 0.55)][rng.integers(4)]
    return model, book, given


def agree(first, second):
    gap = abs(first["predictive"].to_numpy() - second["predictive"].to_numpy())
    assert (gap <= 5 * np.hypot(first["mc_error"].to_numpy(), second["mc_error"].to_numpy())).all(), gap


@pytest.mark.parametrize("seed", SEEDS)
def test_splitting_or_merging_positions_changes_nothing(seed):
    model, book, given = random_case(seed)
    merged = {"all": lambda x: sum(position(x) for position in book.values())}
    split = book | {"p0": lambda x: 3 * book["p0"](x), "rest": lambda x: -2 * book["p0"](x)}
    tables = [model.risk(each, given=given, **LEVELS).summary() for each in (book, merged, split)]
    for other in tables[1:]:
        agree(tables[0], other)


@pytest.mark.parametrize("seed", SEEDS)
def test_var_is_at_most_es_and_es_at_most_the_largest_loss(seed):
    model, book, given = random_case(100 + seed)
    cap = model.risk(book, 0.98, seed=1, given=given).summary()["predictive"].item()
    risk = model.risk(
        lambda x: np.maximum(sum(each(x) for each in book.values()), -cap), given=given, **LEVELS
    )
    table, slack = risk.summary()["predictive"].to_numpy(), 1e-9 * (1 + abs(cap))
    for var, es in ((risk.var.to_numpy(), risk.es.to_numpy()), (table[:2], table[2:])):
        assert (var <= es + slack).all() and (es <= cap + slack).all()
        assert (np.diff(var) >= -slack).all() and (np.diff(es) >= -slack).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scenarios_own_factor_obeys_it(seed):
    model, _, _ = random_case(200 + seed)
    for given, side in ((bc.Below("a", 0.25), -1), (bc.Above("a", 0.55), 1)):
        risk = model.risk(bc.Line("a") if side > 0 else bc.Linear("a", 1), 0.5, given=given, seed=1)
        assert (risk.var >= side * given.value).all()
        other = model.risk(bc.Linear("a", side), 0.999, 0.999, given=given, seed=1)
        assert (other.es <= -side * given.value + 1e-9).all()


def plain(model, book, given, seed):
    """The figures of batches of rows drawn with no weights, with shape (batch, measure, 1 + positions)."""
    rows = model.sample(800_000, seed)
    if given is not None:
        rows = rows[given.side * (rows["a"] - given.value) > 0]
    losses = -np.array(
        [position({name: rows[name].to_numpy() for name in rows}) for position in book.values()]
    )
    found = []
    for parts in np.array_split(losses, 20, axis=1):
        total, figures = parts.sum(axis=0), {"var": [], "es": []}
        both = np.vstack([total, parts])
        for level in LEVELS["var"]:
            var = np.quantile(total, level, method="inverted_cdf")
            at, above = np.abs(total - var) <= 1e-9, total > var + 1e-9
            near = at if at.sum() > 1 else np.argsort(np.abs(total - var))[:25]
            figures["var"].append(np.append(var, parts[:, near].mean(axis=1)))
            figures["es"].append(
                ((both * above).mean(axis=1) + figures["var"][-1] * (1 - level - above.mean())) / (1 - level)
            )
        found.append(figures["var"] + figures["es"])
    return np.array(found)


@pytest.mark.parametrize("seed", range(24))
def test_totals_and_contributions_agree_with_plain_simulation(seed):
    model, book, given = random_case(300 + seed)
    risk, batches = model.risk(book, given=given, **LEVELS), plain(model, book, given, seed)
    value, error = (
        np.column_stack([risk.summary()[name], risk.contributions()[name].to_numpy().reshape(4, -1)])
        for name in ("predictive", "mc_error")
    )
    noise = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    assert (abs(value - batches.mean(axis=0)) <= 5 * np.hypot(error, noise) + 1e-9).all()
    np.testing.assert_allclose(value[:, 1:].sum(axis=1), value[:, 0], atol=1e-9)
    assert (error[value != 0] > 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_averaged_or_swapped_with_itself_is_unchanged(short_fit, seed):
    fit, rng = short_fit, np.random.default_rng(seed)
    book = {
        "stock": bc.Linear("stock", rng.uniform(-500, 500)),
        "other": [bc.Linear("yield", -3e4), lambda x: -5.0 * (x["yield"] > 4e-4)][seed % 2],
    }
    asked = {"given": bc.Below("stock", -0.04) if seed > 1 else None, "seed": 1, "paths": 256}
    own = fit.risk(book, **asked)
    average = bc.average_risk({"one": fit, "two": fit}, book, weights={"one": 0.3, "two": 0.7}, **asked)
    for other in (
        average,
        fit.with_margins(fit).risk(book, **asked),
        fit.with_copula(fit).risk(book, **asked),
    ):
        pd.testing.assert_frame_equal(other.summary(), own.summary(), rtol=1e-6)
        pd.testing.assert_frame_equal(other.contributions(), own.contributions(), rtol=1e-6)
    assert average.refuted == own.refuted
