"""Can a Markov system of components be replaced by one with two states?

For mean times, yes: the equivalent rates give the same availability, MUT, MDT and MTBF. For distributions,
no: two of these three generators must work, and many up times are far shorter than an exponential law
allows. An up time and the down time after it are also dependent, so the cycle time is not their
convolution. The report on times to failure of Markov chains, which derives this, prints no numbers.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Assembly, Component, Exponential, KOutOfN

RATES = {"a": (0.01, 0.1), "b": (0.02, 0.25), "c": (0.005, 0.02)}


def generator(name, failure, repair):
    return Component(name, life=Exponential(rate=failure), repair=Exponential(rate=repair))


system = Assembly(
    KOutOfN(2, [generator(name, *rates) for name, rates in RATES.items()]), name="Generators", time_unit="h"
)


def models():
    model = rg.compile(system)
    return {"system": model, "two states": rg.compile(generator("all", *model.equivalent_rates()))}


def table():
    return pd.DataFrame(
        {
            name: {
                **model.equivalent_rates()._asdict(),
                "MUT": model.mut(),
                "MDT": model.mdt(),
                "MTBF": model.mtbf(),
                "MTTF from new": model.mttf(),
                "up time under 10 h": model.up_time().cdf(10),
                "down time over 24 h": model.down_time().sf(24),
                "cycle under 10 h": model.cycle_time().cdf(10),
            }
            for name, model in models().items()
        }
    )


def plot(ax):
    t = np.geomspace(0.1, 2000, 200)
    for (name, model), line in zip(models().items(), ("-", "--"), strict=True):
        for k, spell in enumerate(("up_time", "down_time", "cycle_time")):
            ax.semilogx(t, getattr(model, spell)().sf(t), f"C{k}{line}", label=f"{spell}, {name}")
    ax.set(xlabel="Time (h)", ylabel="Chance of lasting longer")
    ax.legend(fontsize="small")


if __name__ == "__main__":
    print(table())
