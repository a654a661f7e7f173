"""How often should ageing software be restarted?

A process degrades unseen and may then crash, which takes hours to recover from. A planned restart takes
ten minutes. Its timer runs from the last start, whether or not the process has aged.
"""

import functools

import pandas as pd

import relgraph as rg
from relgraph import Deterministic, Exponential, LogNormal, State, System, Transition


def system(interval=168.0):
    fresh, aged = State("fresh", up=True), State("aged", up=True)
    crashed, restarting = State("crashed", up=False), State("restarting", up=False)
    return System(
        Transition(fresh, aged, Exponential(mean=240)),
        Transition(aged, crashed, Exponential(mean=720)),
        [Transition(state, restarting, Deterministic(interval), clock="timer") for state in (fresh, aged)],
        Transition(crashed, fresh, LogNormal.from_moments(mean=5, sd=3)),
        Transition(restarting, fresh, Deterministic(1 / 6)),
        name="Rejuvenation",
        time_unit="h",
    )


@functools.cache
def optimum():
    return rg.minimize(system, "unavailability", interval=(24, 2000))


def table():
    intervals = {"daily": 24, "best": optimum().best["interval"], "weekly": 168, "yearly": 8760}
    rows = {name: (hours, rg.compile(system(hours)).unavailability()) for name, hours in intervals.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["interval (h)", "unavailability"])


def plot(ax):
    optimum().plot(ax=ax)


if __name__ == "__main__":
    print(table())
