"""Times as numbers of years, from dates or from text that spells them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from typing import Any

from qgis.PyQt.QtCore import QDate, QDateTime, Qt

from ...periods import DAYS_IN_YEAR, EPOCH

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([AP]M)?\s*(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?$",
    re.I,
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d{1,2})(?:[-/.](\d{1,2}))?|(\d\d)(\d\d)?)")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/](\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.I)
_NAMED = re.compile(r"(?:(\d{1,2})[-. ]+)?([a-z]{3})[a-z]*[-. ]+(?:(\d{1,2}),? +)?(\d{4})", re.I)


def in_years(moment: datetime) -> float:
    """Years of equal length, so that a rate per year means one thing."""
    if moment.tzinfo is not None:
        moment = moment.astimezone(timezone.utc).replace(tzinfo=None)
    return 1970 + (moment - EPOCH) / timedelta(days=DAYS_IN_YEAR)


def qt_moment(value: Any) -> datetime | None:
    """None if it is not a valid Qt date. A time without a zone is taken as it reads."""
    if isinstance(value, QDate) and value.isValid():
        return datetime(value.year(), value.month(), value.day())
    if isinstance(value, QDateTime) and value.isValid():
        zoned = value.timeSpec() != Qt.TimeSpec.LocalTime
        moment: datetime = (value.toUTC() if zoned else value).toPyDateTime()
        return moment
    return None


def spelled_moment(text: str, day_first: bool) -> datetime | None:
    text, time = text.strip(), timedelta()
    clock = _CLOCK.search(text)
    if clock:
        hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups()
        hours = int(hour) % 12 + (12 if half.upper() == "PM" else 0) if half else int(hour)
        zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
        time = timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))
        text = text[: clock.start()]
        time = time - (-zone if sign == "-" else zone)
    parts = _year_month_day(text, day_first)
    try:
        return None if parts is None else datetime(*parts) + time
    except ValueError:
        return None


def _year_month_day(text: str, day_first: bool) -> tuple[int, int, int] | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2] or match[4]), int(match[3] or match[5] or 1)
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        return int(match[3]), int(month), int(day)
    if match := _MONTH_YEAR.fullmatch(text):
        return int(match[2]), int(match[1]), 1
    if match := _QUARTER.fullmatch(text):
        return int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1
    if (match := _NAMED.fullmatch(text)) and match[2].lower() in _MONTHS:
        return int(match[4]), _MONTHS.index(match[2].lower()) + 1, int(match[1] or match[3] or 1)
    return None


def both_readings(texts: Iterable[str]) -> list[dict[str, datetime | None]]:
    """With the day first and with the month first; the one that reads more comes first."""
    distinct = list(dict.fromkeys(texts))
    readings = [{text: spelled_moment(text, way) for text in distinct} for way in (True, False)]
    return sorted(readings, key=lambda reading: list(reading.values()).count(None))
