"""Will a cold standby give 60 hours of up time within a window of 100?

This is Table 3 of Wu and Hillston, whose values hold to within 1e-3. A wears and is repaired on
site; its spare B is not. They argue by hand that the system is semi-Markov, and here `model.kind` finds
that from the components. Three states are left for good, which does not stop the solver.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Assembly, Component, Exponential, Standby, Weibull

# For each start, the printed chances of an unbroken spell and of the total.
PRINTED = {
    "all working": (0.865, 0.996),
    "A down": (0.675, 0.978),
    "all working; B in service": (0.712, 0.991),
    "B down": (0.457, 0.979),
    "A, B down": (0.414, 0.917),
}

A = Component("A", life=Weibull(shape=2, scale=60), repair=Exponential(mean=10))
B = Component("B", life=Exponential(mean=30))
system = Assembly(Standby(A, B), name="Cold standby", time_unit="h")


def table():
    model = rg.compile(system)
    rows = {
        start: {
            "continuous, printed": continuous,
            "continuous": model.mission_reliability(100, continuous=60, start=start),
            "total, printed": total,
            "total": model.mission_reliability(100, total=60, start=start),
        }
        for start, (continuous, total) in PRINTED.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("start")


def plot(ax):
    model, hours = rg.compile(system), np.linspace(0, 100, 51)
    for kind in ("continuous", "total"):
        ax.plot(hours, model.mission_reliability(100, **{kind: hours}), label=kind)
    ax.set(xlabel="Up time required (h)", ylabel="Mission reliability")
    ax.legend()


if __name__ == "__main__":
    print(table())
