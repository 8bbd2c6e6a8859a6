"""What a notebook shows, and what a long job says."""

import html

import pandas as pd
import pytest

import bayescop as bc
from bayescop.runtime import progress

NAME = "<script>x</script> & $a$"
pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")


def test_every_display_keeps_users_text_as_text(moves):
    x = moves[:120].rename(columns={"stock": NAME})
    model = bc.Model(dict.fromkeys(x, bc.margins.Normal()), bc.copulas.Gaussian())
    book, fit = bc.Portfolio({NAME: bc.Linear(NAME, 1)}), model.fit(x, seed=1, progress=False)
    fixed = model.mle(x)
    backtest = bc.backtest.rolling({NAME: fixed.model}, x, book, window=100, progress=False)
    tables = [bc.compare({NAME: fit}, criteria=[]), fit.risk(book).contributions()]
    for thing in (model, bc.Ensemble({NAME: model}), book, fit, fixed, backtest, *tables):
        page = thing._repr_html_()
        assert "<script" not in page and html.escape(NAME) in page and "mathjax_ignore" in page
        assert len(page) < 8000


def test_a_display_has_the_figures_and_their_warning(fit, short_fit, book):
    risk = fit.risk(book)
    assert f"{risk.summary()['predictive'].iloc[0]:.4g}" in risk._repr_html_()
    assert "NOT CONVERGED" not in risk._repr_html_() + fit._repr_html_()
    for thing in (short_fit, short_fit.risk(book), short_fit.summary()):
        assert "NOT CONVERGED" in thing._repr_html_()


def test_a_comparison_is_compact_until_columns_are_picked(fit):
    table = bc.compare({"t": fit}, criteria=[])
    assert "<th>p_loo</th>" not in table._repr_html_() and "p_loo" in table._repr_html_()
    assert "<th>p_loo</th>" in table[["p_loo", "dse"]]._repr_html_()


def test_a_tie_beside_a_weight_of_zero_is_explained():
    from bayescop.comparison.table import about_ties

    table = pd.DataFrame(
        {"elpd_diff": [0, 9], "dse": [0, 6], "weight": [0.6, 0.4], "probability": [1.0, 0.0]}
    )
    assert "probability near 0" in about_ties(table)[0] and "stacking" not in about_ties(table)[0]
    assert about_ties(table.assign(dse=[0, 1])) == []


def test_a_long_job_says_how_much_is_left_and_a_short_one_nothing(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    job = progress.Progress("work", 10)
    with progress.muted():
        silent = progress.Progress("other", 10)
    for now[0] in (1.0, 30.0):
        job.advance()
        silent.advance()
    assert capsys.readouterr().err == "bayescop: work: 20%; about 2 min left\n"
