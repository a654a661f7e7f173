"""Add what a run sees to its row of sums, weighted by one over its level.

A row has the `LEDGER`; the `CHANNELS` for each bin of time; the number and the total length of the outages in
each bin of length; and for each bin of time and class, the time spent in it and whether it holds at the end.
An audit has a row for each band of levels.
"""

import math

from relgraph.assembly.runtime.state import Reals
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.records import Memory
from relgraph.simulation.event_loop.timers import ask


def _row_start(p: Memory) -> int:
    job = p.job
    if job.bands == 1 or not p.run.is_splitting:
        return job.row * job.bands * job.width
    band = min(math.ceil(math.log(p.run.level) / math.log(r.BAND_RATIO)), job.bands - 1)
    return (job.row * job.bands + band) * job.width


def _bin_start(p: Memory) -> int:
    return _row_start(p) + r.LEDGER + p.run.bin * r.CHANNELS


def _add(p: Memory, bin_start: int, channel: int, amount: float) -> None:
    p.sums[bin_start + channel] += amount
    if p.job.bands > 1:
        _add_harm(p, abs(amount) * p.harm_weights[channel])


def _add_harm(p: Memory, harm: float) -> None:
    """Sum the harm of each visit to a band, and its square. Those tell how many visits make up the sum."""
    first = _row_start(p)
    p.sums[first + r.HARM] += harm
    p.sums[first + r.SQUARED_HARM] += harm * (2 * p.run.harm + harm)
    p.run.harm += harm


def begin_recording(p: Memory) -> None:
    """Time 0 of a run's record."""
    run = p.run
    run.is_recording, run.spell_began = 1, run.now
    p.sums[_row_start(p) + r.FIRST_FAILURE] = 0.0 if run.is_down else math.inf
    trace(p)


def is_uneventful(p: Memory) -> bool:
    """Whether the present stay lies within one bin, and adds nothing to it."""
    run = p.run
    return not (_accrues(p) or run.end > (run.zero + p.grid[run.bin]) * (1 - r.SAME_INSTANT))


def _accrues(p: Memory) -> bool:
    return bool(p.job.keeps_sums and (p.run.is_down or p.run.cost_rate or p.run.shortfall or p.job.classes))


def advance(p: Memory, until: float, is_stop: bool) -> None:
    """Record a stay up to `until`. A bin that ends then is closed at a stop, after that instant's events."""
    job, run = p.job, p.run
    while run.bin < job.bins:
        edge = run.zero + p.grid[run.bin]
        is_closed = edge <= until if is_stop else edge * (1 + run.slack) < until
        if _accrues(p):
            _accrue(p, max(edge if is_closed else until, run.now), is_closed)
        if not is_closed:
            return
        if job.notes_states:
            p.states_seen[job.row * job.bins + run.bin] = _shown(p)
        run.now = max(edge, run.now)
        run.bin += 1
    if not run.is_down:
        _note_spell(p)


def _accrue(p: Memory, until: float, is_closed: bool) -> None:
    job, run, sums, at = p.job, p.run, p.sums, _bin_start(p)
    length, weight = until - run.now, 1 / run.level
    run.down_time += run.is_down * length
    _add(p, at, r.DOWN_TIME, weight * run.is_down * length)
    _add(p, at, r.SHORTFALL, weight * run.shortfall * length)
    discounted = length
    if job.discount:
        discounted = (
            math.exp(-job.discount * (run.now - run.zero))
            * -math.expm1(-job.discount * length)
            / job.discount
        )
    _add(p, at, r.COST, weight * run.cost_rate * discounted)
    if is_closed:
        _add(p, at, r.IS_DOWN, weight * run.is_down)
        _add(p, at, r.SHORTFALL_NOW, weight * run.shortfall)
        _add(p, at, r.COST_RATE, weight * run.cost_rate)
    if job.classes and job.class_kind != r.BY_EDGE:
        at = _classes_start(p) + 2 * _class(p)
        sums[at] += weight * length
        sums[at + 1] += weight * is_closed


def _classes_start(p: Memory) -> int:
    return _row_start(p) + p.job.width - 2 * (p.job.bins - p.run.bin) * p.job.classes


def _class(p: Memory) -> int:
    if p.job.class_kind == r.BY_MODE:
        return p.class_of[p.mode[0]]
    return _place_among(p.outputs, p.job.classes - 1, p.run.output)


def _place_among(edges: Reals, count: int, value: float) -> int:
    """How many of the ordered `edges` are below a value."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if edges[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


def record_event(p: Memory, was_down: int) -> None:
    """Record the cost, the firings and any failure or repair of the event that has just happened."""
    job, run, sums, weight = p.job, p.run, p.sums, 1 / p.run.level
    if run.cost or run.firings:
        factor = math.exp(-job.discount * (run.now - run.zero)) if job.discount else 1.0
        _add(p, _bin_start(p), r.COST, weight * run.cost * factor)
        _add(p, _bin_start(p), r.FIRINGS, weight * run.firings)
    if run.is_down == was_down:
        return
    first = _row_start(p)
    if run.is_down:
        _add(p, _bin_start(p), r.FAILURES, weight)
        if job.class_kind == r.BY_EDGE:
            sums[_classes_start(p) + 2 * p.class_of[run.edge]] += weight
        seen_from = max(run.now / (1 + run.slack) - run.zero, 0.0)
        sums[first + r.FIRST_FAILURE] = min(sums[first + r.FIRST_FAILURE], seen_from)
        _note_spell(p)
    elif job.lengths and run.bin >= job.first_measured:
        length = run.now - run.spell_began
        place = _place_among(p.lengths, job.lengths - 1, length - r.SAME_INSTANT * run.now)
        at = first + r.LEDGER + job.bins * r.CHANNELS + 2 * place
        sums[at] += weight
        sums[at + 1] += weight * length
        sums[first + r.SQUARED_OUTAGES] += weight * length * length
    run.spell_began = run.now


def _note_spell(p: Memory) -> None:
    at = _row_start(p) + r.LONGEST_SPELL
    p.sums[at] = max(p.sums[at], min(p.run.now, p.run.zero + p.job.ledger_end) - p.run.spell_began)


def _shown(p: Memory) -> int:
    if p.job.shows == r.LISTED_STATE:
        return ask(p, r.LOOK_UP, 0)
    return p.mode[0] if p.job.shows == r.MODE else p.run.is_down


def trace(p: Memory) -> None:
    """Add the present state to the trace, if it is a new one and the run has room."""
    job, run, at = p.job, p.run, 3 * p.job.traced
    if run.traced < job.most_traced:
        state = _shown(p)
        if not run.traced or state != p.trace[at - 1]:
            p.trace[at], p.trace[at + 1], p.trace[at + 2] = job.row, run.now - run.zero, state
            job.traced += 1
            run.traced += 1


def record_end(p: Memory) -> None:
    """Record that a run is absorbed."""
    run = p.run
    p.job.restless += 1
    _add(p, _bin_start(p), r.ENDED, 1 / run.level)
    _add(p, _bin_start(p), r.ENDED_AT, (run.now - run.zero) / run.level)


def record_horizon(p: Memory) -> None:
    """Record how a run stands at its end. An outage that spans all the measured time never ends."""
    job, run, is_at_rest = p.job, p.run, p.tree[1] == math.inf
    job.restless += not is_at_rest
    p.sums[_row_start(p) + r.LASTED] += 1 / run.level
    p.sums[_row_start(p) + r.AT_REST] += is_at_rest / run.level
    if run.is_down and job.first_measured and run.spell_began <= run.zero + p.grid[job.first_measured - 1]:
        p.sums[_row_start(p) + r.DOWN_FOR_GOOD] += 1 / run.level


def record_rates(p: Memory, has_failed: bool) -> None:
    """Record what the event of a probe would bring."""
    at, weight = _bin_start(p), p.run.probe_weight
    _add(p, at, r.FAILURE_RATE, weight * has_failed)
    _add(p, at, r.FIRING_RATE, weight * p.run.firings)
    _add(p, at, r.COST_RATE, weight * p.run.cost)
