"""Totals for each subsystem, or for each stage of a series."""

import contextlib
import math
from typing import Any

from relgraph._support.time_units import HOURS_A_YEAR
from relgraph.assembly.independence.series import in_series
from relgraph.assembly.plant import Plant, targets_of
from relgraph.compiled import Compiled
from relgraph.dsl.components import Block, Subsystem, leaves_of, with_parts
from relgraph.errors import UnsupportedError, listed
from relgraph.render.numbers import number
from relgraph.render.page import Table
from relgraph.report.sources import NUMBER, Sources, showing_intervals, warning_of
from relgraph.report.units import DIGITS, near_one
from relgraph.results.summary import SEED

_MOST_ROWS = 30


def subsystem_table(sources: Sources, t: float) -> Table | None:
    """Each as if it stood alone, in the long run or over the time to t."""
    plant, year = sources.system.plant, sources.units.year
    parts = (_stages(sources.system, plant) or _subsystems(sources.system, plant)) if plant else {}
    if plant is None or not parts or plant.is_fault_tree:
        return None
    columns: dict[str, tuple[str, Any]]
    if sources.is_safety_function and math.isfinite(t):
        columns = {"PFDavg": ("mean_unavailability", 1.0)}
    elif math.isfinite(t):
        columns = {f"Chance of failure in the first {sources.units.span(t)}": ("unreliability", 1.0)}
    elif sources.is_safety_function:
        columns = {"PFDavg": ("unavailability", 1.0)} | (
            {"PFH": ("rocof", year / HOURS_A_YEAR)} if year else {}
        )
    else:
        per = "a year" if year else f"per {sources.units.time_unit or 'unit of time'}"
        columns = {"Availability": ("unavailability", None)}
        columns |= {"Hours down a year": ("unavailability", HOURS_A_YEAR)} if year else {}
        columns |= {f"Failures {per}": ("rocof", year or 1.0)}
        columns |= (
            {f"Cost {per}": ("cost_rate", year or 1.0)}
            if any(own.has_costs for own in parts.values())
            else {}
        )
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
        or not any(isinstance(own, Block) for own in stages)
    ):
        return {}
    stage_of = {leaf: stage for stage in stages for leaf in leaves_of(stage)}
    is_shared = len(stage_of) < sum(len(leaves_of(stage)) for stage in stages)
    if is_shared or any(len({stage_of[leaf] for leaf in module.leaves}) > 1 for module in parts.modules):
        return {}
    names, found = dict(zip(plant.leaves, plant.names, strict=True)), {}
    for stage in stages:
        causes = [
            c
            for c in plant.assembly.common_cause
            if stage_of[plant.leaves[targets_of(c, plant.leaves)[0]]] is stage
        ]
        alone = with_parts(plant.assembly, stage, common_cause=causes, down_cost=0, demand=1.0)
        name = listed([names[leaf] for leaf in leaves_of(stage)], 3).replace("'", "")
        found[name] = Compiled(Plant(alone), system.tol)
    return found


def _value(sources: Sources, model: Any, measure: str, t: float) -> list[float]:
    """A solved value, or an estimate with the ends of its interval."""
    with contextlib.suppress(UnsupportedError):
        return [float(getattr(model, measure)(t))]
    sources.has_simulated = True
    with showing_intervals():
        found = model.estimate(measure, t, rtol=3 * NUMBER[0], seed=SEED, max_seconds=NUMBER[1] / 3)
    return [float(own) for own in (found.value, found.low, found.high)]


def _cell(values: list[float], factor: float | None) -> str:
    """Without a factor, it is the complement."""
    texts = [near_one(own) if factor is None else number(own * factor, DIGITS) for own in values]
    if len(texts) == 1:
        return texts[0]
    return f"{texts[0]} (simulated: {' to '.join(texts[1:] if factor else texts[:0:-1])})"
