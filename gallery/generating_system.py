"""How often do the 32 generators of the IEEE Reliability Test System of 1979 fall short of the load?

The published outage table gives 0.0845782 at the peak of 2850 MW, which is within 2e-7 of ours.
There are 504,000 states, but the units are independent, so each is solved by itself.
"""

import relgraph as rg
from relgraph import Assembly, Component, Exponential

# For each size in MW: the number of units, their mean life and their mean repair time.
UNITS = {
    12: (5, 2940, 60),
    20: (4, 450, 50),
    50: (6, 1980, 20),
    76: (4, 1960, 40),
    100: (3, 1200, 50),
    155: (4, 960, 40),
    197: (3, 950, 50),
    350: (1, 1150, 100),
    400: (2, 1100, 150),
}


def system(load=2850):
    units = [
        Component(f"{power} MW", life=Exponential(mean=life), repair=Exponential(mean=repair), count=count)
        for power, (count, life, repair) in UNITS.items()
    ]

    def meets_load(working):
        return sum(power * working[f"{power} MW"] for power in UNITS) >= load

    return Assembly(units, up=meets_load, name="Generation of 1979", time_unit="h")


def shortfalls(loads):
    measures = {"chance": "unavailability", "per year": lambda m: 8760 * m.rocof(), "hours each": "mdt"}
    return rg.sweep(system, measures, load=loads).set_index("load")


def table():
    return shortfalls([2000, 2400, 2850, 3100])


def plot(ax):
    chances = shortfalls(range(1800, 3401, 100))["chance"]
    chances.plot(ax=ax, logy=True, marker=".", xlabel="Load (MW)", ylabel="Chance of a shortfall")


if __name__ == "__main__":
    print(table())
