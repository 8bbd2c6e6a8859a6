"""A fit as one netCDF file: ArviZ's groups, and a JSON record of everything else. docs/saved-fits.md has the format."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from bayescop.model.row_labels import zone_from_format_1
from bayescop.runtime.errors import InputError
from bayescop.runtime.files import replacing

FORMAT_VERSION = 3


def write(path: str | os.PathLike[str], record: dict[str, Any], groups: dict[str, xr.Dataset]) -> None:
    root = xr.Dataset(attrs={"bayescop_format": FORMAT_VERSION, "bayescop_record": json.dumps(record)})
    tree = xr.DataTree.from_dict({"/": root, **groups})
    with replacing(path) as temporary:
        # Written by Python's own file calls: HDF5 cannot be interrupted safely, and hides why a write failed.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf"))


def _from_format_1(record: dict[str, Any]) -> None:
    """The fields that format 2 added have defaults; but format 1 kept a time zone as whatever it printed as."""
    if zone := record.get("index", {}).get("zone"):
        record["index"]["zone"] = zone_from_format_1(zone)
        if record["index"]["zone"] is None:
            record["index"]["zone"] = "UTC"
            record["notes"].append(
                f"The rows' time zone was saved as {zone!r}, so their times are given in UTC."
            )


def _from_format_2(record: dict[str, Any]) -> None:
    """Format 3 adds gaps, zeros, floors and fits of counts, and changes nothing that format 2 had."""


#: Each brings a record from its version to the next.
_MIGRATIONS = {1: _from_format_1, 2: _from_format_2}


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], dict[str, xr.Dataset]]]:
    """A file's record in today's format, and its groups. What then proves to be missing counts as damage."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = tree.attrs.get("bayescop_format")
            if version is None:
                raise InputError(f"{path} is a netCDF file, but not a fit that bayescop saved.")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this bayescop reads up to {FORMAT_VERSION}: upgrade it."
                )
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
            record = json.loads(tree.attrs["bayescop_record"])
            for earlier in range(version, FORMAT_VERSION):
                _MIGRATIONS[earlier](record)
        yield record, groups
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, IndexError, AttributeError, RuntimeError) as error:
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"{path} is not a saved fit, or is damaged ({reason}).") from None
