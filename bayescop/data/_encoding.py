"""From the bytes of a text file to UTF-8."""

import codecs
import re
from itertools import islice

import charset_normalizer

from bayescop.data._east_asian import east_asian
from bayescop.data._grid import Remarks
from bayescop.runtime.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NAMES = {"utf-8-sig": "UTF-8 with a BOM", "cp932": "Shift-JIS (cp932)", "cp1252": "Windows-1252"}
_NAMES |= {"gb18030": "GBK (gb18030)", "cp950": "Big5 (cp950)"}
_OTHERS = ["cp932", "euc_jp", "gb18030", "big5", "cp949", "cp1250", "cp1251", "cp1252", "cp1253", "mac_roman"]


def to_utf8(raw: bytes, encoding: str | None, remarks: Remarks) -> bytes:
    """The text as UTF-8, with no byte-order mark."""
    if encoding is None and raw.isascii() and b"\0" not in raw[:4096]:
        encoding = "utf-8"
    else:
        encoding = encoding or _detect(raw, remarks)
        try:
            raw = raw.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeError as error:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"Row {line} is not valid {encoding}. Set the option encoding.") from None
    remarks.facts["Encoding"] = _NAMES.get(encoding, encoding.upper())
    # Old DOS programs end a file with Ctrl-Z, and some databases pad it with zeros.
    raw = raw.rstrip(b"\x1a\0")
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(0)) + 1
        raise InputError(
            f"This is not a CSV, TSV, Excel or Parquet file, or it is damaged: row {line} has a NUL byte. "
            "If it is text in UTF-16 or UTF-32, set the option encoding."
        )
    return raw


def _detect(raw: bytes, remarks: Remarks) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if 0 in head:
        return "latin-1"  # Decodes anything, so that the caller can say that this is not text.
    if _decoded(raw, "utf-8") is not None:
        return "utf-8"

    # A table of numbers has few letters, too few for statistical detection to be reliable, so the
    # common cases are told by their shape first.
    lines = (line for line in raw.splitlines() if not line.isascii())
    sample = b"\n".join(islice(lines, 200))
    if _is_japanese(_decoded(sample, "cp932")):
        return "cp932"
    lenient = sample.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        return "utf-8"  # With a damaged byte, whose row the caller reports.
    guess = east_asian(sample)
    if guess and guess.sure:
        return guess.encoding
    if _is_western(_decoded(sample, "cp1252"), strictly=guess is not None):
        return "cp1252"
    best = guess or charset_normalizer.from_bytes(sample, cp_isolation=_OTHERS).best()
    if best is None:
        raise InputError("The file's encoding cannot be told. Set the option encoding, such as 'cp1252'.")
    remarks.doubts.append(
        f"The encoding is uncertain, and was taken as {best.encoding}. If names look wrong, set the "
        "option encoding, such as 'gbk', 'big5', 'cp949' or 'cp1251'."
    )
    return best.encoding


def _decoded(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _is_japanese(text: str | None) -> bool:
    """Read as Shift-JIS, an accented Latin letter is a rare kanji, a lone one, or half-width kana."""
    if text is None:
        return False
    foreign = re.sub(r"[\0-\x7f]", "", text)
    common = "".join(c for c in set(foreign) if 0x81 <= c.encode("cp932")[0] <= 0x98)
    if not common or re.search(r"[\x80\ue000-\uf8ff]", foreign):
        return False
    word = f"[{re.escape(common)}]{{2}}|[年月日円株債金値率％（）▲△\u3000]"
    return re.search(word, text) is not None


def _is_western(text: str | None, strictly: bool) -> bool:
    """In western European text, letters beyond ASCII come one or two at a time.

    So they may in Big5, but there most are signs such as ¥ and ¶, which `strictly` takes amiss.
    """
    if text is None or (strictly and re.search("[¤-¿].[¤-Æ]|[¤-Æ].[¤-¿]", text)):
        return False
    return re.search(r"[^\0-\x7f\xa0–—]{3}", text) is None
