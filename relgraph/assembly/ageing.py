"""The ages of a machine that outlast a mode: where each is paused, and which edges renew it.

An age has the name of its timer. A dormant life that carries on a life's cumulative hazard adds to that
life's age.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs

from relgraph.assembly.machine import Edge, Machine, Mode, Role, Timer, has_memory
from relgraph.graph.likeness import law_key


def _timers(machine: Machine) -> Iterator[Timer]:
    return (timer for mode in machine.modes for timer in mode.timers)


def _wearing(machine: Machine) -> set[str]:
    """The ages on which something depends."""
    return {timer.age for timer in _timers(machine) if has_memory(timer.law)}


def without_idle_ages(machine: Machine) -> Machine:
    """The same with no word of the ages of exponential times, so that its shape shows that it has none."""
    wearing = _wearing(machine)

    def plain(mode: Mode) -> Mode:
        lives = {timer.name for timer in mode.timers if timer.role is Role.FAILURE} & wearing

        def unworn(edge: Edge) -> Edge:
            is_worn = lives if edge.renews is None else lives & edge.renews
            return edge if is_worn else edge._replace(wear=None)

        timers = tuple(
            timer if timer.age in wearing else timer._replace(kept_in=frozenset(), carries=None)
            for timer in mode.timers
        )
        return mode._replace(timers=timers).with_edges(unworn)

    ages = tuple((name, ages) for name, ages in machine.ages if name in wearing and any(ages))
    return attrs.evolve(machine, modes=tuple(map(plain, machine.modes)), ages=ages)


class Ageing:
    """`lasting` has the timer of each age that must be held between modes or duties, by its name.

    `paused` has, by mode, those that may stand still in it. The `worn` ones can have a virtual age.
    """

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self.lasting: dict[str, Timer] = {}
        self.paused: dict[str, list[Timer]] = {}
        self.worn: set[str] = set()
        if not machine.has_ages:
            return
        self._wearing = _wearing(machine)
        self._ways = [(mode, *way) for mode in machine.modes for way in self._ways_out(mode)]
        self._needed = self._still_needed()
        brought = self._brought()
        lives = {timer.name for timer in _timers(machine) if timer.role is Role.FAILURE} & self._wearing
        self.worn = {age for _, edge, renewed in self._ways if edge.wear for age in renewed & lives}
        names = self.worn.union(dict(machine.ages), *brought.values())
        self.lasting = {
            timer.name: timer
            for timer in _timers(machine)
            if timer.carries is None and (timer.name in names or timer.kept_in)
        }
        for mode in machine.modes:
            standing = brought[mode.name] - self._running(mode)
            self.paused[mode.name] = [timer for name, timer in self.lasting.items() if name in standing]

    def ended(self, mode: Mode, edge: Edge, fired: Timer | None) -> list[str]:
        """The lasting ages that an edge renews, and those that nothing after it would read."""
        if not self.lasting:
            return []
        held = self._running(mode) | {timer.name for timer in self.paused[mode.name]}
        ended = self._renewed(mode, edge, fired) | (held - self._needed[edge.dst])
        return [name for name in self.lasting if name in ended]

    def _running(self, mode: Mode) -> set[str]:
        return {timer.age for timer in mode.timers} & self._wearing

    def _renewed(self, mode: Mode, edge: Edge, fired: Timer | None) -> set[str]:
        if edge.is_replacement:
            return self._wearing
        if edge.renews is None:
            return self._running(mode)
        return set(edge.renews) | ({fired.age} if fired else set())

    def _ways_out(self, mode: Mode) -> Iterator[tuple[Edge, set[str]]]:
        """Each edge, with the ages that it renews."""
        for timer in mode.timers:
            yield from ((edge, self._renewed(mode, edge, timer)) for edge in timer.edges)
        yield from ((edge, self._renewed(mode, edge, None)) for _, edge in mode.responses)

    def _still_needed(self) -> dict[str, set[str]]:
        """By mode, the ages that run in it, or may run later without having been renewed."""
        needed, has_grown = {mode.name: self._running(mode) for mode in self._machine.modes}, True
        while has_grown:
            has_grown = False
            for mode, edge, renewed in self._ways:
                if more := needed[edge.dst] - renewed - needed[mode.name]:
                    needed[mode.name] |= more
                    has_grown = True
        return needed

    def _brought(self) -> dict[str, set[str]]:
        """By mode, the needed ages that may be under way when it is entered."""
        brought, has_grown = {mode.name: set[str]() for mode in self._machine.modes}, True
        while has_grown:
            has_grown = False
            for mode, edge, renewed in self._ways:
                kept = ((self._running(mode) | brought[mode.name]) - renewed) & self._needed[edge.dst]
                if not kept <= brought[edge.dst]:
                    brought[edge.dst] |= kept
                    has_grown = True
        return brought


def continuous_age(machine: Machine) -> str | None:
    """Why timers that start anew, run on or pause cannot describe a machine, if they cannot."""
    if not machine.has_ages:
        return None
    part = repr(machine.part)
    if machine.wears:
        return f"Each repair leaves {part} with a virtual age"
    if any(timer.is_paced and has_memory(timer.law) for timer in _timers(machine)):
        return f"{part} wears at a pace that changes with its share of the load"
    laws = {timer.name: law_key(timer.law) for timer in _timers(machine)}
    if any(timer.carries and laws[timer.name] != laws[timer.carries] for timer in _timers(machine)):
        return f"{part} carries its wear between waiting and running, which have different distributions"
    return None
