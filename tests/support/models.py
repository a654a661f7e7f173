"""Small systems that several tests use."""

import numpy as np

import relgraph as rg
from relgraph import Exponential, GeometricRenewal, State, System, Transition, Weibull


def system(states, *transitions, **options):
    """`states` is like "a+ b-", with + for up. Each transition is (src, dst, law[, options])."""
    declared = [State(word[:-1], up=word[-1] == "+") for word in states.split()]
    return System(declared, [Transition(*t[:3], **(t[3] if t[3:] else {})) for t in transitions], **options)


def model(states, *transitions, tol=1e-8):
    return rg.compile(system(states, *transitions), tol=tol)


def unit(life, repair, tol=1e-8):
    return model("on+ off-", ("on", "off", life), ("off", "on", repair), tol=tol)


def parallel_one_crew(rate, repair):
    """Two units, whose repair runs on while the second fails."""
    clock = {"clock": "repair"}
    return model(
        "f0+ f1+ f2-",
        ("f0", "f1", Exponential(rate=2 * rate)),
        ("f1", "f2", Exponential(rate=rate)),
        ("f1", "f0", repair, clock),
        ("f2", "f1", repair, clock),
    )


class Unit(System):
    """The geometric-renewal model of Zhang, Fouladirad and Limnios."""

    working = State(up=True)
    in_repair = State(up=False)

    wear = Transition(working, working, Weibull(shape=1.5, scale=1))
    fatal = Transition(working, working, Exponential(rate=0.02 * 0.13))
    shock = Transition(working, in_repair, Exponential(rate=0.02 * 0.87))
    fix = Transition(in_repair, working, Weibull(shape=0.9, scale=1))

    ageing = GeometricRenewal(1.25, 0.9, 3, external=[fatal, shock], replacements=[wear, fatal])


def phase_type_law(rng, decades=1.0):
    """A random law that has phases, with a mean near 1 within so many decades."""
    mean = 10 ** rng.uniform(-decades, decades)
    shape = int(rng.integers(2, 5))
    match rng.integers(4):
        case 0:
            return Exponential(mean=mean)
        case 1:
            return rg.Mixture([Exponential(mean=mean / 3), rg.Gamma(shape=2, scale=mean)], weights=[0.6, 0.4])
    return rg.Gamma(shape=shape, scale=mean / shape)


def any_law(rng, decades=1.0):
    """A random law of any family, fixed and uniform times included."""
    mean = 10 ** rng.uniform(-decades, decades)
    match rng.integers(6):
        case 0:
            return Exponential(mean=mean)
        case 1:
            return Weibull(shape=rng.uniform(0.5, 4), scale=mean)
        case 2:
            return rg.Gamma.from_moments(mean=mean, sd=mean * rng.uniform(0.2, 2))
        case 3:
            return rg.LogNormal.from_moments(mean=mean, sd=mean * rng.uniform(0.2, 2))
        case 4:
            return rg.Uniform(mean * rng.uniform(0, 0.9), 1.5 * mean)
    return rg.Deterministic(mean)


def random_semi_markov(rng, law=any_law, decades=1.0):
    """States and transitions for `model`: a ring, with races, branches, outcomes and loops across it."""
    count = int(rng.integers(2, 6))
    up = [True, *(rng.random(count - 2) < 0.6), False]
    transitions = []
    for i in range(count):
        targets = [f"s{j}" for j in [(i + 1) % count, *rng.integers(count, size=rng.integers(3))]]
        chances = rng.dirichlet(np.ones(len(targets)))
        style = rng.integers(3)
        if style == 2:
            shares = {t: sum(p for u, p in zip(targets, chances, strict=True) if u == t) for t in targets}
            transitions.append((f"s{i}", shares, law(rng, decades), {"cost": rng.random()}))
            continue
        for target, chance in zip(targets, chances, strict=True):
            transitions.append(
                (f"s{i}", target, law(rng, decades), {"p": chance if style else None, "cost": rng.random()})
            )
    return " ".join(f"s{i}{'+' if works else '-'}" for i, works in enumerate(up)), transitions


def random_regenerative(rng, law=any_law):
    """Units that fail one after another and share a crew; sometimes a failure clears by itself."""
    count, repair = int(rng.integers(2, 5)), law(rng, 0.3)
    needed = int(rng.integers(1, count + 1))
    transitions = []
    for i in range(count):
        transitions.append((f"s{i}", f"s{i + 1}", Exponential(rate=rng.uniform(0.1, 1))))
        transitions.append((f"s{i + 1}", f"s{i}", repair, {"clock": "crew", "cost": 1.0}))
        if rng.random() < 0.2:
            transitions.append((f"s{i + 1}", f"s{i}", Exponential(rate=rng.uniform(0.1, 1))))
    return " ".join(f"s{i}{'+' if i < needed else '-'}" for i in range(count + 1)), transitions


def rate(value):
    return Exponential(rate=value)


def with_crew(needed, count, life, repair, crews=1, **options):
    """Identical units, of which some are needed."""
    units = rg.Component("unit", life=life, repair=repair, count=count, **options)
    return rg.Assembly(rg.KOutOfN(needed, units), crews=crews)


def past_every_engine():
    """Nine different wearing units, named a to i, share a crew. Seven are needed."""
    units = [
        rg.Component(name, life=Weibull(shape=2, scale=9 + i), repair=rg.Uniform(0.5, 1), cost=1, capacity=1)
        for i, name in enumerate("abcdefghi")
    ]
    return rg.Assembly(rg.KOutOfN(7, units), crews=1, discipline="preemptive")


# Arguments for the measures of such a plant, as they are typed.
ARGUMENTS = {
    "expected_failures": "5",
    "frequency": "'a fails'",
    "expected_firings": "('all working', 'a down'), 5",
    "expected_cost": "5, discount=0.1",
    "reliability": "5, start='a down', age=0.5",
    "unreliability": "[1, 5]",
    "hazard": "5",
    "maintainability": "5",
    "interval_reliability": "5, 2",
    "mission_reliability": "5, total=[1, 4]",
    "sojourn_times": "['all working']",
    "transition_probabilities": "5",
    "mttf": "start=relgraph.STATIONARY",
    "mean_production_availability": "5",
}
