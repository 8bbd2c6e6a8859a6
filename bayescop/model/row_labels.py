"""The labels of a table's rows as JSON."""

import re
from typing import Any

import numpy as np
import pandas as pd


def _offset_name(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"


def _known(zone: str) -> str | None:
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError, OSError):
        return None
    return zone


def _named_zone(printed: str) -> str | None:
    """The name that pandas takes, for a zone of the IANA database as zoneinfo, pytz or dateutil prints it."""
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo[/\\]+)?(.+)'\)", printed):
        return _known(file[1])
    return _known(printed) if re.fullmatch(r"[\w/+-]+", printed) else None


def zone_from_format_1(printed: str) -> str | None:
    if offset := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)|tzutc\(\)", printed):
        return _offset_name(int(offset[1] or 0) + 60 * int(offset[2] or 0))
    return _known(printed) if printed.startswith("UTC") else _named_zone(printed)


def _zone(index: pd.DatetimeIndex) -> str | None:
    """A name under which every row keeps its local time; or, if there is none, UTC."""
    if index.tz is None:
        return None
    local = index.tz_localize(None)
    offset = (local[0] - index[0].tz_convert(None)).total_seconds()
    names = filter(None, [_named_zone(str(index.tz)), _offset_name(offset)])
    return next((name for name in names if index.tz_convert(name).tz_localize(None).equals(local)), "UTC")


def encode_index(index: pd.Index) -> dict[str, Any]:
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.RangeIndex):
        return {"name": name, "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.DatetimeIndex):
        return {"name": name, "times": index.asi8.tolist(), "unit": index.unit, "zone": _zone(index)}
    return {"name": name, "labels": index.tolist() if index.dtype.kind in "iuf" else [str(x) for x in index]}


def decode_index(record: dict[str, Any]) -> pd.Index:
    if "range" in record:
        return pd.RangeIndex(*record["range"], name=record["name"])
    if "labels" in record:
        return pd.Index(record["labels"], name=record["name"])
    times = np.array(record["times"], dtype=f"datetime64[{record['unit']}]")
    index = pd.DatetimeIndex(times, name=record["name"])
    return index.tz_localize("UTC").tz_convert(record["zone"]) if record["zone"] else index
