"""Studies of extremes, of insurance lines and of capital by formula, on simulated data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescop as bc

MODELS = Path(__file__).parents[2] / "models"
MAXIMA = """kind = "extremes"
[data]
file = "claims.csv"
[factors.loss]
[factors.alae]
[model]
method = "maxima"
block = 10
per_year = 20
"""
TREE = """kind = "capital"
[nodes.total]
parts = ["<b>a $x$", "b", "c"]
correlation = 0.5
[leaves]
"<b>a $x$" = 3
b = 4
c = 0
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("losses")
    margins = {"loss": bc.margins.GPD(40_000, 0.5), "alae": bc.margins.GPD(7000, 0.2)}
    x = pd.DataFrame(bc.Model(margins, bc.copulas.Gumbel(1.5)).sample(400, seed=1))
    x.to_csv(folder / "claims.csv", index=False)
    x.assign(loss=x["loss"].clip(upper=4e5), censored=1 * (x["loss"] > 4e5)).to_csv(
        folder / "loss_alae.csv", index=False
    )
    days = pd.Timestamp("2000-01-01") + pd.to_timedelta(
        np.sort(np.random.default_rng(1).integers(3650, size=400)), "D"
    )
    pd.DataFrame({"date": days, "loss": x["loss"] / 1e4}).to_csv(folder / "danish_fire.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def run(bayescop, folder):
    def run(text, name="study", data=folder):
        (folder / f"{name}.toml").write_text(text, encoding="utf-8")
        done = bayescop(
            "run", folder / f"{name}.toml", "--data", data, "--out", folder / name, "--workers", 1
        )
        if done.code != 2:
            done.result = json.loads((folder / name / "result.json").read_text(encoding="utf-8"))
        return done

    return run


def model(name):
    return (MODELS / f"{name}.toml").read_text(encoding="utf-8")


def column(done, table, *keys, of="predictive"):
    return pd.DataFrame(done.result["tables"][table]).set_index(list(keys))[of]


@pytest.fixture(scope="module")
def fires(run):
    return run(model("fire_losses"), "fires")


def test_the_fire_study_gives_its_saved_fits_figures(fires, folder):
    fit = bc.load(folder / "fires" / "fits" / "peaks.nc")
    assert fires.code == 0
    assert column(fires, "return_levels", "years")[200] == fit.return_levels(200)["predictive"].item()
    yearly = column(fires, "yearly_risk", "measure", "basis")["VaR 99.5%"]
    assert yearly["net"] == pytest.approx(max(yearly["gross"] - 200, 50))
    assert 10 in column(fires, "stability", "parameter", "threshold", of="median")["xi"].index
    assert fires.result["p_infinite_es"] == fit.p_infinite_es


@pytest.mark.slow
def test_a_fit_that_did_not_converge_says_so_when_it_is_reused(run):
    study = model("fire_losses") + "draws = 20\ntune = 20\n"
    first, again = run(study, "short"), run(study, "short")
    assert "reusing" in again.err
    assert (first.code, again.code) == (3, 3)
    assert again.result["answer"].startswith("NOT CONVERGED")
    assert again.result["warnings"][0].startswith("The fit did not converge")


@pytest.mark.slow
def test_a_study_of_componentwise_maxima(run, folder):
    done = run(MAXIMA, "maxima")
    fit = bc.load(folder / "maxima" / "fits" / "maxima.nc")
    assert len(fit.data) == 40
    assert (
        column(done, "return_levels", "factor", "years").to_dict()
        == fit.return_levels()["predictive"].to_dict()
    )
    assert "Pickands" in (folder / "maxima" / "report.html").read_text(encoding="utf-8")


@pytest.mark.once
def test_the_claims_study_sets_the_copula_beside_the_formula(run, folder):
    done = run(
        model("claims_expenses")
        .replace(', "galambos", "gaussian"', "")
        .replace("es = 0.99\npaths = 2048", "paths = 256"),
        "claims",
    )
    assert done.code == 0
    fit, table = bc.load(folder / "claims" / "fits" / "gumbel.nc"), column(done, "formula", "basis", "method")
    lines = {name: bc.Line(name) for name in fit.factors}
    a, b = (fit.risk(line, 0.995).summary()["predictive"].item() for line in lines.values())
    assert table["gross", "copula"] == pytest.approx(fit.risk(lines, 0.995).summary()["predictive"].item())
    assert table["gross", "formula, given correlation"] == pytest.approx(np.sqrt(a * a + b * b + 0.5 * a * b))
    assert table["net", "simple sum"] == pytest.approx(min(a, 500) + 0.7 * b, rel=1e-4)
    assert table["net", "copula"] == done.result["risk"]["VaR 99.5%"]["predictive"] < table["gross", "copula"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fire_losses", "claims_expenses"])
def test_the_ready_made_studies_run_on_their_real_data(run, shared, name):
    done = run(model(name), name, shared)
    assert (done.code, done.result["converged"]) == (0, True)


def test_the_draft_solvency_tree_is_the_papers(run):
    done = run(model("solvency2_2010_draft"))
    found = column(done, "capital", "node")

    def root(names, pairs, rest=0.0):
        matrix = np.full((len(names),) * 2, rest) + (1 - rest) * np.eye(len(names))
        for (i, j), value in pairs.items():
            matrix[i, j] = matrix[j, i] = value
        return np.sqrt(found[names] @ matrix @ found[names])

    basic = root(
        ["market", "default", "life", "health", "non-life"], {(1, 4): 0.5, (2, 4): 0, (3, 4): 0}, 0.25
    )
    natural = root(["windstorm", "earthquake", "flood", "hail", "subsidence"], {(0, 2): 0.25, (0, 3): 0.25})
    assert found["total"] == pytest.approx(basic + 5 + 25 - 40)
    assert found["non-life"] == pytest.approx(root(["premium, reserve and lapse", "catastrophe"], {}, 0.25))
    assert found["catastrophe"] == pytest.approx(np.hypot(natural, found["man-made"]))
    assert "not the rules in force" in done.result["title"]


def test_a_leaf_may_be_a_years_total(run, folder):
    claims = bc.margins.Gamma(1, 2).sample(100, seed=1)
    fit = bc.Model({"x": bc.margins.Gamma()}).fit({"x": claims}, seed=1, progress=False)
    events = bc.counts.Poisson().fit([48, 52], seed=1)
    fit.save(folder / "sizes.nc")
    events.save(folder / "counts.nc")
    leaves = """[leaves]
b = 0
c = 0
[leaves."<b>a $x$"]
type = "fit"
file = "sizes.nc"
events = "counts.nc"
less_expected = true
var = 0.99
positions.x = { type = "line", factor = "x" }
"""
    done = run(TREE[: TREE.index("[leaves]")] + leaves)
    expected = fit.risk(bc.Line("x"), var=0.99, events=events).less_expected().summary()["predictive"].item()
    assert done.result["capital"]["predictive"] == pytest.approx(expected)


def test_leaves_from_a_saved_fit_and_from_files(run, fires, folder):
    (folder / "zones.csv").write_text("zone,insured,factor\n01,100,3\n02,100,4\n")
    (folder / "between.csv").write_text("zone,02,01\n01,0,1\n02,1,0\n")
    (folder / "risks.csv").write_text("x,y,insured\n0,0,5\n200,0,6\n900,0,7\n")
    leaves = """[leaves]
"<b>a $x$" = { type = "fit", file = "fires/fits/peaks.nc", per = "year", var = 0.995 }
b = { type = "windstorm", zones = "zones.csv", correlation = "between.csv", q = 0.1 }
c = { type = "fire_accumulation", risks = "risks.csv" }
"""
    done = run(TREE[: TREE.index("[leaves]")].replace("0.5", "1") + leaves)
    for figure in ("predictive", "upper"):
        fitted = column(fires, "yearly_risk", "measure", "basis", of=figure)["VaR 99.5%", "gross"]
        assert done.result["capital"][figure] == pytest.approx(fitted + 1.2 * 50 + 11)
    assert "<b>" not in (folder / "study" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("study", "old", "new", "message"),
    [
        (
            TREE,
            "0.5",
            "-0.9",
            "line 2, nodes.total: The correlation matrix of 'total' is not positive semidefinite",
        ),
        (TREE, '"c"]', '"c", "total"]', "counted twice"),
        (TREE, '"c"]', '"cc"]', "Did you mean 'c'"),
        (TREE, "c = 0", "c = 0\nd = 1", "No node has 'd'"),
        (TREE, "b = 4", "b = -4", "line 7, leaves.b: The capital of 'b' is negative"),
        (TREE, "b = 4", 'b = { type = "factor_method", premiums = { 20 = 1 } }', "Unknown line '20'"),
        (TREE, "b = 4", 'b = { type = "fit", file = "none.nc", var = 0.9 }', "no file 'none.nc'"),
        (TREE, "0.5", '0.5\npairs = [["b", 0.1]]', "A pair is written"),
        (TREE, "nodes.total", "nodes.top", "no [nodes.total]"),
        (MAXIMA, "block = 10", "block = 100", "model: Too few maxima"),
        (MAXIMA, "block = 10", "threshold = 10", "Unknown key 'threshold'"),
        (MAXIMA, "[factors.loss]\n[factors.alae]", "", "no [factors]"),
        (model("fire_losses"), "threshold = 10", "threshold = 1e6", "above the data"),
        (
            model("fire_losses"),
            'business = "loss"',
            'business = "los"',
            "positions.fire.business: Unknown factor",
        ),
        (model("claims_expenses"), "ceded = 0.3", "ceded = 30", "ceded must be a fraction"),
        (
            model("claims_expenses"),
            "correlation = 0.25",
            "correlation = 2",
            "formula.correlation: The correlation",
        ),
    ],
    ids=lambda text: text if len(text) < 30 else "",
)
def test_a_fault_is_given_with_its_place(run, study, old, new, message):
    done = run(study.replace(old, new))
    assert done.code == 2
    assert message in done.err


FLOORED = """kind = "insurance"
[data]
file = "floored.csv"
[factors.loss]
"""


@pytest.fixture(scope="module")
def floored(folder):
    """Simulated Pareto losses, recorded from 1 up."""
    losses = np.random.default_rng(1).uniform(size=300) ** -0.6
    pd.DataFrame({"loss": losses}).to_csv(folder / "floored.csv", index=False)
    return losses


def test_a_refuted_answer_says_so_everywhere_and_exits_as_usual(run, folder, floored):
    done = run(FLOORED + 'margin = "lognormal"', "refuted")
    page = (folder / "refuted" / "report.html").read_text(encoding="utf-8")
    assert done.code == 0 and done.result["refuted"] is True
    assert done.result["answer"].startswith("REFUTED") and "too low" in done.result["warnings"][0]
    assert 'class="answer failed">REFUTED' in page and "Warning: REFUTED" in done.out
    assert column(done, "capital", "measure", of="refuted").all()


@pytest.mark.slow
def test_margins_are_chosen_by_default_and_the_choice_is_reused(run, floored):
    done, again = run(FLOORED, "chosen"), run(FLOORED, "chosen")
    row = done.result["risk"]["VaR 99.5%"]
    by_hill = 200 ** np.log(floored).mean()
    assert done.result["refuted"] is False and row["lower"] < by_hill < row["upper"]
    assert " from 1" in done.result["margins"]["loss"].replace("0.99", "1")
    assert "reusing the saved choice" in again.err
    assert again.result["tables"]["margin_choice"] == done.result["tables"]["margin_choice"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('margin = ["spliced"]', "need a family"),
        ('margin = ["gpd", "lognorml"]', "lognormal"),
        ('margin = "auto"\n[model]\nmethod = "ranks"', "none to choose"),
        ("scale = -1", "Record losses as positive"),
    ],
)
def test_a_choice_that_cannot_be_made_is_refused(run, floored, more, message):
    done = run(FLOORED + more)
    assert done.code == 2 and message in done.err


@pytest.mark.once
def test_the_gross_figure_is_averaged_as_the_net_one_is(run):
    cover = '[positions.all]\ntype = "quota_share"\nbusiness = "loss"\nceded = 0.5\n'
    models = '[model]\nmargin = "gpd"\ncandidates = ["gumbel", "gaussian"]\nuse = "probability"\n'
    done = run(
        f'kind = "insurance"\n[data]\nfile = "claims.csv"\n[factors.loss]\n[factors.alae]\n{cover}{models}'
    )
    gross, net = (done.result[key]["VaR 99.5%"]["predictive"] for key in ("gross", "risk"))
    assert gross == pytest.approx(2 * net)


def test_the_terminal_says_what_each_table_of_extremes_is_for(fires):
    assert "For one row of the data" in fires.out and "For the largest loss of a year" in fires.out
