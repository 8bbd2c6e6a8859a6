import base64
import html
import json
import re
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import bayescop as bc

MODELS = Path(__file__).parents[2] / "models"


def result_in(folder):
    return json.loads((folder / "result.json").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_a_vine_and_a_nested_copula_are_compared_and_bounded(bayescop, write_study):
    nested = '{ family = "nested_gumbel", sectors = ["<i>", "b"] }'
    study = write_study('"gaussian", "clayton"', f'"vine", {nested}')
    assert bayescop("run", study, "--out", study.parent, "--workers", 1).code == 0
    tables, page = result_in(study.parent)["tables"], (study.parent / "report.html").read_text("utf-8")
    assert {row["model"] for row in tables["model_checks"]} == {"vine", "nested_gumbel"}
    assert all(row["best"] < row["fitted"] < row["worst"] for row in tables["bounds"])
    assert "Vines" in page and "<i>" not in page and "<b>x" not in page


def test_the_files_agree_with_the_saved_fit(finished):
    result, (stock, rate) = result_in(finished.folder), finished.names
    fit = bc.load(finished.folder / "fits" / f"{result['model']}.nc")
    expected = fit.risk({"s": bc.Stock(stock, 500), "b": bc.Linear(rate, -350)}).summary()["predictive"]
    assert result["risk"]["VaR 99%"]["predictive"] == pytest.approx(expected["VaR 99%"])
    assert list(pd.read_csv(finished.folder / "tables" / "capital.csv")["predictive"]) == pytest.approx(
        list(expected)
    )
    assert result["answer"].startswith(f"Over 1 trading day, VaR 99% is {expected['VaR 99%']:.2f} (90% band")
    assert "clayton" in finished.printed
    as_fitted, stressed = result["tables"]["stress"][:2]
    assert stressed["diversification"] < as_fitted["diversification"]


def test_users_text_stays_text(finished):
    page = (finished.folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "<b>x" not in page
    assert not re.search(r"""(src|href)=["'](?!data:|#)""", page)
    plots = "".join(base64.b64decode(x).decode() for x in re.findall(r"base64,([^\"]+)", page))
    for name in finished.names:
        assert html.escape(name) in page
        assert html.escape(name) in plots
    for path in (finished.folder / "tables").iterdir():
        assert not re.search(r'(^|,)"?=', path.read_text(encoding="utf-8-sig"), re.M)


def test_the_first_screen_says_what_the_figures_are_of(finished):
    brief = result_in(finished.folder)["brief"]
    assert brief["book"] == "2 positions: =stocks, bonds"
    assert brief["as_of"] == "2020-12-15" and brief["period"].startswith("1 trading day")
    assert brief["data"].endswith("249 rows, from 2020-01-02 to 2020-12-15")
    assert "Student t" in brief["model"] and brief["trust"].startswith("The fit converged, and")
    page = html.unescape((finished.folder / "report.html").read_text(encoding="utf-8"))
    top = page[: page.index("<nav>")]
    assert all(text in top for text in [*brief.values(), "levels.csv"])
    assert "the Gaussian copula with rho -0.5" in page and "exposure -350" in page
    assert "tail index" in page and "margin_nu" not in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.parametrize("width", [360, 1100])
def test_the_page_in_a_browser(finished, tmp_path, width):
    shutil.copy(finished.folder / "report.html", tmp_path)
    (tmp_path / "frame.html").write_text(f"""<iframe src="report.html" width="{width}" height="800" onload="
        const page = this.contentDocument, images = [...page.images], root = page.documentElement;
        document.title = [root.scrollWidth - root.clientWidth, images.filter(x => !x.naturalWidth).length,
                          images.length > 8, page.querySelectorAll('b, script').length]"></iframe>""")
    browser = ["chromium", "--headless", "--no-sandbox", "--allow-file-access-from-files"]
    browser += [f"--user-data-dir={tmp_path}/profile", "--disable-background-networking"]
    shown = subprocess.run(
        [*browser, "--dump-dom", tmp_path / "frame.html"], capture_output=True, timeout=120
    )
    assert b"<title>0,0,true,0</title>" in shown.stdout


@pytest.mark.slow
def test_a_new_position_costs_no_refit_but_a_new_prior_does(finished, bayescop, write_study):
    for old, new, reused in (
        ("value = 500", "value = 900", 2),
        ('"clayton"]', '{family="clayton", theta=1}]', 1),
    ):
        study = write_study(old, new)
        shutil.copytree(finished.folder, study.parent / "out")
        assert (
            bayescop("run", study, "--out", study.parent / "out", "--workers", 1).err.count("reusing")
            == reused
        )
        assert (
            result_in(study.parent / "out")["tables"]["risk"] != result_in(finished.folder)["tables"]["risk"]
        )


def test_a_fit_that_did_not_converge_has_its_own_exit_code(bayescop, write_study):
    study = write_study(', "clayton"', "", "[sampler]\ndraws = 10\n")
    result = bayescop("run", study, "--out", study.parent, "--workers", 1)
    assert result.code == 3
    assert "NOT CONVERGED" in result.out
    assert result_in(study.parent)["answer"].startswith("NOT CONVERGED")
    assert not pd.read_csv(study.parent / "tables" / "capital.csv")["converged"].any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "exposure",
            "exposur",
            "line 17, positions.bonds.exposur: Unknown key 'exposur'. Did you mean 'exposure'?",
        ),
        ('"clayton"', '"claiton"', "Did you mean 'clayton'"),
        ('change = "log"', 'change = "log"\ncolumn = "<b>y $a$"', "Did you mean '<b>x $a$'"),
        ("[model]", "[risk]\nvar = 99\n[model]", "Did you mean 0.99"),
        ("levels.csv", "other.csv", "no file 'other.csv'"),
        ("rho = -0.5", "rho = -5", "rho must be above -1"),
        ("[data]", "[data", "not valid TOML"),
    ],
)
def test_a_fault_is_one_line_before_any_fit(bayescop, write_study, old, new, message):
    study = write_study(old, new)
    result = bayescop("run", study, "--out", study.parent / "out")
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert message in result.err
    assert not (study.parent / "out").exists()


def test_init_writes_a_study_for_the_data(bayescop, write_study, tmp_path):
    from bayescop.study.context import Context
    from bayescop.study.portfolio import keys as portfolio
    from bayescop.study.schema import Node

    data, path = write_study().with_name("levels.csv"), tmp_path / "mine.toml"
    assert "日経平均" in bayescop("inspect", data).out
    assert bayescop("init", data, "--out", path).code == 0
    assert [factor["change"] for factor in tomllib.loads(path.read_text())["factors"].values()] == [
        "log",
        "diff",
    ]
    assert len(portfolio.read(Node.read(path), Context(tmp_path, tmp_path)).candidates) == 8
    assert bayescop("init", data, "--out", path).code == 2


def test_a_backtest_writes_its_report(bayescop, write_study):
    study = write_study(', "clayton"', "", '[backtest]\nwindow = 200\nrefit = "quarterly"\n')
    result = bayescop("backtest", study, "--out", study.parent, "--workers", 1)
    assert result.code == 0
    assert "In 49 days" in result.out
    rows = result_in(study.parent)["tables"]["var_tests"]
    assert [row["model"] for row in rows] == [
        "gaussian",
        "historical",
        "variance-covariance",
        "filtered historical",
        "exponential weights",
    ]
    assert len(pd.read_csv(study.parent / "tables" / "forecasts.csv")) == 49 * 5 * 3


def test_ctrl_c_stops_cleanly(write_study):
    study = write_study(more="[sampler]\ndraws = 200000\n")
    words = [sys.executable, "-m", "bayescop", "run", study, "--out", study.parent / "out"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        assert "fitting" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert not [path for path in study.parent.glob("out/**/*") if path.is_file()]


def test_help_and_import_do_not_load_pymc():
    code = (
        "import sys, bayescop.cli; bayescop.cli._parser().format_help(); bayescop.copulas.Gumbel(2).tau(); "
    )
    code += "sys.exit('pymc' in sys.modules or 'pytensor' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.once
def test_the_demo_sets_the_truth_beside_the_bands(bayescop, tmp_path):
    result = bayescop("demo", "--out", tmp_path, "--workers", 1)
    assert result.code == 0
    assert "simulated" in result.out
    row = next(x for x in result_in(tmp_path)["tables"]["risk"] if x["model"] == "t")
    assert row["true"] == pytest.approx(26.0, rel=0.015)
    assert row["lower"] < row["true"] < row["upper"]


@pytest.mark.slow
def test_crises_take_diversification_from_a_half_to_a_fifth(bayescop, shared, tmp_path):
    assert bayescop("run", MODELS / "stock_bond_stress.toml", "--data", shared, "--out", tmp_path).code == 0
    shares = [row["diversification"] for row in result_in(tmp_path)["tables"]["stress"][:4]]
    assert shares == pytest.approx([0.5, 0.2, 0.2, 0.2], abs=0.06)


@pytest.mark.slow
def test_two_downloads_join_as_they_are(bayescop, shared, tmp_path):
    files = ["--data", shared / "japan_2007_2012.csv", "--data", shared / "raw" / "mof_jgbcm_all_sjis.csv"]
    assert bayescop("run", MODELS / "stock_bond_two_files.toml", *files, "--out", tmp_path).code == 0
    assert result_in(tmp_path)["risk"]["VaR 99%"]["predictive"] > 0
