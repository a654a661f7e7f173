"""Doubts about whether the rows of several units were taken for those of one."""

import re

import numpy as np
import pandas as pd

from relgraph._support.arrays import Ints
from relgraph.data.cells.contents import content_of
from relgraph.data.cells.table import Column
from relgraph.data.columns.headers import meanings, says, words_of
from relgraph.data.columns.layout import argument
from relgraph.data.spells.ordering import same_as_last
from relgraph.data.spells.rows import LogRows
from relgraph.errors import ArgumentError, listed

# Such as P-101, WTG07 and Line 3.
_TAG = re.compile(r"[^\W\d_]+[-_ #.]*\d[\w-]*")
_OF_A_CAUSE = {"cause", "code", "reason", "error", "shift", "priority", "type", "class", "category", "level"}
_OF_A_CAUSE |= {"crew", "team", "operator", "technician", "severity", "message", "week", "quarter", "month"}
_OF_A_CAUSE |= {"problem", "defect", "damage", "remedy", "fehler", "grund", "ursache", "causa", "motivo"}
_OF_A_PLACE = {"place", "maybe place", "unit", "maybe asset"}
# One clash between rows may vanish by chance under any grouping.
_FEWEST_CLASHES = 2
_ROWS_EXAMINED = 20_000
# A column tells units apart if grouping by it leaves at most one clash in so many.
_CLASHES_PER_REMAINING = 10
# Smaller groups have no clashes whatever they are.
_FEWEST_ROWS_PER_UNIT = 3
# A file in which this share of the steps go the other way is shuffled, however it is grouped.
_SHUFFLED = 0.25


def pooled(rows: LogRows) -> None:
    """A column seems to tell units apart, and the rows of those are taken for one history."""
    if "unit" in rows.layout.exact:
        return
    others, is_pooled = [column for column in rows.unused if column.name], "unit" not in rows.layout.columns
    clashes = _clashes(rows, rows.unit[:_ROWS_EXAMINED]) if others else 0
    if not is_pooled and clashes < _FEWEST_CLASHES:
        return
    for column in others:
        name = column.name
        if content_of(column) not in ("text", "numbers") or _names_a_cause(name):
            continue
        if not 1 < (count := column.cells.nunique()) < len(rows.unit):
            continue
        tagged = count <= len(rows.unit) / 2 and all(_TAG.fullmatch(str(cell)) for cell in column.sample())
        separates = clashes >= _FEWEST_CLASHES and _ends_clashes(rows, column, clashes)
        if is_pooled and (_names_a_unit(name) or tagged or separates):
            raise ArgumentError(
                f"The log has no column 'unit', but {name!r} looks like one. Give unit={name!r}, or "
                "unit=None if all rows are of one unit."
            )
        if separates and not meanings(name).keys() & _OF_A_PLACE:
            names = rows.layout.columns["unit"]
            rows.remarks.note(
                f"Rows of one unit overlap or are out of order, but not within one value of column {name!r}. "
                f"If that tells units apart too, give {argument('unit', (name, *names))}."
            )
    if others and is_pooled:
        rows.remarks.note(
            "There is no column 'unit', so all rows are taken for one unit. If it is among "
            f"{listed([column.name for column in others])}, give unit=."
        )


def _names_a_cause(name: str) -> bool:
    has_word = not _OF_A_CAUSE.isdisjoint(words_of(name))
    return has_word or any(says(name, kind) for kind in ("trouble", "state", "job"))


def _names_a_unit(name: str) -> bool:
    return "id" in words_of(name) or any(says(name, kind) for kind in ("asset", "maybe asset", "place"))


def _ends_clashes(rows: LogRows, column: Column, clashes: int) -> bool:
    """Whether nearly all the `clashes` vanish when each unit is split by the values of `column`."""
    unit = rows.unit[:_ROWS_EXAMINED]
    codes, values = pd.factorize(column.cells.iloc[: len(unit)].astype(object), use_na_sentinel=False)
    split = unit * len(values) + codes
    if len(np.unique(split)) > len(unit) / _FEWEST_ROWS_PER_UNIT:
        return False
    return _clashes(rows, split) <= clashes / _CLASHES_PER_REMAINING


def _clashes(rows: LogRows, unit: Ints) -> int:
    """How many of the top rows overlap, repeat a state or are out of order, if these are their units."""
    start, end = rows.times.start[: len(unit)], rows.times.end
    filed = np.argsort(unit, kind="stable")
    steps = np.diff(start[filed])[same_as_last(unit[filed])[1:]]
    order = np.lexsort((start, unit))
    if end is None:
        clash = same_as_last(rows.states[0][order])
    else:
        clash = (start[order] < np.roll(end[order], 1)) & start.any()
    disorder = min((steps < 0).sum(), (steps > 0).sum())
    is_shuffled = disorder >= _SHUFFLED * len(steps)
    return int((clash & same_as_last(unit[order])).sum() + (0 if is_shuffled else disorder))


def shared_names(rows: LogRows) -> None:
    """One name is that of a unit at several sites, as with Unit 1 of two plants."""
    names = rows.layout.columns.get("unit")
    if not names or "unit" in rows.layout.exact:
        return
    for column in rows.unused:
        roles = meanings(column.name).keys() & _OF_A_PLACE
        if not roles or not 1 < column.cells.nunique() <= len(rows.unit) / 2:
            continue
        codes, labels = column.labels(blank="")
        kept = rows.in_order[np.array([label != "" for label in labels])[codes][rows.in_order]]
        unit, place = rows.unit[kept], codes[kept]
        moves = same_as_last(unit) & ~same_as_last(place)
        if not moves.any():
            continue
        row = int(kept[moves.argmax()])
        doubt = (
            f"The rows of one unit differ in column {column.name!r}: "
            f"{rows.table.column(names[0]).quoted(row)}, with both {labels[place[moves.argmax() - 1]]!r} and "
            f"{labels[codes[row]]!r}. Give {argument('unit', (column.name, *names))} if those are different "
            f"units, or {argument('unit', names, exact=True)} if they are one."
        )
        # A unit that was moved has one run of rows at each place, and units that share a name take turns.
        stays = len(np.unique(unit * len(labels) + place)) - len(np.unique(unit))
        if "place" in roles and moves.sum() > stays + 1:
            raise ArgumentError(doubt)
        rows.remarks.note(doubt)
