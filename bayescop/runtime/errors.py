"""The error and warnings that bayescop raises, and help with wording them."""

import contextlib
import contextvars
import difflib
import inspect
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

# Controls, invisible formatting (such as right-to-left overrides), line breaks and lone surrogates.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_SPELLINGS = {"π": "pi ", "τ": "tau", "λ": "lambda", "±": "+/-", "≥": ">=", "≤": "<=", "×": "x", "…": "..."}
_SPELLINGS |= {"−": "-", "–": "-", "′": "'"}


class InputError(ValueError):
    """Something that the user can mend: the message names the column, row or setting."""


class BayescopWarning(UserWarning):
    """The work went on, but its result may not mean what the user expects."""


class ConvergenceWarning(BayescopWarning):
    """A sampler or an optimiser did not converge, so its numbers are not to be trusted."""


_held_back: contextvars.ContextVar[list[Warning] | None] = contextvars.ContextVar("held_back", default=None)


@contextlib.contextmanager
def held_back() -> Iterator[list[Warning]]:
    """Gathers our warnings in a list instead of issuing them: in this thread, and in those of its `thread_map`."""
    gathered: list[Warning] = []
    token = _held_back.set(gathered)
    try:
        yield gathered
    finally:
        _held_back.reset(token)


@contextlib.contextmanager
def ignoring(message: str) -> Iterator[None]:
    """Ignores another library's warnings that start with this pattern.

    Only this filter is taken out afterwards. `catch_warnings` would put back the whole list, and with it
    whatever another thread had there for the moment.
    """
    filters: Any = warnings.filters
    ours = ("ignore", re.compile(message), Warning, None, 0)
    filters.insert(0, ours)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the user has reset the filters
            filters.remove(ours)


def warn(message: str, category: type[Warning] = BayescopWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    if (gathered := _held_back.get()) is not None:
        gathered.append(category(message))
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def printable(text: str) -> str:
    """The text, with whatever could steer a terminal written as an escape sequence."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE else c for c in text)


def for_console(text: str) -> str:
    """The text, with what the standard output cannot encode spelled in ASCII, or else as an escape sequence."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {
        ord(symbol): spelled
        for symbol, spelled in _SPELLINGS.items()
        if not symbol.encode(encoding, "ignore")
    }
    return text.translate(lacking).encode(encoding, "backslashreplace").decode(encoding)


def announce(message: str) -> None:
    """Say what is taking time."""
    print(f"bayescop: {printable(message)}\n", end="", file=sys.stderr, flush=True)


def unknown(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest of them."""
    names = [str(option) for option in valid]
    folded = {option.casefold(): option for option in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} Valid: {listed or 'none'}.")


def warn_about_fit(problems: Sequence[str], notes: Sequence[str] = ()) -> None:
    """Each note, and then why the fit did not converge, if it did not."""
    for note in notes:
        warn(note)
    if problems:
        warn("The fit did not converge. " + " ".join(problems), ConvergenceWarning)
