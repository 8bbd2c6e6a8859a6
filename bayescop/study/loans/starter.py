"""A starting study of a loan book, from its loans, from yearly counts of defaults, or from both."""

from collections.abc import Sequence

from bayescop.credit.history import history_of
from bayescop.runtime.errors import InputError
from bayescop.study import contents, drafting
from bayescop.study.drafting import Source, comment, setting

_USUAL_LGD = 0.45

_FIXED_COPULAS = """
[model]
# Placeholders with one Kendall's tau, that of an asset correlation of 0.2. The first gives the answer.
# With yearly counts of defaults under [data], they are learnt instead.
candidates = [
    { family = "gaussian", rho = 0.2 },
    { family = "t", rho = 0.2, nu = 10 },
    { family = "clayton", tau = 0.128188 },
]"""

_RISK = """
[risk]
var = 0.999
es = 0.99"""


def loans_study(sources: Sequence[Source]) -> list[str]:
    counts = [source for source in sources if contents.has_default_counts(source.table)]
    books = [source for source in sources if not contents.has_default_counts(source.table)]
    if len(counts) > 1 or len(books) > 1:
        raise InputError("A study of loans reads one file of loans, one of default counts, or one of each.")
    lines = drafting.opening("loans", "Check the placeholders", "Loan losses", sources)
    lines += drafting.file_lines(counts) if counts else []
    lines += _book(books[0], rated=bool(counts)) if books else _book_like(counts[0])
    return [*lines, _RISK] if counts else [*lines, _FIXED_COPULAS, _RISK]


def _book(source: Source, rated: bool) -> list[str]:
    """With `rated`, default probabilities are learnt for each rating."""
    columns, lines = contents.loan_columns(source.table), drafting.file_lines([source], "book")
    needed = ["exposure", "rating" if rated else "pd"]
    if lacking := [key for key in needed if key not in columns]:
        raise InputError(
            f"{source.file} has no column called {' or '.join(lacking)}. A file of loans needs exposure, and "
            "either pd or, beside a file of default counts, rating. The counts have the columns year, rating, "
            "obligors and defaults."
        )
    for key in ("pd", "lgd"):
        if key in columns and source.table[columns[key]].max() > 1:
            raise InputError(
                f"Column {columns[key]!r} of {source.file} goes above 1. If it is in percent, divide it by 100."
            )
    lines += [setting(key, name) for key, name in columns.items() if not (rated and key == "pd")]
    if "lgd" not in columns:
        lines.append(
            setting("lgd", _USUAL_LGD, "a placeholder: the share of an exposure that a default loses")
        )
    return lines


def _book_like(counts: Source) -> list[str]:
    """A book with the obligors of the last year, as a placeholder."""
    history = history_of(counts.table)
    lines = ["", comment("Placeholders: as many loans of each rating as the counts have in their last year.")]
    for rating, obligors in zip(history.ratings, history.obligors[-1], strict=True):
        lines += drafting.table_head("loans", rating)
        lines += [setting("count", max(1, int(obligors))), setting("rating", rating)]
        lines += [setting("exposure", 1), setting("lgd", _USUAL_LGD)]
    return lines
