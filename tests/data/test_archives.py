import bz2
import gzip
import io
import zipfile

import pytest
from pandas.testing import assert_frame_equal

from bayescop.data import _grid
from bayescop.runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def zipped(files):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return sink.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda raw: zipped({"folder/prices": raw})], ids=["gzip", "zip"]
)
def test_any_format_may_be_packed(read, clean, pack):
    clean.to_excel(workbook := io.BytesIO())
    for raw in (clean.to_csv().encode("utf-16"), clean.to_parquet(), workbook.getvalue()):
        assert_frame_equal(read(pack(raw)), clean)


def test_notes_in_an_archive_are_passed_over(read, clean):
    files = {"README.txt": "Hello", "terms.pdf": "%PDF", "__MACOSX/._a.csv": "x", "a.CSV": clean.to_csv()}
    assert_frame_equal(read(zipped(files)), clean)


def test_the_option_member_chooses_among_tables(read, clean):
    raw = zipped({"a.csv": "x\n1\n", "b.csv": clean.to_csv()})
    with pytest.raises(InputError, match=r"'a\.csv', 'b\.csv'.*option member"):
        read(raw)
    assert_frame_equal(read(raw, member="b.csv"), clean)


ZEROS = b"0\n" * 1_000_000


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (zipped({"a.csv": ZEROS}), "Unpacked, the file is too large: 2 MB"),
        (gzip.compress(ZEROS), "unpacked, the file is too large: 2 MB"),
        (gzip.compress(ZEROS) + gzip.compress(b"0\n"), "Unpacked only in part, the file is too large"),
    ],
    ids=["zip", "gzip", "gzip that understates its size"],
)
def test_an_archive_that_unpacks_past_the_limit_is_refused(read, monkeypatch, raw, message):
    monkeypatch.setattr(_grid, "MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match=f"{message}.*limit is 1 MB"):
        read(raw)


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (gzip.compress(b"x\n1\n2\n")[:-9], "damaged"),
        (zipped({"a.csv": "x\n1\n"})[:-9], "damaged"),
        (gzip.compress(b""), "empty"),
        (gzip.compress(gzip.compress(b"x\n1\n")), "Unpack it"),
        (bz2.compress(b"x\n1\n"), "Unpack it"),
    ],
    ids=["cut gzip", "cut zip", "empty", "nested", "bzip2"],
)
def test_an_archive_that_cannot_be_read_is_refused_by_name(read, raw, message):
    with pytest.raises(InputError, match=message):
        read(raw)
