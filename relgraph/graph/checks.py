"""Check a valid model for signs that it is not what its author intended."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Ints, Sparse
from relgraph.errors import listed
from relgraph.graph.clocks import crowding, running_on
from relgraph.graph.findings import Finding, Report, counted, named
from relgraph.graph.firing import dead_edges, forestalling
from relgraph.graph.lumping import blocks
from relgraph.graph.restarts import Restart, lost_across_outages, suspect_restarts, timer_name
from relgraph.numerics.reachability import classes, reachable
from relgraph.structure import Structure

__all__ = ["Finding", "Report", "check"]

# Past this many findings with one code, a last one stands for the rest.
_MOST_OF_A_KIND = 8
# Keeps the explanation of the kind short.
_MOST_CLOCKS_SHOWN = 4
# The search for states that could be lumped is optional, so its size and its work are limited.
_MOST_EDGES_TO_MERGE = 2_000_000
_MOST_MERGING_WORK = 20_000_000


def check(structure: Structure, ignored: Collection[str] = ()) -> Report:
    """Whether a structure is irreducible and minimal, of which kind it is, and what is suspicious in it.

    Findings with the `ignored` codes are left out.
    """
    dead = dead_edges(structure)
    live = ~dead
    links = _links(structure, live)
    label, closed = classes(links)
    loops = np.flatnonzero((structure.src == structure.dst) & live)
    block = blocks(structure, _MOST_MERGING_WORK) if len(live) <= _MOST_EDGES_TO_MERGE else None
    findings = (
        *_one_sided(structure),
        *_never_firing(structure, np.flatnonzero(dead)),
        *_restarting(structure, live),
        *_lost_clocks(structure, live),
        *(_unreachable(structure, links) if len(closed) > 1 else ()),
        *(_reducible(structure, label, closed) if len(closed) > 1 else ()),
        *_self_transitions(structure, loops),
        *(() if block is None else _mergeable(structure, block)),
    )
    skipped = "The search for states that could be merged was skipped, as too much work. lumped() makes it."
    return Report(
        name=structure.name,
        size=structure.size,
        kind=structure.kind,
        reason=_reason(structure),
        irreducible=len(closed) == 1,
        minimal=not len(loops) or "self-transition" in ignored,
        findings=tuple(finding for finding in findings if finding.code not in ignored),
        notes=(skipped,) if block is None else (),
    )


def _links(structure: Structure, live: Bools) -> Sparse:
    if not structure.timers:
        return structure.rates
    ends = structure.src[live], structure.dst[live]
    return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(structure.size, structure.size))


def _reason(structure: Structure) -> str:
    if structure.kind == "markov":
        return "It is Markov: every timer is exponential, so the state alone tells what comes next."
    if structure.kind == "semi-markov":
        return (
            "It is semi-Markov: the time spent in a state matters, but every jump starts all timers afresh."
        )
    if structure.kind == "general":
        return f"It is general, neither semi-Markov nor Markov-regenerative. {crowding(structure)}"
    first_edges: dict[tuple[str, ...], int] = {}
    for edge, clocks in structure.carried.items():
        first_edges.setdefault(clocks, edge)
    shown = [running_on(structure, edge) for edge in list(first_edges.values())[:_MOST_CLOCKS_SHOWN]]
    others = len(structure.carried) - len(shown)
    return (
        f"It is Markov-regenerative, not semi-Markov: {'; '.join(shown)}"
        + (f" (and likewise across {counted(others, 'more jump')})" if others else "")
        + ". No second non-exponential timer runs meanwhile."
    )


def _subject(names: Sequence[str], one: str, many: str) -> str:
    """The start of a sentence on some states, with the verb that fits their number."""
    return f"State {listed(names)} {one}" if len(names) == 1 else f"States {listed(names)} {many}"


def _one_sided(structure: Structure) -> Iterator[Finding]:
    if structure.up.all() or not structure.up.any():
        names = named(structure, np.arange(structure.size))
        up = bool(structure.up[0])
        present, missing, outcome = ("up", "down", "fails") if up else ("down", "up", "works")
        yield Finding(
            f"no-{missing}-state",
            names,
            f"There is no {missing} state, so the system never {outcome}. "
            f"{_subject(names, 'is', 'are all')} {present}.",
            f"Declare the states in which it is {missing} with up={not up}.",
        )


def _never_firing(structure: Structure, edges: Ints) -> Iterator[Finding]:
    for edge in edges[:_MOST_OF_A_KIND].tolist():
        src, dst = structure.names_of([structure.src[edge], structure.dst[edge]])
        if winner := forestalling(structure, edge):
            why = f"{timer_name(structure, winner)!r} always fires first, by time {winner.law._end():g}"
            remedy = "Change the times, or remove it. To draw a transition instead of racing, give each a p."
        else:
            why = "its share is 0 wherever it was tried, over the times at which its timer can fire"
            remedy = "Change the share, or remove that outcome."
        message = f"Transition {structure.edge_name(edge)!r} from {src!r} to {dst!r} can never fire: {why}."
        yield Finding("never-fires", (src,), message, remedy)
    if len(rest := edges[_MOST_OF_A_KIND:]):
        names = named(structure, np.unique(structure.src[rest]))
        message = (
            f"{_subject(names, 'has', 'have')} {counted(len(rest), 'more transition')} that can never fire."
        )
        yield Finding("never-fires", names, message, "Mend those above and check again.")


def _restarting(structure: Structure, live: Bools) -> Iterator[Finding]:
    by_timers: dict[tuple[str, str], list[Restart]] = {}
    for restart in suspect_restarts(structure, live):
        pair = timer_name(structure, restart.before), timer_name(structure, restart.after)
        by_timers.setdefault(pair, []).append(restart)

    def states_of(restarts: list[Restart]) -> Sequence[str]:
        edges = [restart.edge for restart in restarts]
        return named(structure, np.union1d(structure.src[edges], structure.dst[edges]))

    groups = list(by_timers.items())
    for (before, after), restarts in groups[:_MOST_OF_A_KIND]:
        edge, names = restarts[0].edge, states_of(restarts)
        src, dst = structure.names_of([structure.src[edge], structure.dst[edge]])
        clock = restarts[0].before.clock or restarts[0].after.clock or before
        others = f" So it is at {counted(len(restarts) - 1, 'more jump')} among {listed(names)}."
        yield Finding(
            "timer-restarts",
            names,
            f"The non-exponential timer of {before!r} restarts"
            + ("" if after == before else f", as {after!r},")
            + f" when {structure.edge_name(edge)!r} jumps from {src!r} to {dst!r}: its age is lost."
            + (others if len(restarts) > 1 else ""),
            f"If it should run on, give {listed(dict.fromkeys([before, after]))} clock={clock!r}"
            + (
                "."
                if after == before
                else " and one law. If they are two activities, give each its own clock."
            ),
        )
    if rest := [restart for _, restarts in groups[_MOST_OF_A_KIND:] for restart in restarts]:
        names = states_of(rest)
        message = (
            f"Timers restart in the same way at {counted(len(rest), 'more jump')} among {listed(names)}."
        )
        yield Finding(
            "timer-restarts", names, message, "Give the transitions of one activity the same clock=."
        )


def _lost_clocks(structure: Structure, live: Bools) -> Iterator[Finding]:
    for clock, (edge, back) in list(lost_across_outages(structure, live).items())[:_MOST_OF_A_KIND]:
        up, down, again = structure.names_of([structure.src[edge], structure.dst[edge], structure.dst[back]])
        yield Finding(
            "clock-lost",
            tuple(dict.fromkeys([up, down, again])),
            f"The clock {clock!r} runs in {up!r}, is dropped when {structure.edge_name(edge)!r} leads to the "
            f"down state {down!r}, and starts anew in {again!r}: the outage renews it.",
            f"If it should keep its age through the outage, give the down states pauses=[{clock!r}].",
        )


def _unreachable(structure: Structure, links: Sparse) -> Iterator[Finding]:
    if len(states := np.flatnonzero(~reachable(links, structure.initial > 0))):
        names = named(structure, states)
        yield Finding(
            "unreachable",
            names,
            f"{_subject(names, 'is', 'are')} unreachable from the start.",
            "Add a transition that leads there, mark the right state initial=True, or remove it.",
        )


def _reducible(structure: Structure, label: Ints, closed: Bools) -> Iterator[Finding]:
    recurrent, transient = np.flatnonzero(closed[label]), np.flatnonzero(~closed[label])
    heads = np.sort(recurrent[np.unique(label[recurrent], return_index=True)[1]])
    names = named(structure, transient if len(transient) else recurrent)
    ends = counted(len(heads), "closed class", "closed classes")
    yield Finding(
        "reducible",
        names,
        "The model is reducible. "
        + (
            f"{_subject(names, 'is', 'are')} transient: left for good, for {ends}."
            if len(transient)
            else f"States {listed(names)} fall into {ends}, with no way between them."
        )
        + (" The long run depends on the start." if len(heads) > 1 else ""),
        "It is solved as it is. If every state should recur, add the transitions that lead back.",
    )
    remedy = "If the system should not end there, add a transition that leads out, such as a repair."
    for head in heads[:_MOST_OF_A_KIND]:
        members = np.flatnonzero(label == label[head])
        names, up = named(structure, members), structure.up[members]
        ever = "; the system stays up" if up.all() else "" if up.any() else "; the system stays down"
        subject = _subject(names, "is absorbing,", "form")
        yield Finding("closed-class", names, f"{subject} a closed class that is never left{ever}.", remedy)
    if len(rest := heads[_MOST_OF_A_KIND:]):
        names = named(structure, np.flatnonzero(np.isin(label, label[rest])))
        more = counted(len(rest), "more closed class", "more closed classes")
        yield Finding("closed-class", names, f"{_subject(names, 'forms', 'form')} {more}.", remedy)


def _self_transitions(structure: Structure, loops: Ints) -> Iterator[Finding]:
    if len(loops):
        names = named(structure, np.unique(structure.src[loops]))
        shown = dict.fromkeys(structure.edge_name(edge) for edge in loops[:_MOST_OF_A_KIND].tolist())
        yield Finding(
            "self-transition",
            names,
            f"The model is not minimal. {_subject(names, 'has a self-transition', 'have self-transitions')}: "
            f"{listed(shown)}{' and others' if len(loops) > _MOST_OF_A_KIND else ''}.",
            "It is solved as it is. minimal() folds self-transitions away exactly"
            + (", unless they restart a timer that elsewhere runs on." if structure.carried else "."),
        )


def _mergeable(structure: Structure, block: Ints) -> Iterator[Finding]:
    sizes = np.bincount(block)
    shared = np.flatnonzero(sizes > 1)
    remedy = f"lumped() merges them, and leaves {len(sizes):,} of the {structure.size:,} states."
    for merged in shared[:_MOST_OF_A_KIND]:
        names = named(structure, np.flatnonzero(block == merged))
        yield Finding("mergeable", names, f"States {listed(names)} behave alike and could be merged.", remedy)
    if len(rest := shared[_MOST_OF_A_KIND:]):
        names = named(structure, np.flatnonzero(np.isin(block, rest)))
        message = f"States {listed(names)} form {counted(len(rest), 'more group')} that could be merged."
        yield Finding("mergeable", names, message, remedy)
