"""From the states, transitions and starts that a caller names to their numbers."""

import enum
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.validation import number_faults, sum_faults
from relgraph.dsl.declarations import State, Transition
from relgraph.errors import ArgumentError, suggestion
from relgraph.structure import Structure


class Stationary(enum.Enum):
    """The type of `STATIONARY`: as `start`, a random instant in the long run, part-way through a sojourn.

    For reliability and MTTF the system is known to be up at that instant; for maintainability and MTTR, down.

    Examples
    --------
    >>> import relgraph as rg
    >>> pump = rg.Component("pump", life=rg.Uniform(80, 100), repair=rg.Deterministic(10))
    >>> round(rg.compile(pump).mttr(start=rg.STATIONARY), 6)  # On average, half the repair is left.
    5.0
    """

    STATIONARY = "STATIONARY"

    def __repr__(self) -> str:
        return "STATIONARY"


STATIONARY = Stationary.STATIONARY
"""The start at a random instant in the long run, part-way through a sojourn."""

# A state is given as a `State`, by name, or as the value that it has in `explore`: so as anything hashable.
StartLike: TypeAlias = Hashable | Mapping[Any, float] | Stationary | None
StatesLike: TypeAlias = Hashable | Iterable[Hashable]
TransitionLike: TypeAlias = Transition | str | tuple[Hashable, Hashable]

# The name of each declaration, and of each state from rules. Keys may be of any type.
Aliases: TypeAlias = Mapping[Any, str]

_Value = TypeVar("_Value")


def _name_of(given: object, aliases: Aliases) -> str:
    try:
        if given in aliases:
            return aliases[given]
    except TypeError:
        pass
    return str(given.name if isinstance(given, State | Transition) else given)


class ByState(dict[Any, _Value]):
    """A dict keyed by the names of states, in which a state itself finds its entry too."""

    def __init__(
        self,
        entries: Iterable[tuple[str, _Value]] | Mapping[str, _Value] = (),
        aliases: Aliases | None = None,
    ) -> None:
        super().__init__(entries)
        self._aliases = aliases or {}

    def __missing__(self, state: object) -> _Value:
        name = _name_of(state, self._aliases)
        if super().__contains__(name):
            return self[name]
        error = KeyError(state)
        if super().__contains__(f"{name}[0]"):
            error.add_note(f"Each generation has an entry of its own, such as {name + '[0]'!r}.")
        raise error

    def __contains__(self, state: object) -> bool:
        return super().__contains__(state) or super().__contains__(_name_of(state, self._aliases))

    def get(self, state: object, default: Any = None, /) -> Any:
        """The entry of a state, or `default`."""
        return self[state] if state in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[object, ...]:
        # The user's states and declarations need not be fit to pickle.
        return dict, (dict(self),)


@attrs.frozen(eq=False)
class Names:
    """Looks things up in `structure`. `aliases` has the names of declarations, and of states from rules."""

    structure: Structure
    aliases: Aliases

    def name(self, given: object) -> str:
        """The name of a state or a transition, given as itself or by name."""
        return _name_of(given, self.aliases)

    def state(self, state: object) -> int:
        """The number of a state, given as itself or by name."""
        name, index = self.name(state), self.structure.index
        # A declared state of a renewal model stands for its first generation.
        if name not in index and f"{name}[0]" not in index:
            raise ArgumentError(f"There is no state {name!r}. {suggestion(name, index)}")
        return index[name] if name in index else index[f"{name}[0]"]

    def states(self, states: object) -> Ints:
        """The numbers of several states, in order. In a renewal model a name means every generation."""
        if isinstance(states, str) or not isinstance(states, Iterable):
            states = [states]
        given, index = list(states), self.structure.index
        if len(given) == self.structure.size and all(isinstance(state, bool | np.bool_) for state in given):
            return np.flatnonzero(given)
        numbers = []
        for state in given:
            name, generation = self.name(state), 1
            numbers.append(self.state(state))
            while name not in index and f"{name}[{generation}]" in index:
                numbers.append(index[f"{name}[{generation}]"])
                generation += 1
        return np.array(list(dict.fromkeys(numbers)), dtype=int)

    def chances(self, start: object) -> Floats:
        """The probability of each state, from a state or a mapping of probabilities."""
        chances = np.zeros(self.structure.size)
        for state, chance in start.items() if isinstance(start, Mapping) else [(start, 1.0)]:
            if faults := number_faults(f"start[{self.name(state)!r}]", chance, "probability"):
                raise ArgumentError(faults[0])
            chances[self.state(state)] += chance
        if faults := sum_faults("The probabilities in start", chances.sum()):
            raise ArgumentError(faults[0])
        return np.asarray(chances / chances.sum())

    def edges(self, transition: object) -> Bools:
        """A mask of the edges of a transition, given as itself, by name, or as a (src, dst) pair."""
        structure = self.structure
        if isinstance(transition, tuple) and len(transition) == 2:
            src, dst = (self.states([end]) for end in transition)
            return np.isin(structure.src, src) & np.isin(structure.dst, dst)
        name = self.name(transition)
        if name in structure.labels:
            return np.asarray(structure.label == structure.labels.index(name))
        src_name, _, dst_name = name.partition("->")
        if src_name in structure.index and dst_name in structure.index:
            return self.edges((src_name, dst_name))
        raise ArgumentError(
            f"There is no transition {name!r}. {suggestion(name, structure.labels)} "
            "A (src, dst) pair will do too."
        )
