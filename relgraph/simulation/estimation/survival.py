"""Where hardly any run lasts, find the times at which half are left. Those are then doubled."""

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.simulation.estimation.trials import starting
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Job
from relgraph.simulation.subjects.subject import Subject

# Plain runs serve for a time that this share of them reach.
_OFTEN = 0.02
_FIRST_RUNS, _FIRST_WORK = 200, 5e4
# A pilot has so many runs, and so many more for each doubling, as a line of branches may die out at each.
_RUNS, _RUNS_A_DOUBLING = 256, 16
# Its curve is trusted while so many of its branches are left.
_ENOUGH_LEFT = 12
# Its grid has so many times, ever further apart, after the last doubling that is known.
_POINTS, _NEAREST = 96, 1e-4
# Past so many doublings a chance is below what floats can hold. Pilots end at this work too.
_MOST_DOUBLINGS, _MOST_WORK = 1000, 3e7
_KEY = 6


def times_often_reached(subject: Subject, times: Floats, settling: float | None, seed: int) -> int:
    """How many of the ordered times plain runs reach often enough without a failure."""
    if not len(times):
        return 0
    subject, fields = starting(subject, settling)
    job = Job(grid=times, absorbs=r.AT_FAILURE, most_work=_FIRST_WORK, **fields)
    found = subject.simulator.run(job, 1, _FIRST_RUNS, seed, (_KEY,))
    ended = found.until(r.ENDED)[0] * _FIRST_RUNS / found.effort.runs
    return (
        int(np.count_nonzero((ended < 1 - _OFTEN) | (times == 0))) if found.effort.is_random else len(times)
    )


def doublings(subject: Subject, horizon: float, settling: float | None, seed: int) -> Floats:
    """Each pilot is doubled as far as is known, and shows the chance of lasting some halvings further."""
    subject, fields = starting(subject, settling)
    known, work = np.zeros(0), 0
    while len(known) < _MOST_DOUBLINGS and work < _MOST_WORK:
        last, runs = known.max(initial=0), _RUNS + _RUNS_A_DOUBLING * len(known)
        grid = np.append(last, last + (horizon - last) * np.geomspace(_NEAREST, 1, _POINTS))
        job = Job(grid=grid, absorbs=r.AT_FAILURE, doublings=known, most_work=_MOST_WORK, **fields)
        found = subject.simulator.run(job, 1, runs, seed, (_KEY, len(known)))
        left, work = found.lasting[0] * 2.0 ** len(known), work + found.effort.work
        if left[0] * runs < _ENOUGH_LEFT:
            break
        is_trusted = left * runs >= _ENOUGH_LEFT
        halvings = -np.log2(left[is_trusted])
        more = np.interp(np.arange(1, halvings[-1]), halvings, grid[is_trusted])
        known = np.append(known, more)
        if is_trusted.all() or not len(more):
            break
    return known
