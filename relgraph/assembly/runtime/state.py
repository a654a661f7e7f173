"""The state that the rules work on, and what they ask of whoever runs them."""

from collections.abc import MutableSequence, Sequence
from typing import TypeAlias

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.tables import Tables

Wholes: TypeAlias = MutableSequence[int]
Reals: TypeAlias = MutableSequence[float]

# The status of a slot.
IDLE, RUNNING, PAUSED = range(3)
# In place of a status that a timer wants: it has no say in its slot.
LEFT_ALONE = -1
# Whether a slot's timer is still the first, which has a present age; and whether that is past its end.
NOT_FIRST, FIRST, OVERDUE = range(3)
# The stage of a unit's repair.
NO_REPAIR, AWAITING_SPARE, AWAITING_CREW, IN_REPAIR = range(4)


class Tally:
    """What the present event has brought, and how much of its work is left."""

    cost: float
    cost_rate: float  # of the whole state
    firings: int  # of counted edges
    stale: int  # how many units wait in the array of that name
    stopped: int  # likewise, slots
    shaken: int  # likewise, standby blocks
    has_news: int  # whether a node with a trigger has changed


class Runtime:
    """The rows of the tables, the arrays of one state, and the timers, which a subclass provides."""

    run: Tally

    modes: Sequence[t.ModeRow]
    timers: Sequence[t.TimerRow]
    edges: Sequence[t.EdgeRow]
    links: Sequence[t.LinkRow]
    units: Sequence[t.UnitRow]
    nodes: Sequence[t.NodeRow]
    levels: Sequence[t.LevelRow]
    parts: Sequence[t.PartRow]
    standbys: Sequence[t.StandbyRow]
    groups: Sequence[t.GroupRow]
    stocks: Sequence[t.StockRow]
    triggers: Sequence[t.TriggerRow]

    mode: Wholes  # by unit
    stage: Wholes  # by unit: that of its repair
    duty: Wholes  # by unit: IN_SERVICE, or how many standby blocks out it waits
    place: Wholes  # by unit: its place among numbered copies, or -1
    behind: Wholes  # by unit: the next in its queue, or -1
    key: Wholes  # by unit: its urgency in its queue
    status: Wholes  # by slot
    is_first: Wholes  # by slot, where any timer is lasting: NOT_FIRST, FIRST or OVERDUE
    works: Wholes  # by node
    working_inputs: Wholes  # by node. For a standby block, its parts in service
    path: Wholes  # by level of a diagram: the branch that the present state takes
    serving: Wholes  # by part of a standby block
    head: Wholes  # by queue
    tail: Wholes  # by queue
    free_crews: Wholes  # by group
    is_down: Wholes  # by group
    on_hand: Wholes  # by stock
    told: Wholes  # by trigger: whether its node worked when its signals were last sent

    # The work that is left within an event. Between events the flags are 0.
    stale: Wholes  # units whose timers must be looked at
    is_stale: Wholes
    stopped: Wholes  # slots that may have become empty
    changed: Wholes  # nodes whose parents have yet to hear
    steps: Wholes  # for each of those, 1 if it came up and -1 if it went down
    shaken: Wholes  # standby blocks in which a part has changed
    is_shaken: Wholes
    was_repaired: Wholes  # by part
    flow: Reals  # by node: its output

    def start_timer(self, slot: int, unit: int, timer: int) -> None:
        """A slot gets a new timer."""
        raise NotImplementedError

    def hold_timer(self, slot: int) -> None:
        """A timer pauses."""

    def resume_timer(self, slot: int) -> None:
        """A paused timer runs again."""

    def carry_timer(self, slot: int, timer: int) -> None:
        """A clock that runs on, or is paused, now belongs to this timer, whose outcomes may differ.

        If the distribution differs too, a lasting timer keeps its cumulative hazard.
        """

    def drop_timer(self, slot: int) -> None:
        """A slot is empty."""

    def keep_age(self, slot: int, of_age: float, of_run: float) -> None:
        """A lasting timer is to stop. The next starts at these shares of its starting age and its run."""
        raise NotImplementedError

    def set_pace(self, unit: int, pace: float) -> None:
        """From now on, a unit's paced timers age so many times as fast as time passes."""

    def switch_succeeds(self, standby: int) -> bool:
        """Whether a switch-over works."""
        raise NotImplementedError

    def rule_holds(self, node: int) -> bool:
        """The verdict of an `up=` rule that has no diagram."""
        raise NotImplementedError


def state_sizes(tables: Tables) -> dict[str, int]:
    """The length of each array that makes up a state."""
    return {
        **dict.fromkeys(["mode", "stage", "duty", "place", "behind", "key"], len(tables.units)),
        "status": tables.slots,
        "is_first": tables.slots * tables.has_ageing,
        **dict.fromkeys(["works", "working_inputs"], len(tables.nodes)),
        "path": len(tables.levels),
        "serving": len(tables.parts),
        **dict.fromkeys(["head", "tail"], tables.queues),
        **dict.fromkeys(["free_crews", "is_down"], len(tables.groups)),
        "on_hand": len(tables.stocks),
        "told": len(tables.triggers),
    }


def scratch_sizes(tables: Tables) -> dict[str, int]:
    """The length of each array of work within an event."""
    links_up = sum(node.stop_parent - node.first_parent for node in tables.nodes)
    return {
        **dict.fromkeys(["stale", "is_stale"], len(tables.units)),
        "stopped": 2 * tables.slots,
        # Under a negation, a node may turn several times before the change has reached the top.
        **dict.fromkeys(["changed", "steps"], 4 * (links_up + 1)),
        **dict.fromkeys(["shaken", "is_shaken"], len(tables.standbys)),
        "was_repaired": len(tables.parts),
    }


def mark(p: Runtime, unit: int) -> None:
    """Note that a unit's timers must be looked at."""
    if not p.is_stale[unit]:
        p.is_stale[unit] = 1
        p.stale[p.run.stale] = unit
        p.run.stale += 1
