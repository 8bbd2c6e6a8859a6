"""A structured correlation is the full matrix that it stands for."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import Blocks, Equicorrelation, Factors, Gaussian, SkewT, StudentT
from bayescop.inference.loadings import Loadings
from bayescop.tape import build_program

LOADINGS = np.array([[0.7, 0.2], [0.5, -0.4], [0.6, 0.5], [-0.3, 0.4], [0.8, 0.0], [0.1, 0.99]])
SECTORS = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]


def with_ones(matrix):
    return np.where(np.eye(len(matrix)), 1.0, matrix)


def by_sector(members, within, between):
    root = np.sqrt(within)[members]
    return with_ones(np.outer(root, root) * np.array(between)[np.ix_(members, members)])


CASES = [
    (Equicorrelation(-0.15), with_ones(np.full((6, 6), -0.15))),
    (Factors(2, LOADINGS), with_ones(LOADINGS @ LOADINGS.T)),
    (
        Blocks(list("zazzma"), [0.6, 0.0, 0.5], SECTORS),
        by_sector([0, 1, 0, 0, 2, 1], [0.6, 0.0, 0.5], SECTORS),
    ),
    (
        Blocks([7, 7, 3, 3, 3, 7], {3: 0.2, 7: 0.9}, -0.4),
        by_sector([0, 0, 1, 1, 1, 0], [0.9, 0.2], [[1, -0.4], [-0.4, 1]]),
    ),
]


@pytest.mark.parametrize(("structure", "matrix"), CASES, ids=["equal", "factors", "blocks", "two blocks"])
@pytest.mark.parametrize("family", [Gaussian, lambda rho: StudentT(rho, 4), lambda rho: SkewT(rho, -0.7, 4)])
def test_a_structure_has_the_density_of_its_matrix(structure, matrix, family):
    u = np.random.default_rng(1).uniform(1e-6, 1 - 1e-6, (30, 6))
    for axes in ([0, 1, 2, 3, 4, 5], [5, 0, 2], [1, 5]):
        ours, full = family(structure).of_factors(axes), family(matrix[np.ix_(axes, axes)])
        np.testing.assert_allclose(ours.logpdf(u[:, axes]), full.logpdf(u[:, axes]), atol=1e-9)
    root = structure.correlate(np.eye(9), 6)
    np.testing.assert_allclose(root @ root.T, matrix, atol=1e-12)


def test_sectors_are_matched_to_columns_by_name():
    copula = Gaussian(Blocks({"c": "oil", "a": "banks", "b": "oil"}, {"oil": 0.8, "banks": 0.5}, 0.0))
    model = bc.Model(dict.fromkeys("abc", bc.margins.Normal(0, 1)), copula)
    found = model.risk({"b": bc.Linear("b", 1), "c": bc.Linear("c", 1)}, var=0.99).var.item()
    assert found == pytest.approx(np.sqrt(3.6) * stats.norm.ppf(0.99), rel=1e-4)


@pytest.mark.parametrize(("d", "k"), [(3, 1), (3, 2), (4, 3)])
def test_the_loadings_prior_is_normalised_and_uniform_whatever_the_data(d, k):
    rng = np.random.default_rng(2)
    block = Loadings(rng.uniform(-0.4, 0.4, (d, k)))
    z = pt.vector("z", shape=(block.size,))
    mapped = block.forward(z)
    program = build_program(
        z, block.size, {"value": mapped.value, "log": mapped.log_prior + mapped.log_jacobian}
    )
    drawn = block.draw(rng, 40_000)
    assert stats.kstest(np.linalg.norm(drawn[:, 0], axis=1) ** k, "uniform").pvalue > 0.01
    points = block.inverse(drawn)
    found = program.evaluate(["value", "log"], points)
    np.testing.assert_allclose(found["value"] @ found["value"].mT, drawn @ drawn.mT, atol=1e-8)
    # Over draws of a density p, the mean of q / p is 1 for any density q.
    narrow = stats.norm(np.median(points, axis=0), 0.6 * stats.iqr(points, axis=0) / 1.35)
    ratios = np.exp(narrow.logpdf(points).sum(axis=1) - found["log"])
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios)) and stats.sem(ratios) < 0.04


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Blocks("abc"), "dict from column to sector"),
        (lambda: Blocks({"a": "x", "b": np.nan}), "sector of column 'b'"),
        (lambda: Blocks(["x", "x"]), "two or more sectors"),
        (lambda: Blocks(["x", "y"], [0.5, 0.5, 0.5]), "2 sectors need as many"),
        (lambda: Blocks(["x", "y"], {"x": 0.5}), "no value for 'y'"),
        (lambda: Blocks(["x", "y"], -0.1), "within must be at least 0"),
        (lambda: Blocks(["x", "y"], 0.5, SECTORS), "a matrix for 2 sectors"),
        (lambda: Blocks(["x", "y", "z"], 0.5, -0.6), "no correlation matrix"),
        (lambda: Factors(0), "count"),
        (lambda: Factors(1, LOADINGS), "one column for each of 1 factors"),
        (lambda: Factors(2, [[0.1, 0.1], [0.8, 0.7]]), "row 1 of loadings"),
        (lambda: Factors(1, bc.Prior("Normal", mu=0, sigma=1)), "take no Prior"),
    ],
)
def test_bad_structures_are_refused(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (Factors(2), "4 columns cannot determine"),
        (Blocks(["x", "y", "x"]), "joins 3 factors, but there are 4"),
        (Blocks({"a": 1, "b": 1, "c": 2}), "no sector for the column 'd'"),
        (Blocks(dict(zip("abcde", "xxyyy", strict=True))), "sectors of Blocks: 'e'"),
    ],
    ids=repr,
)
def test_a_structure_must_suit_the_data(structure, message):
    x = pd.DataFrame(special.ndtri(np.random.default_rng(3).random((50, 4))), columns=list("abcd"))
    with pytest.raises(bc.InputError, match=message):
        bc.Model(bc.margins.Normal(), Gaussian(structure)).mle(x)
