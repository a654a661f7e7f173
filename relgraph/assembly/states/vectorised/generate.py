"""Generate the state graph of an assembly by breadth-first search, thousands of states at a time."""

import itertools
import math
from collections import defaultdict

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.work import spend
from relgraph.assembly.states.vectorised.events import Events
from relgraph.assembly.states.vectorised.layout import Layout
from relgraph.assembly.states.vectorised.look_ahead import rows_ahead
from relgraph.assembly.states.vectorised.names import StateNames
from relgraph.assembly.states.vectorised.numbering import HashIndex, MixedRadixIndex
from relgraph.dsl.components import MAX_STATES, Assembly
from relgraph.graph.limits import TooManyStates
from relgraph.structure import LazyNames, Structure, Timer

# The size of the rows that one step makes. Steps that fit the processor's cache are the fastest.
_BYTES_A_STEP = 2**21
# A search that has taken this many steps is deep and narrow, so it looks for states that lie further on.
_FIRST_LOOK_AHEAD = 200
# It guesses at most this many for each that it has, which bounds the work on a wrong guess.
_GROWTH = 4
# Bounds the memory of the arrays that a user's `up` makes.
_ROWS_A_CALL_OF_UP = 2**16
# The memory that each of `max_states` may take. Long queues or many timers allow fewer states.
_BYTES_A_STATE = 400
# About the size of a `Timer` object with its tuples.
_BYTES_A_TIMER = 300
# A state with a timer is solved as a period of its own, so it counts as this many against `max_states`.
_STATES_A_SPARE = 4
# The work of a step's NumPy calls for each event, and of each byte of the rows that it tries.
_WORK_OF_AN_EVENT, _WORK_OF_A_BYTE = 3e-5, 4e-9
# The work of one `Timer` object.
_WORK_OF_A_TIMER = 5e-6


def generate(layout: Layout, most: float = math.inf) -> tuple[Structure, MixedRadixIndex | HashIndex]:
    """The graph of all states that can follow the one in which everything is new, and their rows."""
    assembly = layout.assembly
    require_room(assembly, layout.least_states, most, 0, layout)
    _require_room_for_spares(layout)
    events = Events(layout)
    only_counts = layout.width == len(layout.components)
    states = (
        MixedRadixIndex(layout.counts + 1, layout.dtype) if only_counts else HashIndex(events.first_row())
    )
    edges = _Edges(events)
    step, done = max(1, _BYTES_A_STEP // (len(events.all) * layout.width * layout.dtype.itemsize)), 0
    passes, next_look = 0, _FIRST_LOOK_AHEAD
    while done < states.size:
        passes += 1
        if passes >= next_look and isinstance(states, HashIndex) and states.size - done < step:
            room = min(most, assembly.max_states) + 1 - states.size
            ahead = rows_ahead(events, states, done, int(min(step, room, _GROWTH * states.size)))
            states.numbers(ahead)
            next_look = passes + 1 if len(ahead) > _FIRST_LOOK_AHEAD else passes + passes // 4
        rows = states.rows(done, done + step)
        spend(len(events.all) * (_WORK_OF_AN_EVENT + _WORK_OF_A_BYTE * rows.nbytes))
        edges.add(done, rows, states)
        done += len(rows)
        require_room(assembly, states.size, most, edges.timed, layout)
    if isinstance(states, HashIndex):
        states.is_complete = True
    up = np.concatenate(
        [layout.up(states.rows(i, i + _ROWS_A_CALL_OF_UP)) for i in range(0, done, _ROWS_A_CALL_OF_UP)]
    )
    src, dst, rate = (edges.column(name) for name in ("src", "dst", "rate"))
    structure = Structure(
        names=LazyNames(done, StateNames(layout, states)),
        up=up,
        initial=np.eye(1, done)[0],
        cost=np.where(up, 0.0, float(assembly.down_cost)),
        src=src,
        dst=dst,
        rate=rate,
        edge_cost=edges.column("cost") if edges.costs.any() else np.broadcast_to(0.0, len(src)),
        label=edges.column("label"),
        labels=tuple(edges.labels),
        timers=edges.timers(src, rate),
        name=assembly.name,
        time_unit=assembly.time_unit,
    )
    return structure, states


def require_room(
    assembly: Assembly, states: int, most: float = math.inf, timers: int = 0, layout: Layout | None = None
) -> None:
    """Raise `TooManyStates` if so many states and non-exponential timers are past the assembly's limit."""
    limit, row = int(assembly.max_states), layout.width * layout.dtype.itemsize if layout else 0
    if most < min(states, limit):
        raise TooManyStates(f"The assembly has over {most:,.0f} states.")
    if states > limit:
        excess = f"more than max_states={limit:,} states"
    elif states * row + timers * _BYTES_A_TIMER > _BYTES_A_STATE * max(limit, MAX_STATES):
        excess = f"queues or timers that need more memory than max_states={limit:,} allows"
    else:
        return
    queue = " Under discipline='fifo' every order of waiting is a state; 'preemptive' has the fewest."
    raise TooManyStates(
        f"The assembly has {excess}. Raise the limit, as in Assembly(..., max_states={10 * limit:_}). "
        "Identical components take fewer states as one with count=."
        + (queue if assembly.crews and assembly.discipline == "fifo" else "")
        + " model.estimate needs no states."
    )


def _require_room_for_spares(layout: Layout) -> None:
    """Each failure in a standby block is a state, which has a timer if the lives are not exponential."""
    limit = int(layout.assembly.max_states)
    most = max(limit, MAX_STATES) // _STATES_A_SPARE
    for life, component in zip(layout.activities, layout.components, strict=False):
        if component.count > most and layout.is_pool(life.subject) and life.law._rate() is None:
            raise TooManyStates(
                f"The standby block of {component.name!r} has {component.count:,} copies whose life is not "
                f"exponential, and max_states={limit:,} allows {most:,}. Raise the limit, as in "
                f"Assembly(..., max_states={_STATES_A_SPARE * component.count:_}), and expect minutes and "
                "gigabytes."
            )


class _Edges:
    """The columns of the edges, in pieces. `timed` counts the edges that are not exponential."""

    def __init__(self, events: Events) -> None:
        self.events, self.timed = events, 0
        activities = [event.activity for event in events.all]
        self.labels = {label: i for i, label in enumerate(dict.fromkeys(a.label for a in activities))}
        self.costs = np.array([plain.cost for plain in events.layout.plain], dtype=float)
        self._label = np.array([self.labels[activity.label] for activity in activities], dtype=np.int32)
        self._rate = np.array([activity.law._rate() or 0.0 for activity in activities])
        self._pieces: dict[str, list[np.ndarray]] = defaultdict(list)

    def add(self, first: int, rows: Ints, states: MixedRadixIndex | HashIndex) -> None:
        """Add the edges that leave `rows`, the states from number `first` on."""
        jumps, failed = self.events.jumps(rows), self.events.layout.failed
        rate = self._rate[jumps.event] * jumps.weight
        columns = {
            "src": (jumps.src + first).astype(np.int32),
            "dst": states.numbers(jumps.rows),
            "rate": rate,
            "label": self._label[jumps.event],
        }
        if self.costs.any():
            columns["cost"] = np.maximum(jumps.rows[:, failed] - rows[jumps.src, failed], 0) @ self.costs
        if not self._rate.all():
            columns.update(event=jumps.event[rate == 0], share=jumps.weight[rate == 0])
            self.timed += len(columns["event"])
        for name, column in columns.items():
            self._pieces[name].append(column)

    def column(self, name: str) -> np.ndarray:
        """One column, whose pieces are then let go."""
        return np.concatenate(self._pieces.pop(name))

    def timers(self, src: Ints, rate: Floats) -> dict[int, tuple[Timer, ...]]:
        """The non-exponential timers of each state."""
        if self._rate.all():
            return {}
        edges, event = np.flatnonzero(rate == 0), self.column("event")
        starts = np.flatnonzero(np.diff(src[edges], prepend=-1) | np.diff(event, prepend=-1))
        spend(_WORK_OF_A_TIMER * len(starts))
        numbers, shares = edges.tolist(), self.column("share").tolist()
        spans = itertools.pairwise([*starts.tolist(), len(edges)])
        timers = defaultdict(list)
        for state, e, (a, b) in zip(src[edges[starts]].tolist(), event[starts].tolist(), spans, strict=True):
            ending = self.events.all[e]
            copies = round(sum(shares[a:b]))
            chances = tuple(share / copies for share in shares[a:b])
            timers[state].append(
                Timer(ending.activity.law, tuple(numbers[a:b]), chances, ending.clock, None, copies)
            )
        return {state: tuple(running) for state, running in timers.items()}
