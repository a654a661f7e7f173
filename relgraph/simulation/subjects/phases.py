"""Units that repeat a nearly fixed cycle: whether they drift apart in the long run, and how slowly.

Copies under age replacement begin in step, and only a failure moves one against the others. Where failures
are rare, that takes longer than any run. So such units are started at random points of their cycles. A unit
that never drifts keeps its start, as its long run depends on that.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.blocks import set_works
from relgraph.assembly.runtime.plain_state import PlantState
from relgraph.assembly.runtime.tables import Tables
from relgraph.laws import Law
from relgraph.numerics.reachability import classes

# A time with a smaller standard deviation than this fraction of its mean marks the phase for several cycles.
_SHARP = 0.2
# Atoms whose probabilities sum to within this of 1 are the whole distribution.
_MASS_ROUNDING = 1e-12
# A phase that diffuses is forgotten at this multiple of the variance over the cube of the cycle: 2π².
_DIFFUSION = 2 * math.pi**2


def strikes(tables: Tables) -> Iterator[tuple[int, int]]:
    """Each common cause's unit, with each unit that it strikes."""
    for number, unit in enumerate(tables.units):
        for timer in _timers(tables, unit.first_mode) if unit.node < 0 else ():
            edge = tables.edges[timer.first_edge]
            links = tables.links[edge.first_signal : edge.stop_signal]
            yield from ((number, link.to) for link in links if link.detail <= t.STRIKE_PAST_TESTS)


def _timers(tables: Tables, mode: int) -> list[t.TimerRow]:
    """Those that run in a mode while its unit is in service, but for calendars."""
    row = tables.modes[mode]
    timers = tables.timers[row.first_timer : row.stop_timer]
    return [timer for timer in timers if timer.runs < 0 and timer.runs != t.NEVER and timer.first_date < 0]


def _law(tables: Tables, timer: t.TimerRow) -> Law:
    law = tables.laws[timer.law]
    return law.scaled(timer.scale) if timer.rate else law


def _is_sharp(tables: Tables, timer: t.TimerRow) -> bool:
    law = tables.laws[timer.law]
    return law._end() > 0 and (len(law._atoms()[0]) > 0 or law.var() < (_SHARP * law.mean()) ** 2)


def _has_density(tables: Tables, timer: t.TimerRow) -> bool:
    return bool(tables.laws[timer.law]._atoms()[1].sum() < 1 - _MASS_ROUNDING)


def _first_mode(tables: Tables, unit: t.UnitRow) -> int:
    starts = tables.edges[unit.first_start : unit.stop_start]
    return max(starts, key=lambda edge: edge.share).dst if starts else unit.first_mode


def _drifts(tables: Tables, unit: t.UnitRow, is_struck: bool) -> bool:
    """Whether, again and again, a random time can restart or put off all of the unit's sharp timers."""
    modes = range(unit.first_mode, unit.stop_mode)
    is_lasting = any(timer.is_lasting for timer in _timers(tables, unit.first_mode))
    falls_behind = not (is_lasting and _stops_its_neighbours(tables, unit))
    jumps = [jump for mode in modes for jump in _jumps(tables, mode, is_struck, falls_behind)]
    src, dst, is_random = np.array(jumps, dtype=np.intp).reshape(-1, 3).T
    ends, size = np.array([src, dst]) - unit.first_mode, unit.stop_mode - unit.first_mode
    label, _ = classes(sparse.csr_array((np.ones(len(src)), tuple(ends)), (size, size)))
    recurs = (label[ends] == label[_first_mode(tables, unit) - unit.first_mode]).all(axis=0)
    return bool((recurs & (is_random > 0)).any())


def _stops_its_neighbours(tables: Tables, unit: t.UnitRow) -> bool:
    """Whether its outage alone stops its line, or takes its train out of service.

    The others there then pause with it, and so their running hours never drift from its own.
    """
    wholes = [tables.groups[unit.group].node] if tables.groups[unit.group].stops else []
    if unit.part >= 0 and (part := tables.parts[unit.part]).stop_unit > part.first_unit + 1:
        wholes.append(part.node)
    if not wholes:
        return False
    state = PlantState(tables)
    set_works(state, unit.node, 0)
    return not all(state.works[node] for node in wholes)


def _jumps(tables: Tables, mode: int, is_struck: bool, falls_behind: bool) -> Iterator[tuple[int, int, bool]]:
    """The ends of each jump from a mode, and whether it clears or puts off the sharp timers at random.

    An outage moves a unit against the others only if it `falls_behind` them meanwhile.
    """
    timers = _timers(tables, mode)
    limit = min((_law(tables, timer)._end() for timer in timers), default=0.0)
    sharp = {timer.slot for timer in timers if _is_sharp(tables, timer)}
    for timer in timers:
        earliest = _law(tables, timer)._start()
        is_random = (
            earliest < limit
            and _has_density(tables, timer)
            and (falls_behind or tables.modes[mode].works > 0)
        )
        for edge in tables.edges[timer.first_edge : timer.stop_edge] if earliest <= limit else ():
            cleared = {link.to for link in tables.links[edge.first_cleared : edge.stop_cleared]}
            yield (
                mode,
                edge.dst,
                is_random and sharp <= cleared | (_put_off(tables, edge.dst) if falls_behind else set()),
            )
    for signal in range(0 if is_struck else t.STRIKE_PAST_TESTS + 1, t.SIGNALS):
        if (number := tables.response(mode, signal)) >= 0:
            yield mode, tables.edges[number].dst, False


def outage_modes(tables: Tables, mode: int) -> list[int]:
    """Those through which a unit passes from a mode in which it is down, by tests and first timers."""
    modes: list[int] = []
    while not tables.modes[mode].works and mode not in modes:
        modes.append(mode)
        if (found := tables.response(mode, t.FULL_TEST)) >= 0:
            mode = tables.edges[found].dst
        elif timers := _timers(tables, mode):
            mode = tables.edges[timers[0].first_edge].dst
    return modes


def _outage_laws(tables: Tables, mode: int) -> list[Law]:
    """The times of those steps, but for the wait for a test."""
    steps = (step for step in outage_modes(tables, mode) if tables.response(step, t.FULL_TEST) < 0)
    return [_law(tables, timer) for step in steps for timer in _timers(tables, step)[:1]]


def _put_off(tables: Tables, mode: int) -> set[int]:
    """The slots of the lasting ages that stand still during the outage which begins in a mode."""
    row = tables.modes[mode]
    kept = [timer for timer in tables.timers[row.first_timer : row.stop_timer] if timer.is_lasting]
    if not kept or row.works:
        return set()
    takes_time = any(law._end() for law in _outage_laws(tables, mode))
    is_hidden = tables.response(mode, t.FULL_TEST) >= 0
    return {timer.slot for timer in kept if takes_time or (is_hidden and timer.runs == t.NEVER)}


def _cycle_put_off(tables: Tables, mode: int) -> float:
    """The longest cycle of a mode's sharp timers that a failure only puts off, or 0."""
    timers = _timers(tables, mode)
    kept = set().union(*(_put_off(tables, tables.edges[timer.first_edge].dst) for timer in timers))
    return max(
        (
            sum(
                law.mean()
                for law in [_law(tables, timer), *_outage_laws(tables, tables.edges[timer.first_edge].dst)]
            )
            for timer in timers
            if timer.slot in kept and _is_sharp(tables, timer)
        ),
        default=0.0,
    )


def keep_their_phase(tables: Tables) -> list[bool]:
    """By unit, whether it has a sharp cycle from which nothing moves it."""
    struck = {unit for _, unit in strikes(tables)}
    return [
        any(_is_sharp(tables, timer) for timer in _timers(tables, _first_mode(tables, unit)))
        and not _drifts(tables, unit, number in struck)
        for number, unit in enumerate(tables.units)
    ]


def staggers(tables: Tables, cycles: dict[int, float]) -> Floats:
    """By unit, the length of its cycle if it should start at a random point of that; or else 0.

    `cycles` has the sum of each machine's stays, by its first mode.
    """
    struck, widths, known = {unit for _, unit in strikes(tables)}, [], dict[int, float]()
    for number, unit in enumerate(tables.units):
        if unit.first_mode not in known:
            is_sharp = any(_is_sharp(tables, timer) for timer in _timers(tables, _first_mode(tables, unit)))
            is_staggered = is_sharp and _drifts(tables, unit, number in struck)
            cycle = max(cycles[unit.first_mode], _cycle_put_off(tables, _first_mode(tables, unit)))
            known[unit.first_mode] = cycle * is_staggered
        widths.append(known[unit.first_mode])
    return np.array(widths)


def time_to_drift(tables: Tables) -> float:
    """How long sharp cycles take to move apart, where no stagger can stand in for that.

    Those are the clocks within one graph, and units that a common cause puts back in step.
    """
    struck, longest, seen = {unit for _, unit in strikes(tables)}, 0.0, set[int]()
    for number, unit in enumerate(tables.units):
        if unit.first_mode in seen:
            continue
        seen.add(unit.first_mode)
        mode = _first_mode(tables, unit)
        timers, row = _timers(tables, mode), tables.modes[mode]
        sharp = [timer for timer in timers if _is_sharp(tables, timer)]
        dated = any(timer.first_date >= 0 for timer in tables.timers[row.first_timer : row.stop_timer])
        if sharp and (number in struck or len(sharp) + dated > 1):
            rate = _drift_rate(tables, timers)
            longest = max(longest, 1 / rate if rate else 0.0)
    return longest


def least_drift_rate(tables: Tables, widths: Floats) -> float:
    """That of the slowest of the units that are staggered."""
    modes = {_first_mode(tables, unit) for unit, width in zip(tables.units, widths, strict=True) if width}
    return min(_drift_rate(tables, _timers(tables, mode)) for mode in modes)


def _drift_rate(tables: Tables, timers: list[t.TimerRow]) -> float:
    """The phase jumps when another time ends first, and diffuses by the spread of the cycle's own times."""
    sharp = min(
        (timer for timer in timers if _is_sharp(tables, timer)),
        key=lambda timer: tables.laws[timer.law].mean(),
    )
    law = tables.laws[sharp.law]
    others = [timer for timer in timers if _has_density(tables, timer) and timer is not sharp]
    after = [_law(tables, timer) for timer in _timers(tables, tables.edges[sharp.first_edge].dst)]
    variance = law.var() + (min(after, key=lambda each: each.mean()).var() if after else 0.0)
    jumps = 0.0
    for timer in others:
        chance, dst = float(_law(tables, timer).cdf(law.mean())), tables.edges[timer.first_edge].dst
        if sharp.slot in _put_off(tables, dst):
            # The cycle is not begun anew, but only put off by the outage.
            outage = _outage_laws(tables, dst)
            square = sum(step.var() for step in outage) + sum(step.mean() for step in outage) ** 2
            variance += chance * min(square or math.inf, law.mean() ** 2 / _DIFFUSION)
        else:
            jumps += chance
    return jumps / law.mean() + _DIFFUSION * variance / law.mean() ** 3
