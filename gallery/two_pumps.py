"""Two wearing pumps share one crew. What would exponential times get wrong?

One pump is enough, and both run. With exponential times of the same means, the chance of an outage in the
first year comes out nearly three times too large, since new pumps seldom fail. The long-run down time comes
out 28% too large, since the real repairs vary less.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Assembly, Component, Exponential, LogNormal, Parallel, Weibull

LIFE, REPAIR = Weibull(shape=2.2, scale=12_000), LogNormal(mu=3.65, sigma=0.67)
YEAR = 8760


def system(life=LIFE, repair=REPAIR):
    pumps = Component("pump", life=life, repair=repair, count=2)
    return Assembly(Parallel(pumps), crews=1, name="Two pumps", time_unit="h")


def models():
    memoryless = system(Exponential(mean=LIFE.mean()), Exponential(mean=REPAIR.mean()))
    return {"real laws": rg.compile(system()), "all exponential": rg.compile(memoryless)}


def table():
    return pd.DataFrame(
        {
            name: {
                "unavailability": model.unavailability(),
                "MTTF (h)": model.mttf(),
                "mean outage (h)": model.mdt(),
                "outage in the first year": model.unreliability(YEAR),
            }
            for name, model in models().items()
        }
    )


def plot(ax):
    for name, model in models().items():
        model.curve("unavailability", np.linspace(0, 5 * YEAR, 201)).plot(ax, label=name)


if __name__ == "__main__":
    print(table())
