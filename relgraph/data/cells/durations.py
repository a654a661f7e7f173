"""Lengths of time as people write them, and the units of time that headers name."""

import datetime
import math
import re

import numpy as np

from relgraph.data.cells.spelling import unaccented

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "week": 604_800, "month": 2_629_800, "year": 31_557_600}
SECONDS_IN_ANY_UNIT = {"ms": 0.001, **SECONDS}
_SPELLINGS = {
    "ms": "msec millis millisecond milliseconds",
    "s": "sec secs second seconds sek sekunden secondes segundos secondi",
    "min": "mins mn minute minutes minuten minutos minuti minuty",
    "h": "hr hrs hour hours std stunde stunden heures horas ore uren godz godziny",
    "d": "day days tage jour jours dias giorni dagen dni",
    "week": "w wk wks weeks wochen semaines semanas",
    "month": "months monate mois meses mesi",
    "year": "y yr yrs years jahre annees anos anni",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}

# Such as 32:55, 1:08:55:00, the 1.08:55:00 of .NET and the "1 days 08:55:00" of pandas.
_ON_A_CLOCK = re.compile(
    r"\+?(?:(\d+)(?: ?(?:days?|d),? ?| |[.:](?=\d+:\d+:)))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?h)?"
)
_AMOUNT = r"(\d+(?:[.,]\d+)?) ?([a-z]+)\.?"
_AMOUNTS = re.compile(rf"(?:{_AMOUNT}(?:,? | and )?)+")
_HOURS_AND_MINUTES = re.compile(r"(\d+) ?h ?([0-5]\d)")
_ISO = re.compile(r"p(?:\d+[wd])*(?:t(?:[\d.]+[hms])+)?")
# A spreadsheet gives a length of a day or more as a date, counted from here.
_SHEET_ORIGIN = datetime.datetime(1899, 12, 31)


def unit_named(word: object) -> str | None:
    """The unit of time that `word` spells, by its name in `SECONDS_IN_ANY_UNIT`."""
    return UNITS.get(unaccented(str(word)).strip(" .[]()"))


def seconds_in(cell: object, decimal: str = ".") -> float:
    """The length that a cell gives together with its unit, or NaN. A bare number has no unit."""
    if isinstance(cell, str):
        return _written(cell.lower(), decimal)
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_SHEET_ORIGIN, cell.replace(tzinfo=None))
    if isinstance(cell, datetime.datetime) and cell.year <= 1900 and cell.tzinfo is None:
        # Spreadsheets count 29 February 1900, a day that did not exist.
        leap = datetime.timedelta(days=cell >= datetime.datetime(1900, 3, 1) or cell < _SHEET_ORIGIN)
        cell = cell - _SHEET_ORIGIN + leap
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else math.nan


def _written(text: str, decimal: str) -> float:
    if found := _ON_A_CLOCK.fullmatch(text):
        days, hours, minutes, seconds = found.groups("0")
        return (
            SECONDS["d"] * int(days)
            + 3600 * int(hours)
            + 60 * int(minutes)
            + float(seconds.replace(",", "."))
        )
    if found := _HOURS_AND_MINUTES.fullmatch(text):
        return 3600 * int(found[1]) + 60 * int(found[2])
    text = text[1:].replace("t", "") if _ISO.fullmatch(text) else unaccented(text)
    if not _AMOUNTS.fullmatch(text):
        return math.nan
    total = 0.0
    for amount, word in re.findall(_AMOUNT, text):
        # In "1,200 h" the comma sets thousands apart, unless the log's decimals have a comma.
        amount = re.sub(
            rf"(?<=^[1-9])[^{decimal}\d](?=\d{{3}}$)|(?<=[1-9]\d)[^{decimal}\d](?=\d{{3}}$)", "", amount
        )
        unit = SECONDS_IN_ANY_UNIT.get("min" if word == "m" else UNITS.get(word, ""), math.nan)
        total += float(amount.replace(",", ".")) * unit
    return total
