"""Between the networkx form of a state graph and its array form."""

from typing import Any

import networkx as nx
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.graph.validation import Attributes, TimerEdges, attributes_of, timers_of
from relgraph.laws import Exponential
from relgraph.structure import Share, Structure, StructureBuilder, Timer


def to_structure(graph: nx.MultiDiGraph) -> Structure:
    """The arrays of a valid, normalised graph. Rounding in its probabilities is evened out."""
    index = {state: i for i, state in enumerate(graph)}
    builder = StructureBuilder()
    for state, i in index.items():
        for timer in _simplified(timers_of(graph, state)):
            _add(builder, index, i, timer)
    initial = np.array([chance for _, chance in graph.nodes(data="initial")], dtype=float)
    return builder.finish(
        names=tuple(index),
        up=np.array([up for _, up in graph.nodes(data="up")], dtype=bool),
        initial=initial / initial.sum(),
        cost=np.array([cost for _, cost in graph.nodes(data="cost")], dtype=float),
        paused=_paused(graph),
        calendars=dict(graph.graph.get("calendars") or {}),
        name=graph.graph["name"],
        time_unit=graph.graph["time_unit"],
        **_outputs(graph, initial),
    )


def _paused(graph: nx.MultiDiGraph) -> dict[int, tuple[Timer, ...]]:
    """The paused timers of each state. An exponential one has no age to keep."""
    pauses = {i: clocks for i, (_, clocks) in enumerate(graph.nodes(data="pauses")) if clocks}
    laws = {data["clock"]: data["law"] for *_, data in graph.edges(data=True)} if pauses else {}
    paused = {
        state: tuple(
            Timer(laws[clock], (), (), clock)
            for clock in dict.fromkeys([clocks] if isinstance(clocks, str) else clocks)
            if laws[clock]._rate() is None
        )
        for state, clocks in pauses.items()
    }
    return {state: timers for state, timers in paused.items() if timers}


def _outputs(graph: nx.MultiDiGraph, initial: Floats) -> dict[str, Any]:
    """The capacities and the demand, which is by default the mean output at the start or else the largest."""
    given = [capacity for _, capacity in graph.nodes(data="capacity")]
    if all(capacity is None for capacity in given):
        return {}
    capacity = np.array([output or 0.0 for output in given], dtype=float)
    at_first = float(capacity[initial > 0] @ initial[initial > 0] / initial.sum())
    return {"capacity": capacity, "demand": float(graph.graph.get("demand") or at_first or capacity.max())}


def _simplified(timers: list[TimerEdges]) -> list[TimerEdges]:
    """Drop branches of chance 0, and make one timer of branches that all have the same distribution."""
    if not timers or attributes_of(timers[0])["p"] is None:
        return timers
    total = sum(attributes_of(timer)["p"] for timer in timers)
    timers = [
        [(dst, {**data, "p": data["p"] / total}) for dst, data in timer]
        for timer in timers
        if attributes_of(timer)["p"]
    ]
    edges = [edge for timer in timers for edge in timer]
    first, laws = attributes_of(timers[0]), [data["law"] for _, data in edges]
    rate = first["law"]._rate()
    has_one_rate = rate is not None and all(law._rate() == rate for law in laws)
    if first["clock"] is None and not has_one_rate and any(law != first["law"] for law in laws):
        return timers
    return [
        [(dst, {**data, "p": None, "share": scaled_share(data["share"], data["p"])}) for dst, data in edges]
    ]


def scaled_share(share: Share, factor: float) -> Share:
    """A share multiplied by a constant."""
    if callable(share):
        return share if factor == 1 else lambda time: factor * share(time)
    return share * factor


def _add(builder: StructureBuilder, index: dict[str, int], state: int, timer: TimerEdges) -> None:
    timer = [(dst, data) for dst, data in timer if data["share"] != 0]
    head = attributes_of(timer)
    shares = [data["share"] for _, data in timer]
    constant = not any(callable(share) for share in shares)
    if constant:
        shares = (np.array(shares, dtype=float) / sum(shares)).tolist()
    rate = head["law"]._rate() if constant and head["p"] is None else None
    edges = tuple(
        builder.add_edge(
            state, index[dst], rate * share if rate else 0.0, data["cost"], data["name"], data["restarts"]
        )
        for (dst, data), share in zip(timer, shares, strict=True)
    )
    if rate is None:
        builder.add_timer(state, Timer(head["law"], edges, tuple(shares), head["clock"], head["p"]))


def to_graph(structure: Structure) -> nx.MultiDiGraph:
    """The normalised graph of a structure."""
    graph = nx.MultiDiGraph(name=structure.name, time_unit=structure.time_unit)
    names = list(structure.names)
    nodes = zip(
        names, structure.up.tolist(), structure.initial.tolist(), structure.cost.tolist(), strict=True
    )
    graph.add_nodes_from(
        (name, {"up": up, "initial": chance, "cost": cost}) for name, up, chance, cost in nodes
    )
    for state, timers in structure.paused.items():
        graph.nodes[names[state]]["pauses"] = tuple(timer.clock for timer in timers)
    if structure.capacity is not None:
        nx.set_node_attributes(graph, dict(zip(names, structure.capacity.tolist(), strict=True)), "capacity")
        # A default of 0 or infinity cannot be declared.
        if structure.demand is not None and 0 < structure.demand < np.inf:
            graph.graph["demand"] = structure.demand
    if structure.calendars:
        graph.graph["calendars"] = dict(structure.calendars)
    timed: dict[int, Attributes] = {
        edge: {"law": timer.law, "p": timer.p, "share": share, "clock": timer.clock, "timer": timer.edges[0]}
        for timers in structure.timers.values()
        for timer in timers
        for edge, share in zip(timer.edges, timer.shares, strict=True)
    }
    laws = {rate: Exponential(rate=rate) for rate in np.unique(structure.rate).tolist()}
    columns = (structure.src, structure.dst, structure.rate, structure.edge_cost)
    for edge, (src, dst, rate, cost) in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        timing = timed.get(edge) or {"law": laws[rate], "p": None, "share": 1.0, "clock": None, "timer": edge}
        restarts = structure.restarts.get(edge, ())
        graph.add_edge(
            names[src], names[dst], **timing, cost=cost, name=structure.edge_name(edge), restarts=restarts
        )
    return graph
