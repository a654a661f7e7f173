"""What should be budgeted for a fleet that is no longer new?

Two of three pumps are needed. Their bearings have run for two to five years, and the seals fail at any age.
A model that starts from new asks for far too little in the first years.
"""

import functools

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, FailureMode, Weibull

YEAR = 8760
YEARS = np.arange(1, 6)
AGES = [18_000, 31_000, 44_000]
MODES = [
    FailureMode("seal", life=Exponential(mean=30_000), cost=2500),
    FailureMode("bearing", life=Weibull(shape=3, scale=50_000), cost=18_000),
]
VIEW = "blocks"


def system(ages=AGES):
    pump = rg.Component("pump", modes=MODES, repair=Exponential(mean=48), count=3, age=ages)
    return rg.Assembly(rg.KOutOfN(2, pump, name="feed pumps"), name="Ageing fleet", time_unit="h")


@functools.cache
def table():
    fleets = {"cost as it stands": system(), "cost if new": system(ages=None)}
    so_far = {name: rg.compile(fleet).expected_cost(YEAR * YEARS) for name, fleet in fleets.items()}
    yearly = {name: np.diff(costs, prepend=0) for name, costs in so_far.items()}
    return pd.DataFrame(yearly, index=pd.Index(YEARS, name="year"))


def plot(ax):
    table().plot.bar(ax=ax, rot=0, ylabel="expected cost of failures", ylim=(0, 19_000))


if __name__ == "__main__":
    print(table())
