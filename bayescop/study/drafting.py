"""The lines that every kind of starting study has: its head, its files and its factors."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayescop.data.wording import printable


@dataclasses.dataclass(frozen=True)
class Source:
    """A data file as the study names it, the options that read it, and its table."""

    file: str
    options: Mapping[str, Any]
    table: pd.DataFrame


@dataclasses.dataclass(frozen=True)
class Series:
    """A column that becomes a factor. `shared` says that another file has a column of this name."""

    source: Source
    column: str
    shared: bool = False

    @property
    def name(self) -> str:
        return f"{Path(self.source.file).stem} {self.column}" if self.shared else self.column

    @property
    def values(self) -> pd.Series:
        return self.source.table[self.column].dropna()


def series_of(sources: Sequence[Source], columns: Iterable[Sequence[str]]) -> list[Series]:
    """The series for each source's chosen columns."""
    return [
        Series(source, column, sum(column in other.table for other in sources) > 1)
        for source, chosen in zip(sources, columns, strict=True)
        for column in chosen
    ]


def toml_value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def setting(key: str, value: Any, remark: str = "") -> str:
    return f"{key} = {toml_value(value)}" + (f"  {comment(remark)}" if remark else "")


def comment(text: str) -> str:
    return printable(f"# {text}")


def table_head(group: str, name: str) -> list[str]:
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)
    return ["", f"[{group}.{key}]"]


def opening(kind: str, task: str, subject: str, sources: Sequence[Source]) -> list[str]:
    """`task` is what the user must do before running the study."""
    return [
        comment(f"A starting study. {task}, and pass it to `bayescop run`."),
        setting("kind", kind),
        setting("title", f"{subject} from {', '.join(Path(source.file).name for source in sources)}"),
        '# unit = "million yen"',
    ]


def file_lines(sources: Sequence[Source], head: str = "data") -> list[str]:
    first = sources[0]
    if any(source.options != first.options for source in sources):
        entries = [{"file": source.file, **source.options} for source in sources]
        inline = ["{ " + ", ".join(setting(*item) for item in entry.items()) + " }" for entry in entries]
        return ["", f"[{head}]", f"files = [{', '.join(inline)}]"]
    files = [source.file for source in sources]
    named = setting("files", files) if len(files) > 1 else setting("file", first.file)
    return ["", f"[{head}]", named, *(setting(*item) for item in first.options.items())]


def factor_lines(series: Series) -> list[str]:
    lines = [*table_head("factors", series.name), setting("column", series.column)]
    return [*lines, setting("file", series.source.file)] if series.shared else lines


def unused_columns(sources: Sequence[Source], used: Sequence[Series]) -> list[str]:
    lines = []
    for source in sources:
        taken = {series.column for series in used if series.source is source}
        if others := [name for name in source.table if name not in taken]:
            lines += ["", comment(f"Other columns of {source.file}: {', '.join(others)}")]
    return lines
