"""What can happen in many states of an assembly at once, and the states that follow."""

from collections.abc import Iterator

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.assembly.machine import Role
from relgraph.assembly.states.vectorised.layout import Activity, Layout, served


@attrs.frozen(eq=False)
class Event:
    """The end of an activity.

    If the activity has slots, this is the end of the timer in `column`, which then holds `slot_after`.
    """

    activity: Activity
    clock: str
    column: int = -1
    slot_after: int = 0


@attrs.frozen(eq=False)
class Jumps:
    """Jump k leads from row `src[k]` to the state `rows[k]`, when event `event[k]` happens.

    `weight[k]` is the number of copies that it may happen to, times the chance of this outcome. Jumps are
    ordered by source and then by event.
    """

    src: Ints
    event: Ints
    weight: Floats
    rows: Ints


class Events:
    """The events of a layout, as `all`, and their effects."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.all = list(self._events())
        activities = [event.activity for event in self.all]
        self._place = {activity: a for a, activity in enumerate(layout.activities)}
        self._activity = np.array([self._place[activity] for activity in activities])
        self._component = np.array([0 if a.role is Role.COMMON_CAUSE else a.subject for a in activities])
        self._step = np.array(
            [{Role.REPAIR: -1, Role.COMMON_CAUSE: 0}.get(a.role, 1) for a in activities], layout.dtype
        )
        self._column = np.array([event.column for event in self.all])
        self._slot_after = np.array([event.slot_after for event in self.all], dtype=layout.dtype)
        self._instant = np.flatnonzero([activity.law._end() == 0 for activity in activities])
        self._causes = [(e, a) for e, a in enumerate(activities) if a.role is Role.COMMON_CAUSE]
        self._ends_service = np.array([self._service_ended_by(activity) for activity in activities])
        # For each standby block and event, the part in which that event is a repair, or -1.
        self._repaired_part = np.full((len(layout.standbys), len(self.all)), -1)
        for e, activity in enumerate(activities):
            for s, p in layout.enclosing_standbys[activity.subject] if activity.role is Role.REPAIR else ():
                self._repaired_part[s, e] = p

    def _events(self) -> Iterator[Event]:
        layout = self.layout
        for activity in layout.activities:
            if not activity.needs_slots:
                yield Event(activity, layout.clock(activity))
                continue
            complementary_life = layout.complementary_life(activity)
            first = layout.slots[complementary_life or activity].start
            for slot in range(activity.most):
                yield Event(
                    activity, layout.clock(activity, slot), first + slot, 1 if complementary_life else 0
                )

    def _service_ended_by(self, activity: Activity) -> int:
        """The standby block whose serving copy this activity ends, though other copies may work; or -1."""
        # A copy that waits in an outer block is still the one that serves in its own.
        in_service = activity.role is Role.FAILURE or activity.depth > 0
        if in_service and self.layout.is_pool(activity.subject):
            return self.layout.enclosing_standbys[activity.subject][0][0]
        return -1

    def first_row(self) -> Ints:
        """The state in which everything is new, as the only row."""
        rows = np.zeros((1, self.layout.width), dtype=self.layout.dtype)
        self._fill_slots(rows)
        return rows

    def jumps(self, rows: Ints) -> Jumps:
        """Every jump out of these states."""
        layout, copies = self.layout, self._copies(rows)
        possible = np.flatnonzero(copies != 0)
        src = possible // len(self.all)
        event = possible - src * len(self.all)
        after = np.take(rows, src, axis=0)
        after.ravel()[np.arange(0, after.size, layout.width) + self._component[event]] += self._step[event]
        for e, cause in self._causes:
            targets = layout.targets[cause.subject]
            after[np.ix_(event == e, targets)] = layout.counts[targets]
        if layout.discipline != "preemptive":
            self._assign_crews(after, after[:, layout.repaired] - rows[src][:, layout.repaired])
        jumps = Jumps(src, event, copies.ravel()[possible].astype(float), after)
        for s in range(len(layout.standbys)):
            jumps = self._switched(s, jumps)
        if layout.slots:
            ended = np.flatnonzero(self._column[jumps.event] >= 0)
            jumps.rows[ended, self._column[jumps.event[ended]]] = self._slot_after[jumps.event[ended]]
            self._fill_slots(jumps.rows)
        return jumps

    def _copies(self, rows: Ints) -> Ints:
        """How many copies each event may happen to, with a row for each state."""
        layout = self.layout
        copies = layout.occupancy(rows)
        if layout.slots:
            copies, slotted = np.take(copies, self._activity, axis=1), self._column >= 0
            copies[:, slotted] = rows[:, self._column[slotted]] != self._slot_after[slotted]
        for e, cause in self._causes:
            # Only an exponential cause may be dropped where its targets have all failed: others have an age.
            if cause.law._rate() is not None:
                targets = layout.targets[cause.subject]
                copies[:, e] = (rows[:, targets] < layout.counts[targets]).any(axis=1)
        if len(self._instant):
            # Instant repairs would tie, so only the first is enabled.
            due = copies[:, self._instant] > 0
            copies[:, self._instant] = due * (np.cumsum(due, axis=1) == 1)
        return copies

    def _assign_crews(self, rows: Ints, change: Ints) -> None:
        """Start the repairs that can start, after this `change` in the failed copies that get repairs."""
        layout = self.layout
        busy, queue = rows[:, layout.busy], rows[:, layout.queue]
        busy -= change < 0
        free = (layout.crews or 0) - busy.sum(axis=1, keepdims=True)
        if layout.discipline == "priority":
            busy += served(rows[:, layout.repaired] - busy, free).astype(layout.dtype)
            return
        # A crew is free either because nothing waits, or because it has just ended a repair.
        called = np.flatnonzero((free[:, 0] > 0) & (queue[:, 0] > 0))
        busy[called, np.searchsorted(layout.repaired, queue[called, 0] - 1)] += 1
        queue[called, :-1] = queue[called, 1:]
        queue[called, -1] = 0
        arriving = np.maximum(change, 0)
        at_once = served(arriving, free).astype(layout.dtype)
        busy += at_once
        arriving -= at_once
        places = np.arange(queue.shape[1])
        for r in np.flatnonzero(arriving.any(axis=0)):
            which = np.flatnonzero(arriving[:, r])
            lines = queue[which]
            ends = np.count_nonzero(lines, axis=1) + arriving[which, r]
            lines[(lines == 0) & (places < ends[:, None])] = layout.repaired[r] + 1
            queue[which] = lines

    def _switched(self, s: int, jumps: Jumps) -> Jumps:
        """Put a part of standby block `s` into service where one is needed. A switch-over may fail."""
        standby, column = self.layout.standbys[s], self.layout.serving.start + s
        rows, nobody, each = jumps.rows, len(standby.parts), np.arange(len(jumps.rows))
        able = np.column_stack(
            [*(self.layout.part_works(part, rows) for part in standby.parts), np.ones(len(rows), dtype=bool)]
        )
        serving, repaired = rows[:, column].copy(), self._repaired_part[s][jumps.event]
        lost = ~able[each, serving] | (self._ends_service[jumps.event] == s)
        restored = (serving == nobody) & (repaired >= 0) & able[each, repaired]
        rows[restored, column] = repaired[restored]
        rows[lost, column] = np.argmax(able[lost], axis=1) if standby.switch else nobody
        tried = lost & (rows[:, column] != nobody)
        if standby.switch >= 1 or not tried.any():
            return jumps
        kept = np.repeat(each, 1 + tried)
        jumps = Jumps(jumps.src[kept], jumps.event[kept], jumps.weight[kept], rows[kept])
        failing = np.flatnonzero(np.diff(kept) == 0) + 1
        jumps.rows[failing, column] = nobody
        jumps.weight[failing] *= 1 - float(standby.switch)
        jumps.weight[failing - 1] *= float(standby.switch)
        return jumps

    def _fill_slots(self, rows: Ints) -> None:
        """Start timers in the first free slots, or stop those in the last, until as many run as should."""
        occupancy = self.layout.occupancy(rows)
        for activity, columns in self.layout.slots.items():
            wanted, running = occupancy[:, [self._place[activity]]], rows[:, columns] > 0
            running &= np.cumsum(running, axis=1) <= wanted
            missing = wanted - running.sum(axis=1, keepdims=True)
            rows[:, columns] = running | (np.cumsum(~running, axis=1) <= missing)
