"""How much output do three half-capacity trains lose, and what would a crew for each save?

Two trains meet the demand, and one still meets half of it. So the plant loses far more output than its
availability suggests, and about half as much as if it were counted as down with one train.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Assembly, Component, LogNormal, Parallel, Weibull

LIFE, REPAIR = Weibull(shape=2, scale=3000), LogNormal(mu=4, sigma=0.6)


def system(crews=1):
    trains = Component("train", life=LIFE, repair=REPAIR, count=3, capacity=50)
    return Assembly(Parallel(trains), crews=crews, demand=100, name="Three trains", time_unit="h")


def table():
    rows = {}
    for crews in (1, 3):
        model = rg.compile(system(crews))
        chances = model.capacity_probabilities()
        rows[crews] = {
            "output lost": 1 - model.production_availability(),
            "time at half output": chances[50],
            "time with no output": chances[0],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("crews")


def plot(ax):
    t = np.linspace(1000, 8000, 71)
    for crews, label in ((1, "one crew"), (3, "three crews")):
        ax.plot(t, 100 * (1 - rg.compile(system(crews)).production_availability(t)), label=label)
    ax.set(xlabel="Time (h)", ylabel="Output lost (%)", ylim=(0, None))
    ax.legend()


if __name__ == "__main__":
    print(table())
