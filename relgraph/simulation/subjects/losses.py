"""The parts that can be lost for good: never repaired, or failed in a way that no test finds.

However seldom that happens, it has happened in the long run. A run that waited for it might never see it.
"""

from collections import defaultdict

import networkx as nx
import numpy as np

from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.blocks import set_works
from relgraph.assembly.runtime.plain_state import PlantState
from relgraph.assembly.runtime.tables import IN_SERVICE, Tables, UnitRow


class Losses:
    """`edges` is a mask of those by which a part is lost, and `units` are the parts that can be."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self.edges = tables, np.zeros(len(tables.edges), bool)
        signals = defaultdict(set)
        for edge in tables.edges:
            for link in tables.links[edge.first_signal : edge.stop_signal]:
                signals[tables.units[link.to].first_mode].add(link.detail)
        # A basic event has no timer, and is settled at the start.
        parts = {
            number: unit
            for number, unit in enumerate(tables.units)
            if unit.node >= 0 and (unit.is_graph or not unit.stop_start)
        }
        machines = {unit.first_mode: unit for unit in parts.values()}
        # By a machine's first mode, the modes in which it can end.
        self._ends = {first: self._lost_modes(unit, signals[first]) for first, unit in machines.items()}
        self.units = [number for number, unit in parts.items() if self._ends[unit.first_mode]]

    def _lost_modes(self, unit: UnitRow, signals: set[int]) -> set[int]:
        """Those that it can reach, and from which it never works again. The edges into them are marked."""
        tables, moves = self._tables, nx.MultiDiGraph()
        modes = range(unit.first_mode, unit.stop_mode)
        moves.add_nodes_from(modes)
        for mode in modes:
            timers = tables.timers[tables.modes[mode].first_timer : tables.modes[mode].stop_timer]
            edges = [edge for timer in timers for edge in range(timer.first_edge, timer.stop_edge)]
            edges += [edge for signal in signals if (edge := tables.response(mode, signal)) >= 0]
            moves.add_edges_from(
                (mode, tables.edges[edge].dst, edge) for edge in edges if tables.edges[edge].share
            )
        starts = [tables.edges[edge].dst for edge in range(unit.first_start, unit.stop_start)] or [modes[0]]
        working = [mode for mode in modes if tables.modes[mode].works]
        lost = _reached(moves, starts) - _reached(moves.reverse(copy=False), working)
        self.edges[[edge for src, _, edge in moves.in_edges(lost, keys=True) if src not in lost]] = True
        return lost

    @cached_property
    def certain(self) -> dict[int, int]:
        """The last mode of each unit that is sure to be lost, whatever becomes of the others."""
        tables, ends = self._tables, {}
        some_stop = any(group.stops for group in tables.groups)
        for number in self.units:
            unit = tables.units[number]
            last = [mode for mode in self._ends[unit.first_mode] if self._is_at_rest(mode)]
            is_alike = len({tables.modes[mode].cost for mode in last}) == 1
            if (
                is_alike
                and not (some_stop or unit.is_graph or unit.part >= 0)
                and self._can_always_fail(unit)
            ):
                ends[number] = min(last)
        return ends

    def _is_at_rest(self, mode: int) -> bool:
        return self._tables.modes[mode].first_timer == self._tables.modes[mode].stop_timer

    def _can_always_fail(self, unit: UnitRow) -> bool:
        """A life that has a least time may never end, if planned work always comes first."""
        tables = self._tables
        first, last = tables.modes[unit.first_mode], tables.modes[unit.stop_mode - 1]
        laws = [
            tables.laws[timer.law]
            for timer in tables.timers[first.first_timer : last.stop_timer]
            if timer.runs == IN_SERVICE
        ]
        return all(law._start() in (0, law._end()) for law in laws) and any(not law._start() for law in laws)

    @cached_property
    def leave_it_down(self) -> bool:
        """Whether the system is down once those that are certain to be lost are, though all else works."""
        state = PlantState(self._tables)
        for number in self.certain:
            set_works(state, self._tables.units[number].node, 0)
        return bool(self.certain) and not state.works[self._tables.top]


def _reached(moves: nx.MultiDiGraph, sources: list[int]) -> set[int]:
    return {mode for layer in nx.bfs_layers(moves, sources) for mode in layer}
