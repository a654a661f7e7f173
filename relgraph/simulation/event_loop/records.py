"""What Python and the event loop share: its records, its arrays, and the columns of its results."""

import typing
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.state import Reals, Runtime, Tally, Wholes
from relgraph.simulation.event_loop.words import Words

# One of the arrays of `Memory`, whose items are numbers or records; and all of them by name.
Array: TypeAlias = npt.NDArray[Any]
Arrays: TypeAlias = dict[str, Array]

# What is summed over each bin of time. `ENDED` is the chance that a run was absorbed, and `ENDED_AT` that
# times the time. From `IS_DOWN` on they are values at the bin's end.
(
    DOWN_TIME,
    FAILURES,
    COST,
    FIRINGS,
    SHORTFALL,
    ENDED,
    ENDED_AT,
    IS_DOWN,
    SHORTFALL_NOW,
    COST_RATE,
    FAILURE_RATE,
    FIRING_RATE,
) = range(CHANNELS := 12)
# The first columns of a row. The first two mean something only if the row is one plain run.
# `LASTED` is the chance of reaching the end, and the last two sum what each visit to a band adds to the
# measure.
FIRST_FAILURE, LONGEST_SPELL, SQUARED_OUTAGES, AT_REST, DOWN_FOR_GOOD, LASTED, HARM, SQUARED_HARM = range(
    LEDGER := 8
)
# When a run is absorbed.
NEVER, AT_FAILURE, AT_REPAIR, PAST_ALLOWANCE, AT_LONG_SPELL = range(5)
# What the classes are whose times are summed. Those of edges get the system failures that they set off.
NO_CLASSES, BY_MODE, BY_OUTPUT, BY_EDGE = range(4)
# What a run shows as its state: 1 if it is down, the mode of a graph, or what a follower says.
SIDE, MODE, LISTED_STATE = range(3)
# What the loop asks of Python.
REFILL, PULSE, CHOOSE, VERDICT, TIE, CLASH, FOLLOW, LOOK_UP, ACCEPT = range(REQUESTS := 9)
# Why the loop has stopped early.
GOING, INTERRUPTED, OUT_OF_WORK, OUT_OF_ROOM = range(4)
# What a run on the stack does when it is taken off: plan its next event; take the one that it has planned;
# begin as a branch with that event, or with a long time that it was given; or try that event for a rate.
GO_ON, RESUME, BRANCH, LONG_BRANCH, PROBE = range(5)
# In place of a stage: a run ends here, and its offshoots go on.
END_OF_WINDOW = -1
# Times this close, relatively, are one instant.
SAME_INSTANT = 1e-12
# The same for exact dates, which have only the rounding of the fixed times themselves.
SAME_EXACT_INSTANT = 1e-13
# Band b holds the levels from `BAND_RATIO` to the b - 1 up to `BAND_RATIO` to the b.
BAND_RATIO = 4.0
# The first risks are those of the constants false and true. The units come next, and then the standby blocks.
FIRST_VARIABLE = 2


class Run(Tally):
    """The part of a run's state that is no array. It is copied with the rest when the run branches."""

    now: float
    zero: float  # when the record begins
    origin: float  # from when calendars count
    next_stop: float  # when something other than an event is due
    next_notice: float  # when a fixed time next comes nearer by a scale
    end: float  # when the present stay ends
    slack: float  # its event is seen at the times that come before it by up to this share
    output: float
    shortfall: float  # the share of the demand that is not met
    spell_began: float  # when the system last went up or down
    down_time: float  # since the record began
    fixed_date: float  # the latest instant at which a fixed time ended
    level: float  # how many runs stand for one in this state: `state_level` times `tail_level`
    state_level: float  # the part that the modes and heavy tails give
    tail_level: float  # the part that one long repair gives
    forced_level: float  # the least `state_level` that its rare modes ask for
    threshold: float  # a branch ends below this level. It is 0 for an original run
    planned_level: float  # the `state_level` after the planned event
    planned_boost: float  # the boost of that event's unit after it
    first_hazard: float  # a branch's event comes between these cumulative hazards, if the second is over 0
    last_hazard: float
    harm: float  # what it has added to the measure since its level last changed much
    probe_weight: float  # the rate of a probe's event over its chance of being chosen

    is_starting: int
    is_recording: int
    is_armed: int  # whether it may be absorbed yet
    is_splitting: int
    is_offshoot: int  # whether it branched off after the start
    is_down: int
    bin: int  # of time
    todo: int  # what it does when it comes off the stack
    count: int  # how many copies of it the stack still owes
    slot: int  # that of the planned event, or -1. While it is starting, the unit
    edge: int  # that of the planned event
    forced_standby: int  # the block whose switch-over is already drawn, or -1
    forced_success: int  # what was drawn
    restored_unit: int  # a unit that a fixed time brought up at `fixed_date`, or -1
    failed_unit: int  # one that it brought down, and the system with it, or -1
    next_start: int  # the first unit whose start is not yet drawn
    next_phase: int
    next_doubling: int
    stage: int  # that of the present phase
    traced: int  # its rows of the trace
    boosted: int  # how many units have a boost


class Task:
    """What a call of the loop is asked, as in `Job` and `Splitting`, and the counts of its work."""

    burn_in: float
    jitter: float
    start_age: float
    armed_from: float
    allowance: float
    discount: float
    demand: float
    ledger_end: float
    least_value: float
    most_value: float
    power: float
    forcing: float
    longest: float
    event_rate: float
    age: float  # of the timer whose edge Python is asked to choose
    flow: float  # the rises in value that the original runs could have had, by their chances

    server: int  # the address at which Python answers requests
    top: int  # the node of the whole system
    units: int
    modes: int
    slots: int
    standbys: int
    stocks: int
    leaves: int  # of the tree of timers
    state_words: int
    rows: int
    runs_in_a_row: int
    width: int  # of a row of sums
    bins: int
    lengths: int
    classes: int
    class_kind: int
    absorbs: int
    probes: int
    tracks_output: int
    first_measured: int
    is_staggered: int
    has_ageing: int  # whether any timer is lasting or paced
    is_one_graph: int  # whether `graphs` keeps its timers
    shows: int
    notes_states: int
    keeps_sums: int
    is_followed: int  # whether Python hears of every event
    is_guided: int  # whether there is a `Splitting`
    is_learning: int
    splits_starts: int
    start_stage: int
    probe_stage: int
    phases: int
    doublings: int
    bands: int  # rows of sums for each row of runs
    layers: int
    scales: int
    choices: int
    top_risk: int  # the place of the system's risk
    outlooks: int  # how many are kept; a power of 2
    most_prospects: int  # in an outlook
    row: int
    status: int
    depth: int  # of the stack
    most_depth: int
    work: int
    most_work: int
    next_pulse: int
    events: int
    root_stays: int  # of original runs, while splitting
    runs: int
    restless: int  # runs and branches that ended with a timer still running
    outlook: int  # that of the present state
    candidates: int
    traced: int
    most_traced: int


class LawRow:
    """Where a distribution's draws, its table of hazards and its atoms are."""

    fixed: float  # minus its one time, if it has only one
    start: float  # its least time
    upcoming: float  # the next draw
    width: int  # how many draws in a row belong together
    next: int
    stop: int
    first_knot: int
    stop_knot: int
    first_atom: int
    stop_atom: int
    has_rare_atoms: int


class Atom:
    """A time with a chance of its own. The cumulative hazards include those of the atoms."""

    time: float
    hazard_before: float
    hazard_after: float
    rare_chance: float  # its chance once it is reached, if that is small; else 0


class Choice:
    """A node of a decision diagram, by the places of three risks."""

    condition: int
    if_false: int
    if_true: int


class Stage:
    """How states are valued during some phases of a run, beside its rows of `weights` and `mode_value`."""

    offset: float  # the weighted risks of the usual state
    per_failure: float  # the value of a system failure itself
    per_edge: float  # the factor of `edge_value`
    ending_rate: float  # one over the length of such a phase


class Outlook:
    """A state that has been valued. Its prospects are a row of `prospects`."""

    value: float
    level: float
    key: int
    check: int  # a second key
    prospects: int


class Prospect:
    """An event that a state may have next."""

    share: float  # of its timer's firings
    value: float  # its own, with that of the state after it
    level: float
    value_at_once: float  # its own
    odds: float  # about one over the chance that it comes next
    slot: int
    edge: int
    switch_fails: int


class Candidate:
    """An event that so many branches are `expected` to begin with. The rest is as in `Run`."""

    expected: float
    planned_level: float
    planned_boost: float
    first_hazard: float
    last_hazard: float
    end: float
    slot: int
    edge: int
    switch_fails: int


class Memory(Runtime):
    """All that the loop reaches, through its one argument `p`."""

    run: Run
    job: Task

    # More of the system.
    unit_of: Wholes  # by slot
    usual_start: Wholes  # by unit: its likeliest start edge, or -1
    stagger: Reals  # by unit: half of the longest delay of its first timers

    start_edge: Wholes  # by unit: the one that was drawn

    # The timers, by slot. While one is paused, its dates count from the present.
    due: Reals
    began: Reals
    timer_of: Wholes
    is_fixed: Wholes  # whether its time is an atom
    kept_age: Reals  # at which its timer started, or the next will start
    tree: Reals
    pace: Reals  # by unit
    harmless_tie: Wholes  # by mode: the timers, as bits, whose tie Python last let pass

    # The timers of one graph. A law of -1 is none.
    due_rest: Reals  # by slot
    drawn: Reals  # by slot: the whole time
    drawn_edge: Wholes  # by slot: the edge that was drawn with that time, or -1
    outcome_law: Wholes  # by timer: that of rows of a time and its edge
    first_stay_law: Wholes  # by mode: that of rows of an age and the times of a stay that is under way

    # The whole state as words: the present one, a new one, and those that wait.
    state: Words
    template: Words
    stack: Words

    # The distributions.
    laws: Sequence[LawRow]
    draws: Reals
    log_times: Reals
    log_hazards: Reals
    atoms: Sequence[Atom]

    # What is recorded, as in `Job`.
    grid: Reals
    lengths: Reals
    outputs: Reals
    class_of: Wholes
    sums: Reals
    states_seen: Wholes
    trace: Reals
    exposure: Reals
    harm_weights: Reals
    doublings: Reals

    # How runs are split, as in `Splitting`.
    choices: Sequence[Choice]
    stages: Sequence[Stage]
    phase_times: Reals
    phase_stages: Wholes
    mode_risk: Reals
    weights: Reals
    mode_value: Reals
    edge_value: Reals
    edge_rate: Reals
    most_boost: Reals
    shelf_boost: Reals
    idle_boost: Reals
    long_time: Reals
    race_boost: Reals
    most_share: Reals
    is_watched: Wholes
    is_announced: Wholes
    notice: Reals
    notice_risk: Reals

    # The state of the splitting, and its work.
    boost: Reals  # by unit: its factor in `forced_level`
    tail_boost: Reals  # by slot: its factor in `tail_level`, or for a heavy tail its floor
    is_new: (
        Wholes  # by slot: 2 when its timer starts, 1 once its length is judged, and 0 after its first stay
    )
    nearness: Wholes  # by slot: the shortest scale within whose notice its fixed time ends, or -1
    risk: Reals
    slope: Reals
    outlooks: Sequence[Outlook]
    prospects: Sequence[Prospect]
    candidates: Sequence[Candidate]


def record_type(record: type, whole: str = "i8") -> np.dtype[Any]:
    """The NumPy type with the fields of a class. Its floats come first, which aligns them."""
    fields = [
        (name, "f8" if kind is float else whole) for name, kind in typing.get_type_hints(record).items()
    ]
    return np.dtype(sorted(fields, key=lambda field: field[1]), align=True)


ROW_TYPES = {name: record_type(row, "i4") for name, row in t.ROWS.items()}
_NUMBERS: dict[type, np.dtype[Any]] = {int: np.dtype("i4"), float: np.dtype("f8"), Words: np.dtype("i8")}


def _item_type(annotation: Any) -> np.dtype[Any]:
    (item,) = typing.get_args(annotation) or (annotation,)
    return _NUMBERS[item] if item in _NUMBERS else record_type(item)


# The arrays that are one record each.
SINGLE = ("run", "job")
# The type of the items of each array.
FIELDS: dict[str, np.dtype[Any]] = {
    name: ROW_TYPES[name] if name in ROW_TYPES else _item_type(annotation)
    for name, annotation in typing.get_type_hints(Memory).items()
}
