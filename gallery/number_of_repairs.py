"""After how many repairs should a machine be replaced?

Each life is shorter than the last and each repair longer, as in Lam's geometric process. A repair, down
time and a replacement each have a cost. Lam's closed form is the cost of a cycle over its mean length.
"""

import functools

import relgraph as rg
from relgraph import GeometricRenewal, LogNormal, State, System, Transition, Weibull

LIFE, REPAIR = Weibull(shape=2, scale=1000), LogNormal.from_moments(mean=20, sd=10)
A, B = 1.1, 0.9
REPAIR_COST, DOWN_COST, REPLACEMENT_COST = 500, 40, 20_000


def system(N=2):
    working, in_repair = State("working", up=True), State("in_repair", up=False, cost=DOWN_COST)
    return System(
        Transition(working, in_repair, LIFE, name="failure"),
        Transition(in_repair, working, REPAIR, cost=REPAIR_COST, name="repair"),
        GeometricRenewal(A, B, N, replacement_cost=REPLACEMENT_COST),
        name="Ageing machine",
        time_unit="h",
    )


def lam(N):
    up, down = sum(LIFE.mean() / A**k for k in range(N + 1)), sum(REPAIR.mean() / B**k for k in range(N))
    return (N * REPAIR_COST + DOWN_COST * down + REPLACEMENT_COST) / (up + down)


@functools.cache
def optimum():
    return rg.minimize(system, "cost_rate", N=range(1, 26))


def table():
    best = optimum().best["N"]
    frame = rg.sweep(system, ["availability", "cost_rate"], N=range(best - 2, best + 3)).set_index("N")
    return frame.assign(Lam=frame.index.map(lam), best=["yes" if best == N else "" for N in frame.index])


def plot(ax):
    optimum().plot(ax=ax)


if __name__ == "__main__":
    print(table())
