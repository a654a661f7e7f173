"""The measures of a report, each with its method and error."""

import math
from collections.abc import Iterator

import attrs

from relgraph.measures import MEASURES
from relgraph.render.numbers import digits_for, margin, number
from relgraph.render.page import Entry
from relgraph.report.sources import Quantity, Sources
from relgraph.results.estimates import as_estimate
from relgraph.simulation import Estimate
from relgraph.solvers.solution import LONG_RUN_ERROR

_DIGITS, _DIGITS_IF_UNBOUNDED = 6, 4
# Each measure asked for, with the complement that is shown beside it. The small side keeps its digits.
_OVER_A_MISSION: dict[str, str | None] = {
    "mean_unavailability": "mean_availability",
    "unreliability": "reliability",
    "expected_failures": None,
}


def long_run_entries(sources: Sources) -> Iterator[Entry]:
    """The rows of the summary that have a value."""
    summary = sources.summary
    for row in summary.rows:
        if row.value is None:
            continue
        # The summary's last remark is the interval or the error, which have a column here.
        note = row.note.partition("simulated")[0].partition("±")[0].removesuffix("; ")
        if row.estimate is not None:
            yield _simulated(Entry(label=row.label, value="", unit=row.unit, note=note), row.estimate)
            continue
        found, is_finite = summary._solutions[row.name], math.isfinite(row.value)
        # Elimination gives a mean time with no estimate of its error, only a promise.
        is_passage = row.name in ("mttf", "mttr")
        error = max(found.error.item(), LONG_RUN_ERROR * abs(row.value) if is_passage and is_finite else 0.0)
        yield Entry(
            label=row.label,
            value=_solved(row.value, error, row.name.endswith("availability")),
            unit=row.unit * is_finite,
            note=note,
            method=found.method,
            error=f"± {margin(error)}" * is_finite,
        )


def _solved(value: float, error: float, is_probability: bool) -> str:
    """The digits that the error leaves. A probability near 1 gets more, for those of its complement."""
    nines = max(math.floor(-math.log10(1 - value)), 0) if is_probability and value < 1 else 0
    return number(value, digits_for(value, error, min(_DIGITS + nines, 15)))


def mission_entries(sources: Sources, mission: float) -> tuple[list[Entry], dict[str, Quantity]]:
    """The measures of the time from 0 to `mission`, as rows and by name."""
    plant = sources.system.plant
    measures = _OVER_A_MISSION | ({"expected_cost": None} if sources.system.has_costs else {})
    measures |= {"unavailability": None} if plant and plant.is_fault_tree else {}
    if sources.is_safety_function:
        measures = dict.fromkeys(["mean_unavailability", *["expected_failures"] * sources.wears_out])
    entries, quantities = list[Entry](), {}
    for measure, complement in measures.items():
        found = sources.value(measure, mission)
        quantities[measure], value, error = Quantity.of(found), found.values.item(), found.error.item()
        for name in filter(None, [complement, measure]):
            entry = Entry(label=_label(name), value="", method=found.method, error=f"± {margin(error)}")
            if estimate := as_estimate(found):
                entries.append(_simulated(entry, estimate if name == measure else 1 - estimate, found.method))
            else:
                text = _solved(value if name == measure else 1 - value, error, bool(complement))
                entries.append(attrs.evolve(entry, value=text))
    return entries, quantities


def _label(measure: str) -> str:
    return MEASURES[measure].label.removesuffix(" (PFDavg)")


def _simulated(entry: Entry, estimate: Estimate, method: str = "simulation") -> Entry:
    ends = [float(end) for end in (estimate.value, estimate.low, estimate.high)]
    is_bounded = all(map(math.isfinite, ends))
    digits = (
        digits_for(max(ends, key=abs), float(estimate.stderr), 15) if is_bounded else _DIGITS_IF_UNBOUNDED
    )
    text, low, high = (number(end, digits, zeros=True) for end in ends)
    return attrs.evolve(entry, value=text, method=method, error=f"95%: {low} to {high}")
