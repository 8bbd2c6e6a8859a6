"""A commented study for a user's own files, to start from."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayescop._errors import InputError
from bayescop.data import read_table
from bayescop.data._wording import printable

_RATE = re.compile(r"yield|rate|spread|bond|jgb|ust|dgs|\d+\s*(y\b|yr|年)|_\d+y|金利|利回|rendite|zins", re.I)
_CLOSES = ("adj close", "adjusted close", "close", "close/last", "price", "last", "終値")
_QUOTES = re.compile(r"open|high|low|close|price|last|vol|change|始値|高値|安値|終値|出来高", re.I)
_MOST_FROM_A_FILE = 6

_END = """
[model]
# Left out, the candidates are the eight standard copulas, rotated to suit the data.
# candidates = ["t", "gaussian", "gumbel180"]
margin = "skew_t"

[risk]
var = 0.99
es = 0.975

# The book under a copula of your choice, or under one fitted to a crisis:
# [stress.together]
# copula = { family = "t", rho = 0.8, nu = 4 }
# [stress.crisis]
# data = { from = 2008-09-01, to = 2009-08-31 }

[sampler]
seed = 1
"""


def _value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _change(name: str, values: pd.Series) -> tuple[str, str]:
    """The likeliest kind of change for a column, and why."""
    if len(values) > 10 and not values.rank().autocorr() > 0.7:
        return "none", "these look like changes or losses already"
    if values.min() <= 0 or (values.max() < 30 and (_RATE.search(name) or values.max() > 4 * values.min())):
        return "diff", "these look like yields or spreads"
    return "log", "these look like prices"


def _chosen(table: pd.DataFrame, alone: bool) -> list[str]:
    """The columns to start with: of a table of quotes only the close, and of a whole yield curve a few."""
    names = [name for name in table.select_dtypes("number") if table[name].nunique() > 2]
    names = [name for name in names if name.casefold() not in ("year", "day", "month")]
    folded = {name.casefold(): name for name in names}
    if sum(bool(_QUOTES.match(name)) for name in names) >= 3:
        for close in _CLOSES:
            if close in folded:
                return [folded[close]]
    whole = [name for name in names if table[name].count() >= 0.9 * table[names].count().max()]
    return whole if alone or len(whole) <= _MOST_FROM_A_FILE else [whole[len(whole) // 2]]


def starting_study(paths: Sequence[Path], folder: Path, options: Mapping[str, Any]) -> str:
    """The text of a study to be saved in `folder`."""
    tables = {Path(os.path.relpath(path, folder)).as_posix(): read_table(path, **options) for path in paths}
    chosen = {file: _chosen(table, len(tables) == 1) for file, table in tables.items()}
    for file, names in chosen.items():
        if not names:
            raise InputError(f"{file} has no column of varying numbers.")
    uses = Counter(name for table in tables.values() for name in table)
    lines = [
        "# A starting study. Check each change, put in your own exposures, and pass it to `bayescop run`."
    ]
    lines += [
        f"title = {_value('Risk from ' + ', '.join(path.name for path in paths))}",
        '# unit = "million yen"',
        "",
        "[data]",
    ]
    lines.append(
        f"file = {_value(next(iter(tables)))}" if len(tables) == 1 else f"files = {_value(list(tables))}"
    )
    lines += [f"{key} = {_value(value)}" for key, value in options.items()]
    dated = [table.index for table in tables.values() if isinstance(table.index, pd.DatetimeIndex)]
    if dated:
        lines += [f"# from = {max(x[0] for x in dated).date()}", f"# to = {min(x[-1] for x in dated).date()}"]
    positions = []
    for file, table in tables.items():
        for column in chosen[file]:
            name = column if uses[column] == 1 else f"{Path(file).stem} {column}"
            change, why = _change(
                f"{column} {Path(file).stem}" if len(table.columns) == 1 else column, table[column].dropna()
            )
            lines += ["", f"[factors.{_key(name)}]", f"column = {_value(column)}"]
            lines += [f"file = {_value(file)}"] * (uses[column] > 1)
            lines.append(f'change = "{change}"  # {why}; one of log, diff, simple, none')
            size, meaning = (
                (-5, "a bond worth 100, of duration 5, if yields are in percent")
                if change == "diff"
                else (100, "a holding worth 100")
            )
            positions += ["", f"[positions.{_key(name)}]", 'type = "linear"  # profit = exposure × change']
            positions += [f"factor = {_value(name)}", f"exposure = {size}  # a placeholder: {meaning}"]
        if others := [str(name) for name in table if name not in chosen[file]]:
            lines += ["", printable(f"# Other columns of {file}: {', '.join(others)}")]
    return "\n".join([*lines, *positions]) + "\n" + _END
