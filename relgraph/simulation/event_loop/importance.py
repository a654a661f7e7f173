"""The importance function: how much a state is expected to add to the measure, and each event after it.

That is its *value*. It is worked out for a twin of the system whose units are independent. Each mode has a
*risk* in each *layer*: the chance that its unit is down after that layer's time. Layer 0 is the present. A
decision diagram gives the system's risks, and their weighted sum is the value. So a fire that lasts a year is
worth more than a trip that lasts a minute. No estimate is biased by an error in the values.
"""

import math

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.standby import is_cut_off
from relgraph.assembly.runtime.state import AWAITING_SPARE, RUNNING
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.records import Memory
from relgraph.simulation.event_loop.timers import standby_at_stake

# A state's two keys are numbers in these bases, modulo a power of 2 that leaves room for the product.
_KEY_BASE, _CHECK_BASE, _KEY_MASK = 1_000_003, 786_433, 2**42 - 1
# So many risks take as long as a plain event.
_RISKS_AN_EVENT = 12


def level_of(p: Memory, value: float) -> float:
    """How many runs should stand for one at this value."""
    job = p.job
    ratio = min(value, job.most_value) / job.least_value
    level: float = ratio**job.power if ratio > 1 else 1.0
    return level


def look_up(p: Memory) -> None:
    """Set `job.outlook` to that of the present state. States recur, so the latest outlooks are kept."""
    job, run = p.job, p.run
    key = check = run.stage * _KEY_BASE + run.next_start
    for k in range(job.units + job.slots):
        if k < job.units:
            digit = _row_of_risks(p, k, p.mode[k]) + (p.duty[k] << 26)
        else:
            digit = p.status[k - job.units] + (p.nearness[k - job.units] << 2)
        key, check = (key * _KEY_BASE + digit) & _KEY_MASK, (check * _CHECK_BASE + digit) & _KEY_MASK
    job.outlook = (key ^ (check >> 21)) & (job.outlooks - 1)
    outlook = p.outlooks[job.outlook]
    if outlook.key == key + 1 and outlook.check == check:
        return
    outlook.key, outlook.check, outlook.prospects, outlook.value = key + 1, check, 0, _assess(p)
    outlook.level = level_of(p, outlook.value)
    _differentiate(p)
    if run.is_starting:
        _list_starts(p)
    else:
        _list_events(p)


def _row_of_risks(p: Memory, unit: int, mode: int) -> int:
    """A mode has a second row of `mode_risk`, for a unit that has no spare, or would get none."""
    stock = p.modes[mode].stock
    has_spare = mode == p.mode[unit] and not p.modes[mode].works and p.stage[unit] != AWAITING_SPARE
    return mode if stock < 0 or p.on_hand[stock] or has_spare else mode + p.job.modes


def _assess(p: Memory) -> float:
    """Set every risk, and give the value of the state."""
    job, run, risk, layers = p.job, p.run, p.risk, p.job.layers
    job.work += (job.units + job.choices) * layers // _RISKS_AN_EVENT
    value = -p.stages[run.stage].offset
    for unit in range(job.units):
        row = p.units[unit]
        for layer in range(layers):
            risk[(r.FIRST_VARIABLE + unit) * layers + layer] = 0.0
        if unit < run.next_start or p.usual_start[unit] < 0:
            value += _add_mode(p, unit, p.mode[unit], 1.0)
        else:
            for edge in range(row.first_start, row.stop_start):
                value += _add_mode(p, unit, p.edges[edge].dst, p.edges[edge].share)
    for slot in range(job.slots):
        if p.nearness[slot] >= 0:
            _assess_notice(p, slot)
    for standby in range(job.standbys):
        _assess_switch(p, standby)
    at = (r.FIRST_VARIABLE + job.units + job.standbys) * layers
    for node in range(job.choices):
        choice = p.choices[node]
        for layer in range(layers):
            chance = risk[choice.condition * layers + layer]
            risk[at + layer] = (
                chance * risk[choice.if_true * layers + layer]
                + (1 - chance) * risk[choice.if_false * layers + layer]
            )
        at += layers
    for layer in range(1, layers):
        value += p.weights[run.stage * layers + layer] * risk[job.top_risk * layers + layer]
    return value


def _add_mode(p: Memory, unit: int, mode: int, chance: float) -> float:
    """Add a mode's risks to those of its unit, and give the value that the mode has by itself."""
    layers, row = p.job.layers, _row_of_risks(p, unit, mode)
    for layer in range(layers):
        p.risk[(r.FIRST_VARIABLE + unit) * layers + layer] += chance * p.mode_risk[row * layers + layer]
    return chance * p.mode_value[p.run.stage * p.job.modes + mode]


def note_fixed_times(p: Memory) -> None:
    """Set how near each planned outage is, and when that next changes.

    Nothing can make a fixed time end sooner. So a failure that matters only if it comes just before one must
    be split then, and not at any time.
    """
    run = p.run
    run.next_notice = math.inf
    for slot in range(p.job.slots):
        p.nearness[slot] = -1
        if p.status[slot] != RUNNING or not p.is_announced[p.timer_of[slot]]:
            continue
        for scale in range(p.job.scales - 1, -1, -1):
            date = p.due[slot] - p.notice[scale]
            if date > run.now:
                run.next_notice = min(run.next_notice, date)
                break
            if date > p.began[slot]:
                p.nearness[slot] = scale


def _assess_notice(p: Memory, slot: int) -> None:
    """Add the risk of a planned outage that is near, to its own unit or to those that it signals."""
    edge = p.edges[p.timers[p.timer_of[slot]].first_edge]
    _add_notice(p, p.unit_of[slot], edge.dst, p.nearness[slot])
    for k in range(edge.first_signal, edge.stop_signal):
        _add_notice(p, p.links[k].to, _mode_after_signal(p, k), p.nearness[slot])


def _add_notice(p: Memory, unit: int, mode: int, scale: int) -> None:
    layers = p.job.layers
    for layer in range(1 + scale, layers, p.job.scales):
        place = (r.FIRST_VARIABLE + unit) * layers + layer
        p.risk[place] += (1 - p.risk[place]) * p.notice_risk[mode * layers + layer] * (mode != p.mode[unit])


def _mode_after_signal(p: Memory, link: int) -> int:
    mode = p.mode[p.links[link].to]
    responses = p.modes[mode].first_response
    edge = p.links[responses + p.links[link].detail].to if responses >= 0 else -1
    return p.edges[edge].dst if edge >= 0 else mode


def _assess_switch(p: Memory, standby: int) -> None:
    """The risk that a failed switch-over holds a block down. That lasts until the first repair in it."""
    block, layers = p.standbys[standby], p.job.layers
    first, stop = p.parts[block.first_part].first_unit, p.parts[block.stop_part - 1].stop_unit
    has_failed = False
    for unit in range(first, first if p.works[block.node] else stop):
        has_failed = has_failed or is_cut_off(p, unit)
    for layer in range(layers):
        risk = 1.0 if has_failed else 0.0
        for unit in range(first, stop):
            of_unit, works = p.risk[(r.FIRST_VARIABLE + unit) * layers + layer], p.modes[p.mode[unit]].works
            if has_failed and not works:
                risk = min(risk, of_unit)
            elif works and not has_failed:
                risk = max(risk, (1 - block.switch) * of_unit)
        p.risk[(r.FIRST_VARIABLE + p.job.units + standby) * layers + layer] = risk


def _differentiate(p: Memory) -> None:
    """Set the slope of the value by every risk. In layer 0 it is the slope of the system's being down."""
    job, risk, slope, layers = p.job, p.risk, p.slope, p.job.layers
    first = r.FIRST_VARIABLE + job.units + job.standbys
    job.work += 2 * job.choices * layers // _RISKS_AN_EVENT
    for place in range((first + job.choices) * layers):
        slope[place] = 0.0
    for layer in range(layers):
        slope[job.top_risk * layers + layer] = p.weights[p.run.stage * layers + layer] if layer else 1.0
    for node in range(job.choices - 1, -1, -1):
        choice = p.choices[node]
        condition, if_true, if_false = (
            choice.condition * layers,
            choice.if_true * layers,
            choice.if_false * layers,
        )
        for layer in range(layers):
            above, chance = slope[(first + node) * layers + layer], risk[condition + layer]
            slope[condition + layer] += above * (risk[if_true + layer] - risk[if_false + layer])
            slope[if_true + layer] += above * chance
            slope[if_false + layer] += above * (1 - chance)


def _gain(p: Memory, variable: int, mode: int, first_layer: int, stop_layer: int) -> float:
    """The change in some layers if a unit or a switch takes a row of `mode_risk`. It is linear in those."""
    gain, layers = 0.0, p.job.layers
    for layer in range(first_layer, stop_layer):
        place = (r.FIRST_VARIABLE + variable) * layers + layer
        gain += p.slope[place] * (p.mode_risk[mode * layers + layer] - p.risk[place])
    return gain


def _add_prospect(p: Memory, slot: int, unit: int, edge: int, share: float, failed_switch: int) -> None:
    """`failed_switch` is the standby block whose switch-over fails with the event, or -1."""
    job, outlook, stage = p.job, p.outlooks[p.job.outlook], p.stages[p.run.stage]
    row, dst, of_stage = p.edges[edge], p.edges[edge].dst, p.run.stage * job.modes
    value = outlook.value + _gain(p, unit, _row_of_risks(p, unit, dst), 1, job.layers)
    value += p.mode_value[of_stage + dst] - p.mode_value[of_stage + p.mode[unit]]
    fails = _gain(p, unit, dst, 0, 1)
    if failed_switch >= 0:
        value += _gain(p, job.units + failed_switch, dst, 1, job.layers)
        fails += _gain(p, job.units + failed_switch, dst, 0, 1)
    if row.stop_signal > row.first_signal and p.links[row.first_signal].detail <= t.STRIKE_PAST_TESTS:
        was_down = p.risk[job.top_risk * job.layers]
        value = _value_after_strike(p, edge)
        fails = p.risk[job.top_risk * job.layers] - was_down
        _assess(p)
    prospect = p.prospects[job.outlook * job.most_prospects + outlook.prospects]
    outlook.prospects += 1
    prospect.slot, prospect.edge, prospect.share = slot, edge, share
    prospect.switch_fails = failed_switch >= 0
    prospect.value_at_once = stage.per_failure * max(fails, 0.0) + stage.per_edge * p.edge_value[edge]
    prospect.value = max(value, 0.0) + prospect.value_at_once
    prospect.level = level_of(p, prospect.value)
    prospect.odds = 1 / share


def _value_after_strike(p: Memory, edge: int) -> float:
    """A common cause changes several units, so it is tried. `stale` keeps their modes meanwhile."""
    first, stop = p.edges[edge].first_signal, p.edges[edge].stop_signal
    for k in range(first, stop):
        p.stale[k - first] = p.mode[p.links[k].to]
        p.mode[p.links[k].to] = _mode_after_signal(p, k)
    value = _assess(p)
    for k in range(first, stop):
        p.mode[p.links[k].to] = p.stale[k - first]
    return value


def _list_events(p: Memory) -> None:
    """Each edge of each running timer is a prospect, and two if it calls for a switch-over that may fail."""
    job, total_rate = p.job, p.stages[p.run.stage].ending_rate
    for slot in range(job.slots):
        if p.status[slot] != RUNNING:
            continue
        timer = p.timers[p.timer_of[slot]]
        for edge in range(timer.first_edge, timer.stop_edge):
            total_rate += p.edge_rate[edge]
            standby = standby_at_stake(p, slot, edge)
            success = 1.0 if standby < 0 else p.standbys[standby].switch
            for fails in range(1 + (standby >= 0)):
                share = 1 - success if fails else success
                _add_prospect(p, slot, p.unit_of[slot], edge, share, standby if fails else -1)
    first = job.outlook * job.most_prospects
    for number in range(first, first + p.outlooks[job.outlook].prospects):
        prospect = p.prospects[number]
        prospect.odds *= total_rate / p.edge_rate[prospect.edge]
        # A share that depends on the age is taken at its bound, and the branches are then thinned.
        varies = p.timers[p.timer_of[prospect.slot]].varies
        prospect.share *= p.most_share[prospect.edge] if varies else p.edges[prospect.edge].share


def _list_starts(p: Memory) -> None:
    """A prospect is the next unit that does not start as it usually does, with the edge that it takes."""
    all_usual = 1.0
    for unit in range(p.run.next_start, p.job.units):
        usual = p.usual_start[unit]
        for edge in range(p.units[unit].first_start, p.units[unit].stop_start):
            if edge != usual and all_usual * p.edges[edge].share > 0:
                _add_prospect(p, unit, unit, edge, all_usual * p.edges[edge].share, -1)
        all_usual *= p.edges[usual].share if usual >= 0 else 1.0
