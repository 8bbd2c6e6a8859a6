"""Families and positions that are defined outside the package, against closed forms, SciPy and pyvinecopulib."""

import math
import subprocess
import sys
from typing import ClassVar

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import integrate, stats

import bayescop as bc
from bayescop.extend import SCALE, Archimedean, Copula, Margin, Parameter, Position, check_family, family, xp
from bayescop.inference.densities import density_of

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")


@family
class BareJoe(Archimedean):
    theta: float | None = None
    parameters: ClassVar = {"theta": Parameter(1.0, closed=True)}
    main_parameter: ClassVar = "theta"

    def generator(self, t):
        return -xp.expm1(xp.log1mexp(-t) / self.theta)


@family
class QuickJoe(BareJoe):
    def log_inverse_generator(self, v):
        return xp.log_neg_log1mexp(-self.theta * xp.softplus(v))


@family
class PlainClayton(Archimedean):
    theta: float | None = None
    parameters: ClassVar = {"theta": Parameter(0.0)}

    def generator(self, t):
        return (1 + t) ** (-1 / self.theta)


@family
class Morgenstern(Copula):
    theta: float | None = None
    parameters: ClassVar = {"theta": Parameter(-1.0, 1.0)}
    main_parameter: ClassVar = "theta"

    def logpdf_at_logits(self, v, d):
        return xp.log1p(self.theta * xp.tanh(v[0] / 2) * xp.tanh(v[1] / 2))

    def conditional_logit(self, a, b, given=0):
        lean = self.theta * xp.tanh(a / 2)
        return b + xp.log1p(-lean * xp.sigmoid(-b)) - xp.log1p(lean * xp.sigmoid(b))


@family
class LogLogistic(Margin):
    scale: float | None = None
    shape: float | None = None
    parameters: ClassVar = {
        "scale": SCALE,
        "shape": Parameter(0.0, prior=bc.Prior("LogNormal", mu=1, sigma=1)),
    }

    def lowest_value(self):
        return 0.0

    def logit_cdf_and_logpdf(self, x):
        v = self.shape * xp.log(x / self.scale)
        return v, xp.log(self.shape / x) - xp.softplus(v) - xp.softplus(-v)


@family
class Floor(Position):
    factor: str
    strike: float
    side: str = "long"

    def __call__(self, moves):
        return (1 if self.side == "long" else -1) * np.maximum(moves[self.factor] - self.strike, 0)


@pytest.mark.parametrize(
    "example", [BareJoe, QuickJoe(2.0, dim=3), Morgenstern, LogLogistic, Floor("x", 0.01, "short")], ids=repr
)
def test_they_pass_their_checks(example):
    assert len(check_family(example)) >= 3


def test_the_checks_name_what_is_wrong():
    @family
    class Unnormalised(LogLogistic):
        def logit_cdf_and_logpdf(self, x):
            v, logpdf = super().logit_cdf_and_logpdf(x)
            return v, logpdf + 0.1

    @family
    class Centred(Floor):
        def __call__(self, moves):
            return moves[self.factor] - moves[self.factor].mean()

    with pytest.raises(AssertionError, match="the density integrates to the cdf"):
        check_family(Unnormalised)
    with pytest.raises(AssertionError, match="that path alone"):
        check_family(Centred("x", 0))


@pytest.mark.parametrize("cls", [BareJoe, QuickJoe])
@pytest.mark.parametrize("theta", [1.2, 6.0])
def test_a_generator_gives_the_whole_copula(cls, theta):
    ours, theirs = cls(theta), pv.Bicop(family=pv.BicopFamily.joe, parameters=np.array([[theta]]))
    u = np.random.default_rng(1).uniform(1e-3, 1 - 1e-3, (200, 2))
    for own, peer in (ours.pdf, theirs.pdf), (ours.cdf, theirs.cdf), (ours.conditional_cdf, theirs.hfunc1):
        np.testing.assert_allclose(own(u), peer(u), rtol=1e-7, atol=1e-9)
    assert ours.tau() == pytest.approx(theirs.tau, abs=1e-6)
    limits = [ours.tail_limit((a, b)) for a in (False, True) for b in (False, True)]
    assert limits == pytest.approx([0, 0, 0, 2 - 2 ** (1 / theta)], abs=1e-4)
    assert cls.from_tau(theirs.tau).theta == pytest.approx(theta, rel=1e-5)


def test_a_generator_serves_many_factors_and_the_far_tails():
    u = np.random.default_rng(1).uniform(size=(50, 5)) ** np.geomspace(0.01, 12, 50)[:, None]
    np.testing.assert_allclose(
        PlainClayton(1.3).logpdf(u), bc.copulas.Clayton(1.3).logpdf(u), rtol=1e-7, atol=1e-7
    )
    margins, book = dict.fromkeys("abc", bc.margins.StudentT(0, 1, 2.5)), {x: bc.Linear(x, 1) for x in "abc"}
    for size in (2, 3):
        held = dict(list(book.items())[:size])
        ours, known = (
            bc.Model(margins, copula).risk(held, seed=1, paths=1 << 15).summary()["predictive"]
            for copula in (PlainClayton(1.3), bc.copulas.Clayton(1.3))
        )
        np.testing.assert_allclose(ours, known, rtol=0.01)


def test_the_prior_on_tau_is_derived():
    density = density_of(next(Morgenstern().all_parameters()), 2, flat=False)
    theta = np.linspace(-0.95, 0.95, 9)
    exact = np.pi / 9 * np.cos(np.pi * theta / 9) / (2 * math.sin(np.pi / 9))
    np.testing.assert_allclose(np.exp(density.logp(theta)), exact, rtol=0.02)
    mass = integrate.quad(lambda x: np.exp(density.logp(np.array([x])))[0], -1, 1, limit=200)[0]
    assert mass == pytest.approx(1, 1e-3)


def test_what_is_not_defined_is_refused():
    x = np.random.default_rng(1).normal(size=(50, 3))
    with pytest.raises(bc.InputError, match="only two factors"):
        bc.Model(bc.margins.Empirical(), Morgenstern()).mle(x)
    with pytest.raises(bc.InputError, match="no default prior"):
        bc.Model(bc.margins.Empirical(), PlainClayton()).fit(x)
    with pytest.raises(bc.InputError, match=r"tau from -0\.222 to 0\.222"):
        Morgenstern.from_tau(0.5)
    with pytest.raises(bc.InputError, match="below the lowest"):
        bc.Model(LogLogistic()).fit(x)


@pytest.mark.parametrize("shape", [0.9, 1.2, 4.0])
def test_a_margins_quantiles_and_tail_are_derived(shape):
    risk, law = bc.Model({"x": LogLogistic(2, shape)}).risk(bc.Line("x"), 0.99, 0.99), stats.fisk(shape, 0, 2)
    beyond = (
        integrate.quad(lambda y: law.isf(np.exp(y)) * np.exp(y), -200, math.log(0.01))[0]
        if shape > 1
        else np.inf
    )
    np.testing.assert_allclose(risk.summary()["predictive"], [law.ppf(0.99), beyond / 0.01], rtol=1e-5)


STUDY = """
[data]
file = "losses.csv"
change = "none"
[model]
margin = "log_logistic"
candidates = ["quick_joe", "morgenstern"]
[positions.a]
type = "line"
factor = "a"
[positions.b]
type = "floor"
factor = "b"
strike = 1
side = "short"
[risk]
paths = 256
[sampler]
draws = 20
chains = 2
"""


@pytest.mark.slow
def test_a_study_takes_them_and_its_fit_opens_only_once_they_are_imported(tmp_path):
    x = bc.Model(dict.fromkeys("ab", LogLogistic(1, 4)), QuickJoe(2.0)).sample(300, seed=1)
    x.to_csv(tmp_path / "losses.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    result = bc.run_study(tmp_path / "study.toml", out=tmp_path / "out", workers=1)
    assert result["tables"]["comparison"][0]["model"] == "QuickJoe" and result["report"].is_file()
    path = next((tmp_path / "out" / "fits").glob("quickjoe*.nc"))
    row = bc.load(path).summary().loc["copula_theta"]
    assert abs(row["mean"] - 2) < 3 * row["sd"]
    code = f"import bayescop; bayescop.load({str(path)!r})"
    told = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert f"First import {__name__!r}" in told


def test_the_recipe_of_release_0_1_works_with_its_private_names(tmp_path):
    from bayescop._family import Parameter, family
    from bayescop.special import xp

    @family
    class FGM(bc.copulas.Copula):
        theta: float | None = None
        _parameters: ClassVar = {"theta": Parameter(-1.0, 1.0)}
        _strength: ClassVar = "theta"

        def _logpdf(self, v, d):
            return xp.log1p(self.theta * xp.tanh(v[0] / 2) * xp.tanh(v[1] / 2))

        def _conditional(self, a, b, given=0):
            return Morgenstern._conditional(self, a, b, given)

    @family
    class Shifted(bc.margins.Laplace):
        def _terms(self, x):
            return super()._terms(x - 1)

        def _quantile(self, v):
            return 1 + super()._quantile(v)

    assert FGM(0.8).tau() == pytest.approx(1.6 / 9, abs=1e-5) and Shifted(0, 1).ppf(0.5) == pytest.approx(1)
    x = Shifted(0, 1).ppf(FGM(0.8).sample(500, seed=1))
    bc.Model(Shifted(0, 1), FGM()).fit(x, seed=1, draws=100, progress=False).save(tmp_path / "fit.nc")
    row = bc.load(tmp_path / "fit.nc").summary().loc["copula_theta"]
    assert abs(row["mean"] - 0.8) < 3 * row["sd"]


def test_a_location_and_scale_need_no_declaring_and_a_generator_may_divide_by_its_argument():
    xp = bc.extend.xp

    @bc.extend.family
    class Logistic(bc.extend.LocationScale):
        def standard_logit_cdf_and_logpdf(self, z):
            return z, -xp.softplus(z) - xp.softplus(-z)

    @bc.extend.family
    class AliMikhailHaq(bc.extend.Archimedean):
        theta: float | None = None
        parameters: ClassVar = {"theta": bc.extend.Parameter(0.0, 1.0)}

        def generator(self, t):
            return (1 - self.theta) / (xp.exp(t) - self.theta)

    x = bc.Model(dict.fromkeys("ab", Logistic(1, 2)), AliMikhailHaq(0.7)).sample(600, seed=1)
    best = bc.Model(Logistic(), AliMikhailHaq()).mle(x)
    assert (abs(best.params - [1, 1, 2, 2, 0.7]) < 3.5 * best.se).all()
