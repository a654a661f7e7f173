"""What every option of a component says of itself."""

from __future__ import annotations

import enum
from collections.abc import Iterable, Sequence
from typing import ClassVar, Generic, Protocol, TypeAlias, TypeVar

from relgraph.assembly.machine import Calendar, Machine
from relgraph.dsl.components import Component
from relgraph.dsl.failure_modes import FailureMode
from relgraph.dsl.policies import Stock
from relgraph.laws import Law, law_faults

_Value_co = TypeVar("_Value_co", covariant=True)

# The classes that read each keyword of `Component`. A class enters by being defined.
READERS: dict[str, list[type[AnyOption]]] = {}


class Stage(enum.IntEnum):
    """The order in which options add to a machine. Each sees the modes that those before it have made."""

    MODES = enum.auto()
    REPAIR = enum.auto()
    WEAR = enum.auto()
    DELAY = enum.auto()
    SUPPLY = enum.auto()
    DETECTION = enum.auto()
    PLANNING = enum.auto()
    AGE = enum.auto()
    COST = enum.auto()
    OUTPUT = enum.auto()


class Wording(Protocol):
    """How a report writes values."""

    def law(self, law: Law) -> str:
        """A distribution, with the unit of time."""

    def time(self, time: float) -> str:
        """A time, with its unit."""

    def number(self, value: float) -> str:
        """A plain number."""

    def percent(self, share: float) -> str:
        """A share."""


class Option(Generic[_Value_co]):
    """The meaning of the `value` that a `component`, or one `failure_mode` of it, was given for a keyword."""

    keyword: ClassVar[str]
    stage: ClassVar[Stage]
    # The type of value that it reads, and how one is written. Other classes may read the keyword's others.
    takes: ClassVar[type | tuple[type, ...]] = object
    example: ClassVar[str] = ""
    # The column of a report's table of parts that has its words.
    column: ClassVar[str] = "Other"
    # If it has no meaning without a repair, what it does: the words that follow its keyword in that error.
    use_of_repair: ClassVar[str | None] = None
    # What it makes a failed copy wait for before the work can begin.
    waits_for: ClassVar[str | None] = None
    # Whether a copy's failure rate can differ from that of its declared life.
    changes_life: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "keyword" in vars(cls):
            READERS.setdefault(cls.keyword, []).append(cls)

    def __init__(self, value: _Value_co, component: Component, failure_mode: str | None = None) -> None:
        self.value, self.component, self.failure_mode = value, component, failure_mode

    def concerns(self, failure_mode: str | None) -> bool:
        """Whether it applies to the failures of a mode. The component's applies where a mode has no other."""
        if self.failure_mode is not None:
            return failure_mode == self.failure_mode
        return not any(
            mode.name == failure_mode and getattr(mode, self.keyword, None) is not None
            for mode in failure_modes(self.component)
        )

    def faults(self) -> Iterable[str]:
        """What is wrong with the value. Each message names the keyword."""
        raise NotImplementedError

    def conflicts(self, options: Sequence[AnyOption]) -> Iterable[str]:
        """What has no meaning beside the component's other options. Any of them may have faults."""
        mending = [option for option in options if option.mends]
        if self.failure_mode is not None:
            mending = [option for option in mending if option.concerns(self.failure_mode)]
        if self.use_of_repair and not mending:
            yield (
                f"{self.keyword} {self.use_of_repair}, but it has no repair. Give repair=, which may be "
                f"Deterministic(0), or leave {self.keyword} out."
            )

    def words(self, wording: Wording) -> str:
        """What a report's table of inputs says of it."""
        raise NotImplementedError

    def caption(self, copy: int | None) -> str:
        """What a block diagram says of it under the name of a copy, or with None of all copies."""
        return ""

    def extended(self, machine: Machine) -> Machine:
        """The machine with what it adds."""
        return machine

    def parts(self) -> Iterable[AnyOption]:
        """The options that its value holds."""
        return ()

    def calendars(self) -> Iterable[Calendar]:
        """The dates that it ties the component to."""
        return ()

    def stock(self) -> Stock | None:
        """The stock that it ties the component to. A timer that runs `WITH_CREW` ties it to the crews."""
        return None

    @property
    def mends(self) -> bool:
        """Whether it makes a failed copy work again, with no need of a repair."""
        return False

    @property
    def copies_differ(self) -> bool:
        """Whether it means something else for each of several copies."""
        return False

    def for_copy(self, copy: int) -> _Value_co:
        """The value that one copy, numbered from 0, would have if it were declared alone."""
        return self.value

    def _named(self, faults: Iterable[str]) -> list[str]:
        return [f"{self.keyword}: {fault}" for fault in faults]


AnyOption: TypeAlias = Option[object]


def read(
    keyword: str, value: object, component: Component, failure_mode: str | None = None
) -> AnyOption | None:
    """The option that a value is, if any class reads such a value."""
    readers = (reader for reader in READERS[keyword] if isinstance(value, reader.takes))
    return next((reader(value, component, failure_mode) for reader in readers), None)


def unread(keyword: str, value: object) -> str:
    """The fault of a value that none reads."""
    examples = " or ".join(reader.example for reader in READERS[keyword])
    return f"{keyword} is {value!r}. Write {keyword}={examples}."


def failure_modes(component: Component) -> list[FailureMode]:
    """Those of a component that may have faults."""
    return [mode for mode in component.modes or () if isinstance(mode, FailureMode)]


def declared_lives(component: Component) -> list[tuple[str | None, Law]]:
    """Its life, or that of each failure mode beside the mode's name. Those with faults are left out."""
    lives = [(None, component.life), *((mode.name, mode.life) for mode in failure_modes(component))]
    return [(name, life) for name, life in lives if life is not None and not law_faults(life)]


def life_words(failure_mode: str | None) -> str:
    """What an error calls a life."""
    return "its life" if failure_mode is None else f"the life of its mode {failure_mode!r}"


def price(cost: float, wording: Wording) -> str:
    """The words for what each of something costs, if it does."""
    return f", for {wording.number(cost)} each" if cost else ""
