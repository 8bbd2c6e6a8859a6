"""A book of loans."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas

from bayescop.copulas import Comonotone, Copula, Mixture
from bayescop.credit.columns import column_of, labels_in, numbers_in, series_of
from bayescop.credit.curve import Loans
from bayescop.credit.factor import factor_of, upright
from bayescop.credit.result import Exposed, LoanRisk
from bayescop.data.observations import as_frame
from bayescop.risk.measures import Levels, measures_of
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array, Seed

_SHARE = "It must lie between 0 and 1: write 2% as 0.02."


class LoanBook:
    """Loans, each of which loses exposure × lgd if it defaults, which it does when its u is below pd.

    Each argument has one entry a loan, or is one value for all of them.

    Parameters
    ----------
    pd
        The probability of default over the period. With ratings it may be a dict from rating to
        probability, or None if a `DefaultFit` is to supply it.
    exposure, lgd
        The exposure at default, and the share of it that is lost.
    rating
        The class under which a `DefaultFit` knows each loan.
    group
        What contributions are reported by, such as a sector. By default it is the rating.
    """

    def __init__(self, pd: Any, exposure: Any, lgd: Any, *, rating: Any = None, group: Any = None) -> None:
        by_rating = pd if isinstance(pd, Mapping) else None
        given = {"pd": None if by_rating else pd, "exposure": exposure, "lgd": lgd}
        columns = _aligned(given | {"rating": rating, "group": group})
        for name in ("exposure", "lgd"):
            if name not in columns:
                raise InputError(f"A loan book needs {name}.")
        if "pd" not in columns and rating is None:
            raise InputError("A loan book needs a number for pd, or a rating, for every loan.")
        self.rating = labels_in("rating", columns["rating"]) if "rating" in columns else None
        self.group = labels_in("group", columns["group"]) if "group" in columns else self.rating
        if by_rating:
            known = labels_in("The ratings of pd", pandas.Series(list(by_rating)))
            columns["pd"] = pandas.Series(list(by_rating.values()), known).iloc[
                self.rating_positions(list(known))
            ]
        self.pd = numbers_in("pd", columns["pd"], _is_share, _SHARE) if "pd" in columns else None
        self.lgd = numbers_in("lgd", columns["lgd"], _is_share, _SHARE)
        self.exposure = numbers_in(
            "exposure", columns["exposure"], lambda x: x >= 0, "It must be finite, and 0 or more."
        )

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        pd: Any = "pd",
        exposure: Any = "exposure",
        lgd: Any = "lgd",
        rating: str | None = None,
        group: str | None = None,
    ) -> Self:
        """The book with one loan a row. Text names a column; anything else is passed on as it is.

        A column "rating" is used unless another is named, and then the table needs no column "pd".
        """
        frame = as_frame(table)
        present = {name.casefold() for name in frame}
        rating = "rating" if rating is None and "rating" in present else rating
        if rating is not None and isinstance(pd, str) and pd == "pd" and pd not in present:
            pd = None
        given = {"pd": pd, "exposure": exposure, "lgd": lgd, "rating": rating, "group": group}
        values = {name: column_of(frame, x) if isinstance(x, str) else x for name, x in given.items()}
        if np.ndim(values["exposure"]) == 0:
            values["exposure"] = pandas.Series(values["exposure"], frame.index)
        return cls(**values)

    def __len__(self) -> int:
        return self.exposure.size

    def __repr__(self) -> str:
        return f"<LoanBook of {len(self):,} loans with an exposure of {self.exposure.sum():,.6g}>"

    def risk(self, copula: Copula, var: Levels = None, es: Levels = None, *, seed: Seed = None) -> LoanRisk:
        """VaR and ES of the loss when every pair of loans has this copula; `copula.flip()` turns it over.

        Nothing is simulated, so `seed` has no effect: it is accepted because every other `risk` takes it.
        """
        if self.pd is None:
            raise InputError(
                "This book has ratings but no pd. Give pd, or pass the book to a DefaultFit's risk."
            )
        _check_copula(copula)
        probabilities, kinds = np.unique(self.pd, return_inverse=True)
        book, used = self.exposed(kinds, self.pd == 0, self.pd == 1)
        return LoanRisk(book, probabilities[None, used], [copula], measures_of(var, es))

    def rating_positions(self, ratings: list[str]) -> Array:
        """Where each loan's rating stands among these."""
        if self.rating is None:
            raise InputError(
                "These default probabilities are by rating, so the book needs each loan's rating."
            )
        positions = pandas.Index(ratings).get_indexer(pandas.Index(self.rating))
        if (positions < 0).any():
            at = int(np.argmin(positions))
            raise unknown(f"rating in row {at + 1} of the book:", self.rating[at], ratings)
        return positions

    def exposed(self, kinds: Array, never: Array | bool, always: Array | bool) -> tuple[Exposed, Array]:
        """The book for the engines, and the classes among `kinds` that its uncertain loans have."""
        group, names = pandas.factorize(np.full(len(self), "all") if self.group is None else self.group)
        loss = self.exposure * self.lgd
        live = (loss > 0) & ~np.logical_or(never, always)
        used, kind = np.unique(kinds[live], return_inverse=True)
        loans, certain = Loans(kind, loss[live], group[live], len(names)), np.bincount(group, loss * always)
        return Exposed(loans, certain, pandas.Index(names, name="group"), float(self.exposure.sum())), used


def _is_share(x: Array) -> Array:
    return (x >= 0) & (x <= 1)


def _aligned(given: Mapping[str, Any]) -> dict[str, pandas.Series]:
    """The arguments that are given, as columns of one length."""
    given = {name: x.item() if getattr(x, "shape", None) == () else x for name, x in given.items()}
    lists = {name: series_of(name, x) for name, x in given.items() if not (x is None or np.isscalar(x))}
    lengths = {name: len(column) for name, column in lists.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"Each argument needs one entry a loan, but {found}.")
    labelled = [name for name in lists if isinstance(given[name], pandas.Series)]
    for name in labelled[1:]:
        if not lists[name].index.equals(lists[labelled[0]].index):
            raise InputError(f"{labelled[0]} and {name} have different row labels: put them in one order.")
    size = next(iter(lengths.values()), 1)
    if size == 0:
        raise InputError("The book has no loans.")
    return {
        name: lists[name] if name in lists else pandas.Series(x, range(size))
        for name, x in given.items()
        if x is not None
    }


def _check_copula(copula: Any) -> None:
    base = upright(copula)[0]
    base.require_values(numbers_only=True)
    if isinstance(base, Mixture):
        for component in base.components:
            _check_copula(component)
    elif not isinstance(base, Comonotone):
        factor_of(base)
