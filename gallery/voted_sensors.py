"""Which SIL band do three voted sensors reach, with staggered partial tests?

Two of the three channels must work. Diagnostics find most dangerous failures at once. The rest wait for a
yearly test, which finds nine in ten, or for the full test every ten years. Common causes take a tenth of the
hidden failures and a twentieth of the others. Tests every year or two keep the PFDavg in the band of
SIL 3, under 1e-3, and tests every five years do not.
"""

import numpy as np
import pandas as pd

import relgraph as rg
from relgraph import Assembly, BetaFactor, Component, Exponential, KOutOfN, ProofTest, Series

YEAR, FIX = 8760, Exponential(mean=8)
HIDDEN, SEEN = Exponential(rate=5e-7), Exponential(rate=4e-6)


def system(every=YEAR):
    tests = [ProofTest(every, first=every * j / 3, coverage=0.9, full_every=10 * YEAR) for j in (1, 2, 3)]
    hidden = [Component(f"DU {j}", life=HIDDEN, repair=FIX, test=test) for j, test in enumerate(tests, 1)]
    seen = [Component(f"DD {j}", life=SEEN, repair=FIX) for j in (1, 2, 3)]
    causes = [BetaFactor(0.1, hidden), BetaFactor(0.05, seen)]
    return Assembly(KOutOfN(2, map(Series, hidden, seen)), common_cause=causes, time_unit="h")


def drawn():
    """The hidden failures of one channel."""
    test = ProofTest(YEAR, coverage=0.9, full_every=10 * YEAR)
    return Assembly(Component("DU", life=HIDDEN, repair=FIX, test=test), name="One channel", time_unit="h")


def table():
    models = {years: rg.compile(system(years * YEAR)) for years in (1, 2, 5)}
    rows = {years: {"PFDavg": m.unavailability(), "PFH": m.rocof()} for years, m in models.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("years between tests")


def plot(ax):
    model, years = rg.compile(system()), np.linspace(0, 12, 433)
    ax.plot(years, model.unavailability(years * YEAR), label="at that time")
    ax.axhline(model.unavailability(), color="C1", label="PFDavg")
    ax.set(xlabel="Time (years)", ylabel="Chance of failure on demand")
    ax.legend(loc="upper left")


if __name__ == "__main__":
    print(table())
