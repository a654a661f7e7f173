"""Independent modules, each walked by itself and merged in time, so that no joint states are needed.

The merged history is one of a structure with just the states "up" and "down". It has four edges for each
edge of a module, by whether the system is up before and after it.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.assembly.modules import Module
from relgraph.dsl.components import Assembly
from relgraph.errors import ModelError, listed
from relgraph.numerics.decision_diagram import DecisionDiagram
from relgraph.simulation.batches import MOST_RUNS, PILOT_RUNS, Batch, Batches, generator
from relgraph.simulation.draws import NEVER
from relgraph.simulation.pace import Budget
from relgraph.simulation.result import Plan
from relgraph.simulation.start import RunStart
from relgraph.simulation.sums import SAME_INSTANT
from relgraph.simulation.tables import Tables
from relgraph.simulation.walk import Stays, Walk
from relgraph.structure import Structure

# A batch's jumps are all held while they are sorted.
_JUMPS_PER_BATCH = 2e6


class Part(NamedTuple):
    """A module, and the tables and the start of one copy."""

    module: Module
    tables: Tables
    start: RunStart


class _MergedJumps(NamedTuple):
    """Each run opens with a jump at time 0 for each copy, which has edge -1 and sets its first outcome.

    `seen` is when a jump shows, as in `Stays`. `depth` counts the copy's earlier jumps at that instant.
    """

    run: Ints
    time: Floats
    seen: Floats
    depth: Ints
    module: Ints
    edge: Ints
    change: Ints

    def at(self, places: Ints) -> "_MergedJumps":
        return _MergedJumps._make(column.take(places) for column in self)


def merging(
    assembly: Assembly, modules: Sequence[Module], working: DecisionDiagram, starts: Sequence[RunStart]
) -> Plan:
    """Runs in which every copy of a module has that module's start."""
    parts = [
        Part(module, Tables(module.structure), start) for module, start in zip(modules, starts, strict=True)
    ]
    for part in parts:
        part.start.require_possible(part.tables)
    return functools.partial(
        MergedBatches, _outline(assembly, parts), starts[0], parts=parts, working=working
    )


def _outline(assembly: Assembly, parts: Sequence[Part]) -> Tables:
    """The tables of the two-state structure. Its rates mean nothing, as it is never walked."""
    structures = [part.module.structure for part in parts]
    offsets = np.cumsum([0, *(len(structure.labels) for structure in structures)])
    label = np.concatenate([own.label + offset for own, offset in zip(structures, offsets, strict=False)])
    tables = Tables(
        Structure(
            names=("up", "down"),
            up=np.array([True, False]),
            initial=np.array([1.0, 0.0]),
            cost=np.array([0.0, assembly.down_cost]),
            src=np.tile([0, 0, 1, 1], len(label)),
            dst=np.tile([0, 1, 0, 1], len(label)),
            rate=np.ones(4 * len(label)),
            edge_cost=np.concatenate([structure.edge_cost for structure in structures]).repeat(4),
            label=label.repeat(4),
            labels=tuple(name for structure in structures for name in structure.labels),
            name=assembly.name,
            time_unit=assembly.time_unit,
        )
    )
    tables.atoms = [atoms for part in parts for atoms in part.tables.atoms]
    tables.has_fixed_times = any(part.tables.has_fixed_times for part in parts)
    return tables


@attrs.frozen(eq=False)
class MergedBatches(Batches):
    """Batches whose `tables` are the outline of `parts`. `working` says by their levels when it is up."""

    parts: Sequence[Part] = attrs.field(kw_only=True)
    working: DecisionDiagram = attrs.field(kw_only=True)

    def planned(self) -> Batches:
        jumps = held = 0.0
        for v, part in enumerate(self.parts):
            pilot = Walk(part.tables, part.start, self.horizon, PILOT_RUNS, generator(self.seed, (0, 0, v)))
            jumps += part.module.copies * self.budget.jumps_per_run(pilot)
            held += part.module.copies
        self.budget.require(jumps * self.budget.runs, jumps)
        size = min(max(_JUMPS_PER_BATCH / (jumps + held), 1), MOST_RUNS)
        return attrs.evolve(self, count=math.ceil(self.budget.runs / size))

    def batch(self, number: int) -> Batch:
        size = len(range(number, self.budget.runs, self.count))
        return Batch(self.tables, size, lambda: self._stays(self._merged(number, size), size))

    def _merged(self, number: int, size: int) -> _MergedJumps:
        """All jumps of a batch, by run and then in time."""
        steps: list[_MergedJumps] = []
        offset = 0
        for v, (module, tables, start) in enumerate(self.parts):
            rng = generator(self.seed, (number, v))
            own = slice(4 * offset, 4 * (offset + tables.no_edge), 4)
            counted = None if self.counted is None else self.counted[own]
            walk = Walk(tables, start, self.horizon, size * module.copies, rng, counted)
            steps += _jumps_of(walk, self.budget, module, v, offset)
            offset += tables.no_edge
        jumps = _MergedJumps._make(map(np.concatenate, zip(*steps, strict=True)))
        return jumps.at(np.lexsort((jumps.seen, jumps.run)))

    def _down_after(self, jumps: _MergedJumps, size: int) -> Bools:
        first, node = np.searchsorted(jumps.run, np.arange(size)), np.zeros(len(jumps.run), dtype=np.intp)
        for v, children in self.working.children.items():
            changes = jumps.change * (jumps.module == v)
            changes[first[1:]] -= np.add.reduceat(changes, first)[:-1]
            node = children.take(node * children.shape[1] + changes.cumsum())
        return np.asarray(self.working.values.take(node) == 0)

    def _require_harmless_ties(self, jumps: _MergedJumps, size: int) -> None:
        """Jumps at one instant must give the same failures as they come, falls first, and rises first."""
        apart = (np.diff(jumps.run) > 0) | (np.diff(jumps.seen) > 4 * SAME_INSTANT * np.abs(jumps.seen[1:]))
        instant, real = np.append(0, np.cumsum(apart)), jumps.edge >= 0
        rising, falling = (np.bincount(instant, real & (sign * jumps.change > 0)) > 0 for sign in (1, -1))
        if not (rising & falling).any():
            return
        orders = [np.lexsort((sign * jumps.change * real, jumps.depth, instant)) for sign in (1, -1)]
        failures = []
        for ordered in (jumps, *map(jumps.at, orders)):
            down = self._down_after(ordered, size)
            failures.append(np.bincount(instant[1:], (down[1:] > down[:-1]) & (ordered.edge[1:] >= 0)))
        if (differs := np.ptp(failures, axis=0) > 0).any():
            tied = np.flatnonzero(instant == np.argmax(differs))
            names = dict.fromkeys(self.tables.structure.edge_name(4 * edge) for edge in jumps.edge[tied])
            raise ModelError(
                f"The fixed times of {listed(names)} tie at {jumps.time[tied[0]]:g}: one may fail the system "
                "just as another restores it, and neither is first. Make them differ."
            )

    def _stays(self, jumps: _MergedJumps, size: int) -> Iterator[Stays]:
        if self.tables.has_fixed_times:
            self._require_harmless_ties(jumps, size)
        state = self._down_after(jumps, size).astype(np.intp)
        last = np.append(np.diff(jumps.run) > 0, True)
        edge = np.where(
            last, self.tables.no_edge, 4 * np.roll(jumps.edge, -1) + 2 * state + np.roll(state, -1)
        )
        since, until = np.maximum(jumps.seen, 0), np.where(last, NEVER, np.roll(jumps.seen, -1))
        length = np.where(last, NEVER, np.maximum(np.roll(jumps.time, -1) - jumps.time, 0) * (until > since))
        runs, opening = np.arange(size), sum(part.module.copies for part in self.parts)
        place = np.searchsorted(jumps.run, runs) + opening - 1
        while len(runs):
            yield Stays._make(
                [runs, *(a.take(place) for a in (state, edge, jumps.time, length, since, until))]
            )
            going = ~last.take(place)
            runs, place = runs[going], place[going] + 1


def _jumps_of(walk: Walk, budget: Budget, module: Module, number: int, offset: int) -> Iterator[_MergedJumps]:
    """The jumps of each step of a module's copies. Its edges are numbered from `offset`."""
    copies, depth, outcome = np.arange(walk.size), np.zeros(walk.size, dtype=np.intp), module.outcome
    for step, stays in enumerate(budget.watched(walk)):
        own = copies[stays.runs]
        if not step:
            zeros, labels = np.zeros(walk.size), np.full(walk.size, number)
            yield _MergedJumps(
                own // module.copies,
                zeros,
                zeros - 1,
                depth - 1,
                labels,
                depth - 1,
                outcome.take(stays.state),
            )
        depth[own] = (depth[own] + 1) * (stays.length == 0)
        fired = np.flatnonzero(stays.edge != walk.tables.no_edge)
        own, edge = own.take(fired), stays.edge.take(fired)
        yield _MergedJumps(
            run=own // module.copies,
            time=(stays.began + stays.length).take(fired),
            seen=stays.until.take(fired),
            depth=depth.take(own),
            module=np.full(len(own), number),
            edge=edge + offset,
            change=outcome.take(walk.tables.dst.take(edge)) - outcome.take(stays.state.take(fired)),
        )
