"""Dates on which one part is restored at once while another is stopped. Neither comes first."""

import itertools
from collections.abc import Iterator

import numpy as np

from relgraph.assembly.machine import Calendar, Machine
from relgraph.assembly.plant import Plant

# So many of a calendar's dates are compared with another's, and so many pairs of calendars.
_DATES, _MOST_PAIRS = 60, 2000
_SAME_DATE = 1e-9


def _restoring_calendars(machine: Machine) -> set[Calendar]:
    """Those that restore a hidden failure with no work."""
    dated = (pair for mode in machine.modes if mode.is_hidden for pair in machine.dated_edges(mode))
    return {calendar for calendar, edge in dated if machine[edge.dst].works}


def _share_a_date(one: Calendar, other: Calendar) -> bool:
    steps = (one.first + one.every * np.arange(_DATES) - other.first) / other.every
    return bool(((np.abs(steps - np.round(steps)) < _SAME_DATE) & (steps > -_SAME_DATE)).any())


def doubts_of_dates(plant: Plant) -> Iterator[str]:
    """A warning for the first such pair. The solvers refuse the tie, but a simulation goes by order."""
    machines = [machine for inner in plant.plants for machine in inner.machines.values() if machine.calendars]
    restoring = [
        (machine.part, calendar) for machine in machines for calendar in _restoring_calendars(machine)
    ]
    stopping = [(machine.part, calendar) for machine in machines for calendar in machine.stopping_calendars]
    for (restored, one), (stopped, other) in itertools.islice(
        itertools.product(restoring, stopping), _MOST_PAIRS
    ):
        if restored != stopped and _share_a_date(one, other):
            yield (
                f"A hidden failure of {restored!r} is put right at once on a date on which {stopped!r} is "
                "stopped. A simulation may count an outage or an up time of no length there, which changes "
                "the count of failures and R(t), but no availability. Move one of the dates with first=."
            )
            return
