"""Which laws does a log of outages follow, and what do they say of the next month?

The log is made up: two years of 40 compressors whose bearings wear out and which also trip at random.
The fit finds the families that made it, and parameters near theirs.
"""

import functools

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, LogNormal, Weibull

UNITS, UNTIL = 40, 2 * 8760
# For each cause: the time to it, and the time to repair it.
TRUTH = {
    "bearing": (Weibull(shape=2.5, scale=2000), LogNormal(mu=3.5, sigma=0.6)),
    "trip": (Exponential(mean=3000), LogNormal(mu=0.5, sigma=1.0)),
}


def outages():
    rng, rows = np.random.default_rng(2), []
    for unit in range(UNITS):
        now = 0.0
        while True:
            life, cause = min((laws[0].sample(seed=rng), cause) for cause, laws in TRUTH.items())
            if now + life > UNTIL:
                break
            rows.append((unit, now + life, now := now + life + TRUTH[cause][1].sample(seed=rng), cause))
    return pd.DataFrame(rows, columns=["unit", "start", "end", "cause"])


@functools.cache
def fitted():
    return rg.fit(rg.read_log(outages(), cause="cause", until=UNTIL, units=UNITS, time_unit="h"))


def system():
    return fitted().system


def table():
    found = {(src, dst): law for src, dst, law in rg.compile(system()).graph.edges(data="law")}
    true = {pair: laws[k] for c, laws in TRUTH.items() for k, pair in enumerate([("up", c), (c, "up")])}
    rows = {
        " to ".join(pair): (type(law).__name__, type(found[pair]).__name__, law.mean(), found[pair].mean())
        for pair, law in true.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["true law", "fitted", "true mean", "fitted mean"])


def plot(ax):
    model, t = rg.compile(system()), np.linspace(0, 720, 145)
    model.curve("reliability", t).plot(ax, label="just repaired")
    model.curve("reliability", t, start="up", age=1500).plot(ax, label="running for 1,500 h")


if __name__ == "__main__":
    print(fitted())
