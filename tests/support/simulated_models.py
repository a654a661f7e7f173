"""Models for the tests of the simulator and the studies."""

import numpy as np

import relgraph as rg
from relgraph import Deterministic, Exponential, Gamma, LogNormal, State, System, Transition, Uniform, Weibull


def unit_with_costs(life, repair, *, down_cost=0.0, failure_cost=0.0):
    return rg.compile(
        System(
            State("up", up=True),
            State("down", up=False, cost=down_cost),
            Transition("up", "down", life, cost=failure_cost, name="fail"),
            Transition("down", "up", repair, name="fix"),
        )
    )


def pair(lives, repairs, works=any):
    """Two independent units with named clocks. A state such as "10" says which of them work."""
    declarations = []
    for state in ("11", "10", "01", "00"):
        declarations.append(State(state, up=works(digit == "1" for digit in state)))
        for i, digit in enumerate(state):
            flipped = state[:i] + "10"[int(digit)] + state[i + 1 :]
            law, clock = (lives[i], f"life{i}") if digit == "1" else (repairs[i], f"repair{i}")
            declarations.append(Transition(state, flipped, law, clock=clock, name=f"{clock} in {state}"))
    return rg.compile(System(declarations))


def age_replacement(age, shape=2.5, failure_cost=5):
    return System(
        State("working", up=True),
        Transition("working", "working", Weibull(shape=shape, scale=1000), cost=failure_cost),
        Transition("working", "working", Deterministic(age), cost=1),
    )


def _random_law(rng, fixed):
    mean = rng.uniform(1, 4)
    laws = [
        Exponential(mean=mean),
        Weibull(shape=rng.uniform(1, 3), scale=mean),
        Gamma(shape=rng.uniform(1, 4), scale=mean / 2),
        LogNormal(mu=np.log(mean), sigma=rng.uniform(0.3, 0.8)),
        *([Uniform(0.5, 0.5 + round(mean)), Deterministic(round(2 * mean) / 2)] if fixed else []),
    ]
    return laws[rng.integers(len(laws))]


def random_ring(seed, *, clocks=False, fixed=False):
    """A ring of states with races, branches, shared timers and costs; or with one clock that runs on."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 6))
    up = [True, *(rng.random(size - 2) < 0.5).tolist(), False]
    states = [State(f"s{i}", up=up[i], cost=rng.uniform(0, 3)) for i in range(size)]
    declarations, clock_law = list(states), _random_law(rng, fixed)
    for i, state in enumerate(states):
        following, other = states[(i + 1) % size], states[(i + rng.integers(2, size + 1)) % size]
        first, second, cost = _random_law(rng, fixed), _random_law(rng, False), rng.uniform(0, 5)
        forms = [
            [(following, first, {}), (other, second, {})],
            [(following, first, {"p": 0.7}), (other, second, {"p": 0.3})],
            [({following: 0.6, other: 0.4}, first, {})],
            [({following: lambda t: t / (1 + t), other: lambda t: 1 / (1 + t)}, first, {})],
        ]
        form = forms[rng.integers(len(forms))]
        if clocks and i:
            form = [(following, Exponential(mean=2), {}), (other, clock_law, {"clock": "shared"})]
        declarations += [Transition(state, dst, law, cost=cost, **options) for dst, law, options in form]
    return rg.compile(System(declarations), tol=1e-5)
