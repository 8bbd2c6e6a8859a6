"""Vines with numbers, against pyvinecopulib and against the Gaussian copula that a Gaussian vine is."""

import itertools

import mpmath as mp
import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import (
    DCC,
    Clayton,
    Comonotone,
    Frank,
    Galambos,
    Gaussian,
    Gumbel,
    Independence,
    StudentT,
    Vine,
)
from bayescop.copulas.points import PathUniforms
from bayescop.copulas.vines.steps import pair_step

THEIRS = {
    "indep": [],
    "gaussian": [-0.4],
    "student": [0.5, 4.5],
    "frank": [3.0],
    "clayton": [0.8],
    "gumbel": [1.5],
    "joe": [1.6],
    "bb1": [0.5, 1.3],
    "bb7": [1.4, 0.6],
    "tawn": [0.4, 0.9, 1.8],
}


def their_vine(d, trees, seed):
    rng, names = np.random.default_rng(seed), list(THEIRS)

    def pair(k):
        given = {"parameters": np.array(THEIRS[names[k]])[:, None]} if k else {}
        return pv.Bicop(
            family=getattr(pv.BicopFamily, names[k]), rotation=90 * int(rng.integers(4)) * (k > 3), **given
        )

    u = np.asfortranarray(rng.random((40, d)))  # a search on noise gives a random structure
    matrix = pv.Vinecop.from_data(
        u, controls=pv.FitControlsVinecop(family_set=[pv.BicopFamily.gaussian], trunc_lvl=trees)
    ).matrix
    return pv.Vinecop.from_structure(
        matrix=matrix,
        pair_copulas=[[pair(int(k)) for k in rng.integers(10, size=d - 1 - t)] for t in range(trees)],
    )


@pytest.mark.parametrize(
    ("d", "trees", "seed"), [(2, 1, 1), (4, 3, 2), (6, 5, 3), (8, 2, 4), (9, 1, 5), (7, 4, 6)]
)
def test_it_agrees_with_pyvinecopulib_both_ways(d, trees, seed):
    theirs = their_vine(d, trees, seed)
    ours, w = (
        Vine.from_pyvinecopulib(theirs),
        np.asfortranarray(np.random.default_rng(seed).uniform(0.02, 0.98, (200, d))),
    )
    u = theirs.inverse_rosenblatt(w)
    np.testing.assert_allclose(ours.inverse_rosenblatt(w), u, atol=1e-7)
    np.testing.assert_allclose(ours.rosenblatt(u), theirs.rosenblatt(u), atol=1e-7)
    np.testing.assert_allclose(ours.logpdf(u), np.log(theirs.pdf(u)), atol=1e-7)
    np.testing.assert_allclose(ours.to_pyvinecopulib().pdf(u), theirs.pdf(u), rtol=1e-9)
    order = np.random.default_rng(seed).permutation(d).tolist()
    exchanged = Vine(
        edges={
            (b, a, *given): pair.of_factors([1, 0])
            for (a, b, *given), pair in zip(ours.edges, ours.pairs, strict=True)
        }
    )
    np.testing.assert_allclose(
        exchanged.of_factors(order).to_pyvinecopulib().pdf(u[:, order]), theirs.pdf(u), rtol=1e-7
    )


def gaussian_vine(edges, matrix):
    precisions = (np.linalg.inv(matrix[np.ix_(edge, edge)]) for edge in edges)
    return Vine(edges=edges, pairs=[Gaussian(-p[0, 1] / np.sqrt(p[0, 0] * p[1, 1])) for p in precisions])


MATRIX = np.corrcoef(np.random.default_rng(3).normal(size=(6, 14)) + np.random.default_rng(4).normal(size=14))


@pytest.fixture(scope="module")
def gaussian():
    return gaussian_vine(Vine.from_pyvinecopulib(their_vine(6, 5, 3)).edges, MATRIX)


def test_the_density_is_right_in_the_far_tails(gaussian):
    v = np.random.default_rng(1).normal(0, 200, (6, 30))
    np.testing.assert_allclose(
        gaussian.logpdf_at_logits(v, 6), Gaussian(MATRIX).logpdf_at_logits(v, 6), rtol=1e-7
    )
    # Clayton's copula is the vine of Clayton pairs with theta / (1 + k theta) in tree k + 1.
    clayton, u = Vine.d_vine([1, 2, 0], [Clayton(2), Clayton(2), Clayton(2 / 3)]), [1e-200, 3e-190, 1e-250]
    with mp.workdps(50):
        expected = mp.log(
            15 * mp.fprod(mp.mpf(x) ** -3 for x in u) * (mp.fsum(mp.mpf(x) ** -2 for x in u) - 2) ** -3.5
        )
    assert clayton.logpdf(u) == pytest.approx(float(expected), rel=1e-12)


def test_any_factor_can_be_the_given_one(gaussian):
    rng, n = np.random.default_rng(1), 120_000
    axis, points = rng.integers(6, size=n), PathUniforms(rng.random((9, n)), 6)
    x = special.ndtri(special.expit(gaussian.logits_given(axis, np.full(n, -6.0), points)))
    for j in range(6):
        np.testing.assert_allclose(
            x[:, axis == j].mean(axis=1), MATRIX[j] * special.ndtri(special.expit(-6)), atol=0.03
        )
        np.testing.assert_allclose(
            np.cov(x[:, axis == j]), MATRIX - np.outer(MATRIX[j], MATRIX[j]), atol=0.035
        )


def test_pairs_beyond_the_first_tree_have_their_measures(gaussian):
    pair = [tuple(map(str, gaussian.edges[-1][:2]))]
    for measure in (bc.dependence.summary, bc.dependence.tail):
        ours, expected = (measure(copula, pairs=pair) for copula in (gaussian, Gaussian(MATRIX)))
        np.testing.assert_allclose(ours["value"], expected["value"], atol=0.003)
        assert "simulated" in ours.attrs["notes"][0]
    assert gaussian.cdf([0.4] * 6) == pytest.approx(Gaussian(MATRIX).cdf([0.4] * 6), rel=0.01)


@pytest.mark.parametrize("held", [[0, 1, 2, 3, 4, 5], [4, 1, 2], "joined", "apart"], ids=str)
@pytest.mark.parametrize("options", [{}, {"given": bc.Below("3", quantile=0.02)}, {"horizon": 3}], ids=str)
def test_risk_on_any_of_the_factors(gaussian, held, options):
    held = {"joined": gaussian.edges[0], "apart": gaussian.edges[-1][:2]}.get(str(held), held)
    book, margins = {str(j): bc.Linear(str(j), 2.5 - j) for j in held}, [bc.margins.StudentT(0, 1, 4)] * 6
    ours, expected = (
        bc.Model(margins, copula).risk(book, seed=1, paths=1 << 16, **options)
        for copula in (gaussian, Gaussian(MATRIX))
    )
    np.testing.assert_allclose(ours.summary()["predictive"], expected.summary()["predictive"], rtol=0.02)


@pytest.mark.parametrize(
    "pair",
    [
        StudentT(0.6, 4),
        Gaussian(-0.7),
        Frank(-90),
        Frank(0.01),
        Gumbel(1),
        Gumbel(9).flip(0),
        Clayton(3).flip(),
    ],
    ids=repr,
)
def test_the_kernels_are_the_families_own_formulas(pair):
    a, w = np.array(list(itertools.product([-500, -60, -8, -1, 0.2, 3, 9, 45, 400], repeat=2))).T.copy()
    b = pair.conditional_quantile_logit(a, w, 1)
    np.testing.assert_allclose(
        pair_step(pair, a, w, 1, True), [b, pair.conditional_logit(b, a, 0)], rtol=1e-9, atol=1e-9
    )
    near = np.clip([a, w], -60, 60)
    expected = [
        pair.conditional_logit(*near[::-1], 1),
        pair.conditional_logit(*near, 0),
        pair.logpdf_at_logits(near, 2),
    ]
    np.testing.assert_allclose(pair.pair_terms(*near), expected, rtol=1e-8, atol=1e-8)


def test_any_pair_copula_may_be_on_an_edge():
    mixture = bc.copulas.Mixture([Clayton(2), Gumbel(2).flip(0)], [0.6, 0.4])
    vine = Vine.c_vine(list("abc"), [mixture, bc.copulas.SkewT(0.3, [-1, 0.5], 5), Galambos(0.8).flip(1)])
    u = vine.sample(1500, seed=1)
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    np.testing.assert_allclose(vine.inverse_rosenblatt(vine.rosenblatt(u[:20])), u[:20], atol=1e-7)
    with pytest.raises(bc.InputError, match=r"edge \(b, c \| a\)|edge \(a, [bc]\)"):
        vine.to_pyvinecopulib()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Vine(edges=[("a", "b"), ("b", "c"), ("c", "a")]),
            r"\(c, a\) repeats another or closes a cycle in tree 1",
        ),
        (lambda: Vine(edges=[("a", "b"), ("c", "d")]), "tree 1 of 4 factors needs 3 edges"),
        (
            lambda: Vine(edges=[(0, 1), (1, 2), (2, 3), (0, 2, 1), (0, 3, 2)]),
            r"\(0, 3 \| 2\) breaks the proximity",
        ),
        (lambda: Vine(edges=[(0, 1), (1, 3)]), "positions from 0 on"),
        (lambda: Vine.d_vine(list("aba")), "different factors"),
        (lambda: Vine.d_vine(list("abc"), [Independence()]), "3 edges need as many pairs"),
        (lambda: Vine.d_vine(list("ab"), Comonotone()), r"edge \(a, b\) has no density"),
        (lambda: Vine.d_vine(list("ab"), Gaussian(DCC())), "moves over time"),
        (lambda: Vine(["galambos"]), "families are names among.*'galambos'"),
        (lambda: Vine(trees=0), "trees"),
        (lambda: Vine().sample(3), "no pair copulas yet"),
        (lambda: Vine().flip(), "every rotation is tried"),
        (lambda: bc.copulas.Mixture([Vine(), Gaussian()]), "cannot be a vine"),
        (lambda: Vine.d_vine(list("ab"), Clayton(90)).to_pyvinecopulib(), r"edge \(a, b\)"),
        (lambda: Vine.d_vine(list("abx")).for_factors(list("abc")), "column in the edges.*'x'"),
    ],
)
def test_a_fault_is_named(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()
