"""From dates, in any zone, to the time since the log's first."""

import zoneinfo
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from relgraph._support.arrays import Floats
from relgraph.data.cells.table import Cells, Column
from relgraph.data.times import placeholders
from relgraph.data.times.dates import DateReader, Dates, Instants
from relgraph.errors import ArgumentError

_HALF_SECOND = np.timedelta64(500, "ms")


@attrs.define
class Timeline:
    """Counts dates from the earliest, which keeps their differences exact, in steps of so many `seconds`."""

    reader: DateReader
    timezone: str | None
    seconds: int
    _origin: np.datetime64 | None = None
    _has_offsets: bool = False

    def read(
        self, columns: Sequence[Column], cells: Sequence[Cells], overnight: bool, lenient: bool
    ) -> list[Floats]:
        """The times of a log, with NaN for what is no date and inf for a placeholder.

        With `overnight`, an end before its start is a day later. Only with `lenient` may a start be a
        placeholder: otherwise it is questioned later, with the options that settle it.
        """
        written = [i for i, column_cells in enumerate(cells) if column_cells.dtype.kind != "M"]
        texts = [np.where(pd.isna(cells[i]), "", np.asarray(cells[i], dtype=object)) for i in written]
        found = dict(zip(written, self.reader.read([columns[i] for i in written], texts), strict=True))
        instants = [found.get(i) or _instants(column_cells) for i, column_cells in enumerate(cells)]
        stand_ins = [placeholders.among_dates(read.dates, instants[0].dates) for read in instants]
        stand_ins[0] &= lenient
        if overnight:
            late = (instants[1].dates < instants[0].dates) & ~stand_ins[1]
            instants[1].dates[late] += np.timedelta64(1, "D")
            self.reader.remarks.count("outages past midnight", late.sum())
        times = []
        for column, read, stand_in in zip(columns, instants, stand_ins, strict=True):
            read.dates[stand_in] = np.datetime64("NaT")
            dates = self._in_utc(column, read)
            if self._origin is None and not np.isnat(dates).all():
                self._origin = np.nanmin(dates)
            times.append(np.where(stand_in, np.inf, self._since_origin(dates)))
        return times

    def argument(self, column: Column) -> Floats:
        """Dates that the user gave. They settle nothing about the log's."""
        [instants] = attrs.evolve(self.reader).read([column], [column.objects()])
        return self._since_origin(self._in_utc(column, instants))

    def shown(self, time: float) -> str:
        """A time as a date, to the nearest second."""
        assert self._origin is not None
        date = self._origin + np.timedelta64(round(time * self.seconds * 1e6), "us") + _HALF_SECOND
        text = str(date.astype("datetime64[s]")).replace("T", " ")
        return f"{text} UTC" if self._has_offsets or self.timezone else text

    def _since_origin(self, dates: Dates) -> Floats:
        if self._origin is None:
            return np.full(len(dates), np.nan)
        return np.asarray((dates - self._origin) / np.timedelta64(self.seconds, "s"))

    def _in_utc(self, column: Column, instants: Instants) -> Dates:
        dates, known = instants.dates, ~np.isnat(instants.dates)
        has_offset, local = instants.has_offset & known, ~instants.has_offset & known
        if self.timezone is not None:
            zoned = pd.DatetimeIndex(dates).tz_localize(self.timezone, ambiguous="NaT", nonexistent="NaT")
            utc = zoned.tz_convert(None).to_numpy()
            if (unclear := local & np.isnat(utc)).any():
                column.refuse(
                    unclear, f"The clocks of {self.timezone} skip or repeat it. Add its UTC offset."
                )
            return np.where(local, utc, dates)
        if self._origin is None:
            self._has_offsets = bool(has_offset.sum() > local.sum())
        odd = local if self._has_offsets else has_offset
        if odd.any() and column.row_word is not None:
            column.refuse(
                odd, "Some dates have a UTC offset and some none. Give timezone= for those without."
            )
        if odd.any():
            bare = column.name if self._has_offsets else "the log"
            self.reader.remarks.note(
                f"UTC was assumed for {bare}, which has no UTC offset. Give timezone= if that is wrong."
            )
        return dates


def require_timezone(timezone: str | None) -> None:
    """Refuse what is neither None nor the name of a zone."""
    try:
        if timezone is not None:
            zoneinfo.ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise ArgumentError(f"timezone is {timezone!r}. Name one such as 'UTC' or 'Europe/Warsaw'.") from None


def _instants(cells: pd.DatetimeIndex) -> Instants:
    dates = (cells if cells.tz is None else cells.tz_convert(None)).as_unit("us")
    return Instants(dates.to_numpy(copy=True), np.full(len(cells), cells.tz is not None))
