"""The grammar of one time stamp: where its day ends and its time begins, and what each part holds."""

import datetime
import math
import re
from typing import NamedTuple

from relgraph.data.cells.spelling import unaccented

# The length of a day in microseconds, the unit of all times here.
DAY = 86_400_000_000

_MONTH, _DATE, _SIXTY = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])", r"[0-5]\d"
_DIGITS_OF_TIME = rf"(?:[01]\d|2[0-4])(?:{_SIXTY}(?:{_SIXTY}(?:\.?\d{{3}})?)?)?"
# Such as 20240131, 202401311430 and 20240131143000.
COMPACT = re.compile(rf"((?:19[5-9]\d|20\d\d){_MONTH}{_DATE})({_DIGITS_OF_TIME})?")
# Such as 31012024, and 240131 or 310124, whose order only the whole column shows.
COMPACT_IN_ANY_ORDER = [
    re.compile(rf"({day})((?=\d{{4}}){_DIGITS_OF_TIME})?")
    for day in (
        rf"(?:{_DATE}{_MONTH}|{_MONTH}{_DATE})(?:19|20)\d\d",
        rf"\d\d{_MONTH}{_DATE}|(?:{_DATE}{_MONTH}|{_MONTH}{_DATE})\d\d",
    )
]

_WORD = r"[^\W\d_]{3,}"
_GAP = r"[ ,_t-]* ?(?:(?:at|um|om|kl\.?|a|a las|alle) )?"
_NUMERIC_DAY = re.compile(rf"(\d{{1,4}}[./年-] ?\d\d?[./月-] ?\d{{1,4}}(?!\d)[.日]?|\d{{8}}):?{_GAP}(.*)")
# SAS and web servers put a colon between the year and the hour.
_DAY_BEFORE_COLON = re.compile(rf"(\d\d?[/-]?{_WORD}[/-]?(?:\d{{4}}|\d\d)):(\d\d?:.*)")
_WEEKDAY = re.compile(r"[^\W\d]{2,}(?:-feira)?\.?,? (?=\d+\D+\d+\D+\d|\d+\W+\w{3,}\W+\d|[^\W\d]{3,})")
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7}
_ZONE = rf"(?: ?({'|'.join(sorted(_ZONES, key=len, reverse=True))}))?(?: ?([+-])(\d\d?):?(\d\d)?)?"
_HALF = r"(?: ?([ap])\.? ?m\.?| ?uhr| ?h(?:rs)?)?"
_TIME = re.compile(rf"(\d\d?)(?:[:.h]({_SIXTY})(?:[:.]({_SIXTY})(?:[.,:](\d+))?)?|(?= ?[ap]m)){_HALF}{_ZONE}")
_COMPACT_TIME = re.compile(rf"(\d\d)({_SIXTY})(?:({_SIXTY})(?:\.?(\d+))?)?{_HALF}{_ZONE}")
_TIME_WITHIN = re.compile(rf"(?<![\d.])\d\d?(?:[:.h]\d\d(?!\d)[\d:.,]*|(?= ?[ap]m\b)){_HALF}{_ZONE}(?!\w)")
_YEAR_FIRST = [
    re.compile(r"(\d{4})[./年-] ?(\d\d?)[./月-] ?(\d\d?)[.日]?"),
    re.compile(r"(\d{4})(\d\d)(\d\d)"),
    re.compile(rf"(\d{{4}})\.?[ /-]({_WORD})\.?[ /-](\d\d?)\.?"),
]
_MONTH_FIRST = re.compile(rf"({_WORD})\.?[ /-](\d\d?)(?:st|nd|rd|th)?,?[ /-](\d{{4}}|\d\d)")
_YEAR_LAST = [
    re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{4}|\d\d)\.?"),
    re.compile(
        rf"(\d\d?)(?:st|nd|rd|th|er|\.)?(?: de | d’|[ /-]?)({_WORD})\.?,?(?: de |[ /-]?)(\d{{4}}|\d\d)"
        r"(?: ?[гr]\.|\.)?"
    ),
]
# Years of two digits from this one on are in the 1900s, as in POSIX.
_FIRST_SHORT_YEAR = 69
# No stamp is longer, and the patterns would be slow on long text.
_LONGEST_STAMP = 80
# In minutes. No zone is further from UTC.
_LARGEST_OFFSET = 15 * 60


class Day(NamedTuple):
    """The fields of a date as written. The `middle` one may be a month's name."""

    first: str
    middle: str
    last: str

    def read(self, order: str, months: dict[str, int]) -> datetime.date | None:
        """The date if its "day", "month" or "year" comes first. A year of four digits overrides that."""
        year, month, day = self.last, self.middle, self.first
        if len(self.first) == 4 or (order == "year" and self.year_may_be_first()):
            year, day = day, year
        elif order == "month" and month.isdecimal():
            month, day = day, month
        try:
            return datetime.date(_full_year(year), months.get(month) or int(month), int(day))
        except ValueError:
            return None

    def year_may_be_first(self) -> bool:
        """Whether it is like 24/01/15."""
        return len(self.first) == len(self.last) == 2


def _full_year(year: str) -> int:
    if len(year) == 4:
        return int(year)
    return int(year) + (2000 if int(year) < _FIRST_SHORT_YEAR else 1900)


def digits(cell: object) -> str:
    """A cell as text. A whole number has no decimals, even where a missing cell made its column float."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def set_apart(cell: object, form: re.Pattern[str]) -> object:
    """A cell in a `form` of `COMPACT_IN_ANY_ORDER`, with slashes between its fields. Any other is kept."""
    text = digits(cell)
    # A date that was taken for a number has lost its leading zero.
    found = form.fullmatch("0" * (len(text) % 2) + text)
    return f"{found[1][:2]}/{found[1][2:4]}/{found[1][4:]} {found[2] or ''}".strip() if found else cell


def day_and_time(text: str) -> tuple[str, str]:
    """The two parts of a stamp, unaccented. The time is "" if there is none."""
    if not text.isascii() or "  " in text:
        text = " ".join(unaccented(text[:_LONGEST_STAMP]).split())
    text = text[:_LONGEST_STAMP].lower()
    if text.isdecimal():
        time = text[8:].ljust(4, "0") if text[8:] else ""
        return text[:8], time
    weekday = _WEEKDAY.match(text)
    if weekday and (_NUMERIC_DAY.match(text, weekday.end()) or not _MONTH_FIRST.match(text)):
        text = text[weekday.end() :]
    if found := _NUMERIC_DAY.fullmatch(text) or _DAY_BEFORE_COLON.fullmatch(text):
        return found[1], found[2]
    # The time may stand anywhere: ctime has it before the year.
    if found := _TIME_WITHIN.search(text):
        before = re.sub(r"[ ,-]*( at| um| om| kl\.?| a| a las| alle)? *$", "", text[: found.start()])
        return f"{before} {text[found.end() :].strip(' ,')}".strip(), found[0].rstrip(",")
    return text, ""


def day_fields(text: str) -> Day | None:
    """The fields of the day that `day_and_time` gives, or None if it is no date."""
    for pattern in _YEAR_FIRST + _YEAR_LAST:
        if found := pattern.fullmatch(text):
            return Day(*found.groups())
    if found := _MONTH_FIRST.fullmatch(text):
        month, day, year = found.groups()
        return Day(f"{_full_year(year):04}", month, day)
    return None


def time_of_day(text: str) -> tuple[float, float]:
    """The time since midnight, or NaN; and the UTC offset, or NaN if there is none. 24:00 ends the day."""
    if not text:
        return 0, math.nan
    if not (found := _TIME.fullmatch(text) or _COMPACT_TIME.fullmatch(text)):
        return math.nan, math.nan
    hour, minute, second, fraction, half, zone, sign, hours, minutes = found.groups("")
    offset = 60 * _ZONES.get(zone, 0) + int(f"{sign}1") * (60 * int(hours or 0) + int(minutes or 0))
    on_the_clock = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * on_the_clock + 60 * int(minute or 0) + int(second or 0)
    time = 1_000_000 * seconds + int(fraction[:6].ljust(6, "0"))
    if (half and int(hour) > 12) or time > DAY or abs(offset) > _LARGEST_OFFSET:
        return math.nan, math.nan
    return time, 60e6 * offset if sign or zone else math.nan
