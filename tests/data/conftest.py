import pandas as pd
import pytest

from bayescop.data import read_table


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    """Read a file with the given content."""
    return lambda content, **options: read_table(write(content), **options)


@pytest.fixture
def clean():
    """The table that the messy files of these tests hold."""
    dates = pd.DatetimeIndex(["2020-01-09", "2020-01-10", "2020-01-14"], name="date").as_unit("us")
    return pd.DataFrame({"stock": [1234.5, 1240.25, 998.0], "rate": [0.5, -0.25, 1.125]}, index=dates)
