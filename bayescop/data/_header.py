"""Column names from the rows above a table's data."""

import re
from collections.abc import Sequence

from bayescop.data._calendar import is_date
from bayescop.data._dates import names_dates
from bayescop.data.headings import words

Cells = Sequence[str]

_UNIT = re.compile(
    r"[(\[（].*[)\]）]|(?:in )?(?:%.*|percent|per cent|pct|bps?|pts?|points?|index|units?:?|[$€£¥円]"
    r"|usd|eur|gbp|jpy|chf|yen|[kcm]?m|kg|"
    r"[-ymd/.]+|[-=_ ]+|text|string|number|float|int|(?:thousand|[mb]illion)s?)",
    re.IGNORECASE,
)


_NAME_ROW = re.compile(
    r"(?:security |series |company |instrument )?(?:name|nom|nombre)|bezeichnung|\w*名[称稱]|銘柄名?"
)
_CODE_ROW = re.compile(
    r"(?:\w+ )?(?:code|id|ticker|symbol|mnemonic|isin|ric|sedol|cusip|wkn)|(?:证券|銘柄)?(?:代码|代碼|コード)"
)
_FACT_ROW = re.compile(
    r"(?:\w+ )?(?:currency|curr|ccy|crncy|units?|frequency|source|exchange|scale|multiplier|decimals)"
    r"|währung|einheit|devise|moneda|通貨|単位|来源|币种|单位|幣別|频率"
)
_CURRENCY_SIGN = re.compile(r"[A-Z]{0,2}[$£¥€]|E|Y|SF|USD|EUR|GB[PpX]|JPY|CHF|CAD|AUD|CNY|HKD")


def describes_columns(corner: str) -> bool:
    """Whether a row with this label is one of a vendor's header rows, for name, code, currency and the like."""
    return any(row.fullmatch(words(corner)) for row in (_NAME_ROW, _CODE_ROW, _FACT_ROW))


def is_units(cells: Cells) -> bool:
    """Whether the row gives units, or is a rule drawn under the names."""
    return all(_UNIT.fullmatch(cell) for cell in cells if cell)


def choose_header(rows: Sequence[Cells], used: Sequence[int], dates: int | None) -> list[int]:
    """Which of the rows above the data name its columns: one if that tells them apart, else several."""
    corner = used[0] if dates is None else dates
    values = [j for j in used if j != corner] or [corner]
    coverage = [sum(bool(row[j]) for j in values) for row in rows]
    if not any(coverage):
        return []
    full = [i for i, row in enumerate(rows) if coverage[i] == max(coverage)]
    # 'Date, a, b' is the header, even if a line of metadata fills more cells. 'Date:, 2020-01-31' is not.
    labelled = [
        i
        for i, row in enumerate(rows)
        if names_dates(row[corner]) and 2 * coverage[i] >= max(coverage) and not is_date(row[values[0]])
    ]
    full = [i for i in full if not is_units(rows[i]) and not is_date(rows[i][values[0]])] or full[:1]
    full = [i for i in full if not rows[i][corner].startswith("#")] or full
    # A vendor labels its rows. That of the names comes before that of the codes, and currencies name nothing.
    facts = [i for i, row in enumerate(rows) if i not in labelled and _states_facts(row, corner, values)]
    if any(len({rows[i][j] for j in values}) == max(coverage) for i in full if i not in facts):
        full = [i for i in full if i not in facts]
    titled = [i for i in full if _NAME_ROW.fullmatch(words(rows[i][corner]))]
    from_vendor = any(describes_columns(row[corner]) for row in rows[full[0] + 1 :])
    cornerless = [i for i in full if not rows[i][corner] and (dates is not None or from_vendor)]
    if labelled:
        main = ([i for i in labelled if not is_units(rows[i])] or labelled)[-1]
    elif titled and (from_vendor or not rows[full[-1]][corner]):
        main = titled[0]
    elif cornerless and full[0] == cornerless[0]:
        main = cornerless[0]
    else:
        main = full[-1]

    def named(chosen: list[int]) -> int:
        names = join_names([rows[i] for i in chosen], len(rows[0]), dates)
        return len({names[j] for j in values} - {""})

    if named([main]) == len(values):
        return [main]
    near = (*titled[:1], main - 1, main + 1, main - 2)
    neighbours = sorted((i for i in near if 0 <= i < len(rows) and coverage[i]), key=facts.__contains__)
    # One ticker over several fields: the row of fields is enough.
    if main - 1 in full and not labelled and named([main - 1]) == len(values):
        return [main - 1]
    chosen = [main]
    for i in neighbours:
        if named(sorted([*chosen, i])) > named(chosen):
            chosen = sorted([*chosen, i])
    return chosen


def _states_facts(row: Cells, corner: int, values: Sequence[int]) -> bool:
    if _FACT_ROW.fullmatch(words(row[corner])):
        return True
    return not describes_columns(row[corner]) and all(_CURRENCY_SIGN.fullmatch(row[j]) for j in values)


def join_names(rows: Sequence[Cells], width: int, dates: int | None) -> list[str]:
    """Each column's cells joined by spaces. A cell of an upper row spans the empty cells to its right."""
    parts: list[list[str]] = [[] for _ in range(width)]
    for depth, row in enumerate(rows):
        spanning = ""
        for j, cell in enumerate(row):
            named_below = any(lower[j] for lower in rows[depth + 1 :])
            spanning = cell or (spanning if named_below else "")
            if spanning and spanning not in parts[j]:
                parts[j].append(re.sub(r"\s*[\r\n]\s*", " ", spanning))
            if j == dates:
                spanning = ""
    return [" ".join(part) for part in parts]
