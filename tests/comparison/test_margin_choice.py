import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop.margins import Empirical, Laplace, LogNormal, Normal, Spliced

ALONE = {"workers": 1, "progress": False}


def test_each_column_gets_its_own_family_by_its_exact_score():
    x = pd.DataFrame({"thin": Normal(0, 1).sample(400, seed=1), "peaked": Laplace(0, 1).sample(400, seed=2)})
    chosen = bc.choose_margins(x, ["normal", Laplace()], **ALONE)
    assert chosen == {"thin": Normal(), "peaked": Laplace()}
    rests = [np.delete(x["thin"].to_numpy(), k) for k in range(400)]
    laws = stats.t(398, np.mean(rests, axis=1), np.std(rests, axis=1, ddof=1) * np.sqrt(1 + 1 / 399))
    assert chosen.table.loc[("thin", "normal"), "elpd_loo"] == pytest.approx(
        laws.logpdf(x["thin"]).sum(), abs=0.2
    )


@pytest.mark.once
def test_a_heavy_tail_is_spliced_to_a_light_body_in_any_unit():
    x = Spliced(LogNormal(0, 0.4), 1.7, 2.0, 0.5, 0.1).sample(800, seed=1)
    chosen = bc.choose_margins(
        pd.DataFrame({"x": x, "cents": 100 * x[::-1]}), ["lognormal", "spliced"], **ALONE
    )
    assert chosen["x"].threshold == pytest.approx(1.7, rel=0.1)
    assert chosen["cents"].threshold == pytest.approx(100 * chosen["x"].threshold)
    assert "refuted" in chosen.table.loc[("x", "lognormal"), "verdict"]


def test_it_says_when_no_candidate_suits():
    x = pd.DataFrame({"x": stats.t(2).rvs(1000, random_state=1)})
    with pytest.warns(
        bc.BayescopWarning, match="No candidate margin suits 'x': the best, normal, is refuted"
    ):
        chosen = bc.choose_margins(x, ["normal", "lognormal"], **ALONE)
    assert "negative" in chosen.table.loc[("x", "lognormal"), "verdict"]


@pytest.mark.parametrize(
    ("candidates", "message"), [("t", "a list"), ([], "need a family"), ([Empirical()], "no density")]
)
def test_candidates_that_cannot_be_scored_are_refused(moves, candidates, message):
    with pytest.raises(bc.InputError, match=message):
        bc.choose_margins(moves, candidates)


@pytest.mark.slow
def test_the_band_on_the_danish_losses_holds_their_own_figure(shared):
    x = pd.read_csv(shared / "danish_fire.csv")[["loss"]]
    risk = bc.Model(bc.choose_margins(x, **ALONE)).fit(x, seed=1, progress=False).risk(bc.Line("loss"), 0.995)
    row = risk.summary().iloc[0]
    assert row["lower"] < 38.2 < row["upper"] and risk.refuted is False
