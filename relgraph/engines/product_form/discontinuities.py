"""Where a module's curves jump or bend, and what follows soon after, so that quadrature can cut there."""

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.assembly.independence.modules import Module
from relgraph.engines.concurrent_timers.calendars import calendars_of
from relgraph.engines.first_outage.lowering import lifetime_of
from relgraph.engines.operating_time.lowering import lowered
from relgraph.engines.operating_time.timeline import Timeline, timeline
from relgraph.engines.product_form.peaks import (
    after_dates,
    around_pulses,
    is_narrow,
    time_scale,
    too_many_panels,
)
from relgraph.engines.product_form.periodicity import (
    is_stepped_by_dates,
    lattice,
    periodicity,
    renewal_process,
)
from relgraph.errors import UnsupportedError, listed
from relgraph.graph.likeness import law_key
from relgraph.numerics.cumulative import MOST_PANELS, ladders
from relgraph.solvers.renewal import fixed_times

# A limit on memory, before equal instants are merged and held to `MOST_PANELS`.
_MOST_INSTANTS = 100 * MOST_PANELS
# The relative error within which `common_period` takes one time for a multiple of another.
_ROUNDING_OF_A_PERIOD = 4e-14


@attrs.frozen(eq=False)
class Discontinuities:
    """One copy's curves bend at `kinks`. It makes change k at exactly `instants[i]` with `chances[k, i]`.

    Without `chances`, the instants are dates at which it may change, and its solver must tell. Panels that
    also end at `edges` miss none of the short outages that follow.
    """

    kinks: Floats
    instants: Floats
    chances: Floats | None
    edges: Floats


def discontinuities(module: Module, horizon: float, in_cycle: bool = False) -> Discontinuities:
    """The discontinuities of a module up to `horizon`, from the start or in its late cycle."""
    system, none = module.system, np.zeros(0)
    smooth = Discontinuities(none, none, np.zeros((module.changes.shape[1], 0)), none)
    if module.is_constant or (in_cycle and not periodicity(module).periods):
        return smooth
    if system.is_solved_in_parts:
        inner = [discontinuities(part, horizon, in_cycle) for part in system.decomposition.modules]
        kinks, instants, edges = (
            np.concatenate(rows)
            for rows in zip(*((table.kinks, table.instants, table.edges) for table in inner), strict=True)
        )
        return Discontinuities(kinks, instants, None, edges)
    if module.outcome is None and not isinstance(model := system.prepared(lowered), str):
        return _in_operating_time(module, timeline(system, model, horizon), horizon)
    if not system.is_listed:
        if (lifetime := system.prepared(lifetime_of)) and not system.plant.is_ever_restored:
            return attrs.evolve(smooth, kinks=lifetime.breaks(horizon))
        raise UnsupportedError(f"The part {module.name!r} has too many states.")
    laws = module.timed.values()
    breaks = np.concatenate([none, *(law._breaks() for law in laws)])
    if is_stepped_by_dates(module):
        return _by_dates(module, breaks, horizon, in_cycle)
    if in_cycle:
        return _on_lattice(module, horizon)
    has_breaks = any(len(law._atoms()[0]) for law in laws) or ((breaks > 0) & (breaks < np.inf)).any()
    if has_breaks or any(map(is_narrow, laws)):
        return _from_start(module, horizon)
    return attrs.evolve(smooth, kinks=breaks, edges=ladders(np.zeros(1), _rate_scale(module), horizon))


def _in_operating_time(module: Module, found: Timeline, horizon: float) -> Discontinuities:
    by_change = [found.repairs if source else found.failures for source in module.changes[0]]
    instants, masses = (np.concatenate(rows) for rows in zip(*by_change, strict=True))
    change = np.repeat(np.arange(len(by_change)), [len(times) for times, _ in by_change])
    chances = masses * (change == np.arange(len(by_change))[:, None])
    edges = np.append(found.edges, ladders(found.kinks, found.scale, horizon))
    return Discontinuities(found.kinks, instants, chances, edges)


def _rate_scale(module: Module) -> float:
    """The time scale of its exponential transitions, of which `Module.cycles` may hold only the slowest."""
    return time_scale(module.system.pictured, [])


def _random_scale(module: Module) -> float:
    """The time scale of all but its fixed times, whose ends are known instants."""
    return time_scale(module.structure, (law for law in module.timed.values() if law._start() < law._end()))


def _changes_by_column(module: Module) -> Floats:
    """How much of each change each column of its periods makes."""
    edges = np.array([module.edges(k) for k in range(module.changes.shape[1])], dtype=float)
    return np.asarray(renewal_process(module).lowered.firing @ edges.reshape(-1, len(module.structure.src)).T)


def _from_start(module: Module, horizon: float) -> Discontinuities:
    process, paid = renewal_process(module).process, _changes_by_column(module)
    arrivals, instants, chances = fixed_times.arrivals(process, horizon), [], []
    for period in np.unique(arrivals.periods).tolist():
        profile, begun = process.profiles[period], arrivals.periods == period
        if arrivals.lost or begun.sum() * len(profile.atom_times) > _MOST_INSTANTS:
            raise too_many_panels(horizon)
        masses = profile.atom_mass @ paid[process.columns_of(period)]
        instants.append(np.add.outer(arrivals.times[begun], profile.atom_times).ravel())
        chances.append(
            (arrivals.chances[begun, None, None] * masses).reshape(len(instants[-1]), paid.shape[1])
        )
    times, masses = np.concatenate(instants), np.vstack(chances)
    kept = fixed_times.has_reached(np.array(horizon), times) & masses.any(axis=1)
    kinks = np.union1d(fixed_times.kinks(process, horizon), arrivals.times)
    edges = ladders(kinks, _random_scale(module), horizon)
    # Panels end at each power of 2 anyway, so an edge past twice the time of its kink is needless.
    origins = kinks[np.searchsorted(kinks, edges) - 1]
    edges = np.append(edges[edges < 2 * origins], around_pulses(process, horizon))
    edges = np.append(edges, ladders(np.zeros(1), _rate_scale(module), horizon))
    return Discontinuities(kinks, times[kept], masses[kept].T, edges)


def _on_lattice(module: Module, horizon: float) -> Discontinuities:
    grid = lattice(module)
    assert grid is not None
    profiles = {period: grid.process.profiles[period] for period in grid.offsets}
    ends = np.concatenate(
        [grid.instants(period, profile.atom_times, horizon) for period, profile in profiles.items()]
    )
    kinks = np.unique(
        np.concatenate(
            [
                grid.instants(period, np.append(0.0, profile.delays), horizon)
                for period, profile in profiles.items()
            ]
        )
    )
    kinks, instants = (
        kinks[kinks < horizon],
        np.minimum(ends[(ends > 0) & _is_within(ends, horizon)], horizon),
    )
    return Discontinuities(kinks[kinks > 0], instants, None, ladders(kinks, _random_scale(module), horizon))


def _is_within(times: Floats, period: float) -> Bools:
    """Whether times are up to a common period, which its factors give only to within their rounding."""
    return times <= period * (1 + _ROUNDING_OF_A_PERIOD)


def _by_dates(module: Module, breaks: Floats, horizon: float, in_cycle: bool) -> Discontinuities:
    """A fixed time that starts at a random instant ends at one. So only calendars give instants."""
    structure = module.system.pictured
    first = (
        timer
        for state in structure.initial.nonzero()[0].tolist()
        for timer in structure.timers.get(state, ())
    )
    if not in_cycle and any(
        len(timer.law._atoms()[0]) and timer.clock not in structure.periods for timer in first
    ):
        raise UnsupportedError(f"Fixed times run together with other timers among {listed(module.timed)}.")
    calendars = calendars_of(structure, from_its_start=True)
    if sum(horizon / calendar.every for calendar in calendars) > _MOST_INSTANTS:
        raise too_many_panels(horizon)
    firsts = [calendar.first % calendar.every if in_cycle else calendar.first for calendar in calendars]
    # In the late cycle, what the last date before 0 sets off reaches past it.
    dates = [
        first + calendar.every * np.arange(-int(in_cycle), (horizon - first) / calendar.every + 1)
        for first, calendar in zip(firsts, calendars, strict=True)
    ]
    times = np.concatenate([np.zeros(0), *dates])
    if in_cycle:
        instants = np.minimum(times[(times > 0) & _is_within(times, horizon)], horizon)
    else:
        instants = times[fixed_times.has_reached(np.array(horizon), times)]
    dated = {calendar.name for calendar in calendars}
    timers = (timer for timers in structure.timers.values() for timer in timers if timer.clock not in dated)
    laws = list({law_key(timer.law): timer.law for timer in timers}.values())
    origins = np.union1d(times[times < horizon], [] if in_cycle else [0.0])
    if calendars:
        edges = after_dates(origins, laws, time_scale(structure, laws), horizon)
    else:
        edges = ladders(origins, _rate_scale(module), horizon)
    return Discontinuities(breaks, instants, None, edges)
