"""A book of loans."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
import pandas

from bayescop.copulas import Comonotone, Copula, Mixture, Vine
from bayescop.copulas.sectors import BySector
from bayescop.credit.columns import column_of, labels_in, numbers_in, series_of
from bayescop.credit.curve import Loans
from bayescop.credit.factor import factor_of, upright
from bayescop.credit.result import Exposed, LoanRisk
from bayescop.credit.sector_factor import sectors_of, with_sectors
from bayescop.credit.severity import Severity
from bayescop.data.observations import as_frame
from bayescop.risk.measures import Levels, measures_of
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array, Seed

_SHARE = "It must lie between 0 and 1: write 2% as 0.02."
#: The default probability of a loan that is sure to default, but whose loss is random.
_ALMOST_SURE = 1 - 1e-12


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
        What contributions are reported by. By default it is the rating, or else the sector.
    sector
        Each loan's, for `Nested` and `Blocks`. By default it is the group.
    lgd_sd
        With it, the share that is lost has a beta law with this standard deviation, and `lgd` for its mean.
    lgd_correlation
        One number from 0 to 1: the correlation between the normal scores of that share and of how bad the year is.
    """

    def __init__(
        self,
        pd: Any,
        exposure: Any,
        lgd: Any,
        *,
        rating: Any = None,
        group: Any = None,
        sector: Any = None,
        lgd_sd: Any = None,
        lgd_correlation: float = 0.0,
    ) -> None:
        by_rating = pd if isinstance(pd, Mapping) else None
        given = {"pd": None if by_rating else pd, "exposure": exposure, "lgd": lgd}
        columns = _aligned(given | {"rating": rating, "group": group, "sector": sector, "lgd_sd": lgd_sd})
        for name in ("exposure", "lgd"):
            if name not in columns:
                raise InputError(f"A loan book needs {name}.")
        if "pd" not in columns and rating is None and sector is None:
            raise InputError("A loan book needs a number for pd, or a rating, for every loan.")
        self.rating = labels_in("rating", columns["rating"]) if "rating" in columns else None
        self.group = labels_in("group", columns["group"]) if "group" in columns else self.rating
        self.sector = labels_in("sector", columns["sector"]) if "sector" in columns else None
        if self.sector is None and "group" in columns:
            self.sector = self.group
        self.group = self.sector if self.group is None else self.group
        self.labels = next(
            (x.index for x in columns.values() if not isinstance(x.index, pandas.RangeIndex)), None
        )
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
        self.lgd_sd = self._spreads(columns["lgd_sd"]) if "lgd_sd" in columns else np.zeros(len(self))
        if isinstance(lgd_correlation, bool) or not (
            isinstance(lgd_correlation, numbers.Real) and 0 <= float(lgd_correlation) <= 1
        ):
            raise InputError(f"lgd_correlation must be one number from 0 to 1; got {lgd_correlation!r}.")
        self.lgd_correlation: float = float(lgd_correlation)
        if self.lgd_correlation and not self.lgd_sd.any():
            raise InputError(
                "lgd_correlation needs lgd_sd: a loss given default that is certain cannot worsen."
            )

    def _spreads(self, column: pandas.Series) -> Array:
        rule = "It must be 0, or positive and below the root of lgd × (1 − lgd), as that of any share is."
        return numbers_in(
            "lgd_sd", column, lambda x: (x == 0) | ((x > 0) & (x**2 < self.lgd * (1 - self.lgd))), rule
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
        sector: str | None = None,
        lgd_sd: Any = None,
        lgd_correlation: float = 0.0,
    ) -> Self:
        """The book with one loan a row. Text names a column; anything else is passed on as it is.

        A column "rating" is used unless another is named, and then the table needs no column "pd". So is a
        column "sector", though not for contributions.
        """
        frame = as_frame(table)
        present = {name.casefold() for name in frame}
        rating = "rating" if rating is None and "rating" in present else rating
        if (
            isinstance(pd, str)
            and pd == "pd"
            and pd not in present
            and (rating or sector or "sector" in present)
        ):
            pd, sector = None, sector if rating else sector or "sector"
        given = {"pd": pd, "exposure": exposure, "lgd": lgd, "rating": rating, "group": group}
        given |= {"sector": sector, "lgd_sd": lgd_sd}
        values = {name: column_of(frame, x) if isinstance(x, str) else x for name, x in given.items()}
        if np.ndim(values["exposure"]) == 0:
            values["exposure"] = pandas.Series(values["exposure"], frame.index)
        book = cls(**values, lgd_correlation=lgd_correlation)
        if sector is None and "sector" in present:
            # A gap is a fault only under a copula by sector, and is refused there.
            found = column_of(frame, "sector")
            book.sector = labels_in("sector", found) if found.notna().all() else found.to_numpy(object)
        return book

    def __len__(self) -> int:
        return self.exposure.size

    def __repr__(self) -> str:
        return f"<LoanBook of {len(self):,} loans with an exposure of {self.exposure.sum():,.6g}>"

    def risk(self, copula: Copula, var: Levels = None, es: Levels = None, *, seed: Seed = None) -> LoanRisk:
        """VaR and ES of the loss under this copula of the loans; `copula.flip()` turns it over.

        The result is the same every time, so `seed` has no effect: it is accepted because every other `risk` takes it.
        """
        if self.pd is None:
            raise InputError("This book has no pd. Give pd, or pass the book to a DefaultFit's risk.")
        _check_copula(copula)
        sectors = None
        if (part := sectors_of(copula)) is not None:
            named = self._sectors_under(part)
            copula = with_sectors(copula, list(dict.fromkeys(named)))
            sectors = self.sector_positions(cast(BySector, sectors_of(copula)).sector_names, named)
        probabilities, kinds = np.unique(self.pd, return_inverse=True)
        book, used = self.exposed(kinds, sectors, self.pd == 0, (self.pd == 1) & (self.lgd_sd == 0))
        return LoanRisk(
            book, np.minimum(probabilities[None, used], _ALMOST_SURE), [copula], measures_of(var, es)
        )

    def _sectors_under(self, part: BySector) -> Array:
        """Each loan's sector, as the copula says by loan or by group; or else as the book does."""
        by_key, listed = part.sector_by_column, getattr(part, "sectors", None)
        if by_key:
            keys = [self.sector, self.group, self.rating, self.labels, range(len(self))]
            each = [pandas.Series(list(map(str, key))) for key in keys if key is not None]
            key = max(each, key=lambda own: _match(own, by_key))
            if not (known := key.isin(by_key)).all():
                raise InputError(
                    f"The copula has no sector for {key[~known].iloc[0]!r}, in row {known.argmin() + 1} of the book."
                )
            return key.map(by_key).to_numpy()
        names_only = listed is None or len(listed) == len(part.sector_names)
        if listed is not None and len(listed) == len(self) and not (names_only and self.sector is not None):
            return np.array(listed, dtype=object)
        if not names_only:
            raise InputError(
                f"The copula has sectors for {len(listed or ()):,} loans, but the book has {len(self):,}."
            )
        return self.own_sectors()

    def own_sectors(self) -> Array:
        if self.sector is None:
            raise InputError("A copula by sector needs each loan's sector: give the book sector=….")
        return labels_in("sector", pandas.Series(self.sector))

    def sector_positions(self, names: Sequence[str], named: Array) -> Array:
        """Where each loan's sector stands among these."""
        return _positions("sector", named, names)

    def rating_positions(self, ratings: list[str]) -> Array:
        """Where each loan's rating stands among these."""
        if self.rating is None and self.sector is not None and set(self.sector) & set(ratings):
            # Counts without ratings have a pd for each sector.
            return _positions("sector", self.own_sectors(), ratings)
        if self.rating is None:
            raise InputError(
                "These default probabilities are by rating, so the book needs each loan's rating."
            )
        return _positions("rating", self.rating, ratings)

    def exposed(
        self, kinds: Array, sectors: Array | None, never: Array | bool, always: Array | bool
    ) -> tuple[Exposed, Array]:
        """The book for the engines, whose classes are by kind and sector; and the kind of each of those classes."""
        group, names = pandas.factorize(np.full(len(self), "all") if self.group is None else self.group)
        loss, count = self.exposure * self.lgd, 1 if sectors is None else sectors.max() + 1
        live = (loss > 0) & ~np.logical_or(never, always)
        used, kind = np.unique(
            (kinds if sectors is None else kinds * count + sectors)[live], return_inverse=True
        )
        random = self.lgd_sd[live].any()
        severity = Severity.of(self.lgd[live], self.lgd_sd[live], self.lgd_correlation) if random else None
        loans, certain = (
            Loans(kind, loss[live], group[live], len(names), severity),
            np.bincount(group, loss * always),
        )
        by_class = None if sectors is None else used % count
        return Exposed(
            loans, certain, pandas.Index(names, name="group"), float(self.exposure.sum()), by_class
        ), used // count


def _match(labels: pandas.Series, keys: Mapping[str, str]) -> tuple[bool, int]:
    """How well the keys suit these labels of the loans. A key for most loans beats a few that are ratings by chance."""
    known = labels[labels.isin(keys)]
    return 2 * known.nunique() > len(labels), len(known)


def _positions(what: str, labels: Array, known: Sequence[str]) -> Array:
    positions = pandas.Index(known).get_indexer(pandas.Index(labels))
    if (positions < 0).any():
        at = int(np.argmin(positions))
        raise unknown(f"{what} in row {at + 1} of the book:", labels[at], known)
    return positions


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
    if not isinstance(base, Vine):
        base.require_values(numbers_only=True)
    if isinstance(base, Mixture):
        for component in base.components:
            if sectors_of(component):
                raise InputError("A book takes a copula by sector on its own, not in a Mixture.")
            _check_copula(component)
    elif not (isinstance(base, Comonotone) or sectors_of(base)):
        factor_of(base)
