"""The frequency of the system failures that are set off by a failure which only a proof test finds.

It is the failure frequency with all other transitions left out of the count. So independent parts are
combined as usual, and each part that has both kinds of failure counts only its undetected ones.
"""

import attrs
import numpy as np

from relgraph._support.arrays import Bools
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.engines.product_form.engine import ProductForm
from relgraph.engines.registry import forecast, solve
from relgraph.errors import UnsupportedError
from relgraph.graph.limits import TooManyStates
from relgraph.query import Firings, Query, RewardQuery
from relgraph.solvers.solution import Solution
from relgraph.structure import Structure


def undetected_labels(source: Plant | Structure) -> set[str]:
    """The transitions that are such failures. A common cause is one if it strikes any tested component."""
    if isinstance(source, Structure):
        return set(map(source.edge_name, np.flatnonzero(hidden_outages(source)).tolist()))
    tested = {component for component, machine in source.machines.items() if machine.has_hidden_failures}
    labels = {label for component in tested for label in source.machines[component].hidden_labels}
    labels |= {cause.label for cause in source.causes if tested.intersection(source.struck(cause.targets))}
    for name, inner in source.subsystems:
        labels |= {f"{name}: {label}" for label in undetected_labels(inner)}
    return labels


def hidden_outages(structure: Structure) -> Bools:
    """A mask of a graph's failures that lead to a state which only a date of a calendar ends."""
    waits = np.zeros(structure.size, dtype=bool)
    for state, timers in structure.timers.items():
        waits[state] = all(timer.clock in structure.periods for timer in timers)
    waits[structure.src[(structure.rate > 0) & structure.repairs]] = False
    return np.asarray(structure.failures & waits[structure.dst])


def all_are_undetected(plant: Plant) -> bool:
    """Whether nothing else can bring the system down."""
    return all(
        isinstance(inner, Plant)
        and inner.is_monotone
        and all(machine.hides_every_outage for machine in inner.machines.values())
        for inner in plant.nested()
    )


def solve_undetected(system: Compiled, query: Query) -> Solution:
    """As the registry's `solve`, but of all transitions only undetected failures are counted."""
    assert isinstance(query, RewardQuery)
    reward, plant = query.reward, system.plant
    if not isinstance(reward, Firings) and reward not in ("failures", "repairs"):
        return solve(system, query)
    if not (labels := system.prepared(_labels)):
        return _none(query)
    if plant is not None and not isinstance(reward, Firings) and all_are_undetected(plant):
        return solve(system, query) if reward == "failures" else _none(query)
    if not isinstance(reward, Firings) and _IN_PARTS.refusal(system, query) is None:
        return _IN_PARTS.solve(system, query)
    try:
        structure = system.structure
    except TooManyStates as error:
        raise UnsupportedError(str(error)) from None
    if isinstance(reward, Firings):
        edges = np.array(reward.transition)
    else:
        edges = np.array(structure.failures if reward == "failures" else structure.repairs)
    edges[edges] = [structure.edge_name(edge) in labels for edge in np.flatnonzero(edges).tolist()]
    return solve(system, attrs.evolve(query, reward=Firings(edges))) if edges.any() else _none(query)


def _labels(system: Compiled) -> set[str]:
    return undetected_labels(system.plant or system.structure)


def _none(query: Query) -> Solution:
    return Solution(np.zeros((len(query.t), 1)), np.zeros((len(query.t), 1)), "no such failure")


_IN_PARTS = ProductForm(solve_undetected, forecast)
