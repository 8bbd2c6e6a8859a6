import tomllib

import pytest

import bayescop as bc
from bayescop.study.schema import NUMBER, Node


def study_of(tmp_path, text):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    return Node.read(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("line", "cause", "meant"),
    [
        (r'x = "C:\Users\me\us.csv"', "Windows path", "C:/Users/me/us.csv"),
        (r'x = ["\\server\data\us.csv"]', "Windows path", ["//server/data/us.csv"]),
        ("x = 99%", "fraction", 0.99),
        ("x = [97.5 %, 99%]", "fraction", [0.975, 0.99]),
        ("x = 1,000", "thousands", 1000),
        ("x = -1,250,000.5  # yen", "thousands", -1_250_000.5),
        ("x = 1.250.000,5", "thousands", 1_250_000.5),
        ("x = 0,99", "decimal mark", 0.99),
        ("x = $500", "currency", 500),
        ("x = 2.5m", "in full", 2_500_000),
        ("x = .99", "digit before", 0.99),
        ("x = “log”", "curly", "log"),
        ("x = ‘log’", "curly", "log"),
        ('x = "log”', "curly", "log"),
        ("x =\xa00.99", "no-break space", 0.99),
        ("x = \u200b5", "invisible", 5),
        ("x = −350", "hyphen", -350),
        ("x = True", "small letters", True),
        ("x = log", "quotation marks", "log"),
        ("x: 5", "equals sign", 5),
    ],
)
def test_a_slip_is_named_with_the_line_that_mends_it(tmp_path, line, cause, meant):
    with pytest.raises(bc.InputError, match=f"Line 2: .*{cause}") as caught:
        study_of(tmp_path, f'title = "99% of 1,000 “loans”"\n{line}\n')
    assert tomllib.loads(str(caught.value).partition("Write: ")[2]) == {"x": meant}


def test_every_slip_is_reported_at_once(tmp_path):
    with pytest.raises(bc.InputError, match=r"Line 1: .*Write: a = 0.99 .*Line 3: .*Write: c = 1000"):
        study_of(tmp_path, "a = 99%\r\nb = 1\r\nc = 1,000\r\n")


def test_a_windows_path_that_toml_accepts_is_still_explained(tmp_path):
    with pytest.raises(bc.InputError, match=r'line 2, data.file: .*Write: "data/new.csv"'):
        study_of(tmp_path, '[data]\nfile = "data\\new.csv"\n')


def test_a_quoted_percentage_is_explained(tmp_path):
    with pytest.raises(bc.InputError, match=r"Write 0\.99, with no quotation marks"):
        study_of(tmp_path, 'var = "99%"\n').get("var", NUMBER)


def test_thousands_inside_a_list_get_a_warning(tmp_path):
    with pytest.warns(bc.BayescopWarning, match="1,500 is read as separate numbers"):
        study_of(tmp_path, "periods = [10, 100, 1,500]\n")
