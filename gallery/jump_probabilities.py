"""What are Begain's measures for a system given by jump probabilities and holding times?

The paper prints formulas and no numbers, so the column "paper" is its formulas on this model. Its MTFF is
`mttf()` and its MCT is `mtbf()`. Its MTTF starts afresh in a state drawn from the limiting law, which is
more than an observer at a random instant has left. Its MUT, MDT and MCT weight the ways into an up or a
down time by shares of time. The right weights are flows, and only they give MUT / MCT = availability.
"""

import numpy as np
import pandas as pd
from scipy import linalg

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


def by_the_paper():
    means = np.array([law.mean() for law in HOLDING])
    visits = linalg.null_space(P.T - np.eye(4))[:, 0]
    limit = visits * means / (visits @ means)
    up, down = (np.linalg.inv(np.eye(2) - P[side, side]) * means[side] for side in (UP, DOWN))
    mttf = np.average(up.sum(axis=1), weights=limit[UP])
    mut = np.average(up.sum(axis=1), weights=limit[DOWN] @ P[DOWN, UP])
    mdt = np.average(down.sum(axis=1), weights=limit[UP] @ P[UP, DOWN])
    return [*limit, *up[0], up[0].sum(), mttf, np.nan, mut, mdt, mut + mdt]


def table():
    model = rg.compile(system)
    limit, sojourns = model.state_probabilities(), model.sojourn_times(STATES[UP])
    afresh = {state: limit[state] / model.availability() for state in STATES[UP]}
    ours = {
        **{f"limiting chance of {state} (9)": chance for state, chance in limit.items()},
        **{
            f"time in {state} before the first failure (14)": sojourns[0, j]
            for j, state in enumerate(STATES[UP])
        },
        "MTFF (16)": model.mttf(),
        "MTTF (17)": model.mttf(start=afresh),
        "MTTF from a random instant": model.mttf(start=rg.STATIONARY),
        "MUT (22)": model.mut(),
        "MDT (23)": model.mdt(),
        "MCT (24)": model.mtbf(),
    }
    return pd.DataFrame({"paper": by_the_paper(), "relgraph": ours.values()}, index=list(ours))


def plot(ax):
    t = np.linspace(0, 1500, 301)
    ax.plot(t, rg.compile(system).transition_probabilities(t)[:, 0], label=STATES)
    ax.set(xlabel="Time (h)", ylabel="Chance of each state, from new")
    ax.legend()


if __name__ == "__main__":
    print(table())
