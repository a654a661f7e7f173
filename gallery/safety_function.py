"""How often must a one-out-of-two safety function be proof-tested to keep PFDavg under 1e-3?

Dangerous failures stay hidden until the next test, whose timer runs on across them. A share beta of them
takes both channels. Every two years is enough, and the usual approximation errs a little on the safe side.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Deterministic, Exponential, State, System, Transition

YEAR, LIFETIME = 8760, 20 * 8760
RATE, BETA = 1e-6, 0.05
ALONE, COMMON = (1 - BETA) * RATE, BETA * RATE


def system(interval=YEAR):
    both, one, none = State("both", up=True), State("one", up=True), State("none", up=False)
    return System(
        Transition(both, one, Exponential(rate=2 * ALONE)),
        Transition(both, none, Exponential(rate=COMMON)),
        Transition(one, none, Exponential(rate=RATE)),
        [Transition(state, both, Deterministic(interval), clock="test") for state in (both, one, none)],
        name="Safety function",
        time_unit="h",
    )


def table():
    rows = {
        years: {
            "PFDavg over 20 years": rg.compile(system(years * YEAR)).mean_unavailability(LIFETIME),
            "usual approximation": (ALONE * years * YEAR) ** 2 / 3 + COMMON * years * YEAR / 2,
        }
        for years in (0.5, 1, 2, 4, 5)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("years between tests")


def plot(ax):
    model, t = rg.compile(system(2 * YEAR)), np.linspace(0, 7 * YEAR, 1401)
    ax.plot(t / YEAR, model.unavailability(t), label="at that time")
    ax.plot(t / YEAR, model.mean_unavailability(t), label="mean so far")
    ax.set(xlabel="Time (years)", ylabel="Chance of failure on demand")
    ax.legend(loc="upper left")


if __name__ == "__main__":
    print(table())
