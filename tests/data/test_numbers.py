import numpy as np
import pytest

from bayescop.runtime.errors import BayescopWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def column(read):
    """Read cells as the column x of a table with the given separator."""

    def column(cells, between=";", **options):
        rows = [f'{i}{between}"{cell}"' for i, cell in enumerate(cells)]
        return read("\n".join([f"n{between}x", *rows]), **options)["x"].tolist()

    return column


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["998.5", "1,002"], [998.5, 1002]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1 234,5", "1\u00a0234", "1\u202f000\u202f000"], [1234.5, 1234, 1e6]),
        (["1'234.5", "1’234"], [1234.5, 1234]),
        (["12,34,567.5", "1"], [1234567.5, 1]),
        (["(1,234.5)", "2.5-", "−3", "▲4", "+5", " 6 "], [-1234.5, -2.5, -3, -4, 5, 6]),
        (["1.5%", "(0.25%)", "-2 %", "0"], [1.5, -0.25, -2, 0]),
        (["$1,200.50", "-$3", "($4)", "5"], [1200.5, -3, -4, 5]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["780.73M", "1.1B", "5K"], [780_730_000, 1_100_000_000, 5000]),
        (["1e-3", "2.5E+2", ".5"], [0.001, 250, 0.5]),
        (["1,5E-3", "2"], [0.0015, 2]),
        (["１２．５", "'3.5"], [12.5, 3.5]),
        (
            ["0.1234567890123456789", "2.2250738585072014e-308"],
            [0.1234567890123456789, 2.2250738585072014e-308],
        ),
    ],
)
def test_numbers_are_read_as_people_write_them(column, cells, values):
    assert column(cells) == values


@pytest.mark.parametrize("mark", ["", ".", "-", "ND", "null", "#N/A", "n/a", "NaN", " NA ", "–", "#DIV/0!"])
def test_the_usual_marks_are_missing_values(column, mark):
    np.testing.assert_array_equal(column([mark, "1.5", mark]), [np.nan, 1.5, np.nan])


@pytest.mark.parametrize("missing", [[-99, "closed"], ["-99", "closed"]])
def test_further_missing_marks_can_be_given(column, missing):
    cells = ["-99", "-99.00", "closed", "1.5", "2"]
    np.testing.assert_array_equal(column(cells, missing=missing), [np.nan, np.nan, np.nan, 1.5, 2])


@pytest.mark.parametrize(
    ("cells", "between"), [(["1,234", "2,500"], ","), (["1,234", "987"], "\t"), (["1.234", "2.500"], ";")]
)
def test_an_ambiguous_mark_names_the_option_that_settles_it(column, cells, between):
    with pytest.raises(InputError, match=r"Row 2, column 'x'.*ambiguous.*option decimal"):
        column(cells, between)
    assert {column(cells, between, decimal=mark)[0] for mark in ".,"} == {1.234, 1234}


def test_three_decimals_are_decimals_between_commas_and_flagged_between_tabs(column):
    assert column(["1.234", "2.500"], ",") == [1.234, 2.5]
    with pytest.warns(BayescopWarning, match="option decimal"):
        assert column(["1.234", "2.500"], "\t") == [1.234, 2.5]


@pytest.mark.parametrize("columns", [None, ["volume"]])
def test_another_column_can_settle_the_decimal_mark(read, columns):
    assert read("price;volume\n12,5;1.234\n13;2.500\n", columns=columns)["volume"].tolist() == [1234, 2500]
    assert read("price;volume\n12.5;1.234\n13;2.500\n", columns=columns)["volume"].tolist() == [1.234, 2.5]


@pytest.mark.parametrize(
    "cell",
    ["oops", "1,182", "1,5", "1.2.3", "1 2", "1.5B", "5%", "(-1)", "--1", "<0.1", "1.2*", "inf", "1e999"],
)
def test_a_cell_unlike_its_column_is_an_error_with_its_row(column, cell):
    with pytest.raises(InputError, match="Row 4, column 'x'"):
        column(["1.195", "1.2", cell, "1.25", "1.3"])


def test_two_currencies_in_a_column_are_an_error(column):
    with pytest.raises(InputError, match=r"Row 4.*unit"):
        column(["$1", "$2", "€3"])


def test_a_decimal_option_that_the_file_contradicts_is_an_error(column):
    with pytest.raises(InputError, match=r"'1\.5' is not a number with ','"):
        column(["1.5", "2"], decimal=",")


def test_many_repeats_of_one_word_do_not_turn_numbers_into_text(column):
    with pytest.raises(InputError, match="'closed' is not a number"):
        column(["1.5", "closed", "closed", "closed", "2.5"])


@pytest.mark.parametrize(
    "cells", [["AA", "BBB", "B"], ["EU", "NA", "NA"], ["3M", "6M", "1Y"], ["IBM", "7203", "GE"]]
)
def test_a_column_of_words_stays_text(column, cells):
    assert column(cells) == cells


def test_codes_can_be_kept_as_text(column):
    assert column(["007", "12", "NR"], text_columns=["x"]) == ["007", "12", "NR"]


def test_a_fault_in_a_column_left_out_does_not_matter(read):
    assert read("a,b\n1,2\n3,oops\n5,6\n", columns=["a"]).to_dict("list") == {"a": [1, 3, 5]}


@pytest.mark.parametrize(
    ("amount", "zero"),
    [(" $1,200.50 ", " $-   "), ("£1,200.50", "£ -"), ("1.200,50 €", " -   € "), ("¥1200.5", "¥–")],
)
def test_an_accounting_zero_is_zero_and_a_bare_dash_is_missing(read, amount, zero):
    table = read(f"a;b\n{zero};{zero}\n{amount};{zero}\n-;{zero}\n")
    np.testing.assert_array_equal(table, [[0, 0], [1200.5, 0], [np.nan, 0]])


def test_a_padded_dash_is_zero_with_a_warning_until_it_is_called_missing(read):
    text = "a;b\n 12.50 ;1\n -   ;2\n (3.25);3\n"
    with pytest.warns(BayescopWarning, match="accounting zero.*option missing"):
        assert read(text)["a"].tolist() == [12.5, 0, -3.25]
    np.testing.assert_array_equal(read(text, missing=["-"])["a"], [12.5, np.nan, -3.25])
