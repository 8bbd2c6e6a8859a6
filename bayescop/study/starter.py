"""A commented study for a user's own files, to start from."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayescop.data._grid import OptionNeededError
from bayescop.data.reading import read_with_remarks
from bayescop.data.screen import screen_table
from bayescop.data.wording import printable
from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.study import contents
from bayescop.study.drafting import Source
from bayescop.study.extremes.starter import extremes_study
from bayescop.study.insurance.starter import insurance_study
from bayescop.study.loans.starter import loans_study
from bayescop.study.portfolio.starter import portfolio_study

_WRITERS = {
    "portfolio": portfolio_study,
    "insurance": insurance_study,
    "extremes": extremes_study,
    "loans": loans_study,
}
_DATE_OF_LOSS = r"\b(?:loss|accident|occur\w*|incident|event)\b"


def starting_study(
    paths: Sequence[Path], folder: Path, options: Mapping[str, Any], *, kind: str | None = None
) -> str:
    """The text of a study to be saved in `folder`. Without a `kind`, the files' contents decide it."""
    if kind is not None and kind not in _WRITERS:
        raise unknown("kind of starting study", kind, _WRITERS)
    sources = [_source(path, folder, options, kind) for path in paths]
    kinds = {kind or contents.likely_kind(source.table) for source in sources}
    if len(kinds) > 1:
        raise InputError(
            f"The files suit different studies: {', '.join(sorted(kinds))}. Choose one with --kind."
        )
    return "\n".join([*_WRITERS[kinds.pop()](sources), "", "[sampler]", "seed = 1", ""])


def _source(path: Path, folder: Path, given: Mapping[str, Any], kind: str | None) -> Source:
    """Read a file. A listing of claims or loans may need options that a series may not, and gets them."""
    options, first_refusal = dict(given), None
    while True:
        try:
            table, remarks = read_with_remarks(path, options)
            break
        except OptionNeededError as refusal:
            first_refusal = first_refusal or refusal
            if refusal.option in options:
                raise first_refusal from None
            options[refusal.option] = _for_a_listing(refusal)
    if first_refusal and (kind or contents.likely_kind(table)) == "portfolio":
        raise first_refusal
    for doubt in (*remarks.doubts, *screen_table(table)):
        warn(printable(f"{path.name}: {doubt}"))
    try:
        file = Path(os.path.relpath(path, folder))
    except ValueError:  # on another drive
        file = path.absolute()
    return Source(file.as_posix(), remarks.implied | options, table)


def _for_a_listing(refusal: OptionNeededError) -> Any:
    """Its rows may share a date; of several dates, that of the loss counts, and without one none does."""
    if refusal.option == "date_column":
        return next(iter(contents.named(refusal.choices, _DATE_OF_LOSS)), "none")
    return True
