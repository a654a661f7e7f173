"""A component's machine as a networkx graph, with the attributes by which Graphviz draws it."""

import networkx as nx

from relgraph.assembly.machine import STRIKES, Calendar, Edge, Machine, Mode, Timer, Wear
from relgraph.assembly.plant import Plant
from relgraph.errors import ArgumentError, suggestion
from relgraph.laws import Law
from relgraph.laws.base import short
from relgraph.render.canvas import FONT, literal
from relgraph.render.law_words import law_label

_UP = {"shape": "ellipse"}
_DOWN = {"shape": "box", "style": "filled", "fillcolor": "#d0d0d0"}


def machine_graph(plant: Plant | None, name: str) -> nx.MultiDiGraph:
    """That of the component with this name, which may be in a subsystem."""
    if plant is None:
        raise ArgumentError("This model is a graph of states, and has no components. Use model.graph.")
    machines = _machines(plant)
    if not isinstance(name, str) or name not in machines:
        raise ArgumentError(f"There is no component {name!r}. {suggestion(name, machines)}")
    machine, is_struck = machines[name]
    look = {
        "graph": {"rankdir": "LR"},
        "node": {**FONT, "fontsize": "12"},
        "edge": {**FONT, "fontsize": "10"},
    }
    graph = nx.MultiDiGraph(name=name, **look)
    for mode in machine.modes:
        graph.add_node(mode.name, works=mode.works, **(_UP if mode.works else _DOWN))
    for mode in machine.modes:
        _add_exits(graph, machine, mode, is_struck)
    return graph


def _machines(plant: Plant) -> dict[str, tuple[Machine, bool]]:
    """By name, each component's machine, and whether a common cause strikes it."""
    struck = {component for cause in plant.causes for component in plant.struck(cause.targets)}
    found = {machine.part: (machine, component in struck) for component, machine in plant.machines.items()}
    for subsystem, inner in plant.subsystems:
        if isinstance(inner, Plant):
            found |= {f"{subsystem}: {name}": entry for name, entry in _machines(inner).items()}
    return found


def _add_exits(graph: nx.MultiDiGraph, machine: Machine, mode: Mode, is_struck: bool) -> None:
    def add(edge: Edge, law: Law | None, *lines: str) -> None:
        notes = [f"share {short(edge.share)}"] if edge.share < 1 else []
        notes += [f"cost {short(edge.cost)}"] if edge.cost else []
        notes += [_wear_words(edge.wear)] if edge.wear else []
        facts = {
            "part": edge.part,
            "role": str(edge.role),
            "law": law,
            "share": edge.share,
            "cost": edge.cost,
        }
        style = "solid" if law else "dashed"
        graph.add_edge(mode.name, edge.dst, **facts, label=literal([*lines, *notes]), style=style)

    for timer in mode.timers:
        for edge in timer.edges:
            add(edge, timer.law, str(edge.verb), law_label(timer.law), *_age_notes(machine, timer))
    for calendar, edge in machine.dated_edges(mode):
        add(edge, None, calendar.verb, *_dates(calendar))
    if is_struck:
        for edge in dict.fromkeys(edge for signal, edge in mode.responses if signal in STRIKES):
            add(edge, None, "common cause")


def _dates(calendar: Calendar) -> list[str]:
    first = [] if calendar.first == calendar.every else [f"from {short(calendar.first)}"]
    return [f"every {short(calendar.every)}", *(["staggered"] if calendar.is_staggered else first)]


def _wear_words(wear: Wear) -> str:
    """The virtual age that a failure leaves, after a run of x from the age v."""
    q = "" if wear.of_run == 1 else short(wear.of_run)
    return f"age becomes v + {q}x" if wear.of_age == 1 else f"age becomes {q}(v + x)"


def _age_notes(machine: Machine, timer: Timer) -> list[str]:
    """Where a timer does not simply run from 0."""
    notes = []
    if ages := dict(machine.ages).get(timer.name):
        notes.append("present age " + " to ".join(dict.fromkeys(map(short, (min(ages), max(ages))))))
    if timer.kept_in or timer.carries:
        notes.append("age kept as a spare")
    if timer.is_paced:
        notes.append("paced by the load")
    return notes
