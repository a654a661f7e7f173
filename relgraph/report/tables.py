"""The measures of a report, each with its method and error."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from relgraph.curve import Curve
from relgraph.render.page import Entry
from relgraph.report.sources import Sources
from relgraph.report.wording import digits_for, margin, number
from relgraph.solvers.solution import LONG_RUN_ERROR
from relgraph.summary import Summary

_DIGITS, _HEADLINE_DIGITS = 9, 4
_WITH_CURVES = ("availability", "unavailability", "rocof", "cost_rate")
# The curves whose limits each ratio is made of.
_RATIOS = {
    "mut": ("availability / ROCOF", "availability", "rocof"),
    "mdt": ("unavailability / ROCOF", "unavailability", "rocof"),
    "mtbf": ("1 / ROCOF", "rocof"),
    "failure_rate": ("1 / MUT", "availability", "rocof"),
    "repair_rate": ("1 / MDT", "unavailability", "rocof"),
}
_HEADLINES = {
    "availability": "Long-run availability",
    "mttf": "Mean time to failure",
    "mtbf": "Mean time between failures",
    "mdt": "Mean down time",
}
_AT_HORIZON = {
    "mean_availability": "Mean availability",
    "mean_unavailability": "Mean unavailability (PFDavg)",
    "expected_failures": "Expected failures",
    "reliability": "Reliability",
    "unreliability": "Unreliability",
}


def long_run_entries(sources: Sources, summary: Summary, warnings: Collection[str]) -> Iterator[Entry]:
    """The solved rows of a summary. `warnings` are those that solving it gave."""
    limits = {name: sources.curve(name, np.array([math.inf])) for name in _WITH_CURVES if name in summary}
    for row in (row for row in summary.rows if row.value is not None):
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
    if curve := limits.get(name):
        return curve.method, float(curve.error[0])
    if name not in _RATIOS:
        return "first-passage equations", None
    formula, *parts = _RATIOS[name]
    curves = [curve for part in parts if (curve := limits.get(part)) and curve.values[0]]
    return formula, abs(value) * sum(float(curve.error[0] / curve.values[0]) for curve in curves)


def horizon_entries(sources: Sources, horizon: float, priced: bool) -> dict[str, Entry]:
    """The measures of the time from 0 to `horizon`, by name."""
    labels = {**_AT_HORIZON, "expected_cost": "Expected cost"} if priced else _AT_HORIZON
    entries, times = {}, np.array([horizon])
    for measure, label in labels.items():
        if curve := sources.curve(measure, times):
            value, error = float(curve.values[0]), float(curve.error[0])
            text = number(value, digits_for(value, error, _DIGITS))
            entries[measure] = Entry(label=label, value=text, method=curve.method, error=f"± {margin(error)}")
        elif found := sources.estimate(measure, times):
            estimate, method = found[0][0], found[1]
            ends = [float(end) for end in (estimate.value, estimate.low, estimate.high)]
            digits = digits_for(max(ends, key=abs), float(estimate.stderr), _DIGITS)
            text, low, high = (number(end, digits, zeros=True) for end in ends)
            entries[measure] = Entry(label=label, value=text, method=method, error=f"95%: {low} to {high}")
    return entries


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
        unit = row.unit if math.isfinite(value) else ""
        entries.append(Entry(label=_HEADLINES[row.name], value=text, unit=unit, note=note))
    finite = [entry for entry in entries if entry.value not in ("∞", "undefined")]
    stand_ins = [
        Entry(label=entry.label, value=entry.value, note=f"over the first {span}\n{entry.error}")
        for name, entry in at_horizon.items()
        if name in ("expected_failures", "reliability") or (name == "mean_availability" and not finite)
    ]
    return (finite + stand_ins)[: len(_HEADLINES)]
