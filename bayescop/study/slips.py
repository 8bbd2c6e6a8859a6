"""What people type into a study file that TOML does not allow, and what to write instead."""

import dataclasses
import decimal
import re
import tomllib
import unicodedata
from collections.abc import Callable

from bayescop.data.wording import shorten

_MOST_LINES = 5
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*'|#.*)""")
_VALUE = r"(?<![\w.:-])"  # the start of a value, and not the middle of a word, a number or a time
_SCALES = {"k": 10**3, "m": 10**6, "mn": 10**6, "b": 10**9, "bn": 10**9}
_INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad"


@dataclasses.dataclass(frozen=True)
class _Slip:
    """A slip is a match of `pattern`: outside quotes and comments, unless it is about the `whole_line`."""

    explanation: str
    pattern: str
    replacement: str | Callable[[re.Match[str]], str]
    whole_line: bool = False

    def mended(self, line: str) -> str:
        parts = [line] if self.whole_line else _STRING_OR_COMMENT.split(line)
        parts[::2] = [re.sub(self.pattern, self.replacement, part) for part in parts[::2]]
        return "".join(parts)


def _times(number: str, factor: decimal.Decimal | int) -> str:
    return f"{(decimal.Decimal(number.replace(',', '.')) * factor).normalize():f}"


def _iso_date(match: re.Match[str]) -> str:
    first, second, third = map(int, match.groups())
    year, month, day = (first, second, third) if first > 31 else (third, second, first)
    month, day = (day, month) if month > 12 else (month, day)
    return f"{year}-{month:02}-{day:02}"


_SLIPS = (
    _Slip("Quotation marks must be straight, not curly", "[“”„‟«»″＂]", '"'),
    _Slip("Quotation marks must be straight, not curly", "[‘’‚‛′`´]", "'"),
    _Slip(
        "There is a no-break space or another special space, as in text copied from a page: type a plain one",
        r"[^\S \t]",
        " ",
    ),
    _Slip("There is an invisible character, as in text copied from a page", f"[{_INVISIBLE}]", ""),
    _Slip("A minus sign is a plain hyphen, not a dash", "[‐‑‒–—−]", "-"),
    _Slip(
        "Full-width characters must be plain ones",
        "[！-～]+",
        lambda match: unicodedata.normalize("NFKC", match[0]),
    ),
    _Slip(
        "Between double quotes a backslash starts an escape, so write a Windows path with forward slashes, or "
        "between single quotes",
        r'"[^"]*\\[^"]*"',
        lambda match: '"' + "/" * match[0].startswith('"\\\\') + re.sub(r"\\+", "/", match[0][1:]),
        True,
    ),
    _Slip("A key and its value are joined by an equals sign", r"^(\s*[\w-]+)\s*(?::|==)\s*", r"\1 = "),
    _Slip(
        "A percentage is written as a fraction, with no % sign",
        _VALUE + r"(-?\d+(?:\.\d+|,\d(?!\d))?) ?%",
        lambda match: _times(match[1], decimal.Decimal("0.01")),
    ),
    _Slip("An amount has no currency sign", r"[$€£¥] ?(?=[-\d])|(?<=\d) ?[$€£¥円]", ""),
    _Slip(
        "A number has no separator between its thousands",
        _VALUE + r"-?[1-9]\d{0,2}(?:(?:[, ]\d{3})+|(?:\.\d{3}){2,}|(?:\.\d{3})+(?=,\d))(?!\d)",
        lambda match: re.sub("[,. ]", "", match[0]),
    ),
    _Slip("A number has no separator between its thousands", r"(?<=\d)'(?=\d{3})", "", True),
    _Slip("The decimal mark is a point", r"(=\s*-?\d+),(\d+)", r"\1.\2"),
    _Slip("A number needs a digit before its point", _VALUE + r"(-?)\.(?=\d)", r"\g<1>0."),
    _Slip(
        "An amount is written in full",
        _VALUE + r"(?i:(-?\d+(?:\.\d+)?) ?(k|mn?|bn?))(?=\s*(?:$|[,\]}]))",
        lambda match: _times(match[1], _SCALES[match[2].lower()]),
    ),
    _Slip(
        "A date is written as year-month-day: check the month and the day",
        _VALUE + r"(\d{4}|\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d?)(?![\w.])",
        _iso_date,
    ),
    _Slip(
        "A switch is true or false, in small letters",
        r"(?i)(=\s*)(?:(true|yes)|false|no)\s*$",
        lambda match: match[1] + ("true" if match[2] else "false"),
    ),
    _Slip("The items of a list are separated by commas", ";", ","),
    _Slip("Several values go between square brackets", r"=\s*(-?[\d.]+(?:, +-?[\d.]+)+)", r"= [\1]"),
    _Slip(
        "A name with a space or a special character needs quotation marks",
        r"^(\s*\[\w+\.)([^\]]*[^A-Za-z0-9_.\]-][^\]]*)\]",
        r'\1"\2"]',
    ),
    _Slip(
        "Text needs quotation marks",
        r"(?<=[\[,=])(\s*)(?!(?:true|false|inf|nan)\b)([^\W\d][^\[\]{},=]*?)(?=\s*(?:$|[,\]}]))",
        lambda match: match[1] + '"' + match[2].replace("\\", "/") + '"',
    ),
)


def _first_fault(lines: list[str]) -> int | None:
    """The position of the first line that TOML refuses."""
    try:
        tomllib.loads("\n".join(lines) + "\n")
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        return int(place[1]) - 1 if place else len(lines) - 1
    return None


def _mend(lines: list[str], at: int) -> list[str]:
    """Mend a line slip by slip until TOML takes it, and explain the slips. Nothing, if that cannot be done."""
    explanations = []
    for slip in _SLIPS:
        if (line := slip.mended(lines[at])) != lines[at]:
            lines[at] = line
            explanations.append(slip.explanation)
            if (fault := _first_fault(lines)) is None or fault > at:
                return list(dict.fromkeys(explanations))
    return []


def explain_faults(text: str) -> str:
    """For the first lines that TOML refuses: what is wrong, and what to write. Empty if no slip explains them."""
    lines, advice = re.split(r"\r?\n", text), list[str]()
    while len(advice) < _MOST_LINES and (at := _first_fault(lines)) is not None:
        if at >= len(lines) or len(lines[at]) > 2000 or not (explanations := _mend(lines, at)):
            break
        written = shorten(lines[at].split("  #")[0].strip(), 200)
        advice.append(f"Line {at + 1}: {'. '.join(explanations)}. Write: {written}")
    return " | ".join(advice)


def explain_quoted_number(text: str) -> str:
    """What to write for a number that was given as text, such as "99%"; empty if it is not one."""
    lines = [f"x = {text}"]
    if (
        not re.search(r"\d", text)
        or "\n" in text
        or (_first_fault(lines) is not None and not _mend(lines, 0))
    ):
        return ""
    number = tomllib.loads(lines[0])["x"]
    return f" Write {number}, with no quotation marks." if type(number) in (int, float) else ""


def explain_escapes(path: str) -> str:
    r"""What became of a Windows path such as "data\new.csv", which TOML takes; empty if this is not one."""
    escapes = {"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"}
    mended = path.translate(str.maketrans(escapes | {"\\": "/"}))
    if not escapes.keys() & set(path):
        return ""
    return (
        "Between double quotes a backslash starts an escape, such as \\n for a new line, so write a Windows path "
        f'with forward slashes, or between single quotes. Write: "{mended}"'
    )


def split_numbers(text: str) -> list[str]:
    """Warnings for a list such as [10, 100, 1,500], in which TOML reads the last number as two."""
    found = []
    for number, line in enumerate(text.split("\n"), start=1):
        code = "".join(_STRING_OR_COMMENT.split(line)[::2])
        split = re.search(_VALUE + r"[1-9]\d{0,2}(?:,\d{3})+(?![\d.])|" + _VALUE + r"0,\d+(?![\d.])", code)
        if split and re.search(r"\d, +\d", code):
            found.append(
                f"Line {number}: {split[0]} is read as separate numbers. If it is one number, write it with no "
                "separator between its thousands, and with a point as its decimal mark."
            )
    return found
