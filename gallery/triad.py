"""What is the chance that a voting triad with a spare fails during a six-hour flight?

About 1e-14, far below what a simulation could see. A faulty processor is switched out in a second on
average, and the system is lost if a second one fails meanwhile. This is the test case TRIADP1 of NASA's
program SURE, whose bounds hold for any recovery law with this mean and deviation.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, Gamma, State, System, Transition

RATE = 1e-6
RECOVERY = Gamma.from_moments(mean=2.7e-4, sd=1.3e-3)


class Triad(System, time_unit="h"):
    with_spare = State(up=True)
    first_fault = State(up=True)
    no_spare = State(up=True)
    second_fault = State(up=True)
    simplex = State(up=True)
    lost = State(up=False)

    fault = Transition(with_spare, first_fault, Exponential(rate=3 * RATE))
    use_spare = Transition(first_fault, no_spare, RECOVERY)
    outvoted = Transition(first_fault, lost, Exponential(rate=2 * RATE))
    next_fault = Transition(no_spare, second_fault, Exponential(rate=3 * RATE))
    degrade = Transition(second_fault, simplex, RECOVERY)
    outvoted_later = Transition(second_fault, lost, Exponential(rate=2 * RATE))
    last_fault = Transition(simplex, lost, Exponential(rate=RATE))


system = Triad


def table():
    rows = {
        "SURE, lower bound": 9.40296e-15,
        "relgraph": rg.compile(Triad).unreliability(6),
        "SURE, upper bound": 1.00441e-14,
    }
    return pd.DataFrame({"failure within 6 h": rows})


def plot(ax):
    rg.compile(Triad).curve("unreliability", np.geomspace(1e-3, 1e4, 141)).plot(ax)


if __name__ == "__main__":
    print(table())
