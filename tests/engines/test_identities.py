"""Identities between measures, on seeded models with shifts, infinite densities and heavy tails.

Time scales within one model differ by up to 1e8. RELGRAPH_SEEDS sets how many models are tried.
"""

import math
import os
import warnings

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Deterministic, Exponential
from tests.support.models import model, parallel_one_crew, unit

SEEDS = range(int(os.environ.get("RELGRAPH_SEEDS", 6)))
# Each side may be off by what is promised: a probability, a small quantity, and a long-run measure.
CHANCE, SMALL, MEAN = {"abs": 2e-8}, {"rel": 2e-6, "abs": 1e-100}, {"rel": 2e-9, "abs": 0}


def spellings(rng, scale):
    """One random law, written in two ways that take different paths through the code."""
    shape, shift = 10 ** rng.uniform(-0.5, 0.8), scale * 10 ** rng.uniform(-2, 1)
    match rng.integers(8):
        case 0:
            return rg.Weibull(shape=shape, scale=scale), stats.gengamma(1, shape, scale=scale)
        case 1:
            return rg.Gamma(shape=shape, scale=scale), stats.chi2(2 * shape, scale=scale / 2)
        case 2:
            return stats.weibull_min(shape, shift, scale), stats.gengamma(1, shape, shift, scale)
        case 3:
            return stats.lognorm(shape / 3, shift, scale), rg.Mixture(
                {stats.lognorm(shape / 3, shift, scale): 1}
            )
        case 4:
            return stats.lomax(1 + shape, scale=scale), stats.genpareto(
                1 / (1 + shape), scale=scale / (1 + shape)
            )
        case 5:
            return rg.Uniform(shift, shift + scale), stats.beta(1, 1, shift, scale)
        case 6:
            short = scale * 10 ** rng.uniform(-6, -1)
            return tuple(
                rg.Mixture([first, rg.LogNormal(mu=math.log(scale), sigma=0.5)], weights=[0.1, 0.9])
                for first in (Exponential(mean=short), stats.chi2(2, scale=short / 2))
            )
    return Deterministic(scale), rg.Empirical([scale, scale])


def arrangement(rng):
    """A function from two laws and a time unit to a model, the laws' scales, and a time that matters."""
    long = 10 ** rng.uniform(0, 8)
    kind = rng.integers(4)

    def build(first, second, hour=1.0):
        life, clock = Exponential(mean=long * hour), {"clock": "repair"}
        if kind == 0:
            return unit(first, second)
        if kind == 1:
            return parallel_one_crew(1 / (long * hour), second)
        if kind == 2:
            stages = ("new", "worn", first), ("new", "off", life), ("worn", "off", second)
            return model("new+ worn+ off-", *stages, ("off", "new", Exponential(mean=hour)))
        grace = ("waiting", "off", Exponential(mean=3 * hour)), ("off", "on", second, clock)
        return model("on+ waiting+ off-", ("on", "waiting", first), ("waiting", "on", second, clock), *grace)

    return build, (long, 1.0), long * 10 ** rng.uniform(-2, 0.5)


def questions(t, hour=1.0):
    """Each has a name, a function of a model that gives a number free of the time unit, and a tolerance."""
    early, t = hour * t / 300, hour * t
    steady = {"start": rg.STATIONARY}
    return [
        ("unavailability", lambda m: m.unavailability(), MEAN),
        ("mttf", lambda m: m.mttf() / hour, MEAN),
        ("mttf from the long run", lambda m: m.mttf(**steady) / hour, MEAN),
        ("mttr from the long run", lambda m: m.mttr(**steady) / hour, MEAN),
        ("variance to failure", lambda m: m.time_to_failure().var() / hour**2, MEAN),
        ("variance of an outage", lambda m: m.down_time().var() / hour**2, MEAN),
        ("unavailability(t)", lambda m: m.unavailability([early, t]), SMALL),
        ("unreliability(t)", lambda m: m.unreliability([early, t]), SMALL),
        ("expected_failures(t)", lambda m: m.expected_failures(t), SMALL),
        ("hazard(t)", lambda m: m.hazard(t) * hour, SMALL),
        ("reliability(t) from the long run", lambda m: m.reliability(t, **steady), CHANCE),
        ("maintainability", lambda m: m.maintainability([0.01 * hour, 1.3 * hour]), CHANCE),
        ("interval_reliability", lambda m: m.interval_reliability([0, t], 0.37 * t), CHANCE),
    ]


def disagreements(pairs):
    """The questions whose two answers differ in silence. Most of them must be answered without a warning."""
    wrong, warned = [], []
    for name, first, second, tolerance in pairs:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", rg.AccuracyWarning)
            found, expected = first(), second()
        if caught:
            warned.append((name, str(caught[0].message)))
        elif found != pytest.approx(expected, **tolerance):
            wrong.append((name, found, expected))
    return wrong + (warned if len(warned) > len(pairs) / 3 else [])


@pytest.mark.parametrize("seed", SEEDS)
def test_one_law_under_two_spellings(seed):
    rng = np.random.default_rng([1, seed])
    build, scales, t = arrangement(rng)
    one, other = (build(*laws) for laws in zip(*(spellings(rng, scale) for scale in scales), strict=True))
    pairs = [(name, lambda f=f: f(one), lambda f=f: f(other), close) for name, f, close in questions(t)]
    assert disagreements(pairs) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_change_of_time_unit(seed):
    rng = np.random.default_rng([2, seed])
    (build, scales, t), hour = arrangement(rng), 10 ** rng.uniform(-6, 6)
    laws = [rg.Mixture({spellings(rng, scale)[0]: 1}).laws[0] for scale in scales]
    one, other = build(*laws), build(*(law.scaled(hour) for law in laws), hour)
    pairs = [
        (name, lambda f=f: f(one), lambda g=g: g(other), close)
        for (name, f, close), (_, g, _) in zip(questions(t), questions(t, hour), strict=True)
    ]
    assert disagreements(pairs) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_up_states_that_all_fail_at_one_rate_act_as_one(seed):
    rng = np.random.default_rng([3, seed])
    long = 10 ** rng.uniform(0, 8)
    first, second = (spellings(rng, scale)[0] for scale in rng.permutation([long, 1.0]))
    t, life = long * 10 ** rng.uniform(-1.5, 0.7), Exponential(mean=long * 10 ** rng.uniform(-0.5, 4))
    repair = Exponential(mean=10 ** rng.uniform(-1, 1))
    changes = ("a", "b", first), ("b", "a", second), ("a", "off", life), ("b", "off", life)
    two_modes, markov = model("a+ b+ off-", *changes, ("off", "a", repair)), unit(life, repair)
    mission = ("continuous mission", lambda m: m.mission_reliability(t, continuous=0.6 * t), CHANCE)
    pairs = [
        (name, lambda f=f: f(two_modes), lambda f=f: f(markov), close)
        for name, f, close in [*questions(t), mission]
    ]
    assert disagreements(pairs) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_shift_is_a_fixed_stage_before_the_law(seed):
    rng = np.random.default_rng([4, seed])
    shape, scale, shift = 10 ** rng.uniform(-0.4, 0.7), 10 ** rng.uniform(1, 7), 10 ** rng.uniform(1, 4)
    family, shape = [(stats.weibull_min, shape), (stats.gamma, shape), (stats.lognorm, shape / 3)][seed % 3]
    repair = spellings(rng, 1.0)[0]
    shifted = unit(family(shape, shift, scale), repair)
    stages = ("new", "on", Deterministic(shift)), ("on", "off", family(shape, 0, scale))
    staged = model("new+ on+ off-", *stages, ("off", "new", repair))
    t = shift + min(scale, shift) * 10 ** rng.uniform(-4, 0.5)
    pairs = [(name, lambda f=f: f(shifted), lambda f=f: f(staged), close) for name, f, close in questions(t)]
    assert disagreements(pairs) == []
