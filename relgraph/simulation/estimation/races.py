"""Edges that no hazard can force: a late timer that rarely wins its race, and a rare share of an outcome.

A battery of a day runs out only if the mains stay off for far longer than they usually do. So it is the long
time of the mains that must be forced. The twin must also know how rare that is, which no pilot would see.
"""

import contextlib
import functools
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.tables import Tables
from relgraph.laws import Law
from relgraph.numerics.callables import vectorised

# A race is rare if the early timer must outlast all but this share of its times; and below the second, never.
_RARE, _NEVER = 2e-3, 1e-13
# The early timer is forced past the time before which only this share of the late one's wins come.
_EARLY_WINS = 0.01
# In a component, the late timer matters if its cost or its outage is so many times that of the early one.
_GRAVER = 10.0
# The cumulative hazards at which distributions are looked at.
_HAZARDS = np.concatenate([np.geomspace(1e-9, 1, 100, endpoint=False), np.linspace(1, 32, 125)])
# A share may be so many times as large between those times as at them.
_SHARE_MARGIN = 1.5


class Race(NamedTuple):
    """The timer `late` wins with some `chance`, if `early` lasts past `time`. That has chance `beyond`."""

    early: int
    late: int
    chance: float
    time: float
    beyond: float


def _quantiles(law: Law) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(law._isf(np.exp(-_HAZARDS)))


def rare_races(tables: Tables, lengths: Floats, graph_modes: set[int]) -> list[Race]:
    """Those between each mode's earliest timer and its others. `lengths` has the timers' means."""
    quantiles = functools.cache(lambda law: _quantiles(tables.laws[law]))

    @functools.cache
    def odds(early: int, scale: float, late: int) -> tuple[float, float, float]:
        times = scale * quantiles(early)
        wins = np.cumsum(np.diff(tables.laws[late].cdf(times), prepend=0) * np.exp(-_HAZARDS))
        first = max(int(np.searchsorted(wins, _EARLY_WINS * wins[-1])) - 1, 0)
        return float(wins[-1]), float(times[first]), float(np.exp(-_HAZARDS[first]))

    races = []
    for number, mode in enumerate(tables.modes):
        running = [
            k
            for k in range(mode.first_timer, mode.stop_timer)
            if tables.timers[k].runs in (t.ALWAYS, t.IN_SERVICE) and tables.timers[k].first_date < 0
        ]
        # A race is one between times that start together.
        if any(tables.timers[k].is_lasting or tables.timers[k].is_paced for k in running):
            continue
        for late in (k for k in running if not tables.timers[k].rate):
            early = min(running, key=lengths.__getitem__)
            if early != late and _is_graver(tables, lengths, late, early, number in graph_modes):
                row = tables.timers[early]
                race = Race(early, late, *odds(row.law, row.scale, tables.timers[late].law))
                races += [race] if race.beyond < _RARE and race.chance > _NEVER else []
    return races


def _is_graver(tables: Tables, lengths: Floats, late: int, early: int, is_graph: bool) -> bool:
    """Whether the late outcome may matter. The early timer can then no longer be forced to end sooner."""
    ends = [tables.edges[tables.timers[timer].first_edge] for timer in (late, early)]
    modes = [tables.modes[edge.dst] for edge in ends]
    outages = [
        (not mode.works) * lengths[mode.first_timer : mode.stop_timer].min(initial=1e300) for mode in modes
    ]
    is_costlier = abs(ends[0].cost) > _GRAVER * abs(ends[1].cost)
    return bool(is_costlier or outages[0] > _GRAVER * outages[1] or (is_graph and modes[1].works))


def varying_shares(tables: Tables) -> tuple[Floats, Floats]:
    """By edge, its mean share of its timer's firings; and a bound on a share that varies, or else 1."""
    means, bounds = np.array([edge.share for edge in tables.edges]), np.ones(len(tables.edges))
    weights = -np.diff(np.exp(-_HAZARDS), prepend=1)
    for timer in (timer for timer in tables.timers if timer.varies):
        ages = _quantiles(tables.laws[timer.law])
        for edge in range(timer.first_edge, timer.stop_edge):
            share = tables.share_functions.get(edge, tables.edges[edge].share)
            # A function may fail at an age that is never reached.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                shares = np.clip(
                    vectorised(share)(ages) if callable(share) else np.full(len(ages), share), 0, 1
                )
                if np.isfinite(shares).all() and shares.any():
                    means[edge], bounds[edge] = weights @ shares, min(_SHARE_MARGIN * shares.max(), 1)
    return means, bounds
