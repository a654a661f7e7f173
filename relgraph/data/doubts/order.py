"""Doubts about the order of the rows, and about rows that lie far from the rest."""

import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph.data.cells.spelling import LIKELY_UP, state_key, tidy
from relgraph.data.columns.censoring import SUSPENDED, is_outcome
from relgraph.data.columns.layout import argument
from relgraph.data.remarks import counted
from relgraph.data.spells.ordering import by_unit, same_as_last
from relgraph.data.spells.records import CENSORED, Spells
from relgraph.data.spells.rows import ACKNOWLEDGED, Rows
from relgraph.errors import ArgumentError, listed

_SECONDS_IN_A_YEAR = 31_557_600
# A slip in the tens of a year moves a row by ten years, less the span of the log.
_YEARS_REFUSED = 8
# Among fewer rows, a long gap or a step back is no surprise.
_FEWEST_ROWS = 8
# In a log of changes, a row that repeats the state is a slip. Beyond this share it is a habit.
_FEW_REPEATS = 0.2
# With this many rows to a spell, its length is right to a few percent.
_MANY_ROWS = 20


def _repeats(rows: Rows, order: Ints) -> Bools:
    return same_as_last(rows.unit[order]) & same_as_last(rows.states[0][order])


def lives_as_changes(rows: Rows) -> None:
    """Each row is a unit's age at its failure or at the end of the test."""
    (codes, names), time = rows.states, rows.times.start
    keys = {state_key(name) for name in names}
    if len(names) < 2 or len(time) < 3 or rows.marks:
        return
    single = np.bincount(rows.unit)[rows.unit] == 1
    if single.mean() >= 0.8:
        # A row for each survivor at the start of observation is an ordinary change.
        start = time.min() if rows.clock.kind == "dates" else min(time.min(), 0)
        lives = len(np.unique(codes[single & (time > start)])) > 1
        why = f"{'Each' if single.all() else 'Nearly every'} unit has only one row"
    else:
        alone = (
            ("unit" not in rows.layout.columns or bool(keys & SUSPENDED))
            and is_outcome(keys)
            and "up" not in keys
        )
        lives = alone and rows.clock.kind != "dates" and _repeats(rows, rows.in_order).mean() > _FEW_REPEATS
        lives &= bool(keys & SUSPENDED) or not same_as_last(np.sign(np.diff(time)))[1:].all()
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


def censored_backwards(rows: Rows, spells: Spells) -> None:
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


def backwards(rows: Rows) -> None:
    """Time runs backwards in a unit whose rows are otherwise in order."""
    column, role = rows.times.start_column, "time" if "time" in rows.layout.columns else "start"
    filed = by_unit(rows.unit)
    follows = same_as_last(rows.unit[filed])
    steps = np.where(follows, np.diff(rows.times.start[filed], prepend=0), 0)
    direction = -1 if (steps < 0).sum() > 3 * (steps > 0).sum() else 1
    against = direction * steps < 0
    if not against.any() or role in rows.layout.exact:
        return
    row = int(filed[against.argmax()])
    where = f"Time runs backwards within a unit in {counted(int(against.sum()), 'row')}: {column.quoted(row)}"
    if rows.layout.kind == "changes" and not rows.marks:
        as_filed, as_timed = (int(_repeats(rows, order).sum()) for order in (filed, rows.in_order))
        # States that take turns in the file, and no longer once it is sorted, were in their true order.
        if as_filed < as_timed and as_filed <= 0.05 * len(filed):
            if against.sum() >= 0.2 * follows.sum() and rows.clock.kind != "dates":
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
    is_rare = follows.sum() >= _FEWEST_ROWS and against.sum() <= max(1, follows.sum() / 10)
    if is_rare and not _is_sorted_otherwise(rows, filed, against, direction):
        rows.remarks.note(
            f"{where}. The rows were sorted by time, so correct any that is a slip, or follows the reset of "
            "a meter. If a column tells units apart, add it to unit=."
        )


def _is_sorted_otherwise(rows: Rows, filed: Ints, against: Bools, direction: int) -> bool:
    """Whether the file goes by the ends, or by cause or state first."""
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


def repeated_states(rows: Rows) -> None:
    """Many rows repeat their unit's state, as those of a survey do, or those of alarms that overlap."""
    order, (codes, names) = rows.in_order, rows.states
    main = [i for i, name in enumerate(names) if not ACKNOWLEDGED.fullmatch(state_key(name))]
    order = order[np.isin(codes[order], main)]
    repeats, follows = _repeats(rows, order), same_as_last(rows.unit[order])
    if repeats.sum() < 3:
        return
    share = repeats.sum() / follows.sum()
    totals, repeated = (
        np.bincount(own, minlength=len(names))[main] for own in (codes, codes[order][repeats])
    )
    remedies = []
    if len(main) == 2 and np.ptp(totals) <= 0.02 * totals.sum() + 1 and repeated.all():
        opening = np.bincount(codes[order][~follows], minlength=len(names))
        first, last = sorted(main, key=lambda i: (state_key(names[i]) in LIKELY_UP, -opening[i]))
        remedies.append(
            f"If the rows begin and end outages that may overlap, give start={names[first]!r} and "
            f"end={names[last]!r}."
        )
    # Rows that are far closer together than the changes give those nearly exactly.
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


def last_sightings(rows: Rows) -> None:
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


def repeated_spells(rows: Rows) -> None:
    """Many spells are in the state of the one before, as lives are, or rows that were sorted by state."""
    order = by_unit(rows.unit)
    repeats = _repeats(rows, order)
    if repeats.sum() >= 3 and repeats.mean() > _FEW_REPEATS and "censored" not in rows.layout.columns:
        rows.remarks.note(
            f"{repeats.mean():.0%} of the spells are in the state of the one before, and are joined to it. "
            "The rows of a unit must be in the order of time. If each row is a life, name its outcome with "
            "censored=."
        )


def far_rows(rows: Rows, has_since: bool, has_until: bool) -> None:
    """A few times lie much further from the rest than the rest span."""
    times = rows.times.all()
    known = np.sort(times[~np.isnan(times)])
    few = len(known) // 3
    if len(times) < 4:
        return
    gaps = np.diff(known)
    is_dated = rows.clock.kind == "dates"
    for side, has_bound in (("since", has_since), ("until", has_until)):
        early = side == "since"
        at = int(gaps[:few].argmax()) if early else len(gaps) - few + int(gaps[-few:].argmax())
        # The far side may have a slip of its own, so its last tenth is left out of the span.
        rest = known[at + 1 : len(known) - len(known) // 10] if early else known[len(known) // 10 : at + 1]
        ratio = gaps[at] / (rest[-1] - rest[0]) if rest[-1] > rest[0] else 0
        decades = (
            is_dated and gaps[at] * rows.clock.seconds() > _YEARS_REFUSED * _SECONDS_IN_A_YEAR and ratio > 2
        )
        # Numbers may begin at 0 and have their first failure late.
        if ratio <= (1 if is_dated else 100 if early else 3):
            continue
        is_far = times <= known[at] if early else times > known[at]
        lonely = is_far.any(axis=1).sum() <= max(1, len(times) / 20) and (
            len(times) >= 2 * _FEWEST_ROWS or ratio > 100
        )
        straddles = (is_far.any(axis=1) & (~is_far & ~np.isnan(times)).any(axis=1)).any()
        if not (decades or lonely) or (has_bound and not straddles):
            continue
        row, part = np.argwhere(is_far)[0]
        column = (rows.times.start_column, rows.times.end_column)[part]
        middle = known[at + 1 :] if early else known[: at + 1]
        doubt = (
            f"{column.quoted(int(row))}, far from the other times, which run from "
            f"{rows.clock.shown(middle[0])} to {rows.clock.shown(middle[-1])}"
        )
        if (decades or ratio > 100) and not has_bound:
            raise ArgumentError(
                f"Cannot read the log: {doubt}. Correct it; or if it is right, say with {side}= when "
                f"observation {'began' if early else 'ended'}."
            )
        effect = (
            "the outage runs to the edge of the window"
            if has_bound
            else f"it stretches the window, unless {side}= is given"
        )
        rows.remarks.note(f"Check the log: {doubt}. If it is a slip, correct it, since {effect}.")
