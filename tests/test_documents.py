"""The examples, and the Python in the README and the docs, run as they stand."""

import io
import re
import runpy
from pathlib import Path

import matplotlib
import pytest

from bayescop.core import outside

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LONG = dict.fromkeys(
    ["comparison.py", "minimum_cvar.py", "shared_prior.py"], pytest.mark.slow
) | dict.fromkeys(
    [
        "books.md",
        "forecasting.md",
        "insurance-year.md",
        "missing-data.md",
        "stress.md",
    ],
    pytest.mark.once,
)
EXAMPLES = [pytest.param(path, marks=LONG.get(path.name, ())) for path in sorted(ROOT.glob("examples/*.py"))]
pytestmark = [
    pytest.mark.filterwarnings("error::bayescop.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:Volatility clusters"),
]
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def forget_their_families(monkeypatch):
    monkeypatch.setattr(outside, "_CLASSES", dict(outside._CLASSES))


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs(path, capsys):
    for name in re.findall(r"^(?:import|from) (QuantLib|skfolio)", path.read_text(encoding="utf-8"), re.M):
        pytest.importorskip(name)
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.once
def test_the_tutorial_runs_in_a_kernel_and_shows_its_results(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    pages = "".join(each.get("text/html", "") for each in shown)
    assert "Backtest of" in pages and "predictive" in pages and "NOT CONVERGED" not in pages
    assert sum("image/png" in each for each in shown) == 2


WITH_CODE = [pytest.param(page, marks=LONG.get(page.name, ())) for page in PAGES if blocks(page)]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))  # as on Windows
    names = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), names)
    assert "bc" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_and_the_site_list_every_page():
    readme, site = (path.read_text(encoding="utf-8") for path in (PAGES[0], ROOT / "mkdocs.yml"))
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme or page.name not in site
    ] == []
