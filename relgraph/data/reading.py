"""`read_log`: from a file to spells."""

from __future__ import annotations

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from relgraph._support.protocols import DataFrame
from relgraph.data.log import Log
from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError

LogTime: TypeAlias = float | str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
Columns: TypeAlias = str | Sequence[str]

_PACKED = {".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz"}


def read_log(
    source: str | os.PathLike[str] | IO[str] | IO[bytes] | DataFrame,
    *,
    unit: Columns | None = "unit",
    time: Columns = "time",
    state: Columns | None = "state",
    until: LogTime | Mapping[Any, LogTime] | None = None,
    start: Columns | None = None,
    end: Columns | None = None,
    duration: Columns | None = None,
    censored: str | Mapping[str, object] | None = None,
    cause: str | None = None,
    visits: bool | None = None,
    since: LogTime | Mapping[Any, LogTime] | None = None,
    units: int | Iterable[Hashable] | None = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    skip_blank: bool = False,
) -> Log:
    """Read a log of state changes, outages, spells, lives or visits.

    A column that is not named here is looked for under the headers that maintenance systems use, such as
    "Equipment" and "Start Date". Columns that are given as a list are taken just as they are.

    Parameters
    ----------
    source
        A file of text, JSON, Parquet or Feather, or a workbook, as a path or open, and compressed or not;
        or a DataFrame.
    unit
        The column that tells units apart, or a list of several that do so together. With None, or with no
        such column, there is one unit.
    time, state
        The columns of a log of state changes: when a unit entered which state. `time` may be a list of a
        date and a time of day. With `start`, each row is a spell in `state`; None says that all are outages.
    start, end, cause
        The columns of a log of outages. `start` and `end` may each be a list of a date and a time of day. An
        empty end is an open outage, and each cause is a state. If an outage has one row for its start and one
        for its end, `start` and `end` are the words for those in the column `state`.
    duration
        A column of lengths, as numbers or as hh:mm. With `start`, it is the outage's length. With `state` and
        no `time`, each row is a spell, in order. Alone, each row is a life.
    censored
        With `duration`, the column that says that a spell or life had not ended. To say which value means
        that, map the column to it: ``{"status": 0}``.
    visits
        True if the states were only seen at these times, as in a survey. `fit` then fits a Markov chain.
        False says that the times are exact, though they look like those of a survey.
    since, until
        When observation began and ended: one time, or a mapping from each unit to its own. `until`
        defaults to the log's last time. By default state changes are observed from each unit's first row,
        and outages from 0, or from the first date.
    units
        The number or the names of all units, with those that never failed and so have no row.
    time_unit
        The model's unit. Dates are converted to it, by default to hours. Numbers are taken to be in it,
        unless their header names another.
    dayfirst
        Whether 01/02/2024 is in February. It is needed only if no date shows the order.
    yearfirst
        Whether 24/01/15 is in 2024. It is needed only if the dates lie closer together that way.
    timezone
        The zone of dates without a UTC offset, such as "Europe/Warsaw".
    decimal
        "." or ",". It is needed only if no number shows it.
    encoding
        The code page of a file that is not Unicode.
    sheet
        A workbook's sheet, by name or from 0. It is needed only if several hold a log.
    skip_blank
        Whether to skip and count the rows that have no start, and the outages whose end was lost.

    Returns
    -------
    Log
        The spells that each unit spent in each state, for `fit`.

    Raises
    ------
    ArgumentError
        With the line and column of a cell that cannot be read, or the option that settles a doubt.

    Examples
    --------
    >>> import pandas as pd
    >>> import relgraph as rg
    >>> outages = pd.DataFrame({"from": [40, 90], "to": [44, 96]})
    >>> log = rg.read_log(outages, start="from", end="to", until=100)
    >>> log.to_frame()["length"].tolist()  # Up and down in turn.
    [40.0, 4.0, 46.0, 6.0, 4.0]
    """
    # These import pandas.
    from relgraph.data.columns.request import Request
    from relgraph.data.pipeline import log_of
    from relgraph.data.sources import read_table
    from relgraph.data.times.clock import Clock

    for option, value in (("visits", visits), ("skip_blank", skip_blank)):
        if value not in (None, True, False):
            raise ArgumentError(f"{option} is {value!r}. It must be True or False.")
    clock = Clock(Remarks(), time_unit, dayfirst, yearfirst, decimal, timezone)
    request = Request.of(
        unit=unit,
        time=time,
        state=state,
        start=start,
        end=end,
        duration=duration,
        censored=censored,
        cause=cause,
    )
    table = read_table(source, request, encoding, sheet, clock.remarks)
    name = name_of(source) if isinstance(source, str | os.PathLike) else None
    return log_of(name, table, request, clock, since, until, units, visits, skip_blank)


def name_of(path: str | os.PathLike[str]) -> str:
    """A file's name without its suffix, nor those of its compression."""
    file = Path(path)
    while file.suffix.lower() in _PACKED:
        file = file.with_suffix("")
    return file.stem
