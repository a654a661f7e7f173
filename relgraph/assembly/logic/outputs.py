"""What a plant with capacities can deliver, and what is wanted of it."""

import math

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.logic.structure_function import rounded_outputs
from relgraph.assembly.plant import Plant
from relgraph.assembly.runtime.blocks import output
from relgraph.assembly.runtime.plain_state import PlantState
from relgraph.assembly.wiring.plants import plant_tables
from relgraph.dsl.components import (
    Assembly,
    Block,
    Component,
    Leaf,
    Node,
    adds_outputs,
    inputs_of,
    is_negated,
    needed_by,
    walk,
)
from relgraph.dsl.redundancy import Standby
from relgraph.errors import UnsupportedError

__all__ = ["demand_of", "possible_outputs", "rounded_outputs"]

# Each output that a system may have is a question of its own.
_MOST_OUTPUTS = 2000


def demand_of(plant: Plant) -> float | None:
    """The output that is wanted, or None if nothing has a capacity. A subsystem's may be 0 or infinite."""
    if not plant.has_capacities:
        return None
    if plant.assembly.demand is not None:
        return float(plant.assembly.demand)
    state = PlantState(tables := plant_tables(plant, counts_orders=True))
    state.started({k: unit.first_start for k, unit in enumerate(tables.units) if unit.stop_start})
    return output(state, tables.top)


def possible_outputs(plant: Plant) -> Floats:
    """The outputs that its parts can combine to, in order, with 0 for being down."""
    working: dict[Node, set[float]] = {}
    for item in walk(plant.assembly, with_logic=True):
        if isinstance(item, Leaf):
            working[item] = _of_leaf(item, plant)
        elif isinstance(item, Assembly | Block):
            working[item] = {math.inf} if is_negated(item) else _of_block(item, working)
    return np.unique(rounded_outputs([0.0, *working[plant.assembly]]))


def _of_leaf(leaf: Leaf, plant: Plant) -> set[float]:
    """The outputs of one copy while it works."""
    if isinstance(leaf, Component):
        return {math.inf if capacity is None else capacity for capacity in plant.machines[leaf].capacities}
    inner, limit = plant.inner[leaf], math.inf if leaf.capacity is None else float(leaf.capacity)
    if isinstance(inner, Plant):
        outputs = possible_outputs(inner)[1:].tolist() if inner.has_capacities else [math.inf]
    else:
        outputs = [math.inf] if inner.capacity is None else inner.capacity[inner.up].tolist()
    return {min(output, limit) for output in outputs or [0.0]}


def _of_block(block: Assembly | Block, working: dict[Node, set[float]]) -> set[float]:
    """The outputs of a block while it works. Each way so far is how many parts work, and their output."""
    adds, needed = adds_outputs(block), block.running if isinstance(block, Standby) else needed_by(block)
    ways = {(0, 0.0 if adds else math.inf)}
    for part in inputs_of(block):
        for _ in range(int(part.count) if isinstance(part, Leaf) else 1):
            if not adds:
                ways = {(needed, min(output, inflow)) for _, output in ways for inflow in working[part]}
                continue
            # A standby block has no more parts in service than it needs.
            going_on = [way for way in ways if way[0] < needed or not isinstance(block, Standby)]
            ways |= {
                (min(k + 1, needed), float(rounded_outputs(output + inflow)))
                for k, output in going_on
                for inflow in working[part]
            }
            if len({output for _, output in ways}) > _MOST_OUTPUTS:
                raise UnsupportedError(
                    f"Its capacities combine to over {_MOST_OUTPUTS:,} outputs.",
                    remedy="Round the capacities, or ask for model.production_availability()",
                )
    return {output for count, output in ways if count == needed}
