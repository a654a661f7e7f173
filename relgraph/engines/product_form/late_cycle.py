"""Which modules stay in step for ever, and with what periods."""

import itertools
from collections.abc import Iterable, Mapping

from relgraph.assembly.independence.modules import Module
from relgraph.engines.product_form.periodicity import periodicity
from relgraph.errors import UnsupportedError, listed
from relgraph.solvers.timers.calendar import MOST_DATES, period_of


def in_step(modules: Mapping[int, Module], for_events: bool) -> list[tuple[float, list[int]]]:
    """Each common period, and the numbers of the modules that have it. With none, their long runs multiply.

    Probabilities multiply if those of at most one copy oscillate for ever. Rates multiply if the transitions
    of at most one copy keep to fixed instants.
    """
    kinds = {v: periodicity(module) for v, module in modules.items()}
    unknown = [
        v
        for v, kind in kinds.items()
        if (kind.has_unknown_instants if for_events else kind.has_unknown_dates)
    ]
    periodic = [v for v, kind in kinds.items() if kind.periods or v in unknown]
    if sum(modules[v].copies for v in periodic) < 2:
        return []
    if unknown:
        others = [modules[v] for v in periodic if v not in unknown]
        partner = f"the dates of {named(others)}" if others else "one another"
        raise UnsupportedError(
            f"Some fixed times of {named(modules[v] for v in unknown)} follow one another for ever. They may "
            f"stay in step with {partner}, in a cycle that is not solved."
        )
    if period := period_of([every for v in periodic for every in kinds[v].periods]):
        return [(period, periodic)]
    periods = {v: period for v in periodic if (period := period_of(kinds[v].periods))}
    if mixed := [modules[v] for v in periodic if v not in periods]:
        raise UnsupportedError(
            f"The calendars within {named(mixed)} do not repeat together within {MOST_DATES:,} dates, so "
            "their dates cannot be matched with those of the other parts."
        )
    return _grouped(periods)


def _grouped(periods: Mapping[int, float]) -> list[tuple[float, list[int]]]:
    """The modules with these periods, in groups that each have a common one. The closest are joined first."""
    groups = [(period, [v for v in periods if periods[v] == period]) for period in set(periods.values())]
    while len(groups) > 1:
        joined = [
            (period / min(a[0], b[0]), period, a, b)
            for a, b in itertools.combinations(groups, 2)
            if (period := period_of([periods[v] for v in a[1] + b[1]]))
        ]
        if not joined:
            break
        _, period, a, b = min(joined)
        groups = [group for group in groups if group not in (a, b)] + [(period, sorted(a[1] + b[1]))]
    return sorted(groups, key=lambda group: group[1])


def named(modules: Iterable[Module]) -> str:
    """The names of some modules, for a message."""
    return listed(dict.fromkeys(module.name for module in modules))
