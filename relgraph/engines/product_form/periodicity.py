"""Whether a module's curves repeat for ever. The long runs of two such modules do not multiply."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from relgraph.assembly.independence.modules import Module
from relgraph.engines.concurrent_timers.calendars import calendars_of
from relgraph.engines.concurrent_timers.pools import TimerGraph
from relgraph.engines.operating_time.lowering import lowered
from relgraph.engines.operating_time.timeline import keeps_time
from relgraph.engines.state_space.processes import RegenerativeSolver
from relgraph.kernel.lowering import InitialDistribution, Lowering
from relgraph.numerics.reachability import classes
from relgraph.solvers.renewal.lattice import Lattice, lattice_of
from relgraph.structure import Structure


class Periodicity(NamedTuple):
    """Late in time, a module's curves repeat with the common multiple of `periods`, if it has any.

    If it `has_unknown_dates`, its probabilities keep to a cycle that no solver follows. If it
    `has_unknown_instants`, its transitions do, although its probabilities may settle.
    """

    periods: tuple[float, ...] = ()
    has_unknown_dates: bool = False
    has_unknown_instants: bool = False


def periodicity(module: Module) -> Periodicity:
    """That of one copy, from its states and timers."""
    if Periodicity not in module.work:
        module.work[Periodicity] = _periodicity(module)
    found: Periodicity = module.work[Periodicity]
    return found


def is_stepped_by_dates(module: Module) -> bool:
    """Whether its timers are fitted and its calendars stepped, in place of being cut into periods."""
    return bool(module.system.periods) or module.system.pictured.kind == "general"


def has_fitted_timers(module: Module) -> bool:
    """Whether it may go to the engine that fits timers, whose errors are larger than those of the others."""
    if not isinstance(module.system.prepared(lowered), str):
        return True
    return module.system.kind == "general" or bool(module.system.periods)


def renewal_process(module: Module) -> RegenerativeSolver:
    """The periods of one copy that is not stepped by dates."""
    if RegenerativeSolver not in module.work:
        structure = module.structure
        periods = Lowering(structure).lower(InitialDistribution(structure.initial))
        module.work[RegenerativeSolver] = RegenerativeSolver(structure, periods)
    found: RegenerativeSolver = module.work[RegenerativeSolver]
    return found


def lattice(module: Module) -> Lattice | None:
    """The lattice of one copy that is not stepped by dates."""
    if Lattice not in module.work:
        is_possible = _has_fixed_cycle(module.structure)
        module.work[Lattice] = lattice_of(renewal_process(module).process) if is_possible else None
    found: Lattice | None = module.work[Lattice]
    return found


def _periodicity(module: Module) -> Periodicity:
    system = module.system
    if module.is_constant:
        return Periodicity()
    if system.is_solved_in_parts:
        periods, dates, instants = zip(*map(periodicity, system.decomposition.modules), strict=True)
        return Periodicity(sum(periods, ()), any(dates), any(instants))
    if not system.periods and not isinstance(model := system.prepared(lowered), str):
        return Periodicity((), *keeps_time(model))
    if not any(law._atoms()[0].any() for law in module.timed.values()) or not system.is_listed:
        return Periodicity(tuple(system.periods))
    if is_stepped_by_dates(module):
        structure = system.pictured
        graph = TimerGraph(structure, calendars_of(structure, True)) if _has_fixed_cycle(structure) else None
        is_kept = graph is not None and graph.keeps_time
        return Periodicity((*system.periods, *structure.periods.values()), is_kept, is_kept)
    if (found := lattice(module)) is None:
        return Periodicity()
    if found.is_flat or not found.offsets:
        return Periodicity((), not found.is_flat, True)
    return Periodicity((float(found.span),))


def _has_fixed_cycle(structure: Structure) -> bool:
    """Whether some cycle has only edges at which a fixed time ends or runs on. Most models have none."""
    timers = [timer for timers in structure.timers.values() for timer in timers if len(timer.law._atoms()[0])]
    clocks, fired = {timer.clock for timer in timers}, [edge for timer in timers for edge in timer.edges]
    edges = fired + [edge for edge, kept in structure.carried.items() if clocks.intersection(kept)]
    ends = structure.src[edges], structure.dst[edges]
    label = classes(sparse.csr_array((np.ones(len(edges)), ends), (structure.size,) * 2))[0]
    return bool((label[structure.src[fired]] == label[structure.dst[fired]]).any())
