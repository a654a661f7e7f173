"""A system as flat tables, which the rules read both in Python and in compiled code.

A *unit* is a small state machine: a copy of a component, a whole `System`, a common cause, a calendar, or a
spare on order. Its states are *modes*. Rows refer to one another by number, and to a run of rows by its
`first_` and `stop_` numbers. -1 stands for none.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence

import attrs

from relgraph.graph.likeness import law_key
from relgraph.laws import Exponential, Law, Uniform
from relgraph.structure import Share

# When a timer runs. From 0 on it is while its unit waits in the standby block so many levels out.
ALWAYS, WITH_CREW, IN_SERVICE, WHILE_RUNNING, NEVER = -1, -2, -3, -4, -5
# What one unit, or a block, can do to another. Each mode has a response to each.
STRIKE, STRIKE_PAST_TESTS, TEST, FULL_TEST, REPLACE, BLOCK_FAILED, BLOCK_RESTORED = range(SIGNALS := 7)
# The kinds of node in the structure function.
LEAF, GATE, STANDBY, DIAGRAM, RULE = range(5)
FIFO, PRIORITY, PREEMPTIVE = range(3)
# What becomes of the age of a timer that an edge stops: it has none that lasts, it is lost, or it is worn.
STOPPED, RENEWED, WORN = range(3)
# The first two laws, which every system has.
UNIFORM, EXPONENTIAL = 0, 1


@attrs.define
class ModeRow:
    """A mode that `needs_repair` waits for a spare and a crew. Its responses are `SIGNALS` links to edges.

    One that `is_delayed` comes before such a mode. It claims the spare already, but no crew. The spare comes
    from `stock`. Any other mode has there the least stock of its machine, which guides the splitting.
    """

    works: int
    needs_repair: int = 0
    first_timer: int = 0
    stop_timer: int = 0
    first_response: int = -1
    cost: float = 0.0
    capacity: float = math.inf
    is_delayed: int = 0
    stock: int = -1


@attrs.define
class TimerRow:
    """Its time is `scale` times a draw from `law`. It is held in a `slot` of its unit.

    `rate` is above 0 for an exponential time. A calendar has a `first_date`, and `varies` says that the
    shares of its edges depend on its age. At the start of a run it has the law `start_law` and `start_age`;
    an age of -1 is a uniform fraction of the time drawn.

    One that `is_lasting` has the same slot in every mode, and may start at an age. If it `wears`, that is a
    virtual age. Its waits are links to what it does while its unit waits in each standby block, from the
    inside out. Beyond those it stops, and without a `first_wait` waiting does not concern it. A dormant life
    that carries on the cumulative hazard of a `life` takes over that one's slot.
    """

    law: int
    slot: int
    runs: int
    first_edge: int
    stop_edge: int
    varies: int = 0
    start_law: int = -1
    start_age: float = 0.0
    scale: float = 1.0
    rate: float = 0.0
    first_date: float = -1.0
    is_lasting: int = 0
    wears: int = 0
    first_wait: int = -1
    stop_wait: int = -1
    life: int = -1
    is_paced: int = 0


@attrs.define
class EdgeRow:
    """One outcome of a timer, or a response. It stops the timers in the slots that are linked as `cleared`.

    Its signals are links of a unit and a signal. `delivers` is the stock that gains a spare, and `rotates`
    the standby block whose duty passes on. The link to a cleared slot says what becomes of its age. One that
    is `WORN` keeps `of_age` of its virtual age, and `of_run` of its run.
    """

    dst: int
    label: int = -1
    first_cleared: int = 0
    stop_cleared: int = 0
    first_signal: int = 0
    stop_signal: int = 0
    delivers: int = -1
    is_counted: int = 0
    share: float = 1.0
    cost: float = 0.0
    of_age: float = 0.0
    of_run: float = 0.0
    rotates: int = -1


@attrs.define
class LinkRow:
    """An entry of a list: a number, and a second one where that is needed."""

    to: int
    detail: int = 0


@attrs.define
class UnitRow:
    """`node` is its leaf, and `seen` the leaf that an `up=` rule sees if a failed switch-over can hide it.

    `part` is its part of the innermost standby block. `rank` is its component's place in declared order.
    `load` is the node of the block whose load it shares. Identical copies are a run of units. If
    `is_numbered`, their timers have places, and the last is the one to be stopped. If `is_distinct`, their
    ages or their turns tell them apart. A run begins by one of its start edges.
    """

    first_mode: int
    stop_mode: int
    first_slot: int
    group: int = -1
    node: int = -1
    seen: int = -1
    part: int = -1
    load: int = -1
    rank: int = 0
    first_copy: int = 0
    stop_copy: int = 0
    is_numbered: int = 0
    is_distinct: int = 0
    is_graph: int = 0
    first_start: int = 0
    stop_start: int = 0


@attrs.define
class NodeRow:
    """A gate works while `needed` of its inputs do, or the reverse if it `is_negated`.

    `owner` is the unit of a leaf, the number of a standby block or of a rule, or a diagram's first level.
    A link to a parent has the node's place among its inputs. `group` is the group whose top it is. Its
    output is the sum of its inputs' if it `adds`, and else their least; or that of the node it `passes` on.
    `exponent` is that of a shared load.
    """

    kind: int
    owner: int = -1
    needed: int = 1
    is_negated: int = 0
    first_input: int = 0
    stop_input: int = 0
    first_parent: int = 0
    stop_parent: int = 0
    group: int = -1
    adds: int = 0
    passes: int = -1
    capacity: float = math.inf
    has_trigger: int = 0
    exponent: float = 0.0


@attrs.define
class LevelRow:
    """A level of a decision diagram. Each of its branches links to one in the next level, by its place there.

    A branch's `to` is taken if the level's input is down, and its `detail` if it works. Past the last level,
    place 1 is up.
    """

    first_branch: int
    stop_branch: int


@attrs.define
class PartRow:
    """A part of a standby block: a run of units. `outer` is the part that holds that block."""

    node: int
    standby: int
    first_unit: int
    stop_unit: int
    outer: int = -1


@attrs.define
class StandbyRow:
    """Inner blocks have lower numbers. `period` is that of its rotation, or 0."""

    node: int
    first_part: int
    stop_part: int
    switch: float
    period: float = 0.0


@attrs.define
class GroupRow:
    """An assembly. Its queue for a crew is number `queue`, and the next has those in repair."""

    crews: int
    discipline: int
    stops: int
    queue: int
    node: int = -1
    first_unit: int = 0
    stop_unit: int = 0
    down_cost: float = 0.0


@attrs.define
class StockRow:
    """Its orders are a run of units, in their first mode while they are not placed."""

    size: int
    queue: int
    first_order: int
    cost: float


@attrs.define
class TriggerRow:
    """Sends its signals to units of a `group` each time that a node fails, or else `when_it_works` again."""

    node: int
    when_it_works: int = 0
    group: int = -1
    first_signal: int = 0
    stop_signal: int = 0


ROWS = {
    "modes": ModeRow,
    "timers": TimerRow,
    "edges": EdgeRow,
    "links": LinkRow,
    "units": UnitRow,
    "nodes": NodeRow,
    "levels": LevelRow,
    "parts": PartRow,
    "standbys": StandbyRow,
    "groups": GroupRow,
    "stocks": StockRow,
    "triggers": TriggerRow,
}


@attrs.frozen
class UnitName:
    """The `family` of its identical copies, and its `number` among them from 1, or 0 if it is alone.

    A unit that `is_count` stands for as many copies as the number of its mode.
    """

    family: str
    number: int = 0
    is_count: bool = False


class Tables:
    """The rows, and what only Python reads: distributions, functions and names. The last node is the top."""

    def __init__(self) -> None:
        self.modes: list[ModeRow] = []
        self.timers: list[TimerRow] = []
        self.edges: list[EdgeRow] = []
        self.links: list[LinkRow] = []
        self.units: list[UnitRow] = []
        self.nodes: list[NodeRow] = []
        self.levels: list[LevelRow] = []
        self.parts: list[PartRow] = []
        self.standbys: list[StandbyRow] = []
        self.groups: list[GroupRow] = []
        self.stocks: list[StockRow] = []
        self.triggers: list[TriggerRow] = []
        self.slots, self.queues, self.top = 0, 0, -1
        self.counts_orders = False
        # By slot, the age at which its first timer starts; and the slots where that is past the timer's end.
        self.present_ages: dict[int, float] = {}
        self.overdue: set[int] = set()
        self.laws: list[Law] = [Uniform(0, 1), Exponential(rate=1)]
        self._law_numbers: dict[Hashable, int] = {}
        self.labels: dict[str, int] = {}
        self.share_functions: dict[int, Share] = {}
        # Each takes whether each input of its node works.
        self.rules: list[Callable[[tuple[int, ...]], bool]] = []
        self.unit_names: list[UnitName] = []
        self.mode_names: list[str] = []
        self.timer_names: list[str] = []
        # The nodes of each block and leaf of the outermost assembly.
        self.nodes_of: dict[object, list[int]] = {}

    def law_number(self, law: Law) -> int:
        """The number of a distribution, which equal ones share."""
        number = self._law_numbers.setdefault(law_key(law), len(self.laws))
        if number == len(self.laws):
            self.laws.append(law)
        return number

    def label_number(self, label: str) -> int:
        """The number of a transition's name."""
        return self.labels.setdefault(label, len(self.labels))

    def linked(self, entries: Iterable[int | tuple[int, int]]) -> tuple[int, int]:
        """Add a list of numbers or of pairs, and give its first and stop numbers."""
        first = len(self.links)
        self.links += [LinkRow(*entry) if isinstance(entry, tuple) else LinkRow(entry) for entry in entries]
        return first, len(self.links)

    def add_trigger(self, node: int, signal: int, units: Sequence[int]) -> None:
        """Have units of one group get `BLOCK_FAILED` or `BLOCK_RESTORED` each time that happens to a node."""
        signals = self.linked((unit, signal) for unit in units)
        row = TriggerRow(node, int(signal == BLOCK_RESTORED), self.units[units[0]].group, *signals)
        self.nodes[node].has_trigger = 1
        self.triggers[-1:] = [row, TriggerRow(-1)]

    @property
    def has_ageing(self) -> bool:
        """Whether any timer is lasting or paced."""
        return any(timer.is_lasting or timer.is_paced for timer in self.timers)

    def response(self, mode: int, signal: int) -> int:
        """The edge by which a mode responds to a signal, or -1."""
        first = self.modes[mode].first_response
        return self.links[first + signal].to if first >= 0 else -1

    def inputs(self, node: int) -> list[int]:
        """The inputs of a node."""
        return [link.to for link in self.links[self.nodes[node].first_input : self.nodes[node].stop_input]]
