"""`explore`: the state graph that follows from rules."""

from __future__ import annotations

import enum
import itertools
import math
from array import array
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import attrs
import networkx as nx
import numpy as np

from relgraph._support.spellings import explained
from relgraph._support.validation import is_number, number_faults, sum_faults
from relgraph.dsl.components import MAX_STATES
from relgraph.dsl.declarations import State, Transition
from relgraph.errors import ModelError
from relgraph.graph.convert import to_graph, to_structure
from relgraph.graph.endless import LONGEST_ROUND, Moves, repeating_round
from relgraph.graph.limits import TooManyStates, limit_faults
from relgraph.graph.up_rule import is_verdict
from relgraph.graph.validation import graph_faults, normalised
from relgraph.laws import Exponential, Law
from relgraph.structure import Structure

# A mistake in a rule repeats in many states, so exploring stops after this many messages.
_MOST_FAULTS = 200
# One state may have this many moves, or a tenth of `max_states` if that is more.
_MOST_MOVES = 100_000
# States that grow without end would fill the memory long before there are too many of them.
_LONGEST_GROWTH = 10_000
# Measuring a state's size is slow, so only one in this many is measured.
_STATES_BETWEEN_LOOKS = 256
# After so many states, and again at each doubling, the rules are tested for a count that grows without end.
_FIRST_TEST_FOR_AN_END = 2**15
# Shares that sum to 1 this closely need no further check or rescaling.
_SHARE_ROUNDING = 1e-15
_NAMED = (State, enum.Enum)
_EDGE_FIELDS = ("law", "p", "clock", "cost", "name", "share")


@attrs.frozen(eq=False, slots=False, kw_only=True, repr=False)
class Explored(Structure):
    """A structure made from rules. `aliases` has the name of each of the user's state values."""

    aliases: Mapping[Any, str]


@explained
def explore(
    initial: Hashable | Mapping[Any, float],
    moves: Callable[[Any], Iterable[Transition]],
    *,
    up: Callable[[Any], bool | np.bool_ | int],
    cost: Callable[[Any], float] | None = None,
    name: str | None = None,
    time_unit: str | None = None,
    max_states: int = MAX_STATES,
) -> Explored:
    """Build a system from rules, by following them to every state that they can reach.

    Parameters
    ----------
    initial
        The first state, or a mapping of probabilities. States are any hashable values. Each is named by its
        text, and the model takes the value itself wherever it takes a name.
    moves
        ``moves(state)`` yields each `Transition` that leaves a state. Those of rate or probability 0 are
        skipped.
    up, cost
        Functions of a state: whether the system works there, and the cost per unit time.
    name, time_unit
        Labels for results and diagrams.
    max_states
        The most states to explore.

    Returns
    -------
    Explored
        A system for `compile`.

    Raises
    ------
    ModelError
        Listing the mistakes in the rules, or if they lead to more than `max_states`.

    Examples
    --------
    >>> import relgraph as rg
    >>> def moves(working):
    ...     yield rg.Transition(working, working - 1, rg.Exponential(rate=working / 60))
    >>> model = rg.compile(rg.explore(3, moves, up=lambda working: working >= 2))
    >>> round(model.mttf(), 6)  # 60 / 3 + 60 / 2
    50.0
    """
    chances = list(initial.items()) if isinstance(initial, Mapping) else [(initial, 1.0)]
    functions = {"moves": moves, "up": up, **({} if cost is None else {"cost": cost})}
    if faults := [*_argument_faults(chances, functions), *limit_faults(max_states)]:
        raise ModelError(faults)
    walk = _Walk([state for state, _ in chances], int(max_states))
    walk.follow(moves)
    names = _names(walk.states)
    start = np.zeros(len(names))
    start[: len(chances)] = [chance for _, chance in chances]
    structure = walk.structure(
        names=tuple(names),
        up=np.array(walk.values("up", up, is_verdict, "True or False"), dtype=bool),
        initial=start / start.sum(),
        cost=np.array(walk.values("cost", cost, _is_cost, "a finite number") if cost else 0 * start, float),
        name=name,
        time_unit=time_unit,
    )
    aliases = dict(zip(walk.states, names, strict=True))
    return Explored(**attrs.asdict(structure, recurse=False), aliases=aliases)


def _argument_faults(
    chances: Sequence[tuple[object, float]], functions: Mapping[str, object]
) -> Iterator[str]:
    for role, function in functions.items():
        if not callable(function):
            yield f"{role} is {function!r}. It must be a function of a state."
    yield from (_unhashable(state) for state, _ in chances if not _is_hashable(state))
    faults = [
        fault
        for state, chance in chances
        for fault in number_faults(f"initial[{state!r}]", chance, "probability")
    ]
    if faults:
        yield from faults
    else:
        for fault in sum_faults("The probabilities in initial", sum(chance for _, chance in chances)):
            yield f"{fault} A mapping is read as probabilities; for a state, use a tuple."


def _is_hashable(state: object) -> bool:
    try:
        hash(state)
    except TypeError:
        return False
    return True


def _unhashable(state: object) -> str:
    return f"The state {state!r} is not hashable. Use a tuple, a frozenset or a frozen dataclass."


def _is_cost(value: object) -> bool:
    return not number_faults("cost", value, "finite")


def _text(state: object) -> str:
    if isinstance(state, _NAMED) and state.name:
        return str(state.name)
    if isinstance(state, frozenset):
        return "{" + ", ".join(sorted(map(_text, state))) + "}"
    return str(state) or repr(state)


def _names(states: list[Hashable]) -> list[str]:
    """Each state's text, numbered where several read alike. A state that is text keeps it."""
    names = [_text(state) for state in states]
    taken = set(names)
    if len(taken) < len(names):
        claimed, numbers = {state for state in states if type(state) is str}, itertools.count(2)
        for i, (state, text) in enumerate(zip(states, names, strict=True)):
            if type(state) is not str and text in claimed:
                names[i] = next(other for n in numbers if (other := f"{text} #{n}") not in taken)
            claimed.add(text)
    return names


class _Walk:
    """A breadth-first walk. Exponential moves that need no further check are kept as numbers."""

    def __init__(self, first: list[Hashable], limit: int) -> None:
        self.states, self.limit = first, limit
        self.faults: list[str] = []
        self._number = {state: i for i, state in enumerate(first)}
        self._labels: dict[str, int] = {}
        # The source, the target and the rate of each such move.
        self._src, self._dst, self._rate = array("i"), array("i"), array("d")
        # Three numbers for each of those that may have a cost or a name: its place, its cost and its label.
        self._marked = array("d")
        # Each other outcome, as its source, its target, its `_EDGE_FIELDS` and the number of its timer.
        self._other: list[tuple[Any, ...]] = []
        self._laws: dict[Law, Law] = {}

    def follow(self, moves: Moves) -> None:
        """Take every move of every state that is met."""
        states, most = self.states, max(_MOST_MOVES, self.limit // 10)
        longest, next_test = _LONGEST_GROWTH + 10 * len(_text(states[0])), _FIRST_TEST_FOR_AN_END
        for src, state in enumerate(states):
            try:
                count = self._take(src, state, moves(state), most)
            except Exception as error:
                error.add_note(f"This was raised while following the moves of the state {state!r}.")
                raise
            if len(self.faults) > _MOST_FAULTS:
                raise ModelError(self.faults)
            if len(states) > self.limit:
                raise self._refusal(f"lead to more than max_states={self.limit:,} states")
            if count > most:
                raise self._refusal(f"give one state over {most:,} moves, the most that max_states allows")
            if src % _STATES_BETWEEN_LOOKS:
                continue
            if _has_outgrown(state, longest):
                raise TooManyStates(
                    f"The states keep growing: after {src:,} of them, well within max_states, one is too "
                    "long to name. Bound whatever the rules add to a state."
                )
            if len(states) >= next_test:
                self._require_an_end(src, moves)
                next_test *= 2

    def _refusal(self, excess: str, culprit: str | None = None) -> ModelError:
        return TooManyStates(
            f"The rules {excess}. If they never end, bound them: "
            f"{culprit or f'one of the last states is {_text(self.states[-1]):.200}'}. "
            f"Otherwise raise the limit, as in explore(..., max_states={10 * self.limit:_})."
        )

    def _require_an_end(self, latest: int, moves: Moves) -> None:
        """Refuse rules that provably pass the limit, by going on as they did on the way to a late state."""
        src = np.append(self._src, [move[0] for move in self._other]).astype(int)
        dst = np.append(self._dst, [move[1] for move in self._other]).astype(int)
        parent = np.arange(len(self.states))
        np.minimum.at(parent, dst, src)
        # The first and the last state at a distance from the start often lie in different directions.
        for end in (latest, len(self.states) - 1):
            way = [end]
            while len(way) <= 2 * LONGEST_ROUND:
                way.append(parent[way[-1]])
            states = [self.states[number] for number in sorted(set(way))]
            if (found := repeating_round(states, moves, self.limit)) is not None:
                raise self._refusal(
                    f"lead to more than max_states={self.limit:,} states",
                    f"they go from {_text(found[0]):.200} to {_text(found[1]):.200}, and so on",
                )

    def _take(self, src: int, state: Hashable, given: Any, most: int) -> int:
        """Record the moves of one state, and count them up to just over `most`."""
        try:
            moves = iter(given)
        except TypeError:
            moves = iter([given])
        count, states = 0, self.states
        for move in moves:
            count += 1
            if not isinstance(move, Transition):
                self.faults.append(
                    f"moves({state!r}) gave {move!r}. It must yield Transition(src, dst, law)."
                )
            elif move.src is not state and move.src != state:
                self.faults.append(
                    f"moves({state!r}) gave a transition from {move.src!r}. Its src must be the state itself."
                )
            else:
                law, dst = move.law, move.dst
                is_plain = type(dst) is not MappingProxyType
                rate = law.rate if type(law) is Exponential and law.location == 0 and is_plain else None
                try:
                    # Most moves have only a rate, and a call for each would add a fifth to the walk.
                    if (
                        type(rate) is float
                        and 0 < rate < math.inf
                        and move.p is None
                        and move.clock is None
                        and move.name is None
                        and type(move.cost) is int
                        and not move.cost
                    ):
                        self._dst.append(number := self._number.setdefault(dst, new := len(states)))
                        self._src.append(src)
                        self._rate.append(rate)
                        if number == new:
                            states.append(dst)
                    else:
                        self._record(src, move, count)
                except TypeError:
                    if _is_hashable(dst):
                        raise
                    self.faults.append(_unhashable(dst))
            if count > most:
                break
        return count

    def _record(self, src: int, move: Transition, timer: int) -> None:
        law, dst, name = move.law, move.dst, move.name
        shares = dst.items() if type(dst) is MappingProxyType else None
        rate = law.rate if type(law) is Exponential and law.location == 0 and move.p is None else None
        if type(rate) is float:
            if not rate:
                return
            if (
                0 < rate < math.inf
                and move.clock is None
                and (type(move.cost) is int or _is_cost(move.cost))
                and (name is None or type(name) is str)
                and (shares is None or _are_chances(dst.values()))
            ):
                label = self._labels.setdefault(name, len(self._labels)) if name else -1
                for end, share in shares or ((dst, 1.0),):
                    if share:
                        self._dst.append(self._visit(end))
                        self._marked.fromlist([len(self._src), move.cost, label])
                        self._src.append(src)
                        self._rate.append(rate * share)
                return
        if shares is not None and not shares:
            self.faults.append(
                f"A transition from {move.src!r} has an empty dst. Give it at least one state."
            )
        if isinstance(law, Law) and _is_hashable(law):
            law = self._laws.setdefault(law, law)
        for end, share in ((dst, 1.0),) if shares is None else shares:
            # An outcome that cannot happen leads nowhere new, but stays to be checked with the others.
            never = any(is_number(chance) and chance == 0 for chance in (share, move.p))
            target = src if never else self._visit(end)
            self._other.append((src, target, law, move.p, move.clock, move.cost, name, share, timer))

    def _visit(self, state: Hashable) -> int:
        number = self._number.setdefault(state, len(self.states))
        if number == len(self.states):
            self.states.append(state)
        return number

    def values(
        self, role: str, function: Callable[[Any], object], valid: Callable[[object], bool], wanted: str
    ) -> list[object]:
        """A function of every state, with 0 and a fault wherever it gives something else than `wanted`."""
        values = [function(state) for state in self.states]
        for i, value in enumerate(values):
            if not valid(value):
                values[i] = 0
                if len(self.faults) < _MOST_FAULTS:
                    self.faults.append(f"{role}({self.states[i]!r}) is {value!r}. It must be {wanted}.")
        return values

    def structure(self, **nodes: Any) -> Structure:
        """The checked structure, given its `names`, `up`, `initial`, `cost`, `name` and `time_unit`."""
        places, costs, labels = np.frombuffer(self._marked).reshape(-1, 3).T
        cost, label = np.zeros(len(self._src)), np.full(len(self._src), -1, dtype=np.int32)
        cost[places.astype(int)], label[places.astype(int)] = costs, labels
        structure = Structure(
            src=np.array(self._src, dtype=np.int32),
            dst=np.array(self._dst, dtype=np.int32),
            rate=np.array(self._rate),
            edge_cost=cost,
            label=label,
            labels=tuple(self._labels),
            **nodes,
        )
        graph = self._graph(structure) if self._other else None
        if faults := self.faults + (graph_faults(graph) if graph else []):
            raise ModelError(faults)
        return to_structure(graph) if graph else structure

    def _graph(self, plain: Structure) -> nx.MultiDiGraph:
        """The whole graph, to be checked like that of a declared system."""
        graph = to_graph(plain)
        for src, dst, *values, timer in self._other:
            data = dict(zip(_EDGE_FIELDS, values, strict=True))
            graph.add_edge(plain.names[src], plain.names[dst], **data, timer=-timer)
        return normalised(graph)


def _are_chances(shares: Collection[float]) -> bool:
    return all(is_number(share) and share >= 0 for share in shares) and abs(sum(shares) - 1) < _SHARE_ROUNDING


def _has_outgrown(state: object, longest: int) -> bool:
    try:
        return len(_text(state)) > longest
    except (RecursionError, ValueError):
        return True
