"""A report's folder: the page, one CSV file a table, and result.json."""

import contextlib
import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescop._version import __version__
from bayescop.report import page
from bayescop.report.content import Report, number
from bayescop.runtime.files import write_text


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))
    )
    return "'" + cell if risky else cell


def csv(table: pd.DataFrame) -> str:
    safe = table.apply(lambda column: column if column.dtype.kind in "fiubM" else column.map(_as_text))
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _plain(value: Any) -> Any:
    """Strict JSON: null for a missing number, and "inf" for an infinite one."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else number(value)


def write(report: Report, folder: Path) -> Path:
    """Write every file, each whole or not at all, and give the page's path."""
    text, tables = page.html(report), {sheet.name: sheet.tidy() for sheet in report.sheets()}
    # An earlier run's table that this run lacks would pass for one of its results.
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        earlier = set(json.loads((folder / "result.json").read_text(encoding="utf-8"))["tables"]) - set(
            tables
        )
        for path in folder.glob("tables/*.csv"):
            if path.stem in earlier:
                path.unlink()
    for name, table in tables.items():
        write_text(
            folder / "tables" / f"{name}.csv", csv(table), encoding="utf-8-sig"
        )  # the mark is for Excel
    result = {
        "bayescop": __version__,
        "title": report.title,
        "answer": report.answer,
        "converged": report.converged,
        "refuted": report.refuted,
    }
    result |= {
        "brief": dataclasses.asdict(report.brief),
        "warnings": list(report.warnings),
        **report.headline,
    }
    result["tables"] = {name: table.to_dict("records") for name, table in tables.items()}
    write_text(
        folder / "result.json", json.dumps(_plain(result), indent=1, ensure_ascii=False, allow_nan=False)
    )
    write_text(folder / "report.html", text)
    return folder / "report.html"
