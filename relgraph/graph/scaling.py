"""Stretch the time scale of one transition, and leave the rest of a model as it is.

Transitions of one name are stretched together, as are those that share a timer or a clock. A share that is
a function of time is stretched with its timer. The chances `p` of branches stay.
"""

import re
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import partial
from typing import Any, TypeAlias

import attrs
import networkx as nx
import numpy as np
from networkx.utils import UnionFind

from relgraph.errors import UnsupportedError
from relgraph.graph.partition import grouped
from relgraph.structure import Share, Structure, Timer

# For each group of transitions, by name, the function from a factor to the model with its times so scaled.
Scalings: TypeAlias = dict[str, Callable[[float], Any]]

# A sensitivity solves the model several times for each transition.
_MOST_TRANSITIONS = 500
_GENERATION = re.compile(r"\[\d+\]$")


def graph_scalings(graph: nx.MultiDiGraph) -> Scalings:
    """Scalings that give normalised graphs, which alone record exponential branches and clocks."""
    edges = list(graph.edges(data=True))
    groups = _groups((data["name"], (src, data["timer"]), data["clock"]) for src, _, data in edges)

    def scaled(names: Collection[str], factor: float) -> nx.MultiDiGraph:
        copy = nx.MultiDiGraph(graph)
        for *_, data in copy.edges(data=True):
            if data["name"] in names:
                data.update(law=data["law"].scaled(factor), share=_stretched(data["share"], factor))
        return copy

    return {row: partial(scaled, set(names)) for row, names in groups.items()}


def structure_scalings(structure: Structure) -> Scalings:
    """Scalings that give structures. Edges without a name are grouped by their ends."""
    unnamed = structure.label < 0
    # Counting the states that unnamed edges leave spares sorting millions of edges only to refuse them.
    require_few_enough(int(np.count_nonzero(np.bincount(structure.src[unnamed]))))
    number, first = grouped(structure.label, structure.src * unnamed, structure.dst * unnamed)
    names = [structure.edge_name(edge) for edge in first.tolist()]
    timed = (
        (names[number[edge]], timer.edges[0], timer.clock)
        for timers in structure.timers.values()
        for timer in timers
        for edge in timer.edges
    )
    groups = _groups([*((name, name, None) for name in names), *timed])

    def scaled(group: Collection[str], factor: float) -> Structure:
        chosen = np.array([name in group for name in names])[number]

        def rescaled(timer: Timer) -> Timer:
            shares = tuple(_stretched(share, factor) for share in timer.shares)
            return attrs.evolve(timer, law=timer.law.scaled(factor), shares=shares)

        timers = {
            state: tuple(rescaled(timer) if chosen[timer.edges[0]] else timer for timer in timers)
            for state, timers in structure.timers.items()
        }
        laws = {timer.clock: timer.law for running in timers.values() for timer in running}
        paused = {
            state: tuple(attrs.evolve(timer, law=laws.get(timer.clock, timer.law)) for timer in held)
            for state, held in structure.paused.items()
        }
        rate = structure.rate / np.where(chosen, factor, 1.0)
        return attrs.evolve(structure, rate=rate, timers=timers, paused=paused)

    return {row: partial(scaled, set(group)) for row, group in groups.items()}


def _groups(edges: Iterable[tuple[str, Hashable, str | None]]) -> dict[str, list[str]]:
    """The names that go together, from each edge's name, timer and clock.

    A group of several is called after its clock, or failing that after all its members.
    """
    same = UnionFind()
    clocks: dict[str, set[str]] = {}
    for name, timer, clock in dict.fromkeys(edges):
        same.union(name, ("timer", timer), *([("clock", clock)] if clock else []))
        clocks.setdefault(name, set()).update([_GENERATION.sub("", clock)] if clock else [])
    members: dict[Hashable, list[str]] = {}
    for name in clocks:
        members.setdefault(same[name], []).append(name)
    require_few_enough(len(members))
    groups: dict[str, list[str]] = {}
    for names in members.values():
        shared = [clock for name in names for clock in clocks[name]]
        row = shared[0] if len(names) > 1 and len(set(shared)) == 1 else " + ".join(names)
        taken = row in groups or (row in clocks and row not in names)
        groups[" + ".join(names) if taken else row] = names
    return groups


def require_few_enough(transitions: int) -> None:
    """Refuse a sensitivity to so many transitions."""
    if transitions > _MOST_TRANSITIONS:
        raise UnsupportedError(
            f"The model has over {_MOST_TRANSITIONS} transitions, and is solved several times for each.",
            subject="sensitivity cannot be solved for this model.",
            remedy="Give transitions that belong together the same name=, or vary the model's parameters "
            "with relgraph.sweep(build, measure, parameter=values)",
        )


def _stretched(share: Share, factor: float) -> Share:
    return (lambda time: share(time / factor)) if callable(share) else share
