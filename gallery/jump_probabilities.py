"""What are Begain's measures for a system given by jump probabilities and holding times?

The paper prints formulas and no numbers, so the column "paper" is its formulas on this model. Its MTFF is
`mttf()` and its MCT is `mtbf()`. Its MTTF starts afresh in a state drawn from the limiting law, which is
more than an observer at a random instant has left. Its MUT, MDT and MCT weight the ways into an up or a
down time by shares of time. The right weights are flows, and only they give MUT / MCT = availability.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Gamma, LogNormal, Weibull

STATES = ["new", "patched", "quick fix", "overhaul"]
UP, DOWN = slice(0, 2), slice(2, 4)
P = np.array([[0, 0.1, 0.75, 0.15], [0, 0, 0.6, 0.4], [0, 1, 0, 0], [1, 0, 0, 0]])
HOLDING = [
    Weibull(shape=2.5, scale=400),
    Gamma(shape=2, scale=60),
    LogNormal.from_moments(mean=2, sd=1),
    LogNormal.from_moments(mean=36, sd=15),
]

system = rg.from_matrices(P, HOLDING, states=STATES, up=STATES[UP], name="Two repairs", time_unit="h")


def table():
    model = rg.compile(system)
    limit = np.array(list(model.state_probabilities().values()))
    to_failure, to_repair = (model.sojourn_times(STATES[side]).sum(axis=1) for side in (UP, DOWN))
    afresh = dict(zip(STATES[UP], limit[UP] / limit[UP].sum(), strict=True))
    mut = np.average(to_failure, weights=limit[DOWN] @ P[DOWN, UP])
    mdt = np.average(to_repair, weights=limit[UP] @ P[UP, DOWN])
    rows = {
        "availability (9)": (limit[UP].sum(), model.availability()),
        "MTFF (16)": (to_failure[0], model.mttf()),
        "MTTF (17)": (np.average(to_failure, weights=limit[UP]), model.mttf(start=afresh)),
        "MTTF from a random instant": (np.nan, model.mttf(start=rg.STATIONARY)),
        "MUT (22)": (mut, model.mut()),
        "MDT (23)": (mdt, model.mdt()),
        "MCT (24)": (mut + mdt, model.mtbf()),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["paper", "relgraph"])


def plot(ax):
    t = np.linspace(0, 1500, 301)
    ax.plot(t, rg.compile(system).transition_probabilities(t)[:, 0], label=STATES)
    ax.set(xlabel="Time (h)", ylabel="Interval transition probability from new")
    ax.legend()


if __name__ == "__main__":
    print(table())
