"""The stages between a table and a `Log`: columns, rows, doubts, changes, the window, and spells."""

import attrs
import numpy as np

from relgraph.data import doubts
from relgraph.data.cells.contents import keys_of, with_names_for_times, without_captions
from relgraph.data.cells.spelling import LIKELY_UP
from relgraph.data.cells.table import RawTable
from relgraph.data.columns.choice import layout_of
from relgraph.data.columns.layout import argument
from relgraph.data.columns.request import Request
from relgraph.data.log import Log
from relgraph.data.remarks import Remarks
from relgraph.data.spells.changes import History, history_of
from relgraph.data.spells.fleet import Fleet, fleet_of
from relgraph.data.spells.records import BETWEEN, UNSTATED, Spells, Window, spells_of, visits_of
from relgraph.data.spells.rows import LogRows, times_of, with_a_row_for_each_life, without_blank_dates
from relgraph.data.times.clock import Clock
from relgraph.errors import ArgumentError, listed

# Rows with states are spells if this share of them begin where the one before ended.
_MOSTLY_END_TO_END = 0.5


def log_of(
    name: str | None,
    table: RawTable,
    request: Request,
    clock: Clock,
    since: object,
    until: object,
    units: object,
    visits: bool | None,
    skip_blank: bool,
) -> Log:
    """Read `table`, with the arguments of `read_log`."""
    remarks = clock.remarks
    table = with_names_for_times(without_captions(table, remarks), request.given())
    layout = layout_of(table, request)
    if skip_blank:
        table = without_blank_dates(table, layout, clock)
    count = len(table.cells)
    if "count" in layout.columns:
        table = with_a_row_for_each_life(table, layout, remarks)
    times = times_of(table, layout, clock)
    fleet = fleet_of(table, layout, units, remarks)
    rows = _as_spells_only_if_end_to_end(LogRows(table, layout, fleet.of_row, times, clock))
    if guesses := rows.layout.guesses():
        remarks.note(f"The columns were chosen by their names: {', '.join(guesses)}.")
    doubts.question_rows(rows, visits, since is not None, until is not None)
    ends = None if until is None else fleet.each("until", until, clock)
    history = history_of(rows, request.censored_values, bool(visits), ends)
    window, spells = _observed(rows, history, fleet, since, until, units)
    doubts.question_spells(rows, spells, history.kind, visits, bool(request.censored_values))
    return Log(
        name=name,
        states=tuple(history.states),
        units=tuple(fleet.names),
        time_unit=clock.time_unit,
        counts={"rows": count, "units": fleet.size, **remarks.counts, **spells.counts()},
        notes=tuple(remarks.notes),
        spells=spells,
        window=window,
        kind=history.kind,
        outages=history.outages if len(history.states) > 2 else None,
    )


def _as_spells_only_if_end_to_end(rows: LogRows) -> LogRows:
    """Read the rows as outages if they have gaps: a status such as "running" may be a repair job's."""
    layout = rows.layout
    if layout.kind != "spells" or "start" not in layout.columns or "state" in layout.given:
        return rows
    if rows.share_end_to_end() >= _MOSTLY_END_TO_END:
        return rows
    column = rows.column("state")
    rows.remarks.note(
        f"Column {column.name!r} has {listed(sorted(keys_of(column) & LIKELY_UP))}, but every row is taken "
        f"for an outage. If some are of time up, give cause={column.name!r} and name those in up=; or give "
        f"{argument('state', (column.name,), exact=True)} if the units were not observed between the rows."
    )
    columns = {role: names for role, names in layout.columns.items() if role != "state"}
    return attrs.evolve(rows, layout=layout._replace(kind="outages", columns=columns))


def _observed(
    rows: LogRows, history: History, fleet: Fleet, since: object, until: object, units: object
) -> tuple[Window, Spells]:
    """The window, and the spells in it."""
    clock, remarks = rows.clock, rows.remarks
    _require_a_window(history, remarks.counts["units without rows"], since, until)
    # The state of a unit before its first row. With None, it is observed only from that row on.
    before = BETWEEN if history.kind in ("outages", "lives") else None
    if before is None and (units is not None or (since is not None and history.kind == "changes")):
        before = UNSTATED
    if history.longest is not None:
        window = fleet.window_from_zero(since, until, history.longest, clock)
    else:
        times = rows.times.all()
        # What lies beyond the last visit tells nothing, so the end of observation needs no note.
        quiet = attrs.evolve(clock, remarks=Remarks()) if history.kind == "visits" else clock
        window = fleet.window(since, until, times[~np.isnan(times)], before is not None, quiet)
        outside = (times < window.since[rows.unit, None]) | (times > window.until[rows.unit, None])
        remarks.count("rows outside the window", outside.any(axis=1).sum())
    if history.kind == "visits":
        return window, visits_of(history.changes, window)
    spells = spells_of(history.changes, window, before)
    if history.kind == "lives":
        spells = spells._replace(first=np.zeros_like(spells.first))
    remarks.count("units that enter late", (spells.start > window.since[spells.unit])[spells.opening()].sum())
    if history.kind == "outages" and units is None and fleet.size > 1:
        remarks.note(
            "Units that never failed have no row. If there are any, give the number of all in units=."
        )
    return window, spells


def _require_a_window(history: History, without_rows: int, since: object, until: object) -> None:
    if history.kind == "lives" and since is not None:
        raise ArgumentError(f"since is {since!r}, but every life is watched from age 0. Leave since out.")
    if without_rows and history.kind == "visits":
        raise ArgumentError(
            f"units adds {without_rows:,} that have no visit, and nothing is known of those. Leave units out."
        )
    if without_rows and history.longest is not None and until is None:
        raise ArgumentError(
            f"units adds {without_rows:,} that have no row. Say with until= how long they ran without "
            "failing."
        )
