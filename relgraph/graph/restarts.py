"""Find non-exponential timers that a jump restarts, where the author may have meant them to run on."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Bools, Ints
from relgraph.graph.firing import longest_stay
from relgraph.graph.likeness import law_key
from relgraph.structure import Structure, Timer

_GENERATION = re.compile(r"(.*)\[(\d+)\]", re.DOTALL)
_NUMBERING = re.compile(r"[\s_#]*\d+$")


class Restart(NamedTuple):
    """`edge` throws away the age of `before`, and `after` starts from 0 in its place."""

    edge: int
    before: Timer
    after: Timer


def suspect_restarts(structure: Structure, live: Bools) -> Iterator[Restart]:
    """Each timer that one of the `live` edges interrupts, if the state reached has one like it."""
    if not structure.timers:
        return
    ageing = {
        state: [timer for timer in timers if timer.law._rate() is None]
        for state, timers in structure.timers.items()
    }
    timed, unnamed = np.zeros((2, structure.size), dtype=bool)
    for state, timers in ageing.items():
        timed[state], unnamed[state] = bool(timers), any(timer.clock is None for timer in timers)
    src, dst = structure.src, structure.dst
    edges = np.flatnonzero(live & timed[src] & timed[dst] & (unnamed[src] | unnamed[dst]))
    replacing = _replacements(structure, edges.tolist())
    for edge in edges.tolist():
        here, there, running = int(src[edge]), int(dst[edge]), structure.carried.get(edge, ())
        if edge in replacing or longest_stay(structure, here) == 0:
            continue
        fresh = [timer for timer in ageing[there] if timer.clock not in running]
        for before in ageing[here]:
            # A branch that was not drawn has never run, and a timer that fires has nothing left to run.
            if before.p is None and edge not in before.edges and before.clock not in running:
                alike = [after for after in fresh if _continues(structure, edge, before, after)]
                if alike:
                    yield Restart(edge, before, before if here == there else alike[0])


def lost_across_outages(structure: Structure, live: Bools) -> dict[str, tuple[int, int]]:
    """The named clocks that an outage renews, each with the edges of such a failure and of its repair.

    A clock is left out where its firing leads to that outage, since it is then rightly renewed.
    """
    if not any(timer.clock for timers in structure.timers.values() for timer in timers):
        return {}
    lost: dict[str, tuple[int, int]] = {}
    outage, repairs = _outages(structure, live)
    leads_to = {
        (timer.clock, int(structure.dst[edge]))
        for timers in structure.timers.values()
        for timer in timers
        for edge in timer.edges
    }
    for edge in np.flatnonzero(structure.failures & live).tolist():
        src, dst = int(structure.src[edge]), int(structure.dst[edge])
        for timer in structure.timers.get(src, ()):
            clock = timer.clock
            if not clock or clock in lost:
                continue
            if (clock, dst) in leads_to or clock in structure.restarts.get(edge, ()):
                continue
            if timer.law._start() == timer.law._end():
                continue
            # If its distribution runs on under another name, it is reported as a restart instead.
            if any(other.clock == clock or other.law == timer.law for other in structure.held(dst)):
                continue
            for repair in repairs.get(int(outage[dst]), ()):
                if any(other.clock == clock for other in structure.held(int(structure.dst[repair]))):
                    lost[clock] = edge, repair
                    break
    return lost


def _outages(structure: Structure, live: Bools) -> tuple[Ints, dict[int, list[int]]]:
    """A number for each state that linked down states share, and by that number the edges of repairs."""
    down = ~structure.up[structure.src] & ~structure.up[structure.dst] & live
    ends = structure.src[down], structure.dst[down]
    within = sparse.csr_array((np.ones(down.sum()), ends), (structure.size, structure.size))
    outage = csgraph.connected_components(within, directed=False)[1]
    repairs: dict[int, list[int]] = {}
    for edge in np.flatnonzero(structure.repairs & live).tolist():
        repairs.setdefault(int(outage[structure.src[edge]]), []).append(edge)
    return outage, repairs


def timer_name(structure: Structure, timer: Timer) -> str:
    """The name of a timer's transition."""
    return structure.edge_name(timer.edges[0])


def _continues(structure: Structure, edge: int, before: Timer, after: Timer) -> bool:
    """Whether two timers look like one activity. An author who names both has said whether they are."""
    if before.clock and after.clock:
        return False
    first, second = timer_name(structure, before), timer_name(structure, after)
    if first == second:
        return True
    if second == structure.edge_name(edge) or _effect(structure, before) * _effect(structure, after) < 0:
        return False
    if law_key(before.law) == law_key(after.law):
        return True
    numbered = "->" not in first and _NUMBERING.sub("", first) == _NUMBERING.sub("", second) != ""
    return numbered and type(before.law) is type(after.law)


def _effect(structure: Structure, timer: Timer) -> int:
    """-1 for a timer that always brings the system down, 1 for one that always brings it up, or else 0."""
    changes = {int(structure.up[structure.dst[e]]) - int(structure.up[structure.src[e]]) for e in timer.edges}
    return changes.pop() if len(changes) == 1 else 0


def _replacements(structure: Structure, edges: list[int]) -> set[int]:
    """Those of `edges` that bring a new unit in a renewal model, whose timers rightly start afresh.

    They lead to generation 0, as their transition does from generation 1 too.
    """
    to_new, from_old = {}, set()
    for edge in edges:
        ends = structure.names_of([structure.src[edge], structure.dst[edge]])
        src, dst = (_GENERATION.fullmatch(name) for name in ends)
        if src and dst and dst[2] == "0":
            to_new[edge] = src[1], structure.edge_name(edge), src[2]
            from_old.add(to_new[edge])
    return {
        edge
        for edge, (state, name, generation) in to_new.items()
        if generation != "0" or (state, name, "1") in from_old
    }
