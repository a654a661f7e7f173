"""Calendars that have no short common period. All runs begin on the same dates, and see only some phases."""

import itertools

from relgraph.assembly.plant import Plant

# Dates that nearly repeat after up to so many intervals of each calendar keep their phase for long.
_FEW_INTERVALS = 12
# Two intervals have a common period if their ratio is this near a whole number.
_ROUNDING = 1e-9


def _is_multiple(time: float, period: float) -> bool:
    return abs(time / period - round(time / period)) < _ROUNDING * time / period


def _beat(one: float, other: float) -> float:
    """The longest time in which the dates of two calendars slide through all their phases."""
    shorter, longer = sorted([one, other])
    slips = (abs(k * longer - round(k * longer / shorter) * shorter) for k in range(1, _FEW_INTERVALS + 1))
    return max((shorter * longer / slip for slip in slips if slip > _ROUNDING * longer), default=0.0)


def miss_some_phases(periods: list[float], plant: Plant | None, common: float, length: float) -> bool:
    """Whether runs of some `length`, in whole `common` periods, may misjudge how dates fall together.

    That is so if the dates slide slowly. Short planned outages coincide too seldom, however fast they slide.
    """
    distinct = set(periods)
    if all(_is_multiple(common, period) for period in distinct):
        return False
    machines = (machine for part in (plant.plants if plant else ()) for machine in part.machines.values())
    stopping = {calendar.every for machine in machines for calendar in machine.stopping_calendars}
    for one, other in itertools.combinations(distinct, 2):
        if _is_multiple(max(one, other), min(one, other)):
            continue
        if {one, other} <= stopping or _beat(one, other) > length:
            return True
    return False
