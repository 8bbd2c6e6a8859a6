"""Opens a saved fit of any kind."""

import importlib
import os
from typing import Any

from bayescop.model.fit import Fit
from bayescop.model.model import Model
from bayescop.model.storage import reading

#: The subpackages that have kinds of fit of their own. No other name in a file is imported.
_WITH_KINDS = {"extremes": "bayescop.extremes", "credit": "bayescop.credit.fit"}
#: The kinds that are no `Fit`, with their modules and classes.
_OTHERS = {
    "comparison.ensemble": ("comparison.ensemble", "EnsembleFit"),
    "counts.fit": ("counts.fit", "CountFit"),
}


def _class_of(kind: str) -> Any:
    if kind in _OTHERS:
        return getattr(importlib.import_module(f"bayescop.{_OTHERS[kind][0]}"), _OTHERS[kind][1])
    if module := _WITH_KINDS.get(kind.partition(".")[0]):
        importlib.import_module(module)
    classes = [Fit]
    for each in classes:
        classes += each.__subclasses__()
    return {each.saved_kind: each for each in reversed(classes)}[kind]


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit that its `save` wrote. Nothing in the file is run as code."""
    with reading(path) as (record, groups):
        return _class_of(record["kind"]).restored(record, groups, Model)
