"""Turn a `System` into its graph. `relgraph.graph.validation` lists the attributes."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs
import networkx as nx

from relgraph.dsl.declarations import GeometricRenewal, State, Transition
from relgraph.dsl.system import Contents, System, contents
from relgraph.errors import ModelError, suggestion
from relgraph.graph.renewal import renewal_faults, unrolled
from relgraph.graph.validation import graph_faults, normalised

_Declaration = TypeVar("_Declaration", State, Transition, GeometricRenewal)


def build_graph(system: System | type[System]) -> tuple[nx.MultiDiGraph, dict[Any, str]]:
    """The checked graph, and the name that each `State` and `Transition` got in it."""
    builder = _Builder(contents(system))
    graph = normalised(builder.graph)
    faults = builder.faults + graph_faults(graph, incomplete=builder.incomplete)
    renewal = builder.renewal()
    if renewal is not None:
        faults += renewal_faults(renewal, graph)
    if faults:
        raise ModelError(faults)
    if renewal is not None:
        graph = normalised(unrolled(graph, renewal))
        if faults := graph_faults(graph):
            raise ModelError(faults)
    return graph, builder.names


class _Builder:
    def __init__(self, declared: Contents) -> None:
        self.declared = declared
        self.graph = nx.MultiDiGraph(name=declared.name, time_unit=declared.time_unit)
        self.names: dict[Any, str] = {}
        self.faults: list[str] = []
        self.incomplete: set[str] = set()
        self._default_names: Counter[str] = Counter()
        for declaration in declared.declarations:
            if not isinstance(declaration, State | Transition | GeometricRenewal):
                self.faults.append(
                    f"The system was given {declaration!r}. It takes State, Transition and GeometricRenewal "
                    "declarations; its name goes in name=."
                )
        transitions = self._of_type(Transition)
        ends = [self._current(end) for t in transitions for end in (t.src, *_shares(t))]
        self._add_states(
            list(dict.fromkeys(self._of_type(State) + [e for e in ends if isinstance(e, State)]))
        )
        for timer, transition in enumerate(transitions):
            self._add_transition(transition, timer)

    def renewal(self) -> GeometricRenewal | None:
        """The renewal rule, with its transitions given by name."""
        rules: list[GeometricRenewal] = self._of_type(GeometricRenewal)
        if len(rules) > 1:
            raise ModelError([*self.faults, f"The system has {len(rules)} GeometricRenewal rules. Keep one."])
        if not rules:
            return None

        def names(transitions: tuple[object, ...]) -> list[Any]:
            current = [self._current(t) for t in transitions]
            return [self.names.get(t, t.name or t) if isinstance(t, Transition) else t for t in current if t]

        rule = rules[0]
        return attrs.evolve(rule, external=names(rule.external), replacements=names(rule.replacements))

    def _of_type(self, kind: type[_Declaration]) -> list[_Declaration]:
        return [declaration for declaration in self.declared.declarations if isinstance(declaration, kind)]

    def _current(self, given: object) -> object:
        """The state or transition that a subclass has put in the place of `given`, or else `given` itself."""
        return self.declared.overridden.get(given, given) if isinstance(given, State | Transition) else given

    def _add_states(self, states: list[State]) -> None:
        taken = {str(state.name) for state in states}
        for index, state in enumerate(states):
            name = state.name
            if name is None:
                name = f"s{index}"
                while name in taken:
                    name += "'"
            elif not isinstance(name, str) or not name:
                self.faults.append(f"State {name!r}: a name must be text and not empty, such as 's{name}'.")
                name = str(name)
            if name in self.graph:
                self.faults.append(f"State {name!r} is declared twice. Give each state a name of its own.")
            self.names[state] = name
            self.graph.add_node(name, up=state.up, initial=state.initial, cost=state.cost)
            given = {"pauses": state.pauses or None, "capacity": state.capacity}
            self.graph.nodes[name].update({key: value for key, value in given.items() if value is not None})

    def _add_transition(self, transition: Transition, timer: int) -> None:
        src = self._end_name(transition.src)
        shares = [(self._end_name(end), share) for end, share in _shares(transition).items()]
        name = transition.name
        if name is None:
            name = f"{src}->{'|'.join(str(end) for end, _ in shares)}"
            self._default_names[name] += 1
            name += f" #{self._default_names[name]}" if self._default_names[name] > 1 else ""
        self.names[transition] = name
        unknown = [end for end in (src, *(end for end, _ in shares)) if not self._is_state(end)]
        for end in unknown:
            self.faults.append(
                f"Transition {name!r}: there is no state {end!r}. {suggestion(end, self.graph.nodes)} "
                "Every state needs a State(name, up=...)."
            )
        if not shares:
            self.faults.append(f"Transition {name!r}: dst is empty. Give it at least one state.")
        if unknown or not shares:
            self.incomplete.add(str(src))
            self.faults += _faults_in_isolation(transition, name)
            return
        common = {key: getattr(transition, key) for key in ("law", "p", "clock", "cost")}
        for dst, share in shares:
            self.graph.add_edge(src, dst, **common, share=share, timer=timer, name=name)

    def _is_state(self, end: object) -> bool:
        return isinstance(end, str) and end in self.graph

    def _end_name(self, end: object) -> object:
        current = self._current(end)
        if isinstance(current, State):
            return self.names[current]
        return end.name if isinstance(end, State) else end


def _shares(transition: Transition) -> Mapping[Any, object]:
    if isinstance(transition.dst, Mapping):
        return transition.dst
    return {repr(transition.dst) if isinstance(transition.dst, list | set) else transition.dst: 1.0}


def _faults_in_isolation(transition: Transition, name: str) -> list[str]:
    """The mistakes in a transition that could not be added to the graph."""
    alone = nx.MultiDiGraph()
    alone.add_node("", up=True)
    alone.add_edge("", "", law=transition.law, p=transition.p, cost=transition.cost, name=name)
    return graph_faults(normalised(alone), incomplete={""})
