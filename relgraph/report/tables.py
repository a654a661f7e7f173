"""The measures of a report, each with its method and error."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from relgraph._support.user_warnings import Caught
from relgraph.measures import CURVES, MEASURES
from relgraph.render.numbers import digits_for, margin, number
from relgraph.render.page import Entry
from relgraph.report.sources import Quantity, Sources
from relgraph.results.curve import Curve
from relgraph.simulation import Estimate
from relgraph.solvers.solution import LONG_RUN_ERROR, SMALL_QUANTITY_ERROR

_DIGITS, _DIGITS_IF_UNBOUNDED = 6, 4
# With more laws that wear, totals over a year take seconds each, and add little to the long run.
_MOST_LAWS_INTEGRATED = 20
# Each measure that is solved, with the complement that is shown beside it. The small side keeps its digits.
_OVER_A_MISSION: dict[str, str | None] = {
    "mean_unavailability": "mean_availability",
    "unreliability": "reliability",
    "expected_failures": None,
}


def long_run_entries(sources: Sources, caught: Caught) -> Iterator[Entry]:
    """The solved rows of the summary. `caught` gets the warnings that solving it gives."""
    summary, system = sources.summary, sources.system
    promise = max(SMALL_QUANTITY_ERROR, system.tol) if system.kind == "general" else LONG_RUN_ERROR
    solved = [row.name for row in summary.rows if row.estimate is None and row.name in summary]
    limits = {name: sources.curve(name, np.array([math.inf])) for name in CURVES if name in solved}
    for row in (row for row in summary.rows if row.value is not None):
        if row.estimate is not None:
            note = row.note.partition("simulated")[0].removesuffix("; ")
            yield _simulated(Entry(label=row.label, value="", unit=row.unit, note=note), row.estimate)
            continue
        value = summary[row.name]
        solution = summary._solutions.get(row.name)
        method, error = (
            (solution.method, solution.error.item()) if solution else _provenance(row.name, value, limits)
        )
        doubted = error is None and any(warning.startswith(row.name) for _, warning in caught)
        bound = promise * abs(value) if error is None else error
        yield Entry(
            label=row.label,
            value=_solved(value, bound, row.name.endswith("availability")),
            unit=row.unit if math.isfinite(value) else "",
            note=row.note,
            method=method,
            error="see the warning" if doubted else f"± {margin(bound)}" if math.isfinite(value) else "",
        )


def _provenance(name: str, value: float, limits: dict[str, Curve | None]) -> tuple[str, float | None]:
    """A measure's method and error. Mean passage times have no estimate, only a promise."""
    if curve := limits.get(name):
        return curve.method, float(curve.error[0])
    parts = MEASURES[name].ratio
    if parts is None:
        return "first-passage equations", None
    formula = " / ".join(part.replace("rocof", "ROCOF") if part else "1" for part in parts)
    curves = [curve for part in parts if part and (curve := limits.get(part)) and curve.values[0]]
    return formula, abs(value) * sum(float(curve.error[0] / curve.values[0]) for curve in curves)


def _solved(value: float, error: float, is_probability: bool) -> str:
    """The digits that the error leaves. A probability near 1 gets more, for those of its complement."""
    nines = max(math.floor(-math.log10(1 - value)), 0) if is_probability and value < 1 else 0
    return number(value, digits_for(value, error, min(_DIGITS + nines, 15)))


def mission_entries(
    sources: Sources, mission: float, is_asked: bool
) -> tuple[list[Entry], dict[str, Quantity]]:
    """The measures of the time from 0 to `mission`, as rows and by name."""
    plant, times = sources.system.plant, np.array([mission])
    measures = _OVER_A_MISSION | ({"expected_cost": None} if sources.system.has_costs else {})
    measures |= {"unavailability": None} if plant and plant.is_fault_tree else {}
    is_slow = sources.system.kind == "general" and len(sources.system.laws) > _MOST_LAWS_INTEGRATED
    if is_slow and not (is_asked or sources.wears_out):
        measures = {"unreliability": "reliability"}
    if sources.is_safety_function:
        measures = dict.fromkeys(["mean_unavailability", *["expected_failures"] * sources.wears_out])
    entries, quantities = list[Entry](), {}
    for measure, complement in measures.items():
        if curve := sources.curve(measure, times):
            value, error = float(curve.values[0]), float(curve.error[0])
            quantities[measure] = Quantity.solved(curve)
            values = {complement: 1 - value, measure: value} if complement else {measure: value}
            for name, side in values.items():
                text = _solved(side, error, is_probability=bool(complement))
                entries.append(
                    Entry(label=_label(name), value=text, method=curve.method, error=f"± {margin(error)}")
                )
        else:
            estimate, method = sources.estimate(measure, times)
            quantities[measure] = Quantity.of(estimate[0])
            if complement:
                entries.append(_simulated(Entry(label=_label(complement), value=""), 1 - estimate[0], method))
            entries.append(_simulated(Entry(label=_label(measure), value=""), estimate[0], method))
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
