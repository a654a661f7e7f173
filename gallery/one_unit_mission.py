"""Will one repairable unit give enough up time within a window of 100 hours?

This is Table 2 of Wu and Hillston, for one unbroken spell and for up time in all. Their trapezoid rule is
good to about 1e-3. The largest gap is for a total of 60 hours from working, where their own simulation
gives 0.9523.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, State, System, Transition

REQUIRED = [30, 60, 90]
PRINTED = {
    ("continuous", "working"): [0.9486, 0.5334, 0.2361],
    ("continuous", "failed"): [0.9219, 0.4779, 0.1448],
    ("total", "working"): [0.9985, 0.9515, 0.5119],
    ("total", "failed"): [0.9935, 0.8758, 0.2520],
}


class Unit(System, time_unit="h"):
    working = State(up=True)
    failed = State(up=False)

    failure = Transition(working, failed, Exponential(mean=60))
    repair = Transition(failed, working, Exponential(mean=10))


system = Unit


def table():
    model, rows = rg.compile(Unit), {}
    for (kind, start), printed in PRINTED.items():
        ours = model.mission_reliability(100, start=start, **{kind: REQUIRED})
        for hours, *pair in zip(REQUIRED, printed, ours, strict=True):
            rows[f"{kind} {hours} h, from {start}"] = pair
    return pd.DataFrame.from_dict(rows, orient="index", columns=["printed", "relgraph"])


def plot(ax):
    model, hours = rg.compile(Unit), np.linspace(0, 100, 51)
    for kind in ("continuous", "total"):
        ax.plot(hours, model.mission_reliability(100, **{kind: hours}), label=kind)
    ax.set(xlabel="Up time required (h)", ylabel="Mission reliability")
    ax.legend()


if __name__ == "__main__":
    print(table())
