"""Unroll a graph into the generations of a geometric process (Lam, 2007)."""

import math

import networkx as nx

from relgraph._support.validation import is_whole, number_faults
from relgraph.dsl.declarations import GeometricRenewal
from relgraph.errors import suggestion
from relgraph.graph.convert import scaled_share
from relgraph.graph.validation import Attributes
from relgraph.laws import law_faults

REPLACING = "replacing"
# Generations are unrolled as a networkx graph, which takes an object for each state and edge.
_MOST_STATES = 200_000
# Times scaled by up to 1e±120 still have squares within the range of floats.
_LARGEST_LOG_FACTOR = 120 * math.log(10)


def parameter_faults(rule: GeometricRenewal, states: int) -> list[str]:
    """What is wrong with the numbers of a rule, for a unit with so many states."""
    faults = number_faults("a", rule.a, "positive") + number_faults("b", rule.b, "positive")
    if not is_whole(rule.N) or rule.N < 0:
        faults.append(f"N is {rule.N!r}. It must be a whole number of repairs, 0 or more.")
    elif (rule.N + 1) * states > _MOST_STATES:
        faults.append(f"N is {rule.N}, which makes over {_MOST_STATES:,} states. Lower N.")
    elif not faults:
        faults += [
            f"{name} ** N is {factor:g} ** {rule.N}, beyond 1e±120. Lower N, or bring {name} nearer to 1."
            for name, factor in (("a", rule.a), ("b", rule.b))
            if rule.N * abs(math.log(factor)) > _LARGEST_LOG_FACTOR
        ]
    faults += number_faults("replacement_cost", rule.replacement_cost, "finite")
    if rule.replacement_time is not None:
        faults += [f"replacement_time: {fault}" for fault in law_faults(rule.replacement_time)]
    return faults


def renewal_faults(rule: GeometricRenewal, graph: nx.MultiDiGraph) -> list[str]:
    """What is wrong with a rule whose transitions are given by name."""
    faults = parameter_faults(rule, len(graph))
    names = dict.fromkeys(str(name) for *_, name in graph.edges(data="name"))
    for role, given in (("external", rule.external), ("replacements", rule.replacements)):
        faults += [
            f"{role} lists {name!r}, which is no transition of this system. {suggestion(name, names)}"
            for name in given
            if not isinstance(name, str) or name not in names
        ]
    faults += [
        f"the initial state {state!r} is down, but a replacement brings a working unit. Start in an up "
        f"state, and pass start='{state}[0]' to a measure."
        for state, data in graph.nodes(data=True)
        if data["up"] is False and data["initial"] != 0
    ]
    return [f"GeometricRenewal: {fault}" for fault in faults]


def unrolled(graph: nx.MultiDiGraph, rule: GeometricRenewal) -> nx.MultiDiGraph:
    """The graph of generations 0 to N. The last has no down states, as its failure is a replacement."""
    result = nx.MultiDiGraph(**graph.graph)
    up = dict(graph.nodes(data="up"))
    new_unit = {f"{state}[0]": chance for state, chance in graph.nodes(data="initial") if chance}
    after_replacement = new_unit if rule.replacement_time is None else {REPLACING: 1.0}
    ageing = (data for *_, data in graph.edges(data=True) if data["name"] not in rule.external)
    ageing_clocks = tuple(dict.fromkeys(f"{data['clock']}[0]" for data in ageing if data["clock"]))
    generations = [(i, state) for i in range(rule.N + 1) for state in graph if up[state] or i < rule.N]
    for i, state in generations:
        result.add_node(f"{state}[{i}]", **_state_in_generation(graph.nodes[state], i, ageing_clocks))
    if rule.replacement_time is not None:
        result.add_node(REPLACING, up=False, initial=0.0, cost=0.0)
        for dst, chance in new_unit.items():
            result.add_edge(
                REPLACING, dst, law=rule.replacement_time, share=chance, timer=0, name="replacement"
            )
    for i, state in generations:
        for _, dst, data in graph.out_edges(state, data=True):
            edge = dict(data)
            if data["name"] not in rule.external:
                ratio = float(rule.a if up[state] else rule.b)
                edge["law"] = data["law"].scaled(ratio**-i) if i else data["law"]
                edge["clock"] = data["clock"] and f"{data['clock']}[{i}]"
            if data["name"] in rule.replacements or (i == rule.N and not up[dst]):
                edge.update(cost=data["cost"] + rule.replacement_cost, restarts=ageing_clocks)
                for target, chance in after_replacement.items():
                    result.add_edge(
                        f"{state}[{i}]", target, **{**edge, "share": scaled_share(data["share"], chance)}
                    )
            else:
                repaired = up[dst] and not up[state]
                result.add_edge(f"{state}[{i}]", f"{dst}[{i + repaired}]", **edge)
    return result


def _state_in_generation(data: Attributes, generation: int, ageing_clocks: tuple[str, ...]) -> Attributes:
    copy = {**data, "initial": 0.0 if generation else data["initial"], "generation": generation}
    if "pauses" in data:
        # An ageing clock has another name in each generation, so that a repair starts it afresh.
        copy["pauses"] = tuple(
            f"{clock}[{generation}]" if f"{clock}[0]" in ageing_clocks else clock for clock in data["pauses"]
        )
    return copy
