"""How a result shows itself: as text in a console, and as compact HTML in a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayescop.runtime.errors import for_console

NOT_CONVERGED, REFUTED = "NOT CONVERGED", "REFUTED BY ITS DATA"
_MOST_ROWS = 40
_ALARM = "border-left:4px solid #b42318;padding-left:.6em"


def as_html(*parts: str) -> str:
    """The classes keep a notebook from reading a user's dollar signs as mathematics."""
    return f'<div class="bayescop tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraph(text: str) -> str:
    """In red if it says that the numbers are not to be used."""
    style = _ALARM if text.startswith((NOT_CONVERGED, REFUTED)) else ""
    return f'<p style="margin:.3em 0;max-width:60em;{style}">{html.escape(text)}</p>'


class Display(NamedTuple):
    """The `title` and the `facts` are for the HTML alone."""

    title: str
    table: pd.DataFrame
    notes: Sequence[str] = ()
    problems: Sequence[str] = ()
    facts: Sequence[str] = ()
    digits: int = 4

    def _number(self, x: float) -> str:
        return f"{x:,.0f}" if 10**self.digits <= abs(x) < 1e15 else f"{x:.{self.digits}g}"

    def _warning(self) -> list[str]:
        return [f"{NOT_CONVERGED}: {' '.join(self.problems)}"] if self.problems else []

    def text(self) -> str:
        table = self.table.to_string(float_format=f"{{:.{self.digits}g}}".format, na_rep="", max_rows=200)
        return for_console("\n".join([table, *self.notes, *self._warning()]))

    def html(self) -> str:
        table = self.table.to_html(float_format=self._number, na_rep="–", max_rows=_MOST_ROWS, border=0)
        above = map(paragraph, [*self._warning(), *self.facts])
        return as_html(
            f"<strong>{html.escape(self.title)}</strong>", *above, table, *map(paragraph, self.notes)
        )


class Displayed(ABC):
    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()


def of_parts(title: str, parts: Mapping[str, str], heading: str) -> Display:
    """For a model, a book or another thing that is made of named parts."""
    return Display(title, pd.DataFrame({heading: list(parts.values())}, list(parts)))
