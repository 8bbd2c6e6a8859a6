"""The one table's file inside a zip or gzip archive."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath

from bayescop.data._grid import Remarks, check_bytes
from bayescop.data.wording import first_few
from bayescop.runtime.errors import InputError, unknown

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
_OTHER_ARCHIVES = (b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"Rar!\x1a")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE = re.compile(r"(?!read ?me|licen[cs]e|metadata).*\.(?:[ct]sv|txt|dat|prn|xls[xmb]?|ods|parquet)", re.I)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, ValueError)
#: Deflate cannot pack more bytes than this into one.
_BEST_RATIO = 1032
_PIECE_BYTES = 2**24


def unpacked(raw: bytes, member: str | None, remarks: Remarks) -> bytes:
    """The bytes of the file in an archive; or these bytes, if they are no archive."""
    try:
        if _is_zip(raw):
            raw = _unzipped(raw, member, remarks)
        elif member is not None:
            raise InputError("The option member is set, but this is not a zip archive.")
        elif raw.startswith(GZIP):
            raw = _gunzipped(raw, remarks)
        if raw.startswith((GZIP, *_OTHER_ARCHIVES)) or raw[257:263] == b"ustar\0" or _is_zip(raw):
            raise InputError(
                "Of archives, only zip and gzip are read, and not one within another. Unpack it."
            )
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"The archive or workbook is damaged, or of an unknown kind ({error}).") from None
    return raw


def _is_zip(raw: bytes) -> bool:
    """A workbook is a zip archive too, but is read as it is."""
    if not raw.startswith(ZIP):
        return False
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return not _WORKBOOK_PARTS & set(archive.namelist())


def _gunzipped(raw: bytes, remarks: Remarks) -> bytes:
    remarks.facts["Archive"] = "gzip"
    # The last four bytes give the size, which saves unpacking. They may understate it, so the bytes are counted too.
    stated = int.from_bytes(raw[-4:], "little")
    if stated <= _BEST_RATIO * len(raw):
        check_bytes(stated, "The download was cut short or, unpacked, the file")
    with gzip.GzipFile(fileobj=io.BytesIO(raw)) as stream:
        return _within_limit(stream.read)


def _unzipped(raw: bytes, member: str | None, remarks: Remarks) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [
            name
            for name in archive.namelist()
            if not (name.endswith("/") or name.startswith("__MACOSX") or PurePosixPath(name).name[:1] == ".")
        ]
        part = archive.getinfo(_chosen(names, member))
        if part.flag_bits & 1:
            raise InputError("The archive is protected by a password. Unpack it first.")
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("The archive is packed by an unusual method. Unpack it first.")
        check_bytes(part.file_size, "Unpacked, the file")
        others = [name for name in names if name != part.filename]
        remarks.facts["Archive"] = f"zip: {part.filename}" + f" (not read: {first_few(others)})" * bool(
            others
        )
        with archive.open(part) as stream:
            return _within_limit(stream.read)


def _chosen(names: list[str], member: str | None) -> str:
    if member is not None:
        if member not in names:
            raise unknown("member", member, names)
        return member
    tables = [name for name in names if _TABLE.fullmatch(PurePosixPath(name).name)] or names
    if not tables:
        raise InputError("The archive holds no file.")
    if len(tables) > 1:
        raise InputError(
            f"The archive holds {first_few([repr(name) for name in tables], 24)}. Set the option member to "
            "one of them."
        )
    return tables[0]


def _within_limit(read: Callable[[int], bytes]) -> bytes:
    whole = io.BytesIO()
    while piece := read(_PIECE_BYTES):
        check_bytes(whole.tell() + len(piece), "Unpacked only in part, the file")
        whole.write(piece)
    return whole.getvalue()
