"""Files as they come, in a study and its report."""

import json

import numpy as np
import pandas as pd
import pytest

from bayescop.runtime.errors import BayescopWarning, InputError
from bayescop.study import sources
from bayescop.study.context import Context
from bayescop.study.losses import with_loss_defaults
from bayescop.study.schema import Node

HOURS = pd.date_range("2024-10-25", "2024-11-05", freq="h", tz="UTC", name="time")
X = np.random.default_rng(1).normal(size=(2, HOURS.size))


@pytest.fixture
def rows_of(tmp_path):
    def rows_of(text, defaults=lambda node: node):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        node, context = defaults(Node.read(tmp_path / "study.toml")), Context(tmp_path, tmp_path)
        tables = sources.read_files(node.table("data"), context)
        return sources.observations_from(
            node.table("data"), sources.factors_of(node, tables), tables, context
        )

    return rows_of


@pytest.mark.filterwarnings("error")
def test_files_in_two_zones_are_joined_as_instants(rows_of, tmp_path):
    for name, zone, x in zip("ab", ("America/New_York", "Europe/London"), X, strict=True):
        pd.Series(x, HOURS.tz_convert(zone), name=name).to_csv(tmp_path / f"{name}.csv")
    rows = rows_of('[data]\nfiles = ["a.csv", "b.csv"]\nchange = "diff"\nfrom = 2024-10-26')
    np.testing.assert_allclose(rows.x, np.diff(X)[:, 23:])


def test_a_study_of_losses_says_how_to_take_a_long_tables_series(rows_of, tmp_path):
    days = pd.date_range("2020-01-01", periods=HOURS.size, name="date")
    gauges = pd.DataFrame(X.T, days, pd.Index(["north", "south"], name="site"))
    gauges.stack().rename("rain").to_csv(tmp_path / "rain.csv")
    study = '[data]\nfile = "rain.csv"\n{}\n[factors.south]'
    with pytest.warns(BayescopWarning), pytest.raises(InputError, match='set name_column = "site"'):
        rows_of(study.format(""), with_loss_defaults)
    np.testing.assert_allclose(rows_of(study.format('name_column = "site"'), with_loss_defaults).x, X[1:])


def test_a_code_is_named_before_a_scale_hides_it(rows_of, tmp_path):
    pd.Series(np.r_[X[0], -999], name="x").to_csv(tmp_path / "x.csv")
    with pytest.warns(BayescopWarning, match="'x' has -999 in 1 row"):
        rows_of('[data]\nfile = "x.csv"\n[factors.x]\nchange = "none"\nscale = 0.37')


def test_the_report_shows_what_the_screen_finds(bayescop, tmp_path):
    prices = pd.Series(50 * np.exp(0.01 * X[0].cumsum()), pd.bdate_range("2020-01-01", periods=HOURS.size))
    prices.iloc[-20:] = prices.iloc[-21]
    prices.rename("a").to_csv(tmp_path / "a.csv")
    (tmp_path / "study.toml").write_text(
        '[data]\nfile = "a.csv"\nchange = "log"\n[positions.a]\ntype = "stock"\nfactor = "a"\nvalue = 1\n'
        '[model]\nmargin = "normal"\n'
    )
    done = bayescop("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 1)
    stale = f"does not move in the 20 rows from {prices.index[-20].date()}"
    warnings = json.loads((tmp_path / "out" / "result.json").read_text(encoding="utf-8"))["warnings"]
    assert sum(stale in warning for warning in warnings) == 1
    assert stale in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert stale in " ".join(done.out.split())
