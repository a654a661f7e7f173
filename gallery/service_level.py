"""What is the chance of meeting 99.5% availability this year?

The long-run availability is 99.6%, yet more than one year in four misses the target. A mean says nothing
of that. The total mission reliability is the whole distribution of a year's availability.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, Gamma, State, System, Transition

YEAR = 8760


class Service(System, time_unit="h"):
    serving = State(up=True)
    outage = State(up=False)

    incident = Transition(serving, outage, Exponential(mean=1000))
    recovery = Transition(outage, serving, Gamma.from_moments(mean=4, sd=5))


system = Service


def chance_of(percent):
    return rg.compile(Service).mission_reliability(YEAR, total=YEAR * np.asarray(percent) / 100)


def table():
    targets = [99, 99.3, 99.5, 99.7, 99.9]
    return pd.DataFrame({"chance of meeting it": chance_of(targets)}, pd.Index(targets, name="target (%)"))


def plot(ax):
    targets = np.linspace(98.8, 100, 49)
    ax.plot(targets, chance_of(targets))
    ax.set(xlabel="Target availability for the year (%)", ylabel="Chance of meeting it")


if __name__ == "__main__":
    print(table())
