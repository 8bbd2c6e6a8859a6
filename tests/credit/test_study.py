import json
from pathlib import Path

import pytest

import bayescop as bc
from bayescop.cli import main

MODELS = Path(__file__).parents[2] / "models"
STUDY = """kind = "loans"
[data]
file = "counts.csv"
[book]
file = "loans.csv"
lgd = 0.5
group = "sector"
[model]
candidates = ["clayton", "gaussian"]
pd = { prior = "Beta", alpha = 1, beta = 9 }
[risk]
var = 0.99
draws = 16
tranches = [0, 0.1, 1]
"""
LOANS = "rating,exposure,sector\n" + "B,3,<b>oil</b>\nBB,5,$a_$\n" * 20


@pytest.fixture
def run(tmp_path, counts):
    def run(study=STUDY, loans=LOANS, *options):
        counts.to_csv(tmp_path / "counts.csv", index=False)
        (tmp_path / "loans.csv").write_text(loans)
        (tmp_path / "study.toml").write_text(study)
        return main(
            ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out"), "--workers", "1", *options]
        )

    return run


def result(folder):
    return json.loads((folder / "result.json").read_text())


def test_the_ready_made_book_gives_the_published_quantiles(tmp_path, reference):
    assert main(["run", str(MODELS / "loan_book.toml"), "--out", str(tmp_path)]) == 0
    found = {(row["model"], row["measure"]): row["predictive"] for row in result(tmp_path)["tables"]["risk"]}
    for row in reference("loan_book.csv").query("rho == 0.2").itertuples():
        assert found[row.copula, f"VaR {100 * row.level:g}%"] == pytest.approx(
            row.recomputed, rel=0.02, abs=1
        )


def test_a_study_learns_from_counts_and_gives_what_python_gives(run, tmp_path):
    assert run() == 0
    found, page = result(tmp_path / "out"), (tmp_path / "out" / "report.html").read_text()
    fit = bc.load(tmp_path / "out" / "fits" / f"{found['model']}.nc")
    book = bc.credit.LoanBook.from_table(bc.read_table(tmp_path / "loans.csv"), lgd=0.5)
    expected = fit.risk(book, var=0.99, draws=16).summary().loc["VaR 99%"]
    assert found["risk"]["VaR 99%"] == pytest.approx(expected.to_dict())
    assert "beta=9" in fit.priors["pd[B]"]
    assert "&lt;b&gt;oil" in page and "<b>oil" not in page
    assert {"capital", "contributions", "tranches", "comparison", "default_checks"} <= found["tables"].keys()


def test_sectors_and_a_random_loss_reach_the_book(run, tmp_path):
    study = """kind = "loans"
    [book]
    file = "loans.csv"
    pd = 0.05
    lgd = 0.5
    lgd_sd = 0.2
    [model]
    candidates = [{ family = "nested_clayton", within = [0.2, 0.5], between = 0.1 }]
    lgd_correlation = 0.4
    """
    assert run(study) == 0
    book = bc.credit.LoanBook(
        0.05, [3, 5] * 20, 0.5, sector=["oil", "tech"] * 20, lgd_sd=0.2, lgd_correlation=0.4
    )
    expected = book.risk(bc.copulas.Nested("clayton", within=[0.2, 0.5], between=0.1), var=0.99).var.item()
    assert result(tmp_path / "out")["risk"]["VaR 99%"]["predictive"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("study", "loans", "message"),
    [
        (STUDY, LOANS + "B,-1,x\n", "line 4, book: exposure is -1 in row 41"),
        (STUDY, LOANS + "AAA,1,x\n", "rating in row 41 of the book: 'AAA'"),
        (STUDY.replace("0.1, 1]", "10, 1]"), LOANS, "risk.tranches: The tranches' points must lie between"),
        (STUDY.replace('"clayton"', '"comonotone"'), LOANS, "no common factor"),
        (STUDY + "[loans.a]\nexposure = 1", LOANS, "Give the loans once"),
        ('kind = "loans"\n[loans.a]\npd = 2\nexposure = 1\nlgd = 1', LOANS, "loans.a: pd is 2"),
        ('kind = "loans"\n[loans.a]\npd = 0.1\nexposure = 1\nlgd = 1', LOANS, "candidates with numbers"),
    ],
    ids=range(7),
)
def test_a_fault_is_reported_with_its_place(run, capsys, study, loans, message):
    assert run(study, loans) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_the_ready_made_study_of_default_counts(shared, tmp_path):
    data = ["--data", str(shared / "sp_defaults.csv")]
    assert main(["run", str(MODELS / "loan_defaults.toml"), *data, "--out", str(tmp_path)]) == 0
    var = result(tmp_path)["risk"]["VaR 99.9%"]
    assert var["upper"] > 1.5 * var["lower"] and var["predictive"] > var["median"]
