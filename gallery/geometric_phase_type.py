"""How available is a unit that each repair leaves worse, under phase-type laws?

This is example 2 of Zhang, Fouladirad and Limnios. Their mean sojourns in the later up states hold. Their
first mean repair time does not follow from their matrix S, and the other measures also carry the two
faults of their first example.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, GeometricRenewal, PhaseType, State, System, Transition

LIFE = PhaseType(alpha=[1, 0, 0], T=[[-0.001, 0.001, 0], [0, -0.08, 0.08], [0, 0, -0.01]])
REPAIR = PhaseType(alpha=[1, 0, 0], T=[[-0.5, 0.5, 0], [0.01, -0.08, 0.07], [0.005, 0, -0.2]])
PRINTED = {"availability": 0.93866, "mttf": 48.8302, "mut": 731.2785, "mdt": 0.4177, "rocof": 0.0139}
SOJOURNS = {"working[1]": 49.0574, "working[2]": 48.6301, "working[3]": 48.0516, "in_repair[0]": 4.0817}


class Unit(System, time_unit="h"):
    working = State(up=True)
    in_repair = State(up=False)

    wear = Transition(working, working, LIFE)
    fatal = Transition(working, working, Exponential(rate=0.02 * 0.13))
    shock = Transition(working, in_repair, Exponential(rate=0.02 * 0.87))
    fix = Transition(in_repair, working, REPAIR)

    ageing = GeometricRenewal(1.25, 0.9, 3, external=[fatal, shock], replacements=[wear, fatal])


system = Unit


def table():
    model = rg.compile(Unit)
    summary, means = model.summary(), dict(zip(model.states, model.kernel.mean_sojourn, strict=True))
    rows = {name: (printed, summary[name]) for name, printed in PRINTED.items()}
    rows |= {f"mean sojourn in {state}": (printed, means[state]) for state, printed in SOJOURNS.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["printed", "relgraph"])


def plot(ax):
    rg.compile(Unit).curve("availability", [*np.linspace(0, 800, 201), np.inf]).plot(ax)


if __name__ == "__main__":
    print(table())
