"""`read_log`: from a file to spells."""

from __future__ import annotations

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from relgraph._support.protocols import DataFrame
from relgraph.data.log import CENSORED, UNSTATED, Log, spells_of
from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError

LogTime: TypeAlias = float | str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


def read_log(
    source: str | os.PathLike[str] | IO[str] | IO[bytes] | DataFrame,
    *,
    unit: str | None = "unit",
    time: str = "time",
    state: str = "state",
    until: LogTime | Mapping[Any, LogTime] | None = None,
    start: str | None = None,
    end: str | None = None,
    cause: str | None = None,
    since: LogTime | Mapping[Any, LogTime] | None = None,
    units: int | Iterable[Hashable] | None = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Log:
    """Read a log of state changes or of outages.

    Parameters
    ----------
    source
        A CSV, TSV or xlsx file, as a path or open, or a DataFrame.
    unit
        The column that tells units apart. With None, or with no column "unit", there is one unit.
    time, state
        The columns of a log of state changes: when a unit entered which state.
    start, end, cause
        The columns of a log of outages. An empty end is an open outage, and each cause is a down state.
        If an outage has one row for its start and one for its end, `start` and `end` are the words for
        those in the column `state`.
    since, until
        When observation began and ended: one time, or a mapping from each unit to its own. `until`
        defaults to the log's last time. By default state changes are observed from each unit's first row,
        and outages from 0, or from the first date.
    units
        The number or the names of all units, with those that never failed and so have no row.
    time_unit
        The model's unit. Dates are converted to it, by default to hours. Numbers are taken to be in it.
    dayfirst
        Whether 01/02/2024 is in February. It is needed only if no date shows the order.
    timezone
        The zone of dates without a UTC offset, such as "Europe/Warsaw".
    decimal
        "." or ",". It is needed only if no number shows it.
    encoding
        The code page of a file that is not Unicode.
    sheet
        A workbook's sheet, by name or from 0. It is needed only if several hold a log.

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
    from relgraph.data.clock import Clock
    from relgraph.data.fleet import fleet_of
    from relgraph.data.layouts import Reader
    from relgraph.data.sources import read_table

    remarks = Remarks()
    clock = Clock(remarks, time_unit, dayfirst, decimal, timezone)
    layouts = _layouts(unit, time, state, start, end, cause)
    table = read_table(source, layouts, encoding, sheet, remarks)
    layout = next(layout for layout in layouts if all(map(table.has, layout.values())))
    fleet = fleet_of(table, unit, units, layout.values(), remarks)
    reader = Reader(table, fleet.of_row, clock)
    if "start" in layout:
        story = reader.outages(layout["start"], layout["end"], cause)
    else:
        story = reader.events(time, state, start, end, cause)
    before = story.between
    if before is None and (since is not None or units is not None):
        before = UNSTATED
    window = fleet.window(since, until, story.times[~np.isnan(story.times)], before is not None, clock)
    outside = (story.times < window.since[fleet.of_row, None]) | (
        story.times > window.until[fleet.of_row, None]
    )
    remarks.count("rows outside the window", outside.any(axis=1).sum())
    spells = spells_of(story.changes, window.since, window.until, before)
    remarks.count("zero-length spells", ((spells.length == 0) & (spells.following != CENSORED)).sum())
    remarks.count("censored spells", (spells.following == CENSORED).sum())
    remarks.count("first spells", spells.first.sum())
    remarks.count("units that enter late", (spells.start > window.since[spells.unit])[spells.opening()].sum())
    if story.between is not None and units is None and fleet.size > 1:
        remarks.note(
            "Units that never failed have no row. If there are any, give the number of all in units=."
        )
    return Log(
        name=Path(source).stem if isinstance(source, str | os.PathLike) else None,
        states=tuple(story.states),
        units=tuple(fleet.names),
        time_unit=clock.time_unit,
        counts={"rows": len(table.cells), "units": fleet.size, **remarks.counts},
        notes=tuple(remarks.notes),
        spells=spells,
        window=window.words,
        between=story.between,
    )


def _layouts(unit: Any, time: Any, state: Any, start: Any, end: Any, cause: Any) -> list[dict[str, Any]]:
    """The sets of columns that would do, the likelier first."""
    if (start is None) != (end is None):
        raise ArgumentError(f"start is {start!r} and end is {end!r}. A log of outages needs both.")
    named = {} if unit in (None, "unit") else {"unit": unit}
    named |= {} if cause is None else {"cause": cause}
    changes = {"time": time, "state": state, **named}
    if start is not None:
        return [{"start": start, "end": end, **named}, changes]
    if (time, state) == ("time", "state"):
        return [changes, {"start": "start", "end": "end", **named}]
    return [changes]
