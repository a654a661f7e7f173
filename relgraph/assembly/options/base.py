"""What every option of a component says of itself."""

from __future__ import annotations

import enum
from collections.abc import Iterable, Sequence
from typing import ClassVar, Generic, Protocol, TypeAlias, TypeVar

from relgraph.assembly.machine import Calendar, Machine
from relgraph.dsl.components import Component
from relgraph.dsl.policies import Stock
from relgraph.laws import Law

_Value_co = TypeVar("_Value_co", covariant=True)

# The classes that read each keyword of `Component`. A class enters by being defined.
READERS: dict[str, list[type[AnyOption]]] = {}


class Stage(enum.IntEnum):
    """The order in which options add to a machine. Each sees the modes that those before it have made."""

    REPAIR = enum.auto()
    WEAR = enum.auto()
    DELAY = enum.auto()
    SUPPLY = enum.auto()
    DETECTION = enum.auto()
    PLANNING = enum.auto()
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
    """The meaning of the `value` that a `component` was given for a keyword."""

    keyword: ClassVar[str]
    stage: ClassVar[Stage]
    # The type of value that it reads, and how one is written. Other classes may read the keyword's others.
    takes: ClassVar[type] = object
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

    def __init__(self, value: _Value_co, component: Component) -> None:
        self.value, self.component = value, component

    def faults(self) -> Iterable[str]:
        """What is wrong with the value. Each message names the keyword."""
        raise NotImplementedError

    def conflicts(self, options: Sequence[AnyOption]) -> Iterable[str]:
        """What has no meaning beside the component's other options. Any of them may have faults."""
        if self.use_of_repair and not any(option.mends for option in options):
            yield (
                f"{self.keyword} {self.use_of_repair}, but it has no repair. Give repair=, which may be "
                f"Deterministic(0), or leave {self.keyword} out."
            )

    def words(self, wording: Wording) -> str:
        """What a report's table of inputs says of it."""
        raise NotImplementedError

    def extended(self, machine: Machine) -> Machine:
        """The machine with what it adds."""
        return machine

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


def price(cost: float, wording: Wording) -> str:
    """The words for what each of something costs, if it does."""
    return f", for {wording.number(cost)} each" if cost else ""
