"""At what age should a wearing part be replaced?

A failure costs five times as much as a planned replacement. The documentation of the `reliability`
package solves the same case, and gives a least cost rate of 0.00346204.
"""

import functools

import pandas as pd

import relgraph as rg
from relgraph import Deterministic, State, System, Transition, Weibull

LIFE = Weibull(shape=2.5, scale=1000)


def system(age=500.0):
    working = State("working", up=True)
    return System(
        Transition(working, working, LIFE, cost=5, name="failure"),
        Transition(working, working, Deterministic(age), cost=1, name="planned"),
        name="Age replacement",
        time_unit="h",
    )


@functools.cache
def optimum():
    return rg.minimize(system, "cost_rate", age=(100, 3000))


def table():
    best = optimum()
    rows = {
        "best age (h)": best.best["age"],
        "cost per hour": best.value,
        "cost per hour, run to failure": 5 / LIFE.mean(),
        "failures per year": 8760 * best.model.frequency("failure"),
    }
    return pd.DataFrame({"value": rows})


def plot(ax):
    optimum().plot(ax=ax)


if __name__ == "__main__":
    print(table())
