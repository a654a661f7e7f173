"""The dates and numbers that systems write in place of an end that has not come."""

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.data.cells.stamps import DAY
from relgraph.data.times.dates import Dates

# The ends of the ranges of SQL Server's small dates and of 32-bit Unix time, and the start of Unix time.
_LIMITS = np.array(["2079-06-06", "2038-01-19", "1970-01-01", "1969-12-31"], dtype="datetime64[D]")
# A date is suspect if it lies over a year outside all the starts, or fifty years from their median.
_YEAR, _FAR = 365 * DAY, 50 * 365 * DAY
# 999, 9999 and so on.
_NINES = 10.0 ** np.arange(3, 15) - 1
# Enough for a rough median.
_STARTS_SAMPLED = 1000


def among_dates(dates: Dates, starts: Dates) -> Bools:
    """Which `dates` are such as 9999-12-31 or 1900-01-01. A slip such as 2204-05-17 is not among them."""
    found = np.zeros(len(dates), dtype=bool)
    # Integers are compared several times as fast as dates.
    known, ticks = starts[~np.isnat(starts)].view(np.int64), dates.view(np.int64)
    if not len(known):
        return found
    middle = int(np.median(known[:: len(known) // _STARTS_SAMPLED + 1]))
    low, high = max(known.min() - _YEAR, middle - _FAR), min(known.max() + _YEAR, middle + _FAR)
    rows = np.flatnonzero(((ticks < low) | (ticks > high)) & ~np.isnat(dates))
    days = dates[rows].astype("datetime64[D]")
    # From 30 December to 1 January, since 30 December 1899 is a spreadsheet's day 0.
    at_new_year = (days + 2).astype("datetime64[Y]") != (days - 1).astype("datetime64[Y]")
    found[rows] = np.isin(days, _LIMITS) | (days >= np.datetime64("9999-01-01")) | at_new_year
    return found


def among_ends(ends: Floats, starts: Floats) -> Bools:
    """Which `ends` are 0 or -1 though they start later, or such as 99999 and far beyond all other times."""
    return (np.isin(ends, (0, -1)) & (starts > 0)) | _far_nines(ends, starts)


def among_lengths(lengths: Floats) -> Bools:
    """Which `lengths` are -1, or such as 9999 and far longer than all others."""
    return np.asarray((lengths == -1) | _far_nines(lengths, np.zeros(1)))


def _far_nines(values: Floats, others: Floats) -> Bools:
    if not np.isin(np.floor(np.nanmax(values, initial=0)), _NINES):
        return np.zeros(len(values), dtype=bool)
    nines = np.isin(np.floor(values), _NINES)
    rest = np.append(values[~nines], others)
    return np.asarray(nines & (values > 2 * np.nanmax(rest, initial=0)))
