import datetime
import json
import zoneinfo

import pandas as pd
import pytest
from dateutil import tz

from bayescop.model.row_labels import decode_index, encode_index, zone_from_format_1

ZONES = [
    zoneinfo.ZoneInfo("America/New_York"),
    tz.gettz("Europe/Paris"),
    tz.tzoffset(None, -12600),
    tz.tzoffset("JST", 32400),
    tz.tzutc(),
    datetime.timezone(datetime.timedelta(hours=5, minutes=45)),
]


def year_in(zone):
    return pd.date_range("2021-01-01", periods=12, freq="MS", tz=zone, name="date")


@pytest.mark.parametrize("zone", [*ZONES, datetime.timezone(datetime.timedelta(hours=9), "CET")], ids=str)
def test_rows_keep_their_instants_and_local_times(zone):
    again = decode_index(json.loads(json.dumps(encode_index(year_in(zone)))))
    assert [x.isoformat() for x in again] == [x.isoformat() for x in year_in(zone)]


@pytest.mark.parametrize("zone", ZONES, ids=str)
def test_a_zone_is_read_from_its_printed_form(zone):
    again = year_in(zone).tz_convert(zone_from_format_1(str(zone)))
    assert [x.isoformat() for x in again] == [x.isoformat() for x in year_in(zone)]


def test_a_zone_that_its_printed_form_does_not_tell_is_not_guessed():
    assert zone_from_format_1("tzlocal()") is None and zone_from_format_1("JST") is None
