"""Components, the blocks that arrange them, and the assembly that adds crews and common causes.

Like all declarations these only record what was written; `compile` checks them.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from relgraph._support.spellings import explained
from relgraph._support.validation import is_number, is_whole, number_faults
from relgraph.dsl.flattening import flat, is_list
from relgraph.laws import Law, as_law, law_faults

MAX_STATES = 2_000_000
# Counts are held in floats too, which are exact up to here.
MOST_COPIES = 10**15


@explained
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
    """Components and other blocks, of which some must work.

    A loop can nest blocks deeper than Python recurses, so nothing that reads them is recursive.
    """

    __slots__ = ()
    parts: tuple[Any, ...]

    def _needed(self) -> int | None:
        """How many of its parts must work, if all of them run. None for a block with a state of its own."""
        return None

    def _faults(self) -> Iterator[str]:
        """What is wrong with its own options."""
        return iter(())

    def __repr__(self) -> str:
        pieces: list[str] = []
        waiting: list[Block | str] = [self]
        while waiting:
            if isinstance(item := waiting.pop(), str):
                pieces.append(item)
                continue
            options = "".join(f", {name}={value!r}" for name, value in _options(item).items())
            pieces.append(f"{type(item).__name__}(parts=(")
            waiting.append(f"{',' if len(item.parts) == 1 else ''}){options})")
            for place, part in reversed(list(enumerate(item.parts))):
                waiting += [part if isinstance(part, Block) else repr(part), ", " if place else ""]
        return "".join(pieces)

    def __reduce__(self) -> tuple[Any, ...]:
        steps = [
            (type(item), len(item.parts), _options(item)) if isinstance(item, Block) else (None, 0, item)
            for item in walk(self, Block)
        ]
        return _rebuild_block, (steps,)


def _options(block: Any) -> dict[str, Any]:
    names = [field.name for field in attrs.fields(type(block)) if field.name != "parts"]
    return {**{name: getattr(block, name) for name in names}, **getattr(block, "__dict__", {})}


def _rebuild_block(steps: list[tuple[Any, int, Any]]) -> Any:
    """Each step is a part as it is, or a block of the parts that were made last."""
    made: list[Any] = []
    for kind, count, content in steps:
        if kind is None:
            made.append(content)
            continue
        block, first = object.__new__(kind), len(made) - count
        for name, value in {"parts": tuple(made[first:]), **content}.items():
            object.__setattr__(block, name, value)
        made[first:] = [block]
    return made[0]


@attrs.frozen(eq=False, init=False, repr=False)
class _Plain(Block):
    parts: tuple[Any, ...] = attrs.field(converter=flat)

    def __init__(self, *parts: Any) -> None:
        self.__attrs_init__(parts)


@explained
class Series(_Plain):
    """`Series(*parts)` works while all of its parts do."""

    __slots__ = ()

    def _needed(self) -> int:
        return width_of(self)


@explained
class Parallel(_Plain):
    """`Parallel(*parts)` works while any of its parts does. All of them run."""

    __slots__ = ()

    def _needed(self) -> int:
        return 1


@explained
@attrs.frozen(eq=False, init=False, repr=False)
class KOutOfN(Block):
    """`KOutOfN(k, *parts)` works while at least `k` of its parts do. All of them run."""

    parts: tuple[Any, ...] = attrs.field(converter=flat)
    k: int

    def __init__(self, k: int, *parts: Any) -> None:
        self.__attrs_init__(parts, k)

    def _needed(self) -> int:
        return int(self.k)

    def _faults(self) -> Iterator[str]:
        counted = self.parts and all(is_count(p.count) for p in self.parts if isinstance(p, Component))
        if not is_whole(self.k) or self.k < 1 or (counted and self.k > width_of(self)):
            shown = "a part" if isinstance(self.k, Component | Block) else repr(self.k)
            most = f"its {width_of(self)} parts" if counted else "the number of its parts"
            yield f"k is {shown}. It comes first, and must be a whole number from 1 to {most}."


@explained
@attrs.frozen(eq=False, init=False, repr=False)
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

    parts: tuple[Any, ...] = attrs.field(converter=flat)
    dormant: Any = attrs.field(converter=as_law)
    switch: float

    def __init__(self, *parts: Any, dormant: Any = None, switch: float = 1.0) -> None:
        self.__attrs_init__(parts, dormant, switch)

    def _faults(self) -> Iterator[str]:
        yield from number_faults("switch", self.switch, "probability")
        if self.dormant is not None:
            yield from (f"dormant: {fault}" for fault in lifetime_faults(self.dormant))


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
    entries = list(given.items() if isinstance(given, Mapping) else given) if is_list(given) else [given]
    causes = []
    for entry in [entries] if any(map(_is_timing, entries)) else entries:
        items = list(flat(entry.values() if isinstance(entry, Mapping) else entry))
        law = next((item for item in items if _is_timing(item)), None)
        cause = CommonCause(as_law(law), tuple(item for item in items if item is not law))
        causes.append(entry if isinstance(entry, CommonCause) else cause)
    return tuple(causes)


@explained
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

    parts: tuple[Any, ...] = attrs.field(converter=flat)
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


def walk(part: Any, opened: Any = Assembly | Block, closed: Any = ()) -> Iterator[Any]:
    """Everything in declared order, each block after its own parts. Only `opened` kinds are entered,
    and no `closed` ones.
    """
    waiting = [(part, False)]
    while waiting:
        item, is_done = waiting.pop()
        if is_done or not isinstance(item, opened) or isinstance(item, closed):
            yield item
        else:
            waiting += [(item, True), *((inner, False) for inner in reversed(item.parts))]


def depth_of(part: Any) -> int:
    """How many blocks deep something is."""
    depth, level = 0, [part]
    while level := [inner for item in level if isinstance(item, Assembly | Block) for inner in item.parts]:
        depth += 1
    return depth


def components_of(part: Any) -> list[Component]:
    """The components in something, in declared order."""
    return [item for item in walk(part) if isinstance(item, Component)]


def width_of(block: Assembly | Block) -> int:
    """The number of parts, counting every copy."""
    return sum(int(part.count) if isinstance(part, Component) else 1 for part in block.parts)


def needed_by(block: Assembly | Block) -> int:
    """How many of its parts must work, for a block in which all of them run."""
    return width_of(block) if isinstance(block, Assembly) else block._needed() or 0


def is_count(count: Any) -> bool:
    """Whether a value can be a number of copies."""
    return is_whole(count) and 1 <= count <= MOST_COPIES


def lifetime_faults(law: Any) -> list[str]:
    """What is wrong with something that stands for the law of a life."""
    return law_faults(law) or ([] if law._end() else [f"{law!r} is always 0. Give a time above 0."])
