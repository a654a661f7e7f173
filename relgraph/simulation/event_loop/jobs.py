"""What the compiled loop is asked to do, and what it gives back."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import attrs
import numpy as np
import numpy.typing as npt

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.simulation.event_loop import records as r

_NONE = np.zeros(0)
# What a plain event and a call of the loop count on the meter of `_support.work`.
EVENT_WORK, CALL_WORK = 1.2e-7, 2.5e-3


@attrs.frozen(eq=False, kw_only=True)
class Splitting:
    """How runs are split. `importance` and `splitting` say what the words mean.

    Attributes
    ----------
    choices, top_risk, mode_risk
        The decision diagram and the place of its root; and the risks, by mode and layer.
    stages, weights, mode_value, edge_value
        For each stage a `Stage`, the weight of each layer, and what each mode is worth by itself; and what
        each edge is.
    phase_times, phase_stages
        When each phase begins, from time 0 of the record, and its stage. Nothing is split before the first.
    start_stage, probe_stage, splits_starts
        The stages of the start and of a probe, and whether rare starts are split.
    least_value, most_value, power
        A state's level is its value over the first, up to that of the second, to this power.
    forcing, edge_rate, most_boost, shelf_boost, idle_boost
        The branches that a stay may spend on rare modes; each edge's usual rate; the boost that each mode
        may have; that of a stock, by its first order plus the spares that are missing; and that which a
        part of a standby block keeps while it waits.
    is_watched, long_time, longest, event_rate
        By timer, whether a long time multiplies the level; or for a heavy tail, past which length it sets a
        floor. A length counts up to `longest`, and for less by the events that come within it.
    race_boost, most_share
        By timer, the floor's factor past `long_time` where that is fixed, as in a rare race; and by edge, a
        bound on a share that varies with the age.
    is_announced, notice, notice_risk
        By timer, whether it takes a unit down at a fixed time; by scale, how long before that this counts;
        and by mode and layer, the risk that it then adds.
    """

    choices: npt.NDArray[np.void]
    top_risk: int
    mode_risk: Floats
    stages: npt.NDArray[np.void]
    weights: Floats
    mode_value: Floats
    edge_value: Floats
    phase_times: Floats
    phase_stages: Ints
    start_stage: int
    probe_stage: int
    splits_starts: bool
    least_value: float = math.inf
    most_value: float = math.inf
    power: float = 1.0
    forcing: float = 0.0
    edge_rate: Floats
    most_boost: Floats
    shelf_boost: Floats
    idle_boost: Floats
    long_time: Floats
    race_boost: Floats
    most_share: Floats
    is_watched: Bools
    longest: float
    event_rate: float
    is_announced: Bools
    notice: Floats
    notice_risk: Floats

    def switched_off(self) -> "Splitting":
        """The same with nothing split, which still guides the probes."""
        return attrs.evolve(self, phase_times=_NONE, splits_starts=False)

    def at_level_one(self) -> "Splitting":
        """The same with no level raised, for runs that only learn."""
        return attrs.evolve(
            self,
            least_value=math.inf,
            forcing=0.0,
            shelf_boost=np.ones(len(self.shelf_boost)),
            long_time=np.zeros(len(self.long_time)),
            is_watched=np.zeros(len(self.is_watched), dtype=bool),
        )

    def within(self, begin: float, end: float) -> "Splitting":
        """The same where original runs are split only between two times, and end at the second."""
        times = np.append(np.maximum(self.phase_times, begin), end)
        order = np.argsort(times, kind="stable")
        stages = np.append(self.phase_stages, r.END_OF_WINDOW)
        return attrs.evolve(self, phase_times=times[order], phase_stages=stages[order])


class Follower(Protocol):
    """Knows which listed state the arrays of one call of the loop are in."""

    needs_every_event: bool

    def follow(self, edge: int) -> int:
        """Hear of an event, or for -1 of the start of a run. Returns the firings that it counts as."""

    def state(self) -> int:
        """The number of the present state."""


class Progress(NamedTuple):
    """The events of a call so far and the runs that it has begun; and the time and the end of the last."""

    events: int
    runs: int
    now: float
    end: float


@attrs.frozen(eq=False, kw_only=True)
class Job:
    """Runs that are recorded in bins of time, which end at `grid`. The constants are those of `records`.

    Attributes
    ----------
    burn_in, jitter
        The record begins after the first time, and a uniform fraction of the second.
    absorbs, armed_from, allowance
        When a run ends early; from which time, where -1 is before any event; and the down time allowed.
    probes
        Whether rates are taken at the ends of the bins. That needs a `splitting`.
    ledger_end
        The longest spell is that up to this time.
    counted
        The edges whose firings are counted.
    lengths, first_measured
        The ends of the bins of outages' lengths, and the first bin of time whose outages count.
    class_of, outputs, by_edge
        The class of each mode of a graph, or of each edge; or the outputs that are the classes.
    splitting, is_learning
        How runs are split, and whether they note what tunes that.
    bands, harm_weights
        How many bands of levels are kept apart; and then, what a unit in each channel adds to the measure.
    doublings
        The times at which each run that is not yet absorbed goes on as two, in place of any `splitting`.
    shows, follower
        What a run shows as its state, and for `LISTED_STATE` what makes a follower of the loop's arrays.
    notes_states, most_traced
        Whether that state is noted at the end of each bin, and how many of a run's changes of it are traced.
    keeps_sums
        Without them, nothing is added to the bins, and a row has only the ledger.
    most_work, watch
        The work after which the loop stops; and what is told of its progress now and then, which may raise.
    """

    grid: Floats
    burn_in: float = 0.0
    jitter: float = 0.0
    absorbs: int = r.NEVER
    armed_from: float = -1.0
    allowance: float = 0.0
    probes: bool = False
    discount: float = 0.0
    demand: float | None = None
    counted: Bools | None = None
    lengths: Floats | None = None
    first_measured: int = 0
    class_of: Ints | None = None
    outputs: Floats = _NONE
    by_edge: bool = False
    splitting: Splitting | None = None
    is_learning: bool = False
    bands: int = 1
    harm_weights: Floats = _NONE
    doublings: Floats = _NONE
    ledger_end: float = math.inf
    shows: int = r.SIDE
    follower: Callable[[r.Arrays], Follower] | None = None
    notes_states: bool = False
    most_traced: int = 0
    keeps_sums: bool = True
    most_work: float = math.inf
    watch: Callable[[Progress], None] | None = None

    @property
    def branches(self) -> bool:
        """Whether its runs need a stack and the tables of hazards."""
        return self.splitting is not None or len(self.doublings) > 0

    @property
    def classes(self) -> int:
        """The number of classes."""
        return len(self.outputs) if self.class_of is None else int(self.class_of.max()) + 1

    @property
    def length_bins(self) -> int:
        """The number of bins of outages' lengths. The last has no end."""
        return 0 if self.lengths is None else len(self.lengths) + 1

    @property
    def width(self) -> int:
        """The number of sums in a row."""
        if not self.keeps_sums:
            return r.LEDGER
        return r.LEDGER + len(self.grid) * (r.CHANNELS + 2 * self.classes) + 2 * self.length_bins


class Effort(NamedTuple):
    """`work` is in units of a plain event. `root_stays` are the stays of original runs while splitting.

    `reached` is the time of the last run, and `runs` how many were begun.
    """

    work: int
    events: int
    root_stays: int
    runs: int
    reached: float
    is_complete: bool
    is_random: bool
    is_at_rest: bool


@attrs.frozen(eq=False)
class Sums:
    """For each row, the means over its runs. `exposure` and `flow` tune the splitting.

    `trace` has rows of a run, a time and a state. `states_seen` is by row and bin.
    """

    job: Job
    rows: Floats
    effort: Effort
    exposure: Floats
    flow: float
    trace: Floats
    states_seen: Ints

    def blank(self) -> "Sums":
        """One row in which nothing was seen."""
        return attrs.evolve(self, rows=np.zeros((1, self.job.width)))

    def _part(self, first: int, *shape: int) -> Floats:
        return self.rows[:, first : first + math.prod(shape)].reshape(len(self.rows), *shape)

    def at(self, channel: int) -> Floats:
        """A channel, by row and bin."""
        return self._part(r.LEDGER, len(self.job.grid), r.CHANNELS)[:, :, channel]

    def until(self, channel: int) -> Floats:
        """Its total up to the end of each bin."""
        return self.at(channel).cumsum(axis=1)

    @property
    def lasting(self) -> Floats:
        """By row and bin, the chance of not being absorbed by its end. As a sum, it keeps its digits."""
        later = np.column_stack([self.at(r.ENDED)[:, 1:], self.rows[:, r.LASTED]])
        return np.asarray(later[:, ::-1].cumsum(axis=1)[:, ::-1])

    @property
    def outages(self) -> Floats:
        """By row and bin of length, the number of outages and their total length."""
        return self._part(r.LEDGER + len(self.job.grid) * r.CHANNELS, self.job.length_bins, 2)

    @property
    def by_class(self) -> Floats:
        """By row, bin and class, the time spent in it and whether it holds at the bin's end."""
        shape = len(self.job.grid), self.job.classes, 2
        return self._part(self.job.width - math.prod(shape), *shape)
