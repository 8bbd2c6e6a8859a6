"""Numbers as people write them: either decimal mark, thousands, signs, units and missing values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescop.data._grid import Column, Remarks, mask, strings
from bayescop.data.wording import count, shorten
from bayescop.runtime.errors import InputError

_MISSING_WORDS = (
    ". .. ... … - -- --- – — ― − － ー : ? NA N/A N.A. n.a ND N/D n.d. NC NaN -NaN NaT <NA> null (null) \\N "
    "None missing k.A. #N/A #NA #NV #N/D #N/B #NULL! #DIV/0! #VALUE! #NUM! #REF! #WERT! 欠損"
)
MISSING = frozenset(
    spell(word)
    for word in ["", "#N/A N/A", *_MISSING_WORDS.split()]
    for spell in (str, str.lower, str.upper, str.title)
)
_OTHER_MARK = {".": ",", ",": "."}


def _grammar(mark: str) -> str:
    """Unadorned numbers with this decimal mark. Thousands come in threes, or in India's twos."""
    decimal, group = re.escape(mark), re.escape(_OTHER_MARK[mark])
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else "")
    return rf"^[-+]?(?:(?:{grouped})(?:{decimal}\d*)?|(?:\d+{decimal}?\d*|{decimal}\d+)(?:[eE][-+]?\d+)?)$"


_GRAMMARS = {mark: _grammar(mark) for mark in ".,"}
_FITS = {mark: re.compile(grammar, re.ASCII).match for mark, grammar in _GRAMMARS.items()}
_NORMAL = str.maketrans(
    "０１２３４５６７８９．，＋％（）￥＄−–－‐‑▲△\xa0\u202f\u2009\u3000’", "0123456789.,+%()¥$-------    '"
)
_CURRENCY = r"(?:US|[ACR]|HK|NZ)?\$|[€£¥₹₩円\\]|USD|EUR|GBP|JPY|CHF"
_DRESSED = re.compile(
    rf"(?P<before>(?:[-+( ]|{_CURRENCY})*)(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][-+]?\d+)?)"
    rf"(?P<scale>[kKMBT]?)(?P<after>(?:[-)% ]|{_CURRENCY})*)",
    re.ASCII,
)
_ACCOUNTING_ZERO = re.compile(rf" *(?:({_CURRENCY}) *-|- *({_CURRENCY})) *")
_SPACED = re.compile(r"[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d*)?")
_POWERS = {"": 0, "k": 3, "K": 3, "M": 6, "B": 9, "T": 12}


class Undressed(NamedTuple):
    """A number as sign, digits and marks; the power of ten of its suffix; its percent or currency sign."""

    digits: str
    power: int
    unit: str


def unquoted(cell: str) -> str:
    """A cell without what tells a spreadsheet to keep it as text: ="1.5" or '1.5."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'") if cell.startswith("'") else cell


def undress(cell: str) -> Undressed | None:
    """'($1 234.5)' as ('-1234.5', 0, '$'), or None if the cell is not a number."""
    text = unquoted(cell).translate(_NORMAL)
    match = _DRESSED.fullmatch(text) if len(cell) < 400 else None
    if match is None:
        zero = _ACCOUNTING_ZERO.fullmatch(text.replace("—", "-"))
        return Undressed("0", 0, zero[1] or zero[2]) if zero else None
    dress, digits = match["before"] + "x" + match["after"], match["digits"]
    signs, units = re.sub(r"[^-+()x]", "", dress), re.findall(f"%|{_CURRENCY}", dress)
    if _SPACED.fullmatch(digits):
        digits = re.sub("[ ']", "", digits)
    if signs not in ("x", "+x", "-x", "x-", "(x)") or len(units) > 1:
        return None
    if not any(fits(digits) for fits in _FITS.values()):
        return None
    sign = "" if signs in ("x", "+x") else "-"
    return Undressed(sign + digits, _POWERS[match["scale"]], "".join(units))


@dataclass(frozen=True)
class Numbers:
    """A column of numbers, ready to be read once its decimal mark is known.

    `values` has those that need no more work. The others are in `digits`, and `fits[mark]` says
    which of them are numbers with that decimal mark: '1.5' fits one mark, '1,500' and '15' both.
    """

    name: str
    column: Column
    rows: np.ndarray
    values: np.ndarray
    mark: str | None
    digits: pa.ChunkedArray | None = None
    fits: dict[str, np.ndarray] = field(default_factory=dict)
    powers: np.ndarray | None = None
    unit: str = ""

    def holding(self, mark: str) -> np.ndarray:
        return mask(pc.match_substring(self.digits, mark))


def cell_error(name: str, column: Column, rows: np.ndarray, bad: np.ndarray, why: str) -> InputError:
    """The error for the first of the bad cells."""
    at = int(bad.argmax())
    return InputError(f"Row {rows[at]}, column {name!r}: {shorten(column.cell(at))!r} {why}")


def with_padded_zeros(name: str, column: Column, missing: Sequence[str], remarks: Remarks) -> Column:
    """The accounting format without a currency writes ' 12.50 ', and zero as a dash in the units' place: ' -   '."""
    head = [cell for cell in column.text.slice(0, 50).to_pylist() if cell]
    if "-" in missing or not head or not all(re.search(r"\d[ )]$|^ ?-   $", cell) for cell in head):
        return column
    zeros = pc.is_in(column.text, pa.array([" -   ", "-   "]))
    if not pc.any(zeros).as_py():
        return column
    remarks.doubts.append(
        f"The dashes in column {name!r} are padded like a spreadsheet's accounting zero, and were read as 0. "
        "If they mean no value, list '-' in the option missing."
    )
    return Column(pc.if_else(zeros, "0", column.text), column.stored)


def scan(name: str, column: Column, rows: np.ndarray, missing: Sequence[str]) -> Numbers | None:
    """The column's numbers, or None if it is text. A few words among numbers are an error."""
    cells, marks = column.text, pa.array([*MISSING, *missing])

    def unmarked(cells: pa.ChunkedArray) -> pa.ChunkedArray:
        return pc.if_else(pc.is_in(cells, marks), None, cells)

    # Each step of cleaning costs a pass over the column, and most columns need none.
    steps = [unmarked, lambda cells: unmarked(pc.utf8_trim_whitespace(cells))]
    for clean in steps if missing else [lambda cells: cells, *steps]:
        cells = clean(cells)
        if column.stored is None and (plain := _plain(cells)):
            return Numbers(name, column, rows, *plain)
    if column.stored is None and (alike := _dressed_alike(cells)):
        return Numbers(name, column, rows, alike.values, alike.mark, unit=alike.unit)

    values = np.full(len(rows), np.nan) if column.stored is None else column.stored
    if "inf" in missing:
        values = np.where(np.isinf(values), np.nan, values)
    present, stored = mask(pc.is_valid(cells)), ~np.isnan(values)
    if not present.any():
        return Numbers(name, column, rows, values, None)
    fits = _fits(cells)
    dressed = present & ~fits["."] & ~fits[","]
    distinct = pc.dictionary_encode(cells.filter(dressed).combine_chunks())
    parts, which = [undress(cell) for cell in distinct.dictionary.to_pylist()], np.asarray(distinct.indices)
    scaled = np.array([part is not None and part.power > 0 for part in parts], dtype=bool)
    # '3M' alone is a tenor, and a lone '1.5B' a slip: suffixes count where they are the column's habit.
    fractional = any(part and part.power and not part.digits.isdigit() for part in parts)
    if not fractional or 2 * scaled[which].sum() < (present | stored).sum():
        parts = [None if suffixed else part for part, suffixed in zip(parts, scaled, strict=True)]

    words = np.zeros(len(rows), dtype=bool)
    words[dressed] = np.array([part is None for part in parts], dtype=bool)[which]
    numbers = (present & ~words) | stored
    if words.any():
        vocabulary = parts.count(None)
        if numbers.sum() < words.sum() and len(column.written().filter(numbers).unique()) <= vocabulary:
            return None
        raise _stray_word(name, column, rows, words)

    powers, unit = None, ""
    if dressed.any():
        digits, power, units = zip(*filter(None, parts), strict=True)
        cells = pa.chunked_array(
            [pc.replace_with_mask(cells.combine_chunks(), pa.array(dressed), pa.array(digits).take(which))]
        )
        fits, powers = _fits(cells), np.zeros(len(rows), dtype=int)
        powers[dressed] = np.array(power)[which]
        each = np.full(len(rows), "", dtype="U3")
        each[dressed] = np.array(units)[which]
        nonzero = mask(pc.match_substring_regex(cells, "[1-9]")) | (stored & (values != 0))
        unit = _one_unit(name, column, rows, each, nonzero)
    votes = {mark: int((fits[mark] & ~fits[other]).sum()) for mark, other in _OTHER_MARK.items()}
    mark = max(votes, key=votes.__getitem__) if any(votes.values()) else None
    return Numbers(name, column, rows, values, mark, cells, fits, powers, unit)


def _plain(cells: pa.ChunkedArray) -> tuple[np.ndarray, str | None] | None:
    """The fast path: bare numbers, whose first cells prove their decimal mark or which have none."""
    head = [cell for cell in cells.slice(0, 100).to_pylist() if cell is not None]
    proved = {mark for cell in head for mark in ".," if not _FITS[_OTHER_MARK[mark]](cell)}
    if len(proved) > 1:
        return None
    mark = proved.pop() if proved else None
    if mark != ".":
        # With the marks exchanged, a point fails the cast; with none proved, so does either mark.
        table = bytes.maketrans(b",.", b".," if mark else b",,")
        cells = pa.chunked_array([_translate(chunk, table) for chunk in cells.chunks], pa.string())
    try:
        cells.slice(0, 100).cast(pa.float64())  # A cast that fails still goes through every cell.
        return cells.cast(pa.float64()).to_numpy(), mark
    except pa.ArrowInvalid:
        return None


class _Alike(NamedTuple):
    values: np.ndarray
    mark: str
    unit: str


def _dressed_alike(cells: pa.ChunkedArray) -> _Alike | None:
    """The next fastest path: every number has its decimal mark, and the same sign for percent or currency."""
    head = [cell for cell in cells.slice(0, 100).to_pylist() if cell is not None]
    parts = re.fullmatch(r"-?([$€£¥]?)[\d.,]*([.,])\d+( ?[%€]|)", head[0]) if head else None
    if parts is None or (parts[1] and parts[3]):
        return None
    before, mark, after = parts.groups()
    digits = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}]\d{{3}})+)[{mark}]\d+"
    proved = any(not _FITS[_OTHER_MARK[mark]](re.sub(r"[^\d.,]", "", cell)) for cell in head)
    if (
        not proved
        or not pc.all(pc.match_substring_regex(cells, f"^-?{re.escape(before)}{digits}{after}$")).as_py()
    ):
        return None
    for dress in filter(None, (before, after, _OTHER_MARK[mark])):
        cells = pc.replace_substring(cells, dress, "")
    cells = pc.replace_substring(cells, ",", ".") if mark == "," else cells
    return _Alike(cells.cast(pa.float64()).to_numpy(), mark, before + after.strip())


def _translate(cells: pa.StringArray, table: bytes) -> pa.StringArray:
    """Exchange bytes in all cells at once, which is ten times faster than `pc.replace_substring`."""
    valid, offsets, data = cells.buffers()
    data = pa.py_buffer(data.to_pybytes().translate(table))
    return pa.StringArray.from_buffers(len(cells), offsets, data, valid, offset=cells.offset)


def _fits(cells: pa.ChunkedArray) -> dict[str, np.ndarray]:
    return {mark: mask(pc.match_substring_regex(cells, grammar)) for mark, grammar in _GRAMMARS.items()}


def _stray_word(name: str, column: Column, rows: np.ndarray, words: np.ndarray) -> InputError:
    others = f" ({count(int(words.sum()), 'such cell')} in all)" if words.sum() > 1 else ""
    advice = (
        "Mend it, or list it in the option missing if it means no value. The option columns can leave the "
        "column out, text_columns can keep it as text, and last_row can end the table."
    )
    return cell_error(name, column, rows, words, f"is not a number{others}. {advice}")


def _one_unit(name: str, column: Column, rows: np.ndarray, units: np.ndarray, nonzero: np.ndarray) -> str:
    """The column's unit. A currency may be written on some rows only, but 0.5 among 0.4% is unclear."""
    found, counts = np.unique(units[units != ""], return_counts=True)
    unit = str(found[counts.argmax()]) if len(found) else ""
    others = (units != unit) & ((units != "") | (nonzero & (unit == "%")))
    if others.any():
        odd = others if others.sum() <= (units == unit).sum() else units == unit
        raise cell_error(
            name, column, rows, odd, f"differs in unit from the rest: only some cells are in {unit}."
        )
    return unit


def read_numbers(
    columns: Sequence[Numbers],
    unread: Sequence[Column],
    decimal: str | None,
    separator: str | None,
    remarks: Remarks,
) -> list[np.ndarray]:
    """Each column as floats. A column that does not prove its decimal mark takes that of the others."""
    proved = {numbers.mark for numbers in columns} - {None}
    for column in unread if not proved else ():
        fits = _fits(pc.utf8_trim_whitespace(column.text))
        proved |= {mark for mark, other in _OTHER_MARK.items() if (fits[mark] & ~fits[other]).any()}
    shared = proved.pop() if len(proved) == 1 else None
    marks = [decimal or _mark(numbers, shared, separator, remarks) for numbers in columns]
    if names := [{".": "point", ",": "comma"}[mark] for mark in ".," if mark in marks]:
        remarks.facts["Decimal mark"] = " in some columns, ".join(names)
    return [_floats(numbers, mark or ".") for numbers, mark in zip(columns, marks, strict=True)]


def _mark(numbers: Numbers, shared: str | None, separator: str | None, remarks: Remarks) -> str | None:
    if numbers.digits is None:
        return numbers.mark
    both = numbers.fits["."] & numbers.fits[","]
    if mark := numbers.mark:
        # '1,182' among '1.195' and '1.2' is as likely a slip as a thousand times larger, unless the
        # column elsewhere shows thousands beyond doubt or has numbers of that size.
        grouped = numbers.holding(_OTHER_MARK[mark]) & numbers.fits[mark]
        doubtful = grouped & both
        if not doubtful.any() or (grouped & ~both).any():
            return mark
        if not pc.any(pc.match_substring_regex(numbers.digits.filter(~doubtful), r"^[-+]?\d{3}")).as_py():
            raise _ambiguous(numbers, doubtful)
        return mark
    points, commas = numbers.holding("."), numbers.holding(",")
    if not points.any() and not commas.any():
        return None
    if (points.any() and commas.any()) or (separator == "," and shared == "," and points.any()):
        raise _ambiguous(numbers, points)
    if shared:
        return shared
    if commas.any() or separator == ";":
        raise _ambiguous(numbers, points | commas)
    if separator not in (",", ""):
        remarks.doubts.append(f"{_ambiguous(numbers, points)} The point was taken as the decimal mark.")
    return "."


def _ambiguous(numbers: Numbers, cells: np.ndarray) -> InputError:
    why = (
        "is ambiguous: its mark may separate decimals or thousands, and nothing in the file says which. "
        "Set the option decimal to '.' or ','."
    )
    return cell_error(numbers.name, numbers.column, numbers.rows, cells, why)


def _floats(numbers: Numbers, mark: str) -> np.ndarray:
    def refuse(bad: np.ndarray, why: str) -> None:
        if bad.any():
            raise cell_error(numbers.name, numbers.column, numbers.rows, bad, why)

    values, digits = numbers.values, numbers.digits
    if digits is None and numbers.mark not in (None, mark):
        digits = pc.if_else(np.isnan(values), None, numbers.column.written())
    if digits is not None:
        present = mask(pc.is_valid(digits))
        refuse(
            present & ~(numbers.fits or _fits(digits))[mark],
            f"is not a number with {mark!r} as the decimal mark. Mend it, or check the option decimal.",
        )
        digits = pc.replace_substring(digits, _OTHER_MARK[mark], "")
        digits = pc.replace_substring(digits, ",", ".") if mark == "," else digits
        if numbers.powers is not None and numbers.powers.any():
            # As an exponent, so that 780.73M is the float nearest to 780,730,000.
            exponents = strings([f"e{power}" if power else "" for power in numbers.powers])
            refuse((numbers.powers > 0) & mask(pc.match_substring_regex(digits, "[eE]")), "is not a number.")
            digits = pc.binary_join_element_wise(digits, exponents, "")
        values = np.where(present, digits.cast(pa.float64()).to_numpy(), values)
    refuse(np.isinf(values), "is not a finite number. Mend it, or list it in the option missing.")
    return values
