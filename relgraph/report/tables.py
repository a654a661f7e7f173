"""The measures of a report, each with its method and error."""

import math
from collections.abc import Collection, Iterator

import attrs
import numpy as np

from relgraph.measures import CURVES, MEASURES
from relgraph.render.page import Entry
from relgraph.report.sources import Sources
from relgraph.report.wording import digits_for, margin, number
from relgraph.results.curve import Curve
from relgraph.results.summary import Summary
from relgraph.simulation import Estimate
from relgraph.solvers.solution import LONG_RUN_ERROR

_DIGITS, _HEADLINE_DIGITS = 9, 4
_HEADLINES = {
    "availability": "Long-run availability",
    "mttf": "Mean time to failure",
    "mtbf": "Mean time between failures",
    "mdt": "Mean down time",
}
_AT_HORIZON = (
    "mean_availability",
    "mean_unavailability",
    "expected_failures",
    "reliability",
    "unreliability",
)


def long_run_entries(sources: Sources, summary: Summary, warnings: Collection[str]) -> Iterator[Entry]:
    """The solved rows of a summary. `warnings` are those that solving it gave."""
    solved = [row.name for row in summary.rows if row.estimate is None and row.name in summary]
    limits = {name: sources.curve(name, np.array([math.inf])) for name in CURVES if name in solved}
    for row in (row for row in summary.rows if row.value is not None):
        if row.estimate is not None:
            note = row.note.partition("simulated")[0].removesuffix("; ")
            yield _simulated(Entry(label=row.label, value="", unit=row.unit, note=note), row.estimate)
            continue
        value = summary[row.name]
        method, error = _provenance(row.name, value, limits)
        doubted = error is None and any(warning.startswith(row.name) for warning in warnings)
        bound = LONG_RUN_ERROR * abs(value) if error is None else error
        yield Entry(
            label=row.label,
            value=number(value, _DIGITS),
            unit=row.unit if math.isfinite(value) else "",
            note=row.note,
            method=method,
            error="see the warning" if doubted else f"± {margin(bound)}" if math.isfinite(value) else "",
        )


def _provenance(name: str, value: float, limits: dict[str, Curve | None]) -> tuple[str, float | None]:
    """A measure's method and error. Mean passage times have no estimate, only a promise."""
    if curve := limits.get({"pfd_avg": "unavailability", "pfh": "rocof"}.get(name, name)):
        return curve.method, float(curve.error[0] * (value / curve.values[0] if curve.values[0] else 1))
    parts = MEASURES[name].ratio
    if parts is None:
        return "first-passage equations", None
    formula = " / ".join(part.replace("rocof", "ROCOF") if part else "1" for part in parts)
    curves = [curve for part in parts if part and (curve := limits.get(part)) and curve.values[0]]
    return formula, abs(value) * sum(float(curve.error[0] / curve.values[0]) for curve in curves)


def horizon_entries(sources: Sources, horizon: float, priced: bool) -> dict[str, Entry]:
    """The measures of the time from 0 to `horizon`, by name."""
    labels = {name: MEASURES[name].label for name in (*_AT_HORIZON, *(["expected_cost"] if priced else []))}
    entries, times = {}, np.array([horizon])
    for measure, label in labels.items():
        if curve := sources.curve(measure, times):
            value, error = float(curve.values[0]), float(curve.error[0])
            text = number(value, digits_for(value, error, _DIGITS))
            entries[measure] = Entry(label=label, value=text, method=curve.method, error=f"± {margin(error)}")
        else:
            estimate, method = sources.estimate(measure, times)
            entries[measure] = _simulated(Entry(label=label, value=""), estimate[0], method)
    return entries


def _simulated(entry: Entry, estimate: Estimate, method: str = "simulation") -> Entry:
    ends = [float(end) for end in (estimate.value, estimate.low, estimate.high)]
    is_bounded = all(map(math.isfinite, ends))
    digits = (
        digits_for(max(ends, key=abs), float(estimate.stderr), _DIGITS) if is_bounded else _HEADLINE_DIGITS
    )
    text, low, high = (number(end, digits, zeros=True) for end in ends)
    return attrs.evolve(entry, value=text, method=method, error=f"95%: {low} to {high}")


def headline_entries(summary: Summary, at_horizon: dict[str, Entry], span: str) -> list[Entry]:
    """The few measures that open a report. Those over the horizon stand in for unsolved ones."""
    entries = []
    for row in (row for row in summary.rows if row.name in _HEADLINES and row.name in summary):
        value = summary[row.name]
        text, note = number(value, _HEADLINE_DIGITS), row.note
        if row.name == "availability" and 0 < (rest := summary["unavailability"]) < 0.5:
            exact = f"unavailability {number(rest, _HEADLINE_DIGITS)}"
            nines = math.ceil(-math.log10(rest))
            text, note = number(value, nines + 2) if nines < _DIGITS - 1 else f"1 − {number(rest, 3)}", exact
        if row.estimate is not None and "simulated" not in note:
            note += ", simulated"
        unit = row.unit if math.isfinite(value) else ""
        entries.append(Entry(label=_HEADLINES[row.name], value=text, unit=unit, note=note))
    finite = [entry for entry in entries if entry.value not in ("∞", "undefined")]
    stand_ins = [
        Entry(label=entry.label, value=entry.value, note=f"over the first {span}\n{entry.error}")
        for name, entry in at_horizon.items()
        if name in ("expected_failures", "reliability") or (name == "mean_availability" and not finite)
    ]
    return (finite + stand_ins)[: len(_HEADLINES)]
