"""Which picture of a model is drawn."""

from typing import Literal, TypeAlias

import graphviz

from relgraph.compiled import Compiled
from relgraph.dsl.components import walk
from relgraph.dsl.fault_trees import Event, FaultTree, Gate
from relgraph.dsl.networks import Network
from relgraph.errors import ArgumentError, suggestion
from relgraph.graph.limits import TooManyStates
from relgraph.render.block_diagram import block_diagram
from relgraph.render.diagram import diagram
from relgraph.render.fault_tree import fault_tree

View: TypeAlias = Literal["states", "blocks", "tree"]
VIEWS = ("states", "blocks", "tree")


def picture(system: Compiled, view: View | None) -> graphviz.Digraph:
    """With no `view` it is the states, unless those are too many or there are gates or networks."""
    plant = system.plant
    if view is not None and not (isinstance(view, str) and view in VIEWS):
        raise ArgumentError(f"view is {view!r}. {suggestion(view, VIEWS)}")
    if plant is None and view not in (None, "states"):
        raise ArgumentError(
            f"view is {view!r}, but this model is a graph of states, and has no parts. Use 'states'."
        )
    if plant is None or view == "states":
        return diagram(system.pictured, system.declared_graph)
    if view is None and not any(
        isinstance(part, FaultTree | Gate | Event | Network) for part in walk(plant.assembly)
    ):
        try:
            return diagram(system.pictured, None)
        except TooManyStates:
            pass
    return (
        fault_tree(plant)
        if view == "tree" or (view is None and plant.is_fault_tree)
        else block_diagram(plant)
    )
