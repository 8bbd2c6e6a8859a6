import numpy as np
import pandas as pd
import pytest

from bayescop.data import align, changes
from bayescop.runtime.errors import BayescopWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def table(days=(1, 2, 3), **columns):
    return pd.DataFrame(columns, index=pd.DatetimeIndex([f"2020-01-{day:02}" for day in days], name="date"))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("log", np.log([1.1, 0.9])), ("simple", [0.1, -0.1]), ("diff", [10, -11]), ("none", [110, 99])],
)
def test_a_change_is_dated_by_its_later_row(kind, expected):
    result = changes(table(a=[100, 110, 99], b=[1, 2, 4], unused=np.nan), {"b": "diff", "a": kind})
    assert list(result.columns) == ["b", "a"]
    assert result.index.day.tolist() == [2, 3]
    np.testing.assert_allclose(result["a"], expected, rtol=1e-13)
    assert result.attrs["left_out"] == []


def test_no_row_is_lost_when_nothing_is_differenced():
    assert changes(table(a=[1, -2, 3]), "none")["a"].tolist() == [1, -2, 3]


def test_every_column_of_a_row_spans_the_same_days():
    levels = table((1, 2, 3, 4), a=[1, 2, 4, 8], b=[10, np.nan, 30, 70])
    with pytest.warns(BayescopWarning, match="1 row with no value for 'b': 2020-01-02"):
        result = changes(levels, "diff")
    assert result.to_dict("list") == {"a": [3, 4], "b": [20, 40]}
    assert result.attrs["left_out"] == ["2020-01-02"]


def test_rows_without_dates_are_reported_by_label():
    with pytest.warns(BayescopWarning, match="row 1"):
        result = changes(pd.Series([1, None, 3], name="a", dtype="Int64"), "none")
    assert result["a"].to_dict() == {0: 1, 2: 3}


@pytest.mark.parametrize(
    ("levels", "how", "message"),
    [
        (table(a=[1, 0, 2]), "log", "'a' has 0 at 2020-01-02"),
        (table(a=[1, 2, -3.5]), "simple", "'a' has -3.5 at 2020-01-03"),
        (table(a=[1, np.inf, 2]), "none", "'a' has inf at 2020-01-02"),
        (table(a=[1, "oops", 2]), "diff", "'a' has 'oops' at 2020-01-02"),
        (table(a=["1.234", "2", "3"]), "diff", "text, not a number"),
        (table((1, 2, 2), a=[1, 2, 3]), "none", "duplicate date 2020-01-02, in rows 2, 3"),
        (table((1, 3, 2), a=[1, 2, 3]), "diff", "2020-01-02 .row 3"),
        (pd.DataFrame({"date": ["2020-01-02", "2020-01-01"], "a": [1, 2]}), {"a": "diff"}, "not sorted"),
        (pd.DataFrame({"a": [1, 2]}, index=["2020-01-02", "2020-01-01"]), "diff", "not sorted"),
        (pd.DataFrame({"year": [2021, 2020], "a": [1, 2]}), {"a": "diff"}, "'year' is not sorted"),
        (table(stock=[1, 2, 3]), {"stok": "log"}, "Did you mean 'stock'"),
        (table(a=[1, 2, 3]), {"a": "logs"}, "Column 'a'.*Did you mean 'log'"),
        (table(a=[1, np.nan, np.nan]), "diff", "Too few rows"),
        (table(a=[1, 2, 3]), {}, "no columns"),
        ([1, 2, 3], "diff", "DataFrame"),
    ],
)
def test_levels_that_have_no_changes_are_errors(levels, how, message):
    with pytest.raises(InputError, match=message):
        changes(levels, how)


def test_align_keeps_shared_dates_and_changes_carries_on_the_rest():
    stocks = table((1, 2, 3, 4), a=[1, 2, 4, 8])
    bonds = table((5, 4, 3, 1), b=[90, 70, np.nan, 10])["b"]
    with pytest.warns(BayescopWarning, match="2 rows .*: 2020-01-02, 2020-01-05"):
        joined = align(stocks, bonds)
    with pytest.warns(BayescopWarning, match="1 row"):
        result = changes(joined, "diff")
    assert result.to_dict("list") == {"a": [7], "b": [60]}
    assert result.attrs["left_out"] == ["2020-01-02", "2020-01-03", "2020-01-05"]


def test_align_joins_time_zones_by_local_date():
    joined = align(table(a=[1, 2, 3]).tz_localize("Asia/Tokyo"), table(b=[4, 5, 6]).tz_localize("UTC"))
    pd.testing.assert_frame_equal(joined, table(a=[1, 2, 3], b=[4, 5, 6]), check_freq=False)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (table(a=[1, 2, 3]), "More than one column is called 'a'"),
        (table((7, 8), b=[1, 2]), "no date in common.*table 2 runs from 2020-01-07 to 2020-01-08"),
        (table((1, 1), b=[1, 2]), "Table 2 has the duplicate date 2020-01-01"),
        (pd.DataFrame({"b": [1, 2]}), "Table 2 has no dates"),
        (table(b=[1, 2, 3])["b"].rename(None), "no name"),
    ],
)
def test_tables_that_cannot_be_joined_are_errors(other, message):
    with pytest.raises(InputError, match=message):
        align(table(a=[1, 2, 3]), other)
