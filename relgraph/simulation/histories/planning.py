"""Whether a system is followed unit by unit or on its listed states, and how its runs begin."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.user_warnings import warn_inaccurate
from relgraph.compiled import Compiled
from relgraph.errors import UnsupportedError
from relgraph.query import InitialCondition
from relgraph.simulation.estimation.trials import burn_in
from relgraph.simulation.event_loop.jobs import Job
from relgraph.simulation.event_loop.simulator import Simulator
from relgraph.simulation.subjects.ages import at_random_instant
from relgraph.simulation.subjects.chains import chain_simulator, is_chain
from relgraph.simulation.subjects.subject import Subject

# Up to this size a plain assembly runs on its listed states. That costs little, and gives it the exact dates
# of a graph, and its exact start in the long run.
_MOST_STATES_LISTED = 256
# The relative error that a start in the long run may leave.
_START_ERROR = 5e-4


class Plan(NamedTuple):
    """`simulator` and `job` have the start of every run. The job's grid is the horizon."""

    subject: Subject
    simulator: Simulator
    job: Job
    is_stationary: bool


def planned(
    system: Compiled,
    start: InitialCondition,
    horizon: float,
    seed: int,
    long_run: Callable[[Compiled], Floats],
) -> Plan:
    """The plan of the runs. `long_run` gives the long-run chance of each state of a system."""
    plant, grid = system.plant, np.array([horizon])
    on_states = plant is None or (plant.is_plain and system.fits(_MOST_STATES_LISTED))
    if not start.stationary:
        subject = Subject(system, start, on_states)
        return Plan(subject, _simulator(subject), Job(grid=grid), False)
    # Without timers that run on, a start in the long run can be drawn exactly.
    if on_states and system.unfolded.kind in ("markov", "semi-markov") and not system.unfolded.calendars:
        with contextlib.suppress(UnsupportedError):
            subject = Subject(system, InitialCondition(long_run(system)), on_states)
            simulator = _simulator(subject)
            if subject.structure and subject.structure.timers and subject.machine:
                simulator = at_random_instant(simulator, subject.structure, subject.machine)
            return Plan(subject, simulator, Job(grid=grid), True)
    # Units can be warmed one by one, which their joint states cannot.
    subject = Subject(system, start).in_the_long_run()
    settling = burn_in(subject, seed, _START_ERROR)
    if settling.is_short:
        warn_inaccurate(
            "The model forgets its start too slowly to simulate, "
            "so these runs do not quite begin in the long run."
        )
    job = Job(grid=grid, burn_in=settling.time, jitter=subject.memory.period or settling.time / 2)
    return Plan(subject, subject.warmed.simulator, job, True)


def _simulator(subject: Subject) -> Simulator:
    structure = subject.structure
    if structure is None or structure.paused or structure.calendars:
        return subject.simulator
    return (chain_simulator(structure) if is_chain(structure) else subject.simulator).as_one_graph()
