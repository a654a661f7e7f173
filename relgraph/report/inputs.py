"""What a model was given, in the terms in which it was written."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from relgraph.assembly.options import all_options
from relgraph.assembly.options.renewal import renewal_words
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.dsl.components import Component, Leaf, Subsystem, leaves_of
from relgraph.dsl.declarations import GeometricRenewal
from relgraph.dsl.fault_trees import Event
from relgraph.dsl.policies import BetaFactor
from relgraph.errors import listed
from relgraph.graph.convert import to_graph
from relgraph.graph.findings import counted, state_count
from relgraph.laws import Law
from relgraph.render.law_words import law_words
from relgraph.render.numbers import number
from relgraph.render.page import Table
from relgraph.report.units import percent
from relgraph.structure import Structure

_MOST_ROWS, _MOST_SUBSYSTEMS = 60, 10
# A generated graph with more edges is described only by its size.
_MOST_EDGES = 2000
_DIGITS = 6
_ORDERS = {
    "fifo": "in order of failure",
    "priority": "in the order of this table",
    "preemptive": "in the order of this table, breaking off a repair for an earlier part",
}


def input_tables(system: Compiled) -> list[Table]:
    """Its parts, or its transitions."""
    words = _Words(system.time_unit)
    if system.plant is None:
        return [words.transitions(system)]
    parts, notes = list[tuple[str, Leaf, Plant | Structure | None]](), list[str]()
    for prefix, plant in _nested(system.plant, ""):
        parts += [
            (prefix + name, leaf, plant.inner.get(leaf))
            for name, leaf in zip(plant.names, plant.leaves, strict=True)
        ]
        notes += [f"{prefix}{note[0].lower()}{note[1:]}" if prefix else note for note in words.options(plant)]
    by_chance = defaultdict(list)
    for name, leaf, _ in parts:
        if isinstance(leaf, Event):
            by_chance[leaf.probability].append(name)
    events = [
        (listed(names, _MOST_ROWS).replace("'", ""), _exact(chance))
        for chance, names in sorted(by_chance.items(), reverse=True)
    ]
    rows = [
        words.part(name, leaf, inner)
        for name, leaf, inner in parts
        if not isinstance(leaf, Event)
        and (not isinstance(inner, Plant) or leaf.count > 1 or leaf.capacity is not None)
    ]
    tables = [_table(("Part", "Number", "Life", "Repair", "Other"), rows, notes)] if rows else []
    of_states = [
        (name, inner)
        for name, leaf, inner in parts
        if isinstance(leaf, Subsystem) and isinstance(inner, Structure)
    ]
    tables += [
        words.transitions(Compiled(inner, system.tol), name) for name, inner in of_states[:_MOST_SUBSYSTEMS]
    ]
    return tables + ([_table(("Events", "Probability"), events, [] if rows else notes)] if events else [])


def _nested(plant: Plant, prefix: str) -> Iterator[tuple[str, Plant]]:
    yield prefix, plant
    for name, leaf in zip(plant.names, plant.leaves, strict=True):
        if isinstance(inner := plant.inner.get(leaf), Plant):
            yield from _nested(inner, f"{prefix}{name}: ")


def _table(headings: tuple[str, ...], rows: Sequence[Sequence[str]], notes: list[str]) -> Table:
    """Columns that are empty or all 1 are left out."""
    kept = [k for k in range(len(headings)) if k == 0 or any(row[k] not in ("", "1") for row in rows)]
    if len(kept) == 1:
        kept = [0, 1]
    if len(rows) > _MOST_ROWS:
        notes = [f"The first {_MOST_ROWS} of {len(rows):,} rows are shown.", *notes]
    if len(notes) > _MOST_ROWS:
        notes = [*notes[:_MOST_ROWS], f"And {counted(len(notes) - _MOST_ROWS, 'more note')}."]
    return Table([headings[k] for k in kept], [[row[k] for k in kept] for row in rows[:_MOST_ROWS]], notes)


def _exact(value: float) -> str:
    return number(value, _DIGITS)


def _names(parts: Iterable[object]) -> str:
    names = [
        name
        for part in parts
        for name in ([part] if isinstance(part, str) else [leaf.name for leaf in leaves_of(part)])
    ]
    return listed(names).replace("'", "")


class _Words:
    def __init__(self, time_unit: str | None) -> None:
        self._unit = time_unit

    def law(self, law: Law) -> str:
        return law_words(law, self._unit)

    def time(self, time: float) -> str:
        return f"{_exact(time)} {self._unit or ''}".rstrip()

    def number(self, value: float) -> str:
        return _exact(value)

    def percent(self, share: float) -> str:
        return percent(share, _DIGITS)

    def part(self, name: str, leaf: Leaf, inner: Plant | Structure | None) -> tuple[str, ...]:
        if not isinstance(leaf, Component):
            what = (
                f"a system of {state_count(inner.size, True)}"
                if isinstance(inner, Structure)
                else "a subsystem"
            )
            limit = "" if leaf.capacity is None else f"; capacity {_exact(leaf.capacity)}"
            return name, f"{leaf.count:,}", "", "", what + limit
        columns = defaultdict(list)
        # The last stages have what a reader looks for first: the output and the cost.
        for option in sorted(all_options(leaf), key=lambda option: -option.stage):
            words, scope = option.words(self), option.failure_mode
            if scope is None and not all(option.concerns(mode.name) for mode in leaf.modes or ()):
                scope = "otherwise"
            columns[option.column].append(f"{scope}: {words}" if scope and words else words)
        life, repair, other = ("; ".join(filter(None, columns[key])) for key in ("Life", "Repair", "Other"))
        return (
            name,
            f"{leaf.count:,}",
            self.law(leaf.life) if leaf.life else life,
            repair or "not repaired",
            other,
        )

    def options(self, plant: Plant) -> Iterator[str]:
        assembly = plant.assembly
        if assembly.crews:
            verb = "works" if assembly.crews == 1 else "work"
            order = f", which {verb} {_ORDERS[assembly.discipline]}" if len(plant.repaired) > 1 else ""
            yield f"Repairs share {counted(assembly.crews, 'crew')}{order}."
        for block in (standby for standby in plant.standbys if len(standby.parts) > 1):
            yield (
                f"Among {_names(block.parts)}, a part that has been repaired waits until the one in "
                f"service fails{' or its turn comes' * (block in plant.rotations)}."
            )
        for block, rotation in plant.rotations.items():
            yield f"The duty among {_names(block.parts)} passes on every {self.time(rotation.every)}."
        for shared in plant.load_sharings:
            yield (
                f"A load is shared by {_names(shared.parts)}: with j of the n working, each ages "
                f"(n / j) ^ {_exact(shared.exponent)} times as fast."
            )
        for block in plant.standbys:
            if block._keeps_age:
                yield f"The wear of {_names(block.parts)} is kept between waiting and running."
            if block.dormant is not None:
                yield f"Life of {_names(block.parts)} while waiting as a spare: {self.law(block.dormant)}."
        for block in (standby for standby in plant.standbys if standby.switch < 1):
            yield (
                f"A switch-over among {_names(block.parts)} succeeds with the chance {_exact(block.switch)}."
            )
        for users in (sharing for sharing in plant.stocks.values() if len(sharing) > 1):
            yield f"One stock of spares serves {_names(users)}."
        for cause in assembly.common_cause:
            if isinstance(cause, BetaFactor):
                yield (
                    f"A common cause takes β = {percent(cause.beta, _DIGITS)} of the failures of "
                    f"{_names(cause.parts)}."
                )
            else:
                yield f"A common cause fails {_names(cause.targets)} together: {self.law(cause.law)}."
        if assembly.stop_when_down:
            yield "Nothing ages or fails while the system is down."
        if assembly.down_cost:
            yield f"Down time costs {_exact(assembly.down_cost)} per {self._unit or 'unit of time'}."
        if assembly.demand is not None:
            yield f"The demand is {_exact(assembly.demand)}."

    def transitions(self, system: Compiled, subsystem: str = "") -> Table:
        structure, graph = system.structure, system.declared_graph
        if graph is None and len(structure.src) > _MOST_EDGES:
            size = f"{state_count(structure.size, True)} and {counted(len(structure.src), 'transition')}"
            return Table([], [], [f"It has {size}, too many to list."])
        graph = to_graph(structure) if graph is None else graph
        rules = [declared for declared in system.aliases if isinstance(declared, GeometricRenewal)]
        states = {
            state: node for state, node in graph.nodes(data=True) if not (rules and node.get("generation", 1))
        }
        rows = [self._transition(a, b, edge) for a, b, edge in graph.edges(data=True) if a in states]
        notes = [f"These are the times of a new unit. Then {renewal_words(rule, self)}." for rule in rules]
        if down := [state for state, node in states.items() if not node["up"]]:
            notes.append(f"{repr(subsystem) if subsystem else 'The system'} is down in {listed(down)}.")
        per = self._unit or "unit of time"
        notes += [
            f"Being in {state!r} costs {_exact(node['cost'])} per {per}."
            for state, node in states.items()
            if node["cost"]
        ]
        return _table(
            (f"{subsystem}: from" if subsystem else "From", "To", "Transition", "Time", "Other"), rows, notes
        )

    def _transition(self, src: str, dst: str, edge: dict[str, Any]) -> tuple[str, ...]:
        other = [f"chosen with the chance {_exact(edge['p'])}"] if edge.get("p") is not None else []
        if (share := edge.get("share", 1)) != 1:
            other.append(
                "its share depends on the time spent" if callable(share) else f"share {_exact(share)}"
            )
        other += [f"clock {edge['clock']!r}"] if edge.get("clock") else []
        other += [f"costs {_exact(edge['cost'])}"] if edge.get("cost") else []
        name = edge.get("name") or ""
        return src, dst, "" if "->" in name else name, self.law(edge["law"]), "; ".join(other)
