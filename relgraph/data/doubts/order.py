"""Doubts about the order of the rows, and about states that repeat where they should take turns."""

import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph.data.cells.spelling import LIKELY_UP, state_key, tidy
from relgraph.data.columns.censoring import SUSPENDED, is_outcome
from relgraph.data.columns.layout import argument
from relgraph.data.remarks import counted
from relgraph.data.spells.ordering import by_unit, same_as_last
from relgraph.data.spells.records import CENSORED, Spells
from relgraph.data.spells.rows import ACKNOWLEDGED, LogRows
from relgraph.errors import ArgumentError, listed

# Among fewer rows, a step back is no surprise.
_FEWEST_ROWS = 8
# Steps back are slips if at most one row in so many has one. More mean that the file has another order.
_ROWS_PER_SLIP = 10
# A file has the newest rows first if it steps back this many times as often as forward.
_NEWEST_FIRST = 3
# Numbers of which this share step back are more likely lengths than times.
_MANY_STEPS_BACK = 0.2
# States still take turns if this share of the rows repeat them.
_STRAY_REPEATS = 0.05
# In a log of changes, rows that repeat the state are slips while they are under this number or this share.
_FEWEST_REPEATS, _FEW_REPEATS = 3, 0.2
# The rows may be lives if this share of them are the only row of their unit.
_MOSTLY_SINGLE = 0.8
# Starts and ends of outages are equally many, to within this share.
_BALANCED = 0.02
# With this many rows to a spell, its length is right to a few percent.
_MANY_ROWS = 20


def _repeats(rows: LogRows, order: Ints) -> Bools:
    """Which rows, in this order, have the unit and the state of the one before."""
    return same_as_last(rows.unit[order]) & same_as_last(rows.states[0][order])


def lives_as_changes(rows: LogRows) -> None:
    """Each row is a unit's age at its failure or at the end of the test."""
    (codes, names), time = rows.states, rows.times.start
    keys = {state_key(name) for name in names}
    if len(names) < 2 or len(time) < 3 or rows.marks:
        return
    single = np.bincount(rows.unit)[rows.unit] == 1
    if single.mean() >= _MOSTLY_SINGLE:
        # A row for each survivor at the start of observation is an ordinary change.
        start = time.min() if rows.clock.kind == "dates" else min(time.min(), 0)
        lives = len(np.unique(codes[single & (time > start)])) > 1
        why = f"{'Each' if single.all() else 'Nearly every'} unit has only one row"
    else:
        lives = _are_outcomes_of_lives(rows, keys)
        why = f"The states {listed(names)} do not take turns"
    if lives:
        state = rows.layout.columns["state"][0]
        survivor = next((name for name in names if state_key(name) in LIKELY_UP | SUSPENDED), names[0])
        censored = repr(state) if is_outcome(keys) else repr({state: survivor})
        remedy = f"duration={rows.times.start_column.name!r} and censored={censored}"
        if rows.clock.kind == "dates":
            remedy = f"a column with each unit's age as duration=, and censored={censored}"
        raise ArgumentError(
            f"{why}, so the rows look like lives, each with the age at which it ended or was last seen. "
            f"Read as changes of state, the survivors would add no time. Give {remedy}; or visits=False if "
            "the rows are changes of state."
        )


def _are_outcomes_of_lives(rows: LogRows, keys: set[str]) -> bool:
    """Whether states such as "failed" and "ok" say how lives ended, though units have several rows."""
    if not is_outcome(keys) or "up" in keys or rows.clock.kind == "dates":
        return False
    if not keys & SUSPENDED:
        # Without a word such as "suspended", named units or sorted times point to changes of state.
        is_sorted = same_as_last(np.sign(np.diff(rows.times.start)))[1:].all()
        if is_sorted or "unit" in rows.layout.columns:
            return False
    return bool(_repeats(rows, rows.in_order).mean() > _FEW_REPEATS)


def censored_backwards(rows: LogRows, spells: Spells) -> None:
    """All the failures come at one age, after every censored life, as the survivors of a test would."""
    ended = spells.following != CENSORED
    failures, others = spells.length[ended], spells.length[~ended]
    if len(failures) > 1 and len(others) > 1 and others.max() < failures.min() == failures.max():
        if "censored" not in rows.layout.columns:
            return
        column = rows.column("censored")
        assert rows.times.end is not None
        mark = tidy(column.objects()[rows.times.end.argmax()])
        raise ArgumentError(
            f"By column {column.name!r}, every failure came at {rows.clock.shown(failures[0])} and every "
            f"shorter life was censored, so it seems to mark the failures. Give censored={{{column.name!r}: "
            f"{mark!r}}}, or the column's other value if it was read rightly."
        )


def backwards(rows: LogRows) -> None:
    """Time runs backwards in a unit whose rows are otherwise in order."""
    column, role = rows.times.start_column, rows.time_role
    filed = by_unit(rows.unit)
    follows = same_as_last(rows.unit[filed])
    steps = np.where(follows, np.diff(rows.times.start[filed], prepend=0), 0)
    direction = -1 if (steps < 0).sum() > _NEWEST_FIRST * (steps > 0).sum() else 1
    against = direction * steps < 0
    if not against.any() or role in rows.layout.exact:
        return
    row = int(filed[against.argmax()])
    where = f"Time runs backwards within a unit in {counted(int(against.sum()), 'row')}: {column.quoted(row)}"
    if rows.layout.kind == "changes" and not rows.marks:
        as_filed, as_timed = (int(_repeats(rows, order).sum()) for order in (filed, rows.in_order))
        # States that take turns in the file, and no longer once it is sorted, were in their true order.
        if as_filed < as_timed and as_filed <= _STRAY_REPEATS * len(filed):
            if against.sum() >= _MANY_STEPS_BACK * follows.sum() and rows.clock.kind != "dates":
                raise ArgumentError(
                    f"{where}, though the states take turns. If the column holds the length of each spell, "
                    f"give duration={column.name!r}. If it holds times, give "
                    f"{argument('time', (column.name,), exact=True)}, and the rows are sorted by them."
                )
            rows.remarks.note(
                f"{where}, though the states take turns. The rows were sorted by time, so correct any that "
                "is a slip, or follows the reset of a meter."
            )
            return
    is_rare = follows.sum() >= _FEWEST_ROWS and against.sum() <= max(1, follows.sum() / _ROWS_PER_SLIP)
    if is_rare and not _is_sorted_otherwise(rows, filed, against, direction):
        rows.remarks.note(
            f"{where}. The rows were sorted by time, so correct any that is a slip, or follows the reset of "
            "a meter. If a column tells units apart, add it to unit=."
        )


def _is_sorted_otherwise(rows: LogRows, filed: Ints, against: Bools, direction: int) -> bool:
    """Whether the steps back come from sorting the file by the ends, or by cause or state first."""
    if (
        rows.times.end is not None
        and not (direction * np.diff(rows.times.end[filed], prepend=0) < 0)[against].any()
    ):
        return True
    for role in rows.layout.columns.keys() & {"cause", "state"}:
        codes = rows.column(role).labels(blank="")[0][filed]
        runs = ~(same_as_last(codes) & same_as_last(rows.unit[filed]))
        if runs[against].all() and runs.sum() == len(np.unique(rows.unit[filed] * (codes.max() + 1) + codes)):
            return True
    return False


def repeated_states(rows: LogRows) -> None:
    """Many rows repeat their unit's state, as those of a survey do, or those of alarms that overlap."""
    order, (codes, names) = rows.in_order, rows.states
    main = [i for i, name in enumerate(names) if not ACKNOWLEDGED.fullmatch(state_key(name))]
    order = order[np.isin(codes[order], main)]
    repeats, follows = _repeats(rows, order), same_as_last(rows.unit[order])
    if repeats.sum() < _FEWEST_REPEATS:
        return
    share = repeats.sum() / follows.sum()
    totals = np.bincount(codes, minlength=len(names))[main]
    repeated = np.bincount(codes[order][repeats], minlength=len(names))[main]
    remedies = []
    if len(main) == 2 and np.ptp(totals) <= _BALANCED * totals.sum() + 1 and repeated.all():
        opening = np.bincount(codes[order][~follows], minlength=len(names))
        first, last = sorted(main, key=lambda i: (state_key(names[i]) in LIKELY_UP, -opening[i]))
        remedies.append(
            f"If the rows begin and end outages that may overlap, give start={names[first]!r} and "
            f"end={names[last]!r}."
        )
    # With many rows to each spell, the times of the changes are nearly exact even if the rows are visits.
    elif share <= _FEW_REPEATS or min(totals / np.maximum(totals - repeated, 1)) >= _MANY_ROWS:
        return
    if len(main) == 2 and rows.clock.kind != "dates" and "unit" not in rows.layout.columns:
        remedies.append(
            f"If each row is a life, give duration={rows.times.start_column.name!r} and censored=."
        )
    rows.remarks.note(
        f"{share:.0%} of the rows repeat their unit's state, and each change is taken to be at the time of "
        "its row. If the states were only seen at visits, that makes the spells too long: give visits=True. "
        f"{' '.join([*remedies, 'If the times are exact, visits=False says so.'])}"
    )


def last_sightings(rows: LogRows) -> None:
    """Only the last rows of units repeat the state, as they do if each marks the end of its unit's watch."""
    order = rows.in_order
    repeats, last = _repeats(rows, order), ~np.roll(same_as_last(rows.unit[order]), -1)
    early = repeats & last & (rows.times.start[order] < rows.times.start.max())
    if early.any() and repeats.sum() > 1 and not (repeats & ~last).any():
        rows.remarks.note(
            f"The last rows of {counted(int(repeats.sum()), 'unit')} only repeat their state: "
            f"{rows.times.start_column.quoted(int(order[early.argmax()]))}. Every unit is taken to go on "
            "until the log ends. If those rows are when each was last seen, give until= a time for each "
            "unit."
        )


def repeated_spells(rows: LogRows) -> None:
    """Many spells are in the state of the one before, as lives are, or rows that were sorted by state."""
    order = by_unit(rows.unit)
    repeats = _repeats(rows, order)
    if (
        repeats.sum() >= _FEWEST_REPEATS
        and repeats.mean() > _FEW_REPEATS
        and "censored" not in rows.layout.columns
    ):
        rows.remarks.note(
            f"{repeats.mean():.0%} of the spells are in the state of the one before, and are joined to it. "
            "The rows of a unit must be in the order of time. If each row is a life, name its outcome with "
            "censored=."
        )
