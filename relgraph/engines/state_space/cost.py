"""A forecast of the work of a query, from the sizes of a structure."""

import math

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.query import MissionQuery, PassageQuery, Query
from relgraph.solvers.ctmc.transient import expected_seconds
from relgraph.structure import Structure

# What any query costs, and each link of a chain that is listed, checked and balanced.
_LEAST_WORK, _WORK_OF_A_LINK = 5e-3, 2.5e-7
# A state that is listed by the general rules.
_WORK_OF_EXPLORING = 4e-4
# The period of a state. Where a timer runs on it is a dense chain, so each state of a long one costs more.
_WORK_OF_A_PERIOD, _WORK_OF_RUNNING_ON, _LONG_CHAIN = 4e-4, 2.5e-3, 150
# A contour of the inversion costs this and half as much as the periods, and serves times within this ratio.
_WORK_OF_A_CONTOUR, _TIMES_ON_A_CONTOUR = 6e-3, 4.0
# Near fixed times, so many times cost as much in corrections as their contours do. More come at no cost.
_TIMES_AS_A_CONTOUR, _MOST_TIMES_CORRECTED = 30, 200
# A mission takes about so many contours for each of its times.
_CONTOURS_OF_A_MISSION = 4


def expected_work(structure: Structure, query: Query, is_explored: bool) -> float:
    """`is_explored` says that its states were listed one at a time."""
    listing = _LEAST_WORK + _WORK_OF_EXPLORING * structure.size * is_explored
    is_first_failure = isinstance(query, PassageQuery) and query.passage == "time_to_failure"
    states = structure.up if is_first_failure else np.ones(structure.size, dtype=bool)
    t = query.t[np.isfinite(query.t) & (query.t > 0)]
    if isinstance(query, MissionQuery):
        t = np.append(t, query.length or 1.0)
    elif query.start.stationary and not is_first_failure:
        t = t[:0]
    if structure.timers:
        return listing + _of_periods(structure, query, int(states.sum()), t)
    links = len(structure.src) * states.mean()
    work = listing + _WORK_OF_A_LINK * len(structure.src)
    if len(t) and links:
        fastest = np.bincount(structure.src, structure.rate).max()
        work += expected_seconds(int(states.sum()), links, fastest * t.max(), len(t))
    return float(work)


def _of_periods(structure: Structure, query: Query, states: int, t: Floats) -> float:
    running_on = len({int(structure.dst[edge]) for edge in structure.carried}) * states / structure.size
    periods = _WORK_OF_A_PERIOD * states + _WORK_OF_RUNNING_ON * running_on * (1 + running_on / _LONG_CHAIN)
    if not len(t):
        return periods
    contours = min(1 + math.log(t.max() / t.min(), _TIMES_ON_A_CONTOUR), len(t))
    if isinstance(query, MissionQuery):
        contours = _CONTOURS_OF_A_MISSION * len(t)
    each = _WORK_OF_A_CONTOUR + periods / 2
    laws = {id(timer.law): timer.law for timers in structure.timers.values() for timer in timers}
    if any(law._start() or law._end() < math.inf for law in laws.values()):
        each += _WORK_OF_A_CONTOUR * min(len(t), _MOST_TIMES_CORRECTED) / _TIMES_AS_A_CONTOUR
    return periods + contours * each
