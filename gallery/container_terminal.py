"""When is a container terminal on standby, under exponential, Weibull and gamma times?

Zajac and Budny could compute only the exponential case, their equation (11). It agrees with ours to the
four places of its coefficients. The Weibull times are nearly exponential. The gamma times are nearly fixed,
as the terminal's own data are, and it then swings for days.

Three misprints are mended. The jump from standby to dislocation has chance 0.80, as in (9). The third
Weibull rate is 0.266, as in Table 2. That table's gamma row "alpha" is the rate and "lambda" the shape.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Exponential, Gamma, Weibull

STATES = ["standby", "dislocation", "transshipment", "maintenance", "repair"]
P = [[0, 0.8, 0.16, 0.04, 0], [0.98, 0, 0, 0, 0.02], [0.99, 0, 0, 0, 0.01], [1, 0, 0, 0, 0], [1, 0, 0, 0, 0]]
# The paper's Weibull law has survival exp(-rate t^shape).
WEIBULL = [(1.02, 0.269), (1.01, 0.26), (1.014, 0.266), (0.985, 1.538), (1.021, 0.833)]
GAMMA = [(33.208, 9.26), (531.455, 152.059), (665.314, 181.992), (9.129, 13.968), (4.878, 4.12)]
LAWS = {
    "exponential": [Exponential(rate=rate) for rate in (0.28, 0.27, 0.26, 1.86, 0.86)],
    "Weibull": [Weibull(shape=shape, scale=rate ** (-1 / shape)) for shape, rate in WEIBULL],
    "gamma": [Gamma(shape=shape, rate=rate) for shape, rate in GAMMA],
}
EQUATION_11 = {0: 0.4966, 0.856: -0.0087, 0.262: 0.0002, 0.539: 0.5033, 1.873: 0.0086}


def system(family="gamma"):
    return rg.from_matrices(P, LAWS[family], states=STATES, up=STATES[:3], name="Terminal", time_unit="h")


def on_standby(t):
    curves = {family: rg.compile(system(family)).state_probabilities(t)["standby"] for family in LAWS}
    return pd.DataFrame(curves, index=pd.Index(t, name="hours"))


def table():
    t = np.array([1, 2, 4, 8, 24, 100, 300])
    frame = on_standby(t)
    frame.insert(0, "printed (11)", sum(weight * np.exp(-rate * t) for rate, weight in EQUATION_11.items()))
    return frame


def plot(ax):
    on_standby(np.linspace(0, 72, 721)).plot(ax=ax, xlabel="Time (h)", ylabel="Chance of standby")


if __name__ == "__main__":
    print(table())
