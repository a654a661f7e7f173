"""The event loop: runs from their start to their end, one stay and one event at a time."""

import math

from relgraph.assembly.runtime.blocks import output, set_works
from relgraph.assembly.runtime.crews import dispatch
from relgraph.assembly.runtime.events import fire, move, settle
from relgraph.assembly.runtime.state import RUNNING, mark
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.graphs import edge_taken, first_due, jump, take_first_timers
from relgraph.simulation.event_loop.recording import (
    advance,
    begin_recording,
    is_uneventful,
    record_end,
    record_event,
    record_horizon,
    record_rates,
    trace,
)
from relgraph.simulation.event_loop.records import Memory
from relgraph.simulation.event_loop.splitting import (
    begin_long_branch,
    branch_off,
    double,
    pop,
    push,
    push_probe,
    revise_level,
    split,
    split_by_length,
    take_planned_level,
    takes_its_edge,
)
from relgraph.simulation.event_loop.timers import ask, outcome, stagger, standby_at_stake, uniform
from relgraph.simulation.event_loop.words import bits_of, copy_words

# Python is called after this much work, to show progress and to see an interruption.
_PULSE = 2**19
# A set of so many timers fits the bits of an item of `harmless_tie`.
_MOST_BITS = 31


def run_rows(p: Memory) -> None:
    """Carry out the task."""
    job = p.job
    for row in range(job.rows):
        job.row = row
        for _ in range(job.runs_in_a_row):
            _begin(p)
            while True:
                _follow(p)
                if job.status:
                    return
                if not job.depth:
                    break
                pop(p)


# The start.


def _begin(p: Memory) -> None:
    job, run = p.job, p.run
    copy_words(p.state, 0, p.template, 0, job.state_words)
    job.work += job.units
    job.runs += 1
    run.zero = job.burn_in + (job.jitter * uniform(p) if job.jitter else 0.0)
    run.origin, run.is_starting, run.stage = -job.start_age, 1, job.start_stage


def _start(p: Memory, todo: int) -> bool:
    """Draw the units' first modes. False if the run has ended, or has gone on the stack under its branches.

    Each step passes over the units that start as they usually do, to the next that does not. So a rare start,
    such as a basic event, is split like a rare event.
    """
    job, run = p.job, p.run
    while run.next_start < job.units:
        if todo == r.GO_ON:
            if job.splits_starts and not revise_level(p):
                return False
            _plan_start(p)
            if job.splits_starts and split(p):
                return False
        todo, stop = r.GO_ON, job.units if run.slot < 0 else run.slot
        for unit in range(run.next_start, stop):
            if p.usual_start[unit] >= 0:
                _choose_start(p, unit, p.usual_start[unit])
        run.next_start = min(stop + 1, job.units)
        if run.slot >= 0:
            _choose_start(p, run.slot, run.edge)
            if job.splits_starts:
                take_planned_level(p, run.slot)
    if job.splits_starts and not revise_level(p):
        return False
    _start_timers(p)
    return True


def _choose_start(p: Memory, unit: int, edge: int) -> None:
    """Only the mode is set so far. A move leaves work in arrays that a branch does not copy."""
    p.mode[unit], p.start_edge[unit] = p.edges[edge].dst, edge


def _plan_start(p: Memory) -> None:
    run = p.run
    run.slot = -1
    for unit in range(run.next_start, p.job.units):
        edge, stop = p.units[unit].first_start, p.units[unit].stop_start
        if stop > edge + 1:
            chance = uniform(p) - p.edges[edge].share
            while chance >= 0 and edge + 1 < stop:
                edge += 1
                chance -= p.edges[edge].share
            if edge != p.usual_start[unit]:
                run.slot, run.edge = unit, edge
                return


def _start_timers(p: Memory) -> None:
    job, run = p.job, p.run
    for unit in range(job.units):
        if p.usual_start[unit] >= 0:
            p.mode[unit] = p.units[unit].first_mode
            move(p, unit, p.start_edge[unit])
            if p.modes[p.mode[unit]].needs_repair:
                dispatch(p, p.units[unit].group)
        mark(p, unit)
    settle(p)
    if job.is_staggered:
        stagger(p)
    if job.is_one_graph:
        take_first_timers(p)
    if job.is_followed:
        ask(p, r.FOLLOW, -1)
    run.is_starting, run.is_down, run.next_start = 0, 1 - p.works[job.top], job.units + 1
    _note_output(p)
    if not run.zero:
        begin_recording(p)
        run.is_armed = job.absorbs != r.NEVER and job.armed_from < 0
    _enter_phases(p)
    _plan_next_stop(p)


# Stays and events.


def _note_output(p: Memory) -> None:
    if p.job.tracks_output:
        p.run.output = output(p, p.job.top)
        p.run.shortfall = max(1 - p.run.output / p.job.demand, 0.0)


def _follow(p: Memory) -> None:
    """Follow a run until it ends, or until it is put on the stack under its branches."""
    job, run = p.job, p.run
    todo, run.todo = run.todo, r.GO_ON
    if todo == r.PROBE:
        _probe(p)
        return
    if todo == r.LONG_BRANCH:
        begin_long_branch(p)
        todo = r.GO_ON
    if todo == r.BRANCH and not branch_off(p):
        return
    if job.work > job.next_pulse:
        _pulse(p)
    if run.is_starting:
        if not _start(p, todo):
            return
        todo = r.GO_ON
    while True:
        if job.work > job.next_pulse:
            _pulse(p)
        if job.status or (run.is_armed and todo == r.GO_ON and _is_absorbed(p)):
            return
        if todo == r.GO_ON:
            if run.is_splitting and (not revise_level(p) or split_by_length(p)):
                return
            _plan_stay(p)
            if run.is_splitting and split(p):
                return
        if run.is_recording and todo != r.BRANCH and not is_uneventful(p):
            advance(p, run.end, False)
        run.now = run.end
        if run.slot >= 0:
            _event(p, todo == r.BRANCH)
        elif not _stop(p):
            return
        todo = r.GO_ON


def _pulse(p: Memory) -> None:
    p.job.next_pulse = min(p.job.work + _PULSE, p.job.most_work)
    ask(p, r.PULSE, 0)


def _is_absorbed(p: Memory) -> bool:
    job, run = p.job, p.run
    if job.absorbs == r.PAST_ALLOWANCE:
        is_over = run.down_time > job.allowance
    elif job.absorbs == r.AT_LONG_SPELL:
        is_over = False
    else:
        is_over = run.is_down == (job.absorbs == r.AT_FAILURE)
    if is_over:
        record_end(p)
    return bool(is_over)


def _plan_stay(p: Memory) -> None:
    """Find when the stay ends, and by which event. The slot is -1 if a stop comes first."""
    job, run, key = p.job, p.run, p.tree[1]
    slot, stop = (
        bits_of(key) & (job.leaves - 1) if key != math.inf else -1,
        min(run.next_stop, run.next_notice),
    )
    if job.absorbs == r.PAST_ALLOWANCE and run.is_recording and run.is_down:
        stop = min(stop, run.now + (job.allowance - run.down_time))
    elif job.absorbs == r.AT_LONG_SPELL and run.is_recording and not run.is_down:
        # A spell that ends at just the length required is long enough.
        stop = min(stop, (run.spell_began + job.allowance) * (1 - 3 * r.SAME_INSTANT))
    run.forced_standby = -1
    if job.is_one_graph:
        slot = first_due(p)
    if slot < 0 or p.due[slot] > stop * (1 + run.slack):
        run.slot, run.end = -1, max(stop, run.now)
        return
    run.slot, run.end = slot, max(p.due[slot], run.now)
    run.edge = edge_taken(p, slot) if job.is_one_graph else outcome(p, slot, run.end)
    if run.is_splitting:
        run.forced_standby = standby_at_stake(p, slot, run.edge)
        if run.forced_standby >= 0:
            run.forced_success = uniform(p) < p.standbys[run.forced_standby].switch


def _event(p: Memory, is_branching: bool) -> None:
    """Fire the planned event."""
    job, run = p.job, p.run
    unit, was_down = p.unit_of[run.slot], run.is_down
    may_tie, mode = p.is_fixed[run.slot] > 0 and not is_branching, p.mode[unit]
    if may_tie:
        may_tie = _may_tie(p, unit)
    run.cost, run.firings = 0.0, 0
    if job.is_one_graph:
        jump(p)
    else:
        fire(p, unit, run.edge)
    if job.is_followed:
        run.firings += ask(p, r.FOLLOW, run.edge)
    run.is_down = 1 - p.works[job.top]
    job.events += 1
    job.work += 1
    if may_tie:
        _check_tie(p, unit, p.modes[p.mode[unit]].works - p.modes[mode].works, was_down)
    _note_output(p)
    if run.is_splitting:
        take_planned_level(p, unit)
    if run.is_recording and job.keeps_sums and (run.is_down != was_down or run.cost or run.firings):
        record_event(p, was_down)
    if job.most_traced and run.is_recording:
        trace(p)


def _may_tie(p: Memory, unit: int) -> bool:
    """Whether a fixed time of a part is ending. Within a graph, Python judges a tie before it is settled."""
    run, row = p.run, p.units[unit]
    if row.is_graph:
        _judge_tie(p, unit)
    return bool(row.node >= 0 and run.now - p.began[run.slot] > r.SAME_INSTANT * run.now)


def _judge_tie(p: Memory, unit: int) -> None:
    mode, tied, bits = p.modes[p.mode[unit]], 0, 0
    for timer in range(mode.first_timer, mode.stop_timer):
        slot = p.units[unit].first_slot + p.timers[timer].slot
        if p.status[slot] == RUNNING and p.is_fixed[slot] and p.due[slot] <= p.run.now * (1 + r.SAME_INSTANT):
            tied += 1
            bits |= 1 << min(timer - mode.first_timer, _MOST_BITS)
    if tied > 1 and bits != p.harmless_tie[p.mode[unit]]:
        ask(p, r.TIE, unit)
        if not bits >> _MOST_BITS:
            p.harmless_tie[p.mode[unit]] = bits


def _check_tie(p: Memory, unit: int, change: int, was_down: int) -> None:
    """Refuse a failure and a repair at one instant, if their order decides whether the system fails."""
    run = p.run
    if run.now > run.fixed_date * (1 + r.SAME_INSTANT):
        run.fixed_date, run.restored_unit, run.failed_unit = run.now, -1, -1
    if change > 0:
        if was_down > run.is_down and run.failed_unit >= 0 and run.failed_unit != unit:
            ask(p, r.CLASH, run.failed_unit)
        run.restored_unit = unit
    elif change < 0 and run.is_down > was_down:
        run.failed_unit = unit
    elif change < 0 and not run.is_down and run.restored_unit >= 0 and run.restored_unit != unit:
        node = p.units[run.restored_unit].node
        if p.works[node] and not p.groups[p.units[unit].group].stops:
            set_works(p, node, 0)
            if not p.works[p.job.top]:
                ask(p, r.CLASH, run.restored_unit)
            set_works(p, node, 1)


# Stops.


def _plan_next_stop(p: Memory) -> None:
    """A run stops to begin its record or a phase, to be armed, doubled or probed, and at its end."""
    job, run = p.job, p.run
    stop = p.grid[run.bin if job.probes else job.bins - 1] if run.is_recording else 0.0
    if job.absorbs != r.NEVER and not run.is_armed:
        stop = min(stop, max(job.armed_from, 0.0))
    if run.next_doubling < job.doublings:
        stop = min(stop, p.doublings[run.next_doubling])
    if run.next_phase < job.phases:
        stop = min(stop, p.phase_times[run.next_phase])
    run.next_stop = run.zero + stop


def _enter_phases(p: Memory) -> bool:
    """Begin the phases that are due. False if the run ends, as an original one does after its window."""
    run = p.run
    while run.next_phase < p.job.phases and run.zero + p.phase_times[run.next_phase] <= run.now:
        stage = p.phase_stages[run.next_phase]
        run.next_phase += 1
        if stage != r.END_OF_WINDOW:
            run.stage, run.is_splitting = stage, 1
        elif not run.is_offshoot:
            return False
    return True


def _stop(p: Memory) -> bool:
    """Do what is due at a stop. False if the run has ended, or has gone on the stack."""
    job, run = p.job, p.run
    if run.next_notice <= run.now < run.next_stop:
        return True
    if run.now < run.next_stop:
        # The down time that is allowed is used up, or the spell is long enough.
        record_end(p)
        return False
    seen = run.bin
    if run.now >= run.zero:
        if not run.is_recording:
            begin_recording(p)
        if job.absorbs != r.NEVER and not run.is_armed and run.now >= run.zero + job.armed_from:
            run.is_armed = 1
            if _is_absorbed(p):
                return False
        advance(p, run.now, True)
    is_probed = job.probes > 0 and run.bin > seen
    goes_on = run.bin < job.bins and _enter_phases(p)
    doubles = run.next_doubling < job.doublings and run.now >= run.zero + p.doublings[run.next_doubling]
    run.next_doubling += doubles
    if goes_on:
        _plan_next_stop(p)
        if doubles:
            double(p)
    elif run.bin == job.bins:
        record_horizon(p)
    if is_probed:
        if goes_on:
            push(p, r.GO_ON, 1)
        run.bin -= 1
        push_probe(p)
    return goes_on and not is_probed


def _probe(p: Memory) -> None:
    run = p.run
    if takes_its_edge(p, run.now):
        run.cost, run.firings = 0.0, 0
        fire(p, p.unit_of[run.slot], run.edge)
        record_rates(p, p.works[p.job.top] + run.is_down == 0)
