"""How often is a pump down, and what would the exponential assumption get wrong?

The pump wears and then seizes, or a shock stops it at once. With exponential laws of the same means, the
chance of a failure in the first 1,000 hours would come out twice as large.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, LogNormal, State, System, Transition, Weibull


class Pump(System, time_unit="h"):
    running = State(up=True)
    worn = State(up=True)
    failed = State(up=False, cost=500)

    wear = Transition(running, worn, Weibull(shape=2.5, scale=4000))
    shock = Transition(running, failed, Exponential(rate=1e-4))
    seize = Transition(worn, failed, Weibull(shape=1.2, scale=600))
    repair = Transition(failed, running, LogNormal.from_moments(mean=12, sd=8))


system = Pump


def models():
    real = rg.compile(Pump)
    graph = real.graph.copy()
    for *_, edge in graph.edges(data=True):
        edge["law"] = Exponential(mean=edge["law"].mean())
    return {"real laws": real, "all exponential": rg.compile(graph)}


def table():
    return pd.DataFrame(
        {
            name: {
                "unavailability": model.unavailability(),
                "MTTF (h)": model.mttf(),
                "failure within 1,000 h": model.unreliability(1000),
                "cost per hour": model.cost_rate(),
            }
            for name, model in models().items()
        }
    )


def plot(ax):
    for name, model in models().items():
        model.curve("reliability", np.linspace(0, 10_000, 201)).plot(ax, label=name)


if __name__ == "__main__":
    print(table())
