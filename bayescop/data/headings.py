"""What a column's name says of its values."""

import re

_LABEL = re.compile(
    r"\b(?:id|key|code|ref|reference|zip|postcode|permno|permco|gvkey|cusip|sedol|isin|sic|naics)$"
    r"|\w (?:no|nr|num|number|year|month|age)$|#$|nummer$|番号$|编号$|代码$"
    r"|^(?:no|nr|number|year|quarter|month|week|day|hour|age|policy|account|row|lat|lon|latitude|longitude)$"
)
_TERM = re.compile(
    r"\b(?:limit|deductible|retention|attachment|premium (?:paid|amount)|sum insured|tiv)\b|^premium$"
)
_VOLUME = re.compile(
    r"\b(?:volume|volumen|volumeto|volumefrom|turnover|umsatz|trades|shares|cshoc|cshtrd|shrout|open int\w*"
    r"|openint|market cap|dividends?|splits?|capital gains)\b|^(?:tick ?)?vol\b|出来高|成交|거래량"
)
_AMOUNT = re.compile(r"\b(?:total|sum|cum\w*|amount|value|balance|debt|assets|cap|gdp|supply|reserves)\b")


def words(name: str) -> str:
    """'Claim_ID' and 'ClaimId' as 'claim id'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[^\w#]+|_", " ", spaced).strip().casefold()


def is_label(name: str) -> bool:
    """Whether the column's numbers identify or classify its rows, and measure nothing."""
    return _LABEL.search(words(name)) is not None


def is_term(name: str) -> bool:
    """Whether the column gives a term of an insurance contract."""
    return _TERM.search(words(name)) is not None


def is_amount(name: str) -> bool:
    return _AMOUNT.search(words(name)) is not None


def is_volume(name: str) -> bool:
    """Whether the column is one of those that come with prices and are not prices."""
    return _VOLUME.search(words(name)) is not None
