import contextlib
import io
from types import SimpleNamespace

import numpy as np
import pytest

from bayescop import cli

NAMES = ["<b>x $a$", "=1+1 日経平均 USD/JPY"]
STUDY = f"""
title = "<script>alert(1)</script>"
[data]
file = "levels.csv"
[factors."{NAMES[0]}"]
change = "log"
[factors."{NAMES[1]}"]
change = "diff"
margin = {{ family = "t", nu = {{ prior = "Gamma", alpha = 2, beta = 0.5, shift = 1 }} }}
[positions."=stocks"]
type = "stock"
factor = "{NAMES[0]}"
value = 500
[positions.bonds]
type = "linear"
factor = "{NAMES[1]}"
exposure = -350
[model]
margin = "t"
candidates = ["gaussian", "clayton"]
[stress.together]
copula = {{ family = "gaussian", rho = -0.5 }}
"""


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = cli.main([str(word) for word in words])
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


@pytest.fixture(scope="session")
def bayescop():
    """Runs the command in this process."""
    return command


@pytest.fixture(scope="session")
def write_study(moves, tmp_path_factory):
    """Writes simulated levels under awkward names, and a study of them with some text replaced."""

    def write(old="", new="", more=""):
        folder, levels = tmp_path_factory.mktemp("study"), moves[:250].cumsum()
        levels = levels.assign(stock=100 * np.exp(levels["stock"])) * [1, 100]
        levels.set_axis(NAMES, axis=1).to_csv(folder / "levels.csv")
        (folder / "study.toml").write_text(STUDY.replace(old, new) + more, encoding="utf-8")
        return folder / "study.toml"

    return write


@pytest.fixture(scope="session")
def finished(write_study):
    study = write_study()
    result = command("run", study, "--out", study.parent / "out", "--workers", 1)
    assert result.code == 0, result.err
    return SimpleNamespace(study=study, folder=study.parent / "out", printed=result.out, names=NAMES)
