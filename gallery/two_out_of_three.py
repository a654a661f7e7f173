"""With two of three pumps needed and one crew, does the spread of the repair time matter?

It does. All three repair laws have a mean of 24 hours, and the most erratic gives about three times the
down time of the fixed one. A repair goes on while a second pump fails, so this is no semi-Markov model.
"""

import numpy as np

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Exponential, KOutOfN, LogNormal

REPAIRS = {
    "fixed": Deterministic(24),
    "exponential": Exponential(mean=24),
    "lognormal, sd 40 h": LogNormal.from_moments(mean=24, sd=40),
}


def system(repair=REPAIRS["fixed"]):
    pumps = Component("pump", life=Exponential(mean=1000), repair=repair, count=3)
    return Assembly(KOutOfN(2, pumps), crews=1, name="Two out of three", time_unit="h")


def table():
    return rg.sweep(system, ["unavailability", "mttf", "mdt"], repair=REPAIRS).set_index("repair")


def plot(ax):
    for name, repair in REPAIRS.items():
        rg.compile(system(repair)).curve("unavailability", np.linspace(0, 600, 301)).plot(ax, label=name)


if __name__ == "__main__":
    print(table())
