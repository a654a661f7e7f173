"""A fit in words: its table, its notes, and the text that printing it gives."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from relgraph.data.assessment.agreement import Availability
from relgraph.data.assessment.intervals import Interval
from relgraph.data.cells.spelling import LIKELY_UP, WARNING, state_key
from relgraph.data.fitting.exits import Exit
from relgraph.data.fitting.fitted import Fitted
from relgraph.data.log import Log
from relgraph.data.remarks import TREATMENTS, counted, printable
from relgraph.data.spells.records import BETWEEN
from relgraph.errors import listed

_WIDTH = 100
_FIRST_SPELLS = {
    "new": "are taken to begin at age 0. If the units were long in service, give first='stationary'.",
    "stationary": "are taken to be met part-way, as in a fleet long in service. For such a fleet ask "
    "the model with start=STATIONARY; by default it starts afresh. If the units were new, give first='new'.",
    "drop": "are left out of the fit.",
}
# A family whose AIC is within this of the best has odds of better than 1 to 7.
_CLOSE = 4
# With more events, families that fit alike differ little where the events are.
_FEW_EVENTS = 50
# They may still differ beyond the longest spell, as their means then show.
_MEANS_APART = 1.25
_MOST_LISTED = 5


def row(fitted: Fitted, src: int, exit: Exit) -> dict[str, object]:
    """A transition's row of `Fit.table`."""
    cells: dict[str, object] = {"src": fitted.names[src], "dst": fitted.names[exit.dst]}
    cells |= {"events": exit.events, "censored": exit.censored, "law": "Deterministic", "note": exit.note}
    if exit.candidates:
        best, *others = exit.candidates
        cells |= {"law": best.family.name, "aic": best.aic}
        for name, values in best.parameters().items():
            cells |= zip((name, f"{name}_low", f"{name}_high"), values, strict=True)
        if others:
            cells |= {"runner_up": others[0].family.name, "delta_aic": others[0].aic - best.aic}
    return cells


def notes(fitted: Fitted, kind: str) -> Iterator[str]:
    """What the fit assumed, and what it leaves in doubt."""
    names, spells, races = fitted.names, fitted.spells, fitted.races
    met = set(spells.state[spells.first].tolist())
    for first, treatment in _FIRST_SPELLS.items():
        if states := [names[i] for i, race in races.items() if race.first == first and i in met]:
            yield f"First spells in {listed(states)} {treatment}"
    if (final := [names[i] for i, race in races.items() if not race.exits]) and kind != "lives":
        yield f"No unit was seen to leave {listed(final)}, so the model never does."
    if kind == "changes" and (down := int((~fitted.up[spells.state[spells.opening()]]).sum())):
        yield (
            f"The history of {counted(down, 'unit')} begins in a down state. To count up time before "
            "that, give an earlier since=."
        )
    if kind == "outages" and names[BETWEEN] != "up":
        yield f"The log has no state {names[BETWEEN]!r}, so that is the time between outages."
    causes = [name for name, is_up in zip(names, fitted.up, strict=True) if not is_up and kind == "outages"]
    if mild := [
        name
        for name in causes
        if state_key(name.removesuffix(" (cause)")) in LIKELY_UP or WARNING.fullmatch(state_key(name))
    ]:
        yield f"The causes {listed(mild)} count as time down. If a unit works during them, name them in up=."
    if fitted.chain is not None:
        yield from fitted.chain.notes
    yield from (f"{fitted.title(src, exit)}: {exit.note}." for src, exit in fitted.exits() if exit.note)
    yield from _families_in_doubt(fitted)


def _families_in_doubt(fitted: Fitted) -> Iterator[str]:
    few = []
    for src, exit in fitted.exits():
        close = [
            candidate for candidate in exit.candidates if candidate.aic < exit.candidates[0].aic + _CLOSE
        ]
        if len(close) < 2:
            continue
        means = {candidate.family.name: candidate.law().mean() for candidate in close}
        # Where several exits race, the mean of one law is not the mean time in the state.
        if len(fitted.races[src].exits) == 1 and max(means.values()) > _MEANS_APART * min(means.values()):
            yield (
                f"{fitted.title(src, exit)}: the family is in doubt, and the mean depends on it: "
                f"{', '.join(f'{name} {mean:.3g}' for name, mean in means.items())}. These fit the "
                f"{counted(exit.events, 'event')} about as well. If you know the family, give it in laws=."
            )
        elif exit.events < _FEW_EVENTS:
            few.append(f"{fitted.title(src, exit)} ({' or '.join(means)})")
    if few:
        more = f", and {len(few) - _MOST_LISTED} more" if len(few) > _MOST_LISTED else ""
        yield (
            f"Few events leave the family in doubt for {', '.join(few[:_MOST_LISTED])}{more}. The intervals "
            "of measures allow for that, but those of parameters do not. If you know the family, give it in "
            "laws=."
        )


def headlines(log: Log, counts: Mapping[str, int], availability: Availability) -> list[str]:
    """What was fitted, and the availability if the log shows any."""
    rows, units = counted(counts["rows"], "row"), counted(counts["units"], "unit")
    unit = f" Time unit: {log.time_unit}." if log.time_unit else ""
    heading = f"Fitted to {rows} of {units}, {log._window.words}.{unit}"
    if math.isnan(availability.observed):
        return [heading]
    observed, window, long_run = map(_share, availability)
    where = "at the same visits" if log._kind == "visits" else "over the same window"
    return [
        heading,
        f"Availability: {observed} in the log, {window} in the model {where}, {long_run} in its long run.",
    ]


def printed(
    fitted: Fitted,
    headlines: Sequence[str],
    measure: str,
    interval: Interval | None,
    counts: Mapping[str, int],
    notes: Sequence[str],
) -> str:
    """The table, the measures, the counts and the notes. `interval` is that of `measure`."""
    rows = [("transition", "events", "censored", "law", "parameters (95% interval)", "runner-up (AIC)")]
    for src, exit in fitted.exits():
        first, *rest = exit.intervals() or [""]
        numbers, law = (f"{exit.events:,}", f"{exit.censored:,}"), str(row(fitted, src, exit)["law"])
        rows.append((fitted.title(src, exit), *numbers, law, first, exit.runner_up()))
        rows += [("", "", "", "", words, "") for words in rest]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(cells, "<>><<<", widths, strict=True))
        for cells in rows
    ]
    heading, *measures = headlines
    if interval is not None and measure == "mttf":
        measures.append("MTTF: {:.5g}, with the 95% interval {:.4g} to {:.4g}.".format(*interval))
    elif interval is not None:
        ends = f"{_share(interval.low)} to {_share(interval.high)}"
        measures.append(f"95% interval of the availability in the long run: {ends}.")
    tally = [f"{counts[what]:>9,}  {what}: {how}" for what, how in TREATMENTS.items() if counts[what]]
    remarks = [textwrap.fill(printable(f"- {note}"), _WIDTH, subsequent_indent="  ") for note in notes]
    parts = [[printable(heading)], map(str.rstrip, table), measures, tally, remarks]
    return "\n\n".join(filter(None, ("\n".join(part) for part in parts)))


def _share(availability: float) -> str:
    """With six decimals, or as many as show two digits of the time down."""
    nines = -math.floor(math.log10(1 - availability)) if availability < 1 else 0
    return f"{availability:.{min(max(6, nines + 1), 15)}f}"
