"""How available is a unit that each repair leaves worse, under Weibull laws?

This is example 1 of Zhang, Fouladirad and Limnios. Their numbers do not follow from their model. They
remove the new unit's self-transition by dividing by 1 - P00, which drops the time spent in its loops, and
their MUT and MDT square the mean sojourns. The first outage begins with the first repairable shock, so the
MTTF is exactly 1 / (0.02 x 0.87). `minimal()` folds the loops exactly, and changes no measure.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, GeometricRenewal, State, System, Transition, Weibull

PRINTED = {"availability": 0.6174, "mttf": 0.8682, "mut": 1.3185, "mdt": 1.1574, "rocof": 0.3820}


class Unit(System, time_unit="h"):
    working = State(up=True)
    in_repair = State(up=False)

    wear = Transition(working, working, Weibull(shape=1.5, scale=1))
    fatal = Transition(working, working, Exponential(rate=0.02 * 0.13))
    shock = Transition(working, in_repair, Exponential(rate=0.02 * 0.87))
    fix = Transition(in_repair, working, Weibull(shape=0.9, scale=1))

    ageing = GeometricRenewal(1.25, 0.9, 3, external=[fatal, shock], replacements=[wear, fatal])


system = Unit


def table():
    model = rg.compile(Unit)
    columns = {"printed": PRINTED, "relgraph": model.summary(), "after minimal()": model.minimal().summary()}
    return pd.DataFrame({name: {key: values[key] for key in PRINTED} for name, values in columns.items()})


def plot(ax):
    model, t = rg.compile(Unit), np.linspace(0, 8, 161)
    model.curve("availability", t).plot(ax, label="from new")
    model.curve("availability", t, start="working[2]").plot(ax, label="after two repairs")


if __name__ == "__main__":
    print(table())
