"""The answer of `relgraph solve`."""

import math
from typing import TypedDict

from relgraph._support.validation import as_times
from relgraph.engines.registry import SIMULATION
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.model import Model
from relgraph.policy import Policy, Simulates

_OVER_TIME = ("availability", "unavailability", "reliability", "unreliability", "rocof")
# Each measure that is simulated is to this relative error, for at most so long.
_IF_REFUSED = Policy(simulates=Simulates.IF_REFUSED, rtol=0.02, seconds=10.0)
# A tree whose events are never repaired is shown after a year, in hours, if no time is given.
_USUAL_MISSION = 8760.0
_SETS_SHOWN = 10


class _CurveData(TypedDict):
    """A measure at the times of `--at`, as the JSON has it."""

    values: list[float]
    error: list[float]
    method: str


def parse_times(given: tuple[str, ...]) -> list[float]:
    """The times of `--at`, which may be repeated and may hold several."""
    times = []
    for word in (word for text in given for word in text.replace(",", " ").split() or [text]):
        try:
            time = float(word)
        except ValueError:
            raise ArgumentError(f"--at has {word!r}. Give numbers, as in --at 10,100,1e3.") from None
        times.append(float(as_times(time, "--at")))
    return times


def solved(model: Model, times: list[float]) -> tuple[str, dict[str, object]]:
    """The summary and the curves at `times`, as text and as data. What no engine solves is simulated."""
    summary, plant = model.summary(simulate=True), model._system.plant
    is_tree, reasons = plant is not None and plant.is_fault_tree, []
    if (
        plant
        and is_tree
        and not times
        and model.time_unit == "h"
        and not all(map(plant.is_restored, plant.components))
    ):
        times = [_USUAL_MISSION]
        reasons.append(
            "The unavailability is the top event's probability. For another mission time, give --at."
        )
    answering = model if model._system.policy.may_simulate else Model(model._system.with_policy(_IF_REFUSED))
    curves = {measure: _curve(answering, measure, times, reasons) for measure in _OVER_TIME if times}
    columns = {f"t ({model.time_unit})" if model.time_unit else "t": times}
    columns |= {measure: curve["values"] for measure, curve in curves.items()}
    text = "\n".join([repr(summary), *(["", *_table(columns)] if curves else []), *reasons])
    data: dict[str, object] = {
        "name": model.name,
        "kind": model.kind,
        "time_unit": model.time_unit,
        **{row.name: row.value for row in summary.rows},
        "findings": [finding.to_dict() for finding in summary.findings],
        "notes": [*summary.notes, *reasons],
    }
    intervals = {
        row.name: [row.estimate.low, row.estimate.high] for row in summary.rows if row.estimate is not None
    }
    data |= {"simulated": intervals} if intervals else {}
    if times:
        data["at"] = {"times": times, **curves}
    if is_tree:
        shown, data["cut_sets"] = _cut_sets(model, times[-1] if times else math.inf)
        text += f"\n\n{shown}"
    return text, data


def _cut_sets(model: Model, t: float) -> tuple[str, dict[str, object] | None]:
    try:
        sets = model.cut_sets(t=t)
    except UnsupportedError as error:
        return f"The cut sets are not given. {error.explanation}", None
    return repr(sets), {
        "count": sets.count,
        "t": t,
        "likeliest": sets.to_frame(_SETS_SHOWN).to_dict("records"),
    }


def _curve(model: Model, measure: str, times: list[float], reasons: list[str]) -> _CurveData:
    """Solved, or else simulated with a line added to `reasons`."""
    curve = model.curve(measure, times)
    if curve.method == SIMULATION.name:
        reasons.append(f"{measure} is simulated, with a 95% half-width of up to {curve.error.max():.2g}.")
    return {"values": curve.values.tolist(), "error": curve.error.tolist(), "method": curve.method}


def _table(columns: dict[str, list[float]]) -> list[str]:
    cells = [[title, *(f"{value:.8g}" for value in values)] for title, values in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  " + "  ".join(row) for row in zip(*padded, strict=True)]
