"""The attributes of a state graph, and the checks that they are valid.

Graph: `name`, `time_unit`; perhaps `demand`, and `calendars`, the first date of some fixed clocks.
Nodes: `up`, `initial` (a probability), `cost`; perhaps `pauses` and `capacity`; `generation` in a renewal
model; `folded` if its loops were.
Edges: `law`, `p` (None in a race), `clock`, `cost`, `name`; `timer`, which the edges of one timer have in
common, and `share`, each one's part of it; `restarts`, the clocks that this jump resets regardless.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from relgraph._support.validation import number_faults, sum_faults
from relgraph.errors import ModelError, listed, suggestion
from relgraph.graph.likeness import law_key
from relgraph.laws import Law, as_law, law_faults
from relgraph.numerics.callables import vectorised

# The attributes of a node or an edge, as networkx holds them.
Attributes: TypeAlias = dict[str, Any]
# One timer's edges, each as its destination and its attributes.
TimerEdges: TypeAlias = list[tuple[str, Attributes]]

_EDGE_DEFAULTS = {"law": None, "p": None, "share": 1.0, "clock": None, "cost": 0.0, "restarts": ()}
# Fixed times closer than this fraction differ only by rounding.
_SAME_TIME = 1e-12
# Two spellings of one distribution differ by rounding, which far tails magnify.
_SAME_CHANCE = 1e-10
# Functions of time are tested at these quantiles of each tail, as well as evenly through the bulk.
_TAILS = np.geomspace(1e-9, 0.01, 8)


def normalised(graph: nx.DiGraph) -> nx.MultiDiGraph:
    """A copy with text for names and with every attribute that was left out filled in."""
    if not graph.is_directed():
        raise ModelError("The graph is undirected. Use a networkx.MultiDiGraph, with an edge for each jump.")
    copy = nx.MultiDiGraph()
    copy.graph.update({"name": None, "time_unit": None, **graph.graph})
    for node, data in graph.nodes(data=True):
        if str(node) in copy:
            raise ModelError(f"Two states are both written {str(node)!r}. Give each a name of its own.")
        initial = data.get("initial", 0.0)
        initial = float(initial) if isinstance(initial, bool | np.bool_) else initial
        copy.add_nodes_from([(str(node), {"up": None, "cost": 0.0, **data, "initial": initial})])
    if copy and all(np.ndim(initial) == 0 and initial == 0 for _, initial in copy.nodes(data="initial")):
        copy.nodes[next(iter(copy))]["initial"] = 1.0
    for index, (src, dst, data) in enumerate(graph.edges(data=True)):
        filled = {**_EDGE_DEFAULTS, "timer": -1 - index, **data, "law": as_law(data.get("law"))}
        filled["name"] = data.get("name") or f"{src}->{dst}"
        copy.add_edges_from([(str(src), str(dst), filled)])
    return copy


def attributes_of(timer: TimerEdges) -> Attributes:
    """The attributes of a timer's first edge, whose law, p, clock and name stand for all its edges."""
    _, attributes = timer[0]
    return attributes


def timers_of(graph: nx.MultiDiGraph, state: str) -> list[TimerEdges]:
    """The edges that leave `state`, grouped by timer."""
    groups: dict[Hashable, TimerEdges] = defaultdict(list)
    for dst, parallel in graph.succ[state].items():
        for data in parallel.values():
            groups[data["timer"]].append((dst, data))
    return list(groups.values())


def graph_faults(graph: nx.MultiDiGraph, incomplete: Collection[str] = ()) -> list[str]:
    """Every mistake in a normalised graph. States in `incomplete` lost an exit to an earlier one."""
    if not graph:
        return ["The system is empty. Declare at least one state, such as State('working', up=True)."]
    faults = list(_node_faults(graph))
    sound: dict[str, list[TimerEdges]] = {}
    for state in graph:
        timers = timers_of(graph, state)
        found = [
            f"Transition {attributes_of(timer)['name']!r}{_origin(state, timer)}: {fault}"
            for timer in timers
            for fault in _timer_faults(timer)
        ]
        if state not in incomplete:
            found += [f"State {state!r}: {fault}" for fault in _branch_faults(timers)]
        if not found:
            sound[state] = timers
            found = [f"State {state!r}: {fault}" for fault in _race_faults(timers)]
        faults += found
    return [
        *faults,
        *_clock_faults(sound),
        *_instant_cycle_faults(sound),
        *_pause_faults(graph),
        *_output_faults(graph),
        *_calendar_faults(graph, sound),
    ]


def _origin(state: str, timer: TimerEdges) -> str:
    return (
        f" from {state!r}" if state and not str(attributes_of(timer)["name"]).startswith(f"{state}->") else ""
    )


def _node_faults(graph: nx.MultiDiGraph) -> Iterator[str]:
    summable = True
    for state, data in graph.nodes(data=True):
        if not isinstance(data["up"], bool | np.bool_ | int) or data["up"] not in (0, 1):
            yield f"State {state!r}: up is {data['up']!r}. It must be True or False."
        bad_initial = number_faults("initial", data["initial"], "probability")
        summable = summable and not bad_initial
        for fault in bad_initial + number_faults("cost", data["cost"], "finite"):
            yield f"State {state!r}: {fault}"
    if summable:
        initial = {state: chance for state, chance in graph.nodes(data="initial") if chance}
        for fault in sum_faults(f"The initial probabilities of {listed(initial)}", sum(initial.values())):
            yield f"{fault} Mark one state initial=True, or give each its probability."


def _timer_faults(timer: TimerEdges) -> list[str]:
    first = attributes_of(timer)
    faults = law_faults(first["law"])
    if first["p"] is not None:
        faults += number_faults("p", first["p"], "probability")
    if not isinstance(first["name"], str):
        faults.append("its name must be text.")
    if first["clock"] is not None and not (isinstance(first["clock"], str) and first["clock"]):
        faults.append(f"clock is {first['clock']!r}. It must be a name, such as 'repair'.")
    for dst, data in timer:
        faults += number_faults("cost", data["cost"], "finite")
        if not callable(data["share"]):
            faults += number_faults(f"the share of {dst!r}", data["share"], "probability")
    if faults:
        return faults
    if any(
        data["p"] != first["p"]
        or data["clock"] != first["clock"]
        or law_faults(data["law"])
        or _difference(first["law"], data["law"]) is not None
        for _, data in timer[1:]
    ):
        return ["its edges have one `timer` but differ in law, p or clock. Give each timer its own key."]
    if any(callable(data["share"]) for _, data in timer):
        return _varying_share_faults(timer, first["law"])
    return sum_faults("the shares of its outcomes", sum(data["share"] for _, data in timer))


def _varying_share_faults(timer: TimerEdges, law: Law) -> list[str]:
    times = law.ppf(
        np.concatenate([np.linspace(0.5, 0.98, 25), np.linspace(0.02, 0.5, 25), _TAILS, 1 - _TAILS])
    )
    total = np.zeros(len(times))
    for dst, data in timer:
        share = data["share"]
        try:
            values = vectorised(share)(times) if callable(share) else np.full(len(times), share)
        except Exception as error:
            return [f"the share of {dst!r} raised {error!r}. It must take a time and return a number."]
        for time, value in zip(times, values, strict=True):
            if faults := number_faults(f"at time {time:g} the share of {dst!r}", value, "probability"):
                return faults
        total += values
    worst = np.argmax(np.abs(total - 1))
    return sum_faults(f"at time {times[worst]:g} the shares of its outcomes", total[worst])


def _branch_faults(timers: list[TimerEdges]) -> list[str]:
    heads = [attributes_of(timer) for timer in timers]
    with_p = [head for head in heads if head["p"] is not None]
    if not with_p:
        return []
    if len(with_p) < len(heads):
        return [
            f"p is given for {listed([head['name'] for head in with_p])} but not for "
            f"{listed([head['name'] for head in heads if head['p'] is None])}. Either give no p, so that the "
            "transitions race and the earliest fires, or give p on all, to draw the next state first."
        ]
    if any(number_faults("p", head["p"], "probability") for head in heads):
        return []
    faults = sum_faults("the probabilities p of its transitions", sum(head["p"] for head in heads))
    if len({repr(head["clock"]) for head in heads}) > 1:
        faults.append(
            "its transitions have p but not all the same clock. A branch is drawn on entry, so its timer "
            "cannot run on from another state. Give all one clock and law, or use a race."
        )
    return faults


def _race_faults(timers: list[TimerEdges]) -> Iterator[str]:
    heads = [attributes_of(timer) for timer in timers]
    if len(heads) < 2 or heads[0]["p"] is not None:
        return
    clocks = [head["clock"] for head in heads if head["clock"] is not None]
    for clock in dict.fromkeys(clock for clock in clocks if clocks.count(clock) > 1):
        yield (
            f"several transitions have clock {clock!r}, so they would fire together. Write one transition "
            "with dst={a: 0.9, b: 0.1}, or give each its own clock."
        )
    latest = min(head["law"]._end() for head in heads)
    fixed = sorted((value, i) for i, head in enumerate(heads) for value in head["law"]._atoms()[0])
    for (value, i), (following, j) in itertools.pairwise(fixed):
        # Timers that run on may have started at different times; the solvers and the simulator check those.
        together = heads[i]["clock"] is None and heads[j]["clock"] is None
        if i != j and value <= latest and following - value <= _SAME_TIME * value and (together or not value):
            yield tie_message(heads[i]["name"], heads[j]["name"], value)


def tie_message(first: str, second: str, time: float) -> str:
    """What to say of two fixed timers that fire together."""
    return (
        f"the fixed times of {first!r} and {second!r} tie at {time:g}, so neither is first. Make them "
        "differ, or write one transition with dst={a: 0.5, b: 0.5}."
    )


def _clock_faults(sound: dict[str, list[TimerEdges]]) -> Iterator[str]:
    first_seen: dict[str, tuple[str, Law]] = {}
    differences: dict[tuple[int, int], str | None] = {}
    for state, timers in sound.items():
        for head in map(attributes_of, timers):
            if head["clock"] is None:
                continue
            other, law = first_seen.setdefault(head["clock"], (state, head["law"]))
            if (pair := (id(law), id(head["law"]))) not in differences:
                differences[pair] = _difference(law, head["law"])
            if differences[pair] is not None:
                detail = differences[pair] if repr(law) == repr(head["law"]) else ""
                yield (
                    f"Clock {head['clock']!r} has the law {law!r} in state {other!r} but {head['law']!r} in "
                    f"state {state!r}{detail}. One timer has one law: use the same, or name two clocks."
                )


def _difference(first: Law, second: Law) -> str | None:
    """None if one timer can have both. Otherwise a clause on how they differ, which may be empty."""
    if first is second or law_key(first) == law_key(second):
        return None
    # A timer that runs on keeps its phase, so the phases must mean the same.
    if (first._phase_count() or second._phase_count()) and repr(first) != repr(second):
        return ""
    chances = np.concatenate([np.linspace(0.01, 0.99, 99), _TAILS, 1 - _TAILS])
    marks = np.unique(np.concatenate([[0.0], first.ppf(chances), first._breaks(), second._breaks()]))
    marks = marks[np.isfinite(marks)]
    # Between the marks, as rounding may put a fixed time on either side of one.
    times = (marks[1:] + marks[:-1])[np.diff(marks) > _SAME_TIME * marks[1:]] / 2
    for name in ("cdf", "sf"):
        ours, theirs = getattr(first, name)(times), getattr(second, name)(times)
        for k in np.flatnonzero(~np.isclose(ours, theirs, rtol=_SAME_CHANCE, atol=0))[:1]:
            return f": their {name}({times[k]:g}) is {ours[k]:.12g} and {theirs[k]:.12g}"
    means = first._mean(), second._mean()
    if not np.isclose(*means, rtol=_SAME_CHANCE, atol=0):
        return f": their means are {means[0]:.12g} and {means[1]:.12g}"
    return None


def _pause_faults(graph: nx.MultiDiGraph) -> Iterator[str]:
    pausing = [(state, pauses) for state, pauses in graph.nodes(data="pauses") if pauses]
    edges = graph.edges(data=True) if pausing else ()
    clocks = {str(data["clock"]): data["p"] for *_, data in edges if data["clock"] is not None}
    for state, pauses in pausing:
        running = {str(clock) for *_, clock in graph.out_edges(state, data="clock") if clock}
        for clock in [pauses] if isinstance(pauses, str) else pauses:
            if not isinstance(clock, str) or clock not in clocks:
                yield (
                    f"State {state!r}: pauses lists {clock!r}, which is no clock of this system. "
                    f"{suggestion(clock, clocks)} A transition's timer is named by clock=."
                )
            elif clock in running:
                yield (
                    f"State {state!r} pauses the clock {clock!r}, but one of its own transitions has that "
                    "clock. Remove the pause, or the transition."
                )


def _output_faults(graph: nx.MultiDiGraph) -> Iterator[str]:
    given = {state: data for state, data in graph.nodes(data=True) if data.get("capacity") is not None}
    for state, data in given.items():
        if data["capacity"] != np.inf:
            yield from (
                f"State {state!r}: {f}" for f in number_faults("capacity", data["capacity"], "non-negative")
            )
        if data["capacity"] and not data["up"]:
            yield (
                f"State {state!r} is down, but has the capacity {data['capacity']!r}. A system that is down "
                "gives nothing: declare the state up, or leave its capacity out."
            )
    if given and (lacking := [state for state, up in graph.nodes(data="up") if up and state not in given]):
        yield f"Some states have a capacity, but not {listed(lacking)}. Give one to every state that is up."
    if graph.graph.get("demand") is not None:
        yield from number_faults("The graph's demand", graph.graph["demand"], "positive")


def _calendar_faults(graph: nx.MultiDiGraph, sound: dict[str, list[TimerEdges]]) -> Iterator[str]:
    for clock, first in (graph.graph.get("calendars") or {}).items():
        yield from number_faults(f"The first date of the calendar {clock!r}", first, "non-negative")
        for state, timers in sound.items():
            laws = [head["law"] for head in map(attributes_of, timers) if head["clock"] == clock]
            if not any(0 < law._start() == law._end() for law in laws):
                yield (
                    f"The graph lists {clock!r} among its calendars, but state {state!r} has no fixed time "
                    "with that clock. Add one, or take the clock out of graph.graph['calendars']."
                )
                break


def _instant_cycle_faults(sound: dict[str, list[TimerEdges]]) -> Iterator[str]:
    instant = nx.DiGraph()
    for state, timers in sound.items():
        for dst, data in (edge for timer in timers for edge in timer):
            if data["law"]._end() == 0 and data["p"] != 0 and data["share"] != 0:
                instant.add_edge(state, dst)
    for states in nx.strongly_connected_components(instant):
        cycle = [state for state in sound if state in states] if len(states) > 1 else list(states)
        if len(cycle) > 1 or instant.has_edge(cycle[0], cycle[0]):
            yield (
                f"A cycle of instant jumps, Deterministic(0), runs through {listed(cycle)}. "
                "Give one of its transitions a time above 0."
            )
