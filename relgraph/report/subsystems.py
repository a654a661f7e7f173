"""Totals for each subsystem, or for each stage of a series."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.time_units import HOURS_A_YEAR
from relgraph.assembly.independence.series import in_series
from relgraph.assembly.plant import Plant, targets_of
from relgraph.compiled import Compiled
from relgraph.dsl.components import Block, Subsystem, leaves_of, with_parts
from relgraph.engines.evaluation import evaluate
from relgraph.errors import listed
from relgraph.measures import MEASURES
from relgraph.query import DEFAULT_START
from relgraph.render.numbers import margin, number
from relgraph.render.page import Table
from relgraph.report.sources import Quantity, Sources, warning_of
from relgraph.report.units import DIGITS, near_one

_MOST_ROWS = 30
# The table has many cells, which share so much work, and may be rougher than a figure of the whole system.
_WORK, _LEAST_WORK_A_CELL, _RTOL = 4.0, 0.15, 0.03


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
    measures, shown = dict(columns.values()), list(parts.items())[:_MOST_ROWS]
    work = min(max(_WORK / (len(shown) * len(measures)), _LEAST_WORK_A_CELL), sources.policy.patience)
    policy = attrs.evolve(sources.policy, rtol=max(sources.policy.rtol, _RTOL), patience=work, most_work=work)
    for name, part in shown:
        system = part.with_policy(policy)
        with warning_of(f"In the totals of {name}"):
            values = {measure: _value(sources, system, measure, t) for measure in measures}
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


def _value(sources: Sources, system: Compiled, measure: str, t: float) -> Quantity:
    return Quantity.of(sources.noted(evaluate(system, MEASURES[measure], np.array([t]), DEFAULT_START)))


def _cell(found: Quantity, factor: float | None) -> str:
    """Without a factor, it is the complement."""

    def text(value: float) -> str:
        return near_one(value) if factor is None else number(value * factor, DIGITS)

    if found.interval is not None:
        ends = found.interval if factor else found.interval[::-1]
        return f"{text(found.value)} (simulated: {' to '.join(map(text, ends))})"
    is_rough = found.margin > 10.0**-DIGITS * abs(found.value)
    return text(found.value) + f" (± {margin(found.margin * (factor or 1))})" * is_rough
