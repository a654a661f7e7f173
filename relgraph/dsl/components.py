"""Components, the blocks that arrange them, and the assembly that adds crews and common causes.

Like all declarations these only record what was written; `compile` checks them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import attrs

from relgraph.laws import Law, as_law
from relgraph.validation import is_number

MAX_STATES = 2_000_000


def _is_list(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | bytes)


def _flat(items: Any) -> tuple[Any, ...]:
    return tuple(leaf for item in items for leaf in _flat(item)) if _is_list(items) else (items,)


@attrs.frozen(eq=False)
class Component:
    """A part that works for a `life` and is then, after a `repair`, as good as new.

    Parameters
    ----------
    life, repair
        Laws of time. Without a `repair`, a failure is for good.
    count
        The number of identical copies. Each is a part of the block that holds the component.
    cost
        Cost of each failure of a copy.
    """

    name: str
    life: Any = attrs.field(kw_only=True, converter=as_law)
    repair: Any = attrs.field(default=None, kw_only=True, converter=as_law)
    count: int = attrs.field(default=1, kw_only=True)
    cost: float = attrs.field(default=0, kw_only=True)


class Block:
    """Components and other blocks, of which some must work."""

    __slots__ = ()
    parts: tuple[Any, ...]


@attrs.frozen(eq=False, init=False)
class _Plain(Block):
    parts: tuple[Any, ...] = attrs.field(converter=_flat)

    def __init__(self, *parts: Any) -> None:
        self.__attrs_init__(parts)


class Series(_Plain):
    """`Series(*parts)` works while all of its parts do."""

    __slots__ = ()


class Parallel(_Plain):
    """`Parallel(*parts)` works while any of its parts does. All of them run."""

    __slots__ = ()


@attrs.frozen(eq=False, init=False)
class KOutOfN(Block):
    """`KOutOfN(k, *parts)` works while at least `k` of its parts do. All of them run."""

    parts: tuple[Any, ...] = attrs.field(converter=_flat)
    k: int

    def __init__(self, k: int, *parts: Any) -> None:
        self.__attrs_init__(parts, k)


@attrs.frozen(eq=False, init=False)
class Standby(Block):
    """One part is in service. When it fails, the first spare in declared order takes over.

    A repaired part becomes a spare if another is in service, and otherwise goes into service itself.

    Parameters
    ----------
    dormant
        The life of each component while it waits. Without one, spares do not fail.
    switch
        The chance that a switch-over works. If it does not, the block is down until a part is repaired.
    """

    parts: tuple[Any, ...] = attrs.field(converter=_flat)
    dormant: Any = attrs.field(converter=as_law)
    switch: float

    def __init__(self, *parts: Any, dormant: Any = None, switch: float = 1.0) -> None:
        self.__attrs_init__(parts, dormant, switch)


@attrs.frozen(eq=False)
class CommonCause:
    """An event, recurring after times drawn from `law`, that fails every copy of `targets`."""

    law: Any
    targets: tuple[Any, ...]


def _is_timing(item: Any) -> bool:
    return isinstance(as_law(item), Law) or is_number(item)


def _common_causes(given: Any) -> tuple[CommonCause, ...]:
    """Each cause is a law beside its targets, in any order. One may be given alone, or all in a mapping."""
    if given is None:
        return ()
    entries = list(given.items() if isinstance(given, Mapping) else given) if _is_list(given) else [given]
    causes = []
    for entry in [entries] if any(map(_is_timing, entries)) else entries:
        items = list(_flat(entry.values() if isinstance(entry, Mapping) else entry))
        law = next((item for item in items if _is_timing(item)), None)
        cause = CommonCause(as_law(law), tuple(item for item in items if item is not law))
        causes.append(entry if isinstance(entry, CommonCause) else cause)
    return tuple(causes)


@attrs.frozen(eq=False, init=False)
class Assembly:
    """A system of components. It works while all of `parts` do, unless `up` says otherwise.

    Parameters
    ----------
    up
        A function of `working`, which maps each component's name to how many of its copies work. It
        may be called with arrays.
    crews
        How many repairs can go on at once. By default every repair starts at once.
    discipline
        Who is repaired next: "fifo", the longest waiting; "priority", the first in declared order;
        "preemptive", the same, but a crew also breaks off a repair, which later starts anew.
    common_cause
        Pairs of a law and the components, blocks or names that fail together at times drawn from it.
    down_cost
        Cost per unit of time that the system is down.
    max_states
        The most states to generate.
    """

    parts: tuple[Any, ...] = attrs.field(converter=_flat)
    up: Callable[[Mapping[str, Any]], Any] | None
    crews: int | None
    discipline: str
    common_cause: tuple[CommonCause, ...] = attrs.field(converter=_common_causes)
    down_cost: float
    name: str | None
    time_unit: str | None
    max_states: int

    def __init__(
        self,
        *parts: Any,
        up: Callable[[Mapping[str, Any]], Any] | None = None,
        crews: int | None = None,
        discipline: str = "fifo",
        common_cause: Any = (),
        down_cost: float = 0,
        name: str | None = None,
        time_unit: str | None = None,
        max_states: int = MAX_STATES,
    ) -> None:
        self.__attrs_init__(
            parts, up, crews, discipline, common_cause, down_cost, name, time_unit, max_states
        )


def walk(part: Any) -> Iterator[Any]:
    """Everything inside an assembly or a block in declared order, each block after its own parts."""
    for inner in part.parts if isinstance(part, Assembly | Block) else ():
        yield from walk(inner)
    yield part


def components_of(part: Any) -> list[Component]:
    """The components in something, in declared order."""
    return [item for item in walk(part) if isinstance(item, Component)]


def width_of(block: Assembly | Block) -> int:
    """The number of parts, counting every copy."""
    return sum(int(part.count) if isinstance(part, Component) else 1 for part in block.parts)
