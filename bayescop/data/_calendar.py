"""The ways in which one day, or one time of day, is written."""

import datetime
import re
import unicodedata

from bayescop.data._numbers import unquoted

# A day as read in each of the orders dmy, mdy and ymd; None where that order gives no date.
Readings = tuple[datetime.date | None, datetime.date | None, datetime.date | None]
_NO_DATE: Readings = (None, None, None)

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}
# The year before each Japanese era's first.
_ERAS = {"m": 1867, "t": 1911, "s": 1925, "h": 1988, "r": 2018}
_ERAS |= dict(zip(["明治", "大正", "昭和", "平成", "令和"], list(_ERAS.values()), strict=True))
_ERAS |= {name[0]: year for name, year in _ERAS.items()}

_WEEKDAY = re.compile(
    r"^(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so)\b[., ]*| ?\([月火水木金土日]\)$"
)
_GAP = r" ?[-/. ] ?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:{_GAP}| ?年 ?)(\d\d?)(?:{_GAP}| ?月 ?)(\d\d?)[日.]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_ERA = re.compile(rf"({'|'.join(_ERAS)})\.? ?(\d\d?|元)(?:{_GAP}|年 ?)(\d\d?)(?:{_GAP}|月 ?)(\d\d?)日?")
_MONTHLY = re.compile(r"(?P<y>\d{4})(?:[-/年]|-?m)(?P<m>\d\d?)月?|(?P<m2>\d\d?)[-/](?P<y2>\d{4})")
_QUARTERLY = re.compile(r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])|q(?P<q2>[1-4])[- /]?(?P<y2>\d{4})")
TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp][Mm])? ?(?:[A-Z]{1,4}|Uhr)? ?(?:[-+]\d\d?(?::?\d\d)?)?"
DAY_AND_TIME = rf"^(?P<day>.*?)(?:(?:T|,? +)(?P<time>{TIME}))?$"
_CLOCK = re.compile(r"(\d+):(\d+)(?::([\d.,]+))? ?([ap]m)?", re.IGNORECASE)
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")
# Hours ahead of UTC. CST and IST each name several zones, and are not here.
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONE_HOURS |= {"HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}


def is_date(cell: str) -> bool:
    return any(day_readings(cell))


def day_readings(cell: str) -> Readings:
    """`readings` of a cell that may end in a time of day."""
    match = re.match(DAY_AND_TIME, cell) if len(cell) < 80 else None
    return readings(match["day"]) if match else _NO_DATE


def readings(cell: str) -> Readings:
    """The day that the text means in each order. A month or a quarter means its first day."""
    text = unicodedata.normalize("NFKD", unquoted(cell)).casefold()
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", re.sub("[‐–−]", "-", text))
    text = _WEEKDAY.sub("", text)
    if match := _YEAR_LAST.fullmatch(text):
        a, _, b, c = match.groups()
        return _date(c, b, a), _date(c, a, b), _date(a, b, c) if len(a) == len(c) == 2 else None
    day = _unambiguous(text)
    return (day, day, day) if day else _NO_DATE


def _unambiguous(text: str) -> datetime.date | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return _date(*match.groups())
    if match := _ERA.fullmatch(text):
        era, year, month, day = match.groups()
        return _date(str(_ERAS[era] + int(year.replace("元", "1"))), month, day)
    if match := _MONTHLY.fullmatch(text):
        return _date(match["y"] or match["y2"], match["m"] or match["m2"], 1)
    if match := _QUARTERLY.fullmatch(text):
        return _date(match["y"] or match["y2"], 3 * int(match["q"] or match["q2"]) - 2, 1)

    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b", "", text)
    tokens = re.findall(r"\d+|[^-\d/.,' ]+", text)
    numbers = [token for token in tokens if token.isdecimal() and len(token) <= 4]
    months = [_MONTHS[token] for token in tokens if token in _MONTHS]
    if len(months) != 1 or len(numbers) != len(tokens) - 1:
        return None
    if len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _date(year, months[0], day)
    # 'Jan-20' is how a spreadsheet writes January 2020; 'Jan 20' and '20-Jan' are days with no year.
    if len(numbers) == 1 and (len(numbers[0]) == 4 or re.fullmatch(r"\D+-\d\d", text)):
        return _date(numbers[0], months[0], 1)
    return None


def _date(year: str, month: str | int, day: str | int) -> datetime.date | None:
    """A two-digit year is the latest such year that is at most ten years ahead."""
    if len(year) not in (2, 4):
        return None
    number = int(year)
    if len(year) == 2:
        latest = datetime.date.today().year + 10
        number = latest - (latest - number) % 100
    try:
        return datetime.date(number, int(month), int(day))
    except ValueError:
        return None


def microseconds(time: str) -> int | None:
    """The local time of day. 24:00 is the day's end."""
    match = _CLOCK.match(time)
    if match is None:
        return None if time else 0
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > (12 if match[4] else 23 + (minute == second == 0)) or minute > 59 or second >= 60:
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "pm")
    return round((3600 * hour + 60 * minute + second) * 1e6)


def offset(time: str) -> int | None:
    """The minutes by which a time says that it is ahead of UTC, if it does."""
    if match := _OFFSET.search(time):
        minutes = 60 * int(match[2]) + int(match[3] or 0)
        return None if minutes > 15 * 60 else minutes if match[1] == "+" else -minutes
    hours = _ZONE_HOURS.get(re.split("[^A-Z]", time)[-1])
    return None if hours is None else 60 * hours
