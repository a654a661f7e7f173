"""Totals for each subsystem, or for each stage of a series."""

import contextlib
import math
from typing import NamedTuple

from relgraph._support.time_units import HOURS_A_YEAR
from relgraph.assembly.independence.series import in_series
from relgraph.assembly.plant import Plant, targets_of
from relgraph.compiled import Compiled
from relgraph.dsl.components import Block, Subsystem, leaves_of, with_parts
from relgraph.errors import UnsupportedError, listed
from relgraph.render.numbers import number
from relgraph.render.page import Table
from relgraph.report.reported import Reported
from relgraph.report.sources import NUMBER_RTOL, NUMBER_SECONDS, Sources, showing_intervals, warning_of
from relgraph.report.units import DIGITS, near_one
from relgraph.results.summary import SEED

_MOST_ROWS = 30
# The table has many cells, so each is simulated more roughly than a figure of the whole system.
_RTOL, _SECONDS = 3 * NUMBER_RTOL, NUMBER_SECONDS / 3


class _Total(NamedTuple):
    """A column: a measure times a factor, or without a factor 1 minus the measure."""

    measure: str
    factor: float | None = 1.0


def subsystem_table(sources: Sources, t: float) -> Table | None:
    """Each as if it stood alone, in the long run or over the time to t."""
    plant = sources.system.plant
    parts = (_stages(sources.system, plant) or _subsystems(sources.system, plant)) if plant else {}
    if plant is None or not parts or plant.is_fault_tree:
        return None
    columns = _columns(sources, t, any(part.has_costs for part in parts.values()))
    rows = []
    for name, system in list(parts.items())[:_MOST_ROWS]:
        model = sources.model_of(system)
        with warning_of(f"In the totals of {name}"):
            values = {measure: _value(sources, model, measure, t) for measure in dict(columns.values())}
        rows.append([name, *(_cell(values[measure], factor) for measure, factor in columns.values())])
    notes = ["Each row is for that part by itself."]
    notes += ["PFH counts detected failures too."] * ("PFH" in columns)
    notes += ["The cost of the whole system's down time is in none of them."] * bool(plant.assembly.down_cost)
    notes += [f"The first {_MOST_ROWS} of {len(parts):,} are shown."] * (len(parts) > _MOST_ROWS)
    return Table(["Subsystem", *columns], rows, notes, first_number=1)


def _columns(sources: Sources, t: float, has_costs: bool) -> dict[str, _Total]:
    """What is totalled, by heading."""
    year = sources.units.year
    if sources.is_safety_function:
        if math.isfinite(t):
            return {"PFDavg": _Total("mean_unavailability")}
        pfh = {"PFH": _Total("rocof", year / HOURS_A_YEAR)} if year else {}
        return {"PFDavg": _Total("unavailability"), **pfh}
    if math.isfinite(t):
        return {f"Chance of failure in the first {sources.units.span(t)}": _Total("unreliability")}
    per = "a year" if year else f"per {sources.units.time_unit or 'unit of time'}"
    columns = {"Availability": _Total("unavailability", None)}
    if year:
        columns["Hours down a year"] = _Total("unavailability", HOURS_A_YEAR)
    columns[f"Failures {per}"] = _Total("rocof", year or 1.0)
    if has_costs:
        columns[f"Cost {per}"] = _Total("cost_rate", year or 1.0)
    return columns


def _subsystems(system: Compiled, plant: Plant) -> dict[str, Compiled]:
    named = zip(plant.names, plant.leaves, strict=True)
    return {
        name + (f" (one of {leaf.count:,})" if leaf.count > 1 else ""): system.part_named(name)
        for name, leaf in named
        if isinstance(leaf, Subsystem)
    }


def _stages(system: Compiled, plant: Plant) -> dict[str, Compiled]:
    """The parts of a series that has blocks in it, unless something ties two of them together."""
    stages, parts = list(in_series(plant.assembly)), system.finest_decomposition
    if (
        plant.assembly.up
        or parts is None
        or len(stages) < 2
        or not any(isinstance(stage, Block) for stage in stages)
    ):
        return {}
    stage_of = {leaf: stage for stage in stages for leaf in leaves_of(stage)}
    is_shared = len(stage_of) < sum(len(leaves_of(stage)) for stage in stages)
    if is_shared or any(len({stage_of[leaf] for leaf in module.leaves}) > 1 for module in parts.modules):
        return {}
    names, found = dict(zip(plant.leaves, plant.names, strict=True)), {}
    for stage in stages:
        causes = [
            cause
            for cause in plant.assembly.common_cause
            if stage_of[plant.leaves[targets_of(cause, plant.leaves)[0]]] is stage
        ]
        alone = with_parts(plant.assembly, stage, common_cause=causes, down_cost=0, demand=1.0)
        name = listed([names[leaf] for leaf in leaves_of(stage)], 3).replace("'", "")
        found[name] = Compiled(Plant(alone), system.tol)
    return found


def _value(sources: Sources, model: Reported, measure: str, t: float) -> list[float]:
    """A solved value, or an estimate with the ends of its interval."""
    with contextlib.suppress(UnsupportedError):
        return [float(getattr(model, measure)(t))]
    sources.has_simulated = True
    with showing_intervals():
        found = model.estimate(measure, t, rtol=_RTOL, seed=SEED, max_seconds=_SECONDS)
    return [float(end) for end in (found.value, found.low, found.high)]


def _cell(values: list[float], factor: float | None) -> str:
    """Without a factor, it is the complement."""
    texts = [near_one(value) if factor is None else number(value * factor, DIGITS) for value in values]
    if len(texts) == 1:
        return texts[0]
    return f"{texts[0]} (simulated: {' to '.join(texts[1:] if factor else texts[:0:-1])})"
