"""The stage that asks whether what was read makes sense.

Each doubt is one function. It refuses the log where the reading is almost surely wrong, and otherwise leaves
a note. Either way it names the option that settles the matter.
"""

from relgraph.data.doubts import order, outages, outliers, resolution, units, unused
from relgraph.data.spells.records import Spells
from relgraph.data.spells.rows import LogRows


def question_rows(rows: LogRows, visits: bool | None, has_since: bool, has_until: bool) -> None:
    """Question the rows before they are made into spells, so that the cause is named and not its effect."""
    unused.times_of_day(rows)
    unused.parts_of_times(rows)
    unused.dates(rows)
    if rows.layout.kind == "lives":
        unused.outcomes_of_lives(rows)
        resolution.minutes_as_decimals(rows)
        return
    if rows.layout.kind == "changes" and visits is None:
        order.lives_as_changes(rows)
    units.pooled(rows)
    units.shared_names(rows)
    resolution.minutes_as_decimals(rows)
    if "time" not in rows.layout.columns and "start" not in rows.layout.columns:
        order.repeated_spells(rows)
        return
    resolution.numbers_that_are_dates(rows)
    outliers.far_rows(rows, has_since, has_until)
    if not visits:
        order.backwards(rows)
    if rows.layout.kind == "outages":
        unused.lengths(rows)
        unused.rows_that_are_no_outages(rows)
        outages.none_ends(rows)
        outages.end_to_end(rows)
        outages.without_length(rows)
        outages.overlong(rows)
        outages.on_one_day(rows)
        resolution.dates_beside_stamps(rows)
    elif rows.layout.kind == "changes" and visits is None and not rows.marks:
        order.repeated_states(rows)
        if not has_until:
            order.last_sightings(rows)


def question_spells(rows: LogRows, spells: Spells, kind: str, visits: bool | None, has_marks: bool) -> None:
    """Question the spells that came out. `has_marks` is whether the user said which cells mean censored."""
    if kind != "visits" and visits is None:
        resolution.one_grid(rows, spells, kind)
    if kind == "lives" and not has_marks:
        order.censored_backwards(rows, spells)
    if kind == "outages":
        outages.mostly_down(rows, spells)
        outages.long_open(rows, spells)
