"""The error and warnings that bayescop raises, and help with wording them."""

import difflib
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterable

# Controls, invisible formatting (such as right-to-left overrides), line breaks and lone surrogates.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


class InputError(ValueError):
    """Something that the user can mend: the message names the column, row or setting."""


class BayescopWarning(UserWarning):
    """The work went on, but its result may not mean what the user expects."""


class ConvergenceWarning(BayescopWarning):
    """A sampler or an optimiser did not converge, so its numbers are not to be trusted."""


def warn(message: str, category: type[Warning] = BayescopWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def printable(text: str) -> str:
    """The text, with whatever could steer a terminal written as an escape sequence."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE else c for c in text)


def announce(message: str) -> None:
    """Say what is taking time."""
    print(f"bayescop: {printable(message)}\n", end="", file=sys.stderr, flush=True)


def unknown(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest of them."""
    names = [str(option) for option in valid]
    folded = {option.casefold(): option for option in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:24]) + (", …" if len(names) > 24 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} Valid: {listed or 'none'}.")
