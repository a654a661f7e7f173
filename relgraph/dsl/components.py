"""Components, the blocks that arrange them, and the assembly that adds crews and common causes.

Like all declarations these only record what was written; `compile` checks them.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias, TypeGuard, cast

import attrs

from relgraph._support.spellings import explained
from relgraph._support.validation import is_number, is_whole
from relgraph.dsl.declarations import GeometricRenewal
from relgraph.dsl.failure_modes import Ages, FailureMode, age_field, modes_field
from relgraph.dsl.flattening import flat, is_list
from relgraph.dsl.imperfect_repair import Kijima, MinimalRepair
from relgraph.dsl.policies import AgeReplacement, BetaFactor, BlockReplacement, ProofTest, Stock
from relgraph.dsl.system import System
from relgraph.laws import Law, LawLike, as_law, law_faults
from relgraph.laws.foreign import optional_law_field

# The default limit, which stops a state space that explodes before it fills the memory.
MAX_STATES = 2_000_000
# Counts are held in floats too, which are exact up to here.
MOST_COPIES = 10**15

# What `pickle` asks of an object: a function that makes it, and the arguments.
Recipe: TypeAlias = tuple[Callable[..., object], tuple[object, ...]]
Parts: TypeAlias = "AssemblyPart | Assembly | System | type[System] | Iterable[Parts]"
# A distribution beside the parts or names that fail together, in either order; or several such pairs.
CommonCauses: TypeAlias = "BetaFactor | Iterable[LawLike | AssemblyPart | str | CommonCause | CommonCauses]"


class AssemblyPart:
    """A component or a block. With this base, a type checker accepts a list that holds both."""

    __slots__ = ()


class Leaf(AssemblyPart):
    """A part with a name, whose `count` copies are each a part of the block that holds it."""

    __slots__ = ()
    name: str
    count: int
    capacity: float | None


@explained
@attrs.frozen(eq=False, repr=False)
class Component(Leaf):
    """A part that works until it fails, and is as good as new after a repair.

    Parameters
    ----------
    name
        It appears in the names of states and transitions.
    life
        The distribution of the time to failure: a `Law`, or a continuous distribution of `scipy.stats`.
    modes
        In place of `life`, a `FailureMode` for each way in which it fails.
    repair
        The distribution of the time to repair. Without one, a failure is permanent.
    count
        The number of identical copies. Each is a part of the block that holds the component.
    cost
        The cost of each failure of a copy.
    renewal
        Makes repairs imperfect: `Kijima`, `MinimalRepair`, or a `GeometricRenewal`, under which each copy
        ages as a two-state `System` does.
    maintenance
        An `AgeReplacement` or a `BlockReplacement`.
    test
        A `ProofTest`, for failures that are hidden until one finds them.
    spares
        The `Stock` that each repair draws on.
    capacity
        The output of a copy while it runs. Without one, the component does not limit the output.
    delay
        The distribution of the time from a known failure until work can begin. It takes no crew, and the
        spare is claimed at its start.
    age
        The running age at time 0: a number, a list with one for each copy, or a mapping from failure mode to
        age, with 0 for the rest. The first life is conditional on it, and an `AgeReplacement` counts from it.

    Examples
    --------
    >>> import relgraph as rg
    >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
    >>> round(rg.compile(pump).availability(), 6)  # 90 / (90 + 10)
    0.9
    >>> old = rg.Component("belt", life=rg.Uniform(0, 100), age=60)
    >>> round(rg.compile(old).mttf(), 6)
    20.0
    """

    name: str
    life: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    modes: tuple[FailureMode, ...] | None = attrs.field(default=None, kw_only=True, converter=modes_field)
    repair: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    count: int = attrs.field(default=1, kw_only=True)
    cost: float = attrs.field(default=0, kw_only=True)
    renewal: GeometricRenewal | Kijima | MinimalRepair | None = attrs.field(default=None, kw_only=True)
    maintenance: AgeReplacement | BlockReplacement | None = attrs.field(default=None, kw_only=True)
    test: ProofTest | None = attrs.field(default=None, kw_only=True)
    spares: Stock | None = attrs.field(default=None, kw_only=True)
    capacity: float | None = attrs.field(default=None, kw_only=True)
    delay: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    age: Ages | None = attrs.field(default=None, kw_only=True, converter=age_field)

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in attrs.fields(type(self))}
        shown = {name: value for name, value in given.items() if value is not None or name in _ALWAYS_SHOWN}
        return f"Component({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


_ALWAYS_SHOWN = ("name", "repair")
# The options of blocks that are shown only if they were given.
_SELDOM_GIVEN = ("name", "keeps_age", "rotate")


@explained
@attrs.frozen(eq=False)
class Subsystem(Leaf):
    """A system as one part of a larger one. It works while it is up, and runs independently of the rest.

    Parameters
    ----------
    name
        It appears in the names of states and transitions.
    source
        A `System`, an `Assembly`, a block, or the result of `explore`. An assembly keeps its own crews.
        Its parts cannot also be outside it. Subsystems of one source are independent copies.
    count
        The number of identical, independent copies.
    capacity
        The most that a copy delivers while it is up. Its own parts or states may limit that further.

    Examples
    --------
    >>> import relgraph as rg
    >>> pumps = rg.Component("pump", life=rg.Exponential(rate=1), repair=rg.Exponential(rate=4), count=2)
    >>> station = rg.Assembly(rg.Parallel(pumps), crews=1)  # It is up 12 / 13 of the time.
    >>> round(rg.compile(rg.Series(rg.Subsystem("station", station, count=2))).availability(), 6)
    0.852071
    """

    name: str
    source: object
    count: int = attrs.field(default=1, kw_only=True)
    capacity: float | None = attrs.field(default=None, kw_only=True)


class Wrapped(Subsystem):
    """An assembly or a `System` that was given bare. Its name is numbered where another part has it too."""

    __slots__ = ()


def is_system(item: object) -> TypeGuard[System | type[System]]:
    """Whether something is a `System`, as an instance or as a class."""
    return isinstance(item, System) or (isinstance(item, type) and issubclass(item, System))


def as_parts(items: object) -> tuple[Leaf | Block, ...]:
    """The leaves of nested lists, with each bare assembly or `System` as a subsystem."""

    def wrapped(item: object) -> Leaf | Block:
        if isinstance(item, Assembly):
            return Wrapped(item.name or "subsystem", item)
        if is_system(item):
            return Wrapped(item._system_name or "subsystem", item)
        # Whatever is no part is kept, for `compile` to report.
        return cast(Leaf, item)

    return tuple(map(wrapped, flat(items)))


class Block(AssemblyPart):
    """Components and other blocks, of which some must work. A part may be in several blocks.

    A loop can nest blocks deeper than Python recurses, so nothing that reads them is recursive.
    """

    __slots__ = ()
    parts: tuple[Leaf | Block, ...]
    name: str | None
    # Whether it works just when it would otherwise not, and whether its inputs' outputs add up.
    _is_negated: ClassVar[bool] = False
    _adds: ClassVar[bool] = True

    def _needed(self) -> int | None:
        """How many of its inputs must work, if all of them run. None for a block with a state of its own."""
        return None

    def _logic(self) -> Block | None:
        """The block over its parts that says whether it works, if that is no count of them."""
        return None

    def _faults(self) -> Iterator[str]:
        """What is wrong with its own options."""
        return iter(())

    def __repr__(self) -> str:
        pieces, shown = list[str](), set[Block]()
        waiting: list[Block | str] = [self]
        while waiting:
            if isinstance(item := waiting.pop(), str):
                pieces.append(item)
                continue
            if item in shown:
                pieces.append(f"{type(item).__name__}(...)")
                continue
            shown.add(item)
            options = "".join(
                f", {name}={value!r}"
                for name, value in _options(item).items()
                if name[0] != "_" and not (value is None and name in _SELDOM_GIVEN)
            )
            pieces.append(f"{type(item).__name__}(parts=(")
            waiting.append(f"{',' if len(item.parts) == 1 else ''}){options})")
            for place, part in reversed(list(enumerate(item.parts))):
                waiting += [part if isinstance(part, Block) else repr(part), ", " if place else ""]
        return "".join(pieces)

    def __reduce__(self) -> Recipe:
        return _flattened(self)


def _options(block: Assembly | Block) -> dict[str, object]:
    """All its fields but the parts."""
    kind: type = type(block)
    names = [field.name for field in attrs.fields(kind) if field.name != "parts"]
    fields = {name: getattr(block, name) for name in names} | getattr(block, "__dict__", {})
    # What is worked out on demand is not kept.
    return fields | ({"_known": {}} if "_known" in fields else {})


class _BlockStep(NamedTuple):
    """A block in a pickle. Its `parts` are the numbers of earlier steps."""

    kind: type
    parts: list[int]
    options: dict[str, object]


def _flattened(whole: Assembly | Block) -> Recipe:
    """Pickle a step for each leaf and each block, so that no depth of blocks makes `pickle` recurse."""
    return _rebuilt, (_steps(whole),)


def _steps(whole: Assembly | Block) -> list[object]:
    items = list(walk(whole))
    numbers = {id(item): number for number, item in enumerate(items)}
    return [
        _BlockStep(type(item), [numbers[id(part)] for part in item.parts], _options(item))
        if isinstance(item, Assembly | Block)
        else item
        for item in items
    ]


def _rebuilt(steps: list[object]) -> object:
    made: list[object] = []
    for step in steps:
        if not isinstance(step, _BlockStep):
            made.append(step)
            continue
        block: object = object.__new__(step.kind)
        for name, value in {"parts": tuple(made[k] for k in step.parts), **step.options}.items():
            object.__setattr__(block, name, value)
        made.append(block)
    return made[-1]


@attrs.frozen(eq=False, init=False, repr=False)
class _Plain(Block):
    parts: tuple[Leaf | Block, ...] = attrs.field(converter=as_parts)
    name: str | None

    def __init__(self, *parts: Parts, name: str | None = None) -> None:
        self.__attrs_init__(parts, name)


@explained
class Series(_Plain):
    """A block that works while all of its parts do.

    Parameters
    ----------
    *parts
        Components, blocks, or lists of them. Each copy of a component counts as a part.
    name
        A name for pictures and totals.

    Examples
    --------
    >>> import relgraph as rg
    >>> pump = rg.Component("pump", life=rg.Exponential(rate=0.03))
    >>> valve = rg.Component("valve", life=rg.Exponential(rate=0.01))
    >>> round(rg.compile(rg.Series(pump, valve)).mttf(), 4)  # 1 / (0.03 + 0.01)
    25.0
    """

    __slots__ = ()
    _adds: ClassVar[bool] = False

    def _needed(self) -> int:
        return width_of(self)


@explained
class Parallel(_Plain):
    """A block that works while any of its parts does. All of them run.

    Parameters
    ----------
    *parts
        Components, blocks, or lists of them. Each copy of a component counts as a part.
    name
        A name for pictures and totals.

    Examples
    --------
    >>> import relgraph as rg
    >>> pumps = rg.Component("pump", life=rg.Exponential(mean=100), count=2)
    >>> round(rg.compile(rg.Parallel(pumps)).mttf(), 4)  # 100 / 2 + 100
    150.0
    """

    __slots__ = ()

    def _needed(self) -> int:
        return 1


@explained
@attrs.frozen(eq=False, init=False, repr=False)
class KOutOfN(Block):
    """A block that works while at least `k` of its parts do. All of them run.

    Parameters
    ----------
    k
        How many parts must work.
    *parts
        Components, blocks, or lists of them. Each copy of a component counts as a part.
    name
        A name for pictures and totals.

    Examples
    --------
    >>> import relgraph as rg
    >>> sensors = rg.Component("sensor", life=rg.Exponential(mean=60), count=3)
    >>> round(rg.compile(rg.KOutOfN(2, sensors)).mttf(), 4)  # 60 / 3 + 60 / 2
    50.0
    """

    parts: tuple[Leaf | Block, ...] = attrs.field(converter=as_parts)
    k: int
    name: str | None

    def __init__(self, k: int, *parts: Parts, name: str | None = None) -> None:
        self.__attrs_init__(parts, k, name)

    def _needed(self) -> int:
        return int(self.k)

    def _faults(self) -> Iterator[str]:
        return k_faults(self, self.k, "parts")


class Ordered(_Plain):
    """Parts in the order in which they get a crew, and last a block over some of them, which must work."""

    __slots__ = ()

    def _needed(self) -> int:
        return 1

    def _logic(self) -> Block:
        return cast(Block, self.parts[-1])


@attrs.frozen(eq=False)
class CommonCause:
    """An event, recurring after times drawn from `law`, that fails every copy of `targets`."""

    law: Law
    targets: tuple[AssemblyPart | str, ...]


DeclaredCause: TypeAlias = CommonCause | BetaFactor


def _is_timing(item: object) -> bool:
    return isinstance(as_law(item), Law) or is_number(item)


def _common_causes(given: object) -> tuple[DeclaredCause, ...]:
    """Each cause is a law beside its targets, in any order. One may be given alone, or all in a mapping."""
    if given is None:
        return ()
    entries = list(given.items() if isinstance(given, Mapping) else given) if is_list(given) else [given]
    causes: list[DeclaredCause] = []
    for entry in [entries] if any(map(_is_timing, entries)) else entries:
        items = list(flat(entry.values() if isinstance(entry, Mapping) else entry))
        law = next((item for item in items if _is_timing(item)), None)
        # Whatever is no part and no name is kept, for `compile` to report.
        targets = tuple(cast(str, item) for item in items if item is not law)
        cause = CommonCause(as_law(law), targets)
        causes.append(entry if isinstance(entry, CommonCause | BetaFactor) else cause)
    return tuple(causes)


@explained
@attrs.frozen(eq=False, init=False)
class Assembly:
    """A system of components, with its repair crews and common causes of failure.

    It works while all of `parts` do, unless `up` says otherwise.

    Parameters
    ----------
    *parts
        Components, blocks, or lists of them. Each copy of a component counts as a part.
    up
        A function that says whether the system works, given a mapping from each component's name to how many
        of its copies work. It may be called with arrays.
    crews
        How many repairs can go on at once. By default every repair starts at once.
    discipline
        Which component is repaired next. "fifo": the longest waiting. "priority": the first in declared
        order. "preemptive": the same, but a crew also breaks off a repair, which later starts anew.
    common_cause
        Pairs of a distribution and the components, blocks or names that fail together at intervals drawn from
        it; or `BetaFactor` declarations.
    down_cost
        The cost per unit of time that the system is down.
    name, time_unit
        Labels for results and diagrams.
    max_states
        The most states to list. A larger assembly is solved in parts, or simulated.
    stop_when_down
        Whether lives pause while the system is down, so that nothing else fails. Repairs and calendars go on.
    demand
        The output that is wanted, where parts have capacities. By default it is that of a new system.

    Examples
    --------
    >>> import relgraph as rg
    >>> pumps = rg.Component("pump", life=rg.Exponential(rate=1), repair=rg.Exponential(rate=4), count=2)
    >>> model = rg.compile(rg.Assembly(rg.Parallel(pumps), crews=1))
    >>> round(model.unavailability(), 4)  # 0, 1 and 2 pumps are down in the ratio 8 : 4 : 1.
    0.0769
    """

    parts: tuple[Leaf | Block, ...] = attrs.field(converter=as_parts)
    up: Callable[[Mapping[str, Any]], Any] | None
    crews: int | None
    discipline: str
    common_cause: tuple[DeclaredCause, ...] = attrs.field(converter=_common_causes)
    down_cost: float
    name: str | None
    time_unit: str | None
    max_states: int
    stop_when_down: bool
    demand: float | None

    def __init__(
        self,
        *parts: Parts,
        up: Callable[[Mapping[str, Any]], Any] | None = None,
        crews: int | None = None,
        discipline: Literal["fifo", "priority", "preemptive"] = "fifo",
        common_cause: CommonCauses | None = (),
        down_cost: float = 0,
        name: str | None = None,
        time_unit: str | None = None,
        max_states: int = MAX_STATES,
        stop_when_down: bool = False,
        demand: float | None = None,
    ) -> None:
        self.__attrs_init__(
            parts,
            up,
            crews,
            discipline,
            common_cause,
            down_cost,
            name,
            time_unit,
            max_states,
            stop_when_down,
            demand,
        )

    def __reduce__(self) -> Recipe:
        return _flattened(self)


# Anything in an assembly, or the assembly itself.
Node: TypeAlias = Leaf | Block | Assembly


def walk(
    part: object, closed: type[Block] | tuple[type[Block], ...] = (), with_logic: bool = False
) -> Iterator[Node]:
    """Everything once, in declared order, each block after its own parts. No `closed` kinds are entered.

    `with_logic` adds the blocks that say how a network's parts combine.
    """
    waiting, seen = [(cast(Node, part), False)], set()
    while waiting:
        item, is_done = waiting.pop()
        if not is_done:
            if id(item) in seen:
                continue
            seen.add(id(item))
        if is_done or not isinstance(item, (Assembly, Block)) or isinstance(item, closed):
            yield item
        else:
            below = (*item.parts, *inputs_of(item)) if with_logic else item.parts
            waiting.append((item, True))
            waiting += [(inner, False) for inner in reversed(below)]


def inputs_of(block: Assembly | Block) -> Sequence[Leaf | Block]:
    """The parts whose working copies a block counts."""
    logic = block._logic() if isinstance(block, Block) else None
    return block.parts if logic is None else [logic]


def deciding(whole: Node, given: Container[Node] = ()) -> Iterator[Assembly | Block]:
    """The blocks that decide whether something works, each after its inputs, down to the parts `given`."""
    waiting, seen = [(whole, False)], set()
    while waiting:
        item, is_done = waiting.pop()
        if not isinstance(item, (Assembly, Block)):
            continue
        if is_done:
            yield item
        elif item not in seen and item not in given:
            seen.add(item)
            waiting.append((item, True))
            waiting += [(inner, False) for inner in reversed(inputs_of(item))]


def is_negated(block: Assembly | Block) -> bool:
    """Whether a block works just when too few of its inputs do."""
    return isinstance(block, Block) and block._is_negated


def adds_outputs(block: Assembly | Block) -> bool:
    """Whether a block's inputs work side by side, so that their outputs add up. A series takes the least."""
    return isinstance(block, Block) and block._adds


def components_of(part: Node) -> list[Component]:
    """The components in something, in declared order."""
    return [item for item in walk(part) if isinstance(item, Component)]


def leaves_of(part: object) -> list[Leaf]:
    """The components and subsystems in something, in declared order. Subsystems are not opened."""
    return [item for item in walk(part) if isinstance(item, Leaf)]


def with_parts(assembly: Assembly, parts: Parts, **changes: object) -> Assembly:
    """An assembly with other parts, and perhaps other options."""
    return Assembly(parts, **_options(assembly) | changes)  # type: ignore[arg-type]


def with_blocks(assembly: Assembly, others: Mapping[Block, Block]) -> Assembly:
    """An assembly in which some blocks give way to others over the same parts."""
    steps = _steps(assembly)
    for place, (item, step) in enumerate(zip(walk(assembly), steps, strict=True)):
        if isinstance(item, Block) and item in others and isinstance(step, _BlockStep):
            steps[place] = step._replace(kind=type(others[item]), options=_options(others[item]))
    return cast(Assembly, _rebuilt(steps))


def width_of(block: Assembly | Block) -> int:
    """The number of inputs, counting every copy."""
    return sum(int(part.count) if isinstance(part, Leaf) else 1 for part in inputs_of(block))


def k_faults(block: Block, k: int, inputs: str) -> Iterator[str]:
    """What is wrong with the k of "k out of n"."""
    counted = block.parts and all(is_count(p.count) for p in block.parts if isinstance(p, Leaf))
    if not is_whole(k) or k < 1 or (counted and k > width_of(block)):
        shown = "a part" if isinstance(k, AssemblyPart) else repr(k)
        most = f"its {width_of(block)} {inputs}" if counted else f"the number of its {inputs}"
        yield f"k is {shown}. It comes first, and must be a whole number from 1 to {most}."


def copies_faults(parts: Iterable[AssemblyPart]) -> Iterator[str]:
    """For places that take one part, and so cannot say how several copies combine."""
    for part in parts:
        if isinstance(part, Leaf) and is_count(part.count) and part.count > 1:
            yield (
                f"{part.name!r} has {part.count} copies, where there is room for one part. Say how they "
                "combine, as in Parallel(part) or Series(part)."
            )


def needed_by(block: Assembly | Block) -> int:
    """How many of its parts must work, for a block in which all of them run."""
    return width_of(block) if isinstance(block, Assembly) else block._needed() or 0


def is_count(count: int) -> bool:
    """Whether a value can be a number of copies."""
    return is_whole(count) and 1 <= count <= MOST_COPIES


def lifetime_faults(law: Law) -> list[str]:
    """What is wrong with something that stands for the law of a life."""
    return law_faults(law) or ([] if law._end() else [f"{law!r} is always 0. Give a time above 0."])
