"""The encoding of an assembly's state as a row of small integers, and the activities that run in it.

Copies of a component are never told apart. A row has, in order:

- for each component, how many copies have failed;
- for each standby block, the number of the part in service, or the number of its parts if none is;
- if repairs wait and are not broken off, for each component how many copies are in repair;
- under "fifo", the waiting copies in order, each as its component's number plus 1;
- where several equal non-exponential timers can run at once, a slot for each, 1 while it runs. A timer
  keeps its slot, and with it its clock, until it ends. A layout that `counts_copies` has no slots.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.machine import ROLE_ORDER, Role
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import (
    Component,
    Node,
    Recipe,
    components_of,
    deciding,
    inputs_of,
    is_negated,
    needed_by,
    walk,
    width_of,
)
from relgraph.dsl.redundancy import Standby
from relgraph.graph.up_rule import evaluate_up
from relgraph.laws import Law

# 2**64 states are past any limit, so a bound on their number need not grow further.
_MOST_BITS = 64
# With so many rows for each column, a loop over the columns is faster than NumPy's sums along short rows.
_ROWS_FOR_A_LOOP = 32


@attrs.frozen(eq=False)
class Activity:
    """Something that up to `most` copies of `subject` do at once, each for a time drawn from `law`.

    The subject is a component, or the number of a common cause. A dormant life is spent waiting in the
    standby block `depth` levels out from the component.
    """

    role: Role
    subject: int
    law: Law
    most: int
    label: str
    timer_name: str
    depth: int = 0
    is_counted: bool = False

    @property
    def needs_slots(self) -> bool:
        """Whether it can have several timers with ages of their own, which are told apart."""
        return self.most > 1 and not self.is_counted and self.law._rate() is None


def works(part: Node, copies: Callable[[Component], Ints], serving: Callable[[Standby], Bools]) -> Ints:
    """By state, how many copies of a component work, or 1 if a block does."""
    values: dict[Node, Ints] = {}
    standbys = {item for item in walk(part, closed=Standby) if isinstance(item, Standby)}
    blocks = list(deciding(part, standbys))
    uses = Counter[Node](item for block in blocks for item in inputs_of(block))

    def value(item: Node) -> Ints:
        if isinstance(item, Component):
            return copies(item)
        if isinstance(item, Standby):
            return serving(item).astype(int)
        # An array is let go after its last use.
        uses[item] -= 1
        return values[item] if uses[item] > 0 else values.pop(item)

    for block in blocks:
        is_enough = np.asarray(sum(map(value, inputs_of(block)))) >= needed_by(block)
        values[block] = (is_enough ^ is_negated(block)).astype(int)
    return value(part)


class Layout:
    """The state encoding of a plain assembly."""

    def __init__(self, plant: Plant, counts_copies: bool = False) -> None:
        self.plant, self.assembly, self.components = plant, plant.assembly, plant.components
        self.counts_copies, assembly = counts_copies, plant.assembly
        self.number = {component: c for c, component in enumerate(self.components)}
        self.names = [component.name for component in self.components]
        self.counts = np.array([component.count for component in self.components], dtype=np.int64)
        assert plant.plain_components is not None
        self.plain = plant.plain_components
        self.repaired = np.flatnonzero([plain.repair is not None for plain in self.plain])
        self.standbys = plant.standbys
        # For each component, the standby blocks around it from the inside out, and the part that it is in.
        self.enclosing_standbys: list[list[tuple[int, int]]] = [[] for _ in self.components]
        for s, standby in enumerate(self.standbys):
            for p, part in enumerate(standby.parts):
                for component in components_of(part):
                    self.enclosing_standbys[self.number[component]].append((s, p))
        self.crews = plant.crews
        most_waiting = int(self.counts[self.repaired].sum()) - (self.crews or 0)
        ordered = self.crews is not None and len(self.repaired) > 1
        self.discipline = assembly.discipline if ordered else "preemptive"
        self.width = 0
        self.failed = self._columns(len(self.components))
        self.serving = self._columns(len(self.standbys))
        self.busy = self._columns(0 if self.discipline == "preemptive" else len(self.repaired))
        self.queue = self._columns(most_waiting if self.discipline == "fifo" else 0)
        self.targets = [cause.targets for cause in plant.causes]
        self.activities = [
            attrs.evolve(a, law=plant.stretched(a.label, a.law), is_counted=counts_copies)
            for a in self._activities()
        ]
        self.slots = {
            a: self._columns(a.most)
            for a in self.activities
            if a.needs_slots and not self.complementary_life(a)
        }
        # The smallest signed type that holds every count and number, with one to spare.
        self.dtype = np.min_scalar_type(-2 - max(int(self.counts.max()), len(self.components)))

    def __reduce__(self) -> Recipe:
        # Blocks are told apart by identity, which a pickle does not keep for those inside another.
        return Layout, (self.plant, self.counts_copies)

    def _columns(self, count: int) -> slice:
        self.width += count
        return slice(self.width - count, self.width)

    def _activities(self) -> Iterator[Activity]:
        """All lives, then all repairs, then the rest."""
        running = [1 if self.is_pool(c) else int(count) for c, count in enumerate(self.counts)]
        timers = [
            (c, timer) for c, machine in enumerate(self.plant.machines.values()) for timer in machine.timers
        ]
        for c, timer in sorted(timers, key=lambda pair: ROLE_ORDER[pair[1].role]):
            count, depth = int(self.counts[c]), max(timer.runs, 0)
            most = {
                Role.FAILURE: running[c],
                Role.REPAIR: min(count, self.crews or count),
                Role.DORMANT_FAILURE: running[c] if depth else count,
            }
            yield Activity(timer.role, c, timer.law, most[timer.role], timer.label, timer.name, depth)
        for k, cause in enumerate(self.plant.causes):
            yield Activity(Role.COMMON_CAUSE, k, cause.law, 1, cause.label, cause.label)

    def is_pool(self, c: int) -> bool:
        """Whether a component is itself a part of a standby block, so that one copy serves at a time."""
        return any(self.standbys[s].parts[p] is self.components[c] for s, p in self.enclosing_standbys[c])

    def complementary_life(self, activity: Activity) -> Activity | None:
        """For a repair that starts whenever a life ends, that life, in whose free slots it runs."""
        if activity.role is not Role.REPAIR or self.crews or self.enclosing_standbys[activity.subject]:
            return None
        life = self.activities[activity.subject]
        return life if life.needs_slots else None

    def clock(self, activity: Activity, slot: int = 0) -> str:
        """The name of one timer."""
        if activity.role is Role.COMMON_CAUSE:
            return activity.timer_name
        number = f" {slot + 1}" if activity.needs_slots else ""
        return f"{activity.timer_name}{number} of {self.names[activity.subject]}"

    @cached_property
    def least_states(self) -> int:
        """A lower bound on the number of states, which is exact if rows hold nothing but counts."""
        outermost = {blocks[-1][0] for blocks in self.enclosing_standbys if blocks}
        factors = [width_of(self.standbys[s]) + 1 for s in outermost]
        factors += [
            1 << min(life.most, _MOST_BITS) if life.needs_slots else life.most + 1
            for life, blocks in zip(self.activities, self.enclosing_standbys, strict=False)
            if not blocks
        ]
        return max(
            [math.prod(factors), *(1 << min(activity.most - 1, _MOST_BITS) for activity in self.slots)]
        )

    def occupancy(self, rows: Ints) -> Ints:
        """How many copies are at each activity, with a row for each state."""
        size, repaired = len(self.components), self.repaired
        result = np.ones((len(rows), len(self.activities)), dtype=self.dtype)
        result[:, :size] = self.counts.astype(self.dtype) - rows[:, self.failed]
        if self.discipline == "preemptive":
            in_repair = served(rows[:, repaired], self.crews) if self.crews else rows[:, repaired]
        else:
            in_repair = rows[:, self.busy]
        column = size + len(repaired)
        result[:, size:column] = in_repair
        for c, enclosing_standbys in enumerate(self.enclosing_standbys):
            for s, p in enclosing_standbys:
                standby, present = self.standbys[s], result[:, c]
                alone = standby.parts[p] is self.components[c]
                in_service = (rows[:, self.serving.start + s] == p) * (1 if alone else present)
                if standby.dormant is not None:
                    result[:, column] = present - in_service
                    column += 1
                result[:, c] = in_service
        return result

    def part_works(self, part: Node, rows: Ints) -> Bools:
        """Whether a block works, or a component has a copy that does."""

        def copies(component: Component) -> Ints:
            return np.asarray(self.counts[self.number[component]] - rows[:, self.number[component]])

        def serving(standby: Standby) -> Bools:
            return np.asarray(rows[:, self.serving.start + self.standbys.index(standby)] < len(standby.parts))

        return np.asarray(works(part, copies, serving) > 0)

    def working(self, rows: Ints) -> Ints:
        """How many copies of each component work. Spares do, unless a switch-over to them has failed."""
        working = self.counts.astype(self.dtype) - rows[:, self.failed]
        for s, standby in enumerate(self.standbys):
            idle = rows[:, self.serving.start + s] == len(standby.parts)
            for part in standby.parts if standby.switch < 1 else ():
                inside = [self.number[component] for component in components_of(part)]
                working[np.ix_(idle & self.part_works(part, rows), inside)] = 0
        return working

    def up(self, rows: Ints) -> Bools:
        """Whether the system works."""
        if self.assembly.up is None:
            return self.part_works(self.assembly, rows)
        return evaluate_up(self.assembly.up, self.names, self.working(rows))


def served(waiting: Ints, crews: int | Ints) -> Ints:
    """How many of each column get one of `crews`, when earlier columns go first."""
    if len(waiting) > _ROWS_FOR_A_LOOP * waiting.shape[1]:
        taken = np.empty(waiting.shape[::-1], dtype=np.int64)
        free = np.broadcast_to(crews, (len(waiting), 1))[:, 0].astype(np.int64)
        for column, row in zip(waiting.T, taken, strict=True):
            free -= np.minimum(column, free, out=row)
        return taken.T
    taken = np.minimum(np.cumsum(waiting, axis=1), crews)
    taken[:, 1:] -= taken[:, :-1].copy()
    return np.asarray(taken)
