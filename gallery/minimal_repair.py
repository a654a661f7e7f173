"""When should a machine be replaced if repairs leave it as old as it was?

A press is patched after each failure, for 1,200, and fails ever more often. A new one costs 8,000. With a
Weibull life, Barlow and Hunter's best age is scale × (8,000 / (1,200 × (shape − 1))) ^ (1 / shape).
"""

import functools

import pandas as pd

import relgraph as rg

LIFE = rg.Weibull(shape=2.4, scale=3000)
REPAIR_COST, PRICE = 1200, 8000
VIEW = "blocks"


def system(age=5000.0):
    press = rg.Component(
        "press",
        life=LIFE,
        repair=rg.Deterministic(0),
        cost=REPAIR_COST,
        renewal=rg.MinimalRepair(),
        maintenance=rg.AgeReplacement(age, cost=PRICE),
    )
    return rg.Assembly(press, name="Minimal repair", time_unit="h")


@functools.cache
def optimum():
    return rg.minimize(system, "cost_rate", age=(1500, 15_000))


def table():
    best = optimum()
    rows = {
        "best age (h)": best.best["age"],
        "best age by the formula (h)": LIFE.scale
        * (PRICE / REPAIR_COST / (LIFE.shape - 1)) ** (1 / LIFE.shape),
        "cost per hour": best.value,
        "failures per year": 8760 * best.model.frequency("press fails"),
    }
    return pd.DataFrame({"value": rows})


def plot(ax):
    optimum().plot(ax=ax)


if __name__ == "__main__":
    print(table())
