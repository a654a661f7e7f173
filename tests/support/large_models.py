"""Large models with known answers. Times are in hours."""

from typing import NamedTuple

import numpy as np

import relgraph as rg
from relgraph import Component, Exponential, LogNormal, Transition, Weibull


def plant(n, m):
    """n different units and two crews, who work on the failed units of lowest index. Up to m may fail."""
    repair_rates = np.geomspace(0.05, 4, n)
    units = [
        rg.Component(
            f"unit {i}", life=Exponential(rate=0.001 * (1 + i / n)), repair=Exponential(rate=repair_rates[i])
        )
        for i in range(n)
    ]
    return rg.Assembly(
        rg.KOutOfN(n - m, *units), crews=2, discipline="preemptive", name="plant", time_unit="h"
    )


# The number of units, their megawatts, mean life and mean repair.
UNITS_1979 = [
    (5, 12, 2940, 60),
    (4, 20, 450, 50),
    (6, 50, 1980, 20),
    (4, 76, 1960, 40),
    (3, 100, 1200, 50),
    (4, 155, 960, 40),
    (3, 197, 950, 50),
    (1, 350, 1150, 100),
    (2, 400, 1100, 150),
]


def generating_system_1979():
    """The generating units of the IEEE Reliability Test System of 1979, against a load of 2850 MW."""
    units = [
        rg.Component(f"{power} MW", life=Exponential(mean=life), repair=Exponential(mean=repair), count=count)
        for count, power, life, repair in UNITS_1979
    ]

    def meets_load(working):
        return sum(power * working[f"{power} MW"] for _, power, _, _ in UNITS_1979) >= 2850

    return rg.Assembly(*units, up=meets_load, name="generation 1979", time_unit="h")


class Cluster(NamedTuple):
    """How many of each group work, and the group that has the repairer."""

    left: int
    right: int
    left_switch: int = 1
    right_switch: int = 1
    backbone: int = 1
    repairing: int | None = None


def cluster(N):
    """The workstation cluster of Haverkort, Hermanns and Katoen, with N workstations on each side."""
    new = Cluster(N, N)
    failure_rates = (1 / 500, 1 / 500, 1 / 4000, 1 / 4000, 1 / 5000)
    repairs = [Exponential(rate=rate) for rate in (2, 2, 0.25, 0.25, 0.125)]
    claim, k = Exponential(rate=10), 3 * N // 4

    def changed(state, group, step, repairing):
        return Cluster(*state[:group], state[group] + step, *state[group + 1 : -1], repairing)

    def moves(state):
        for group, rate in enumerate(failure_rates):
            if state[group]:
                failure = Exponential(rate=state[group] * rate)
                yield Transition(state, changed(state, group, -1, state.repairing), failure)
            if state.repairing is None and state[group] < new[group]:
                yield Transition(state, changed(state, group, 0, group), claim)
            if state.repairing == group:
                yield Transition(state, changed(state, group, 1, None), repairs[group])

    def up(s):
        joined = s.left_switch and s.right_switch and s.backbone and s.left + s.right >= k
        return joined or (s.left >= k and s.left_switch) or (s.right >= k and s.right_switch)

    return rg.explore(new, moves, up=up, name="cluster", time_unit="h")


# Thirty different components, whose joint states are too many to list.
LIVES = [Weibull(shape=1.2 + i / 15, scale=1000 + 40 * i) for i in range(30)]
REPAIRS = [LogNormal.from_moments(mean=10 + i, sd=6) for i in range(30)]
THIRTY = [Component(f"c{i}", life=LIVES[i], repair=REPAIRS[i], cost=3) for i in range(30)]
