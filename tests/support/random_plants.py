"""Seeded small plants that mix subsystems, maintenance, tests, spares, standby, crews and capacities."""

import numpy as np

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Exponential, Gamma, Weibull

FEATURES = ("plain", "age", "block", "test", "partial test", "spares", "renewal")


def _law(rng, mean, wears):
    if not wears:
        return Exponential(mean=mean)
    return Weibull(shape=2, scale=mean * 1.13) if rng.random() < 0.4 else Gamma(shape=2, scale=mean / 2)


def _options(rng, feature):
    duration = [None, Exponential(mean=0.5)][rng.integers(2)]
    if feature == "age":
        return {"maintenance": rg.AgeReplacement(8, duration=duration, cost=1)}
    if feature == "block":
        return {"maintenance": rg.BlockReplacement(6, duration=duration, cost=1)}
    if feature == "test":
        return {"test": rg.ProofTest(3, staggered=bool(rng.integers(2)), cost=0.5)}
    if feature == "partial test":
        return {"test": rg.ProofTest(3, first=1, coverage=0.7, full_every=6)}
    if feature == "spares":
        return {"spares": rg.Stock(int(rng.integers(2)), lead_time=Exponential(mean=4), cost=2)}
    if feature == "renewal":
        return {"renewal": rg.GeometricRenewal(1.3, 0.8, 2, replacement_time=Exponential(mean=1))}
    return {}


def _component(rng, name, count, wears):
    feature = FEATURES[rng.integers(len(FEATURES))]
    return Component(
        name,
        life=_law(rng, rng.uniform(8, 16), wears),
        repair=Deterministic(1) if wears and rng.random() < 0.2 else Exponential(mean=rng.uniform(0.5, 2)),
        count=count,
        cost=3,
        capacity=int(rng.integers(1, 4)),
        **_options(rng, feature),
    )


def _group(rng, prefix):
    """Two or three units in a block, with or without a crew to share."""
    count = int(rng.integers(1, 3))
    parts = [_component(rng, f"{prefix}a", count, count == 1), _component(rng, f"{prefix}b", 1, False)]
    block = [
        rg.Series,
        rg.Parallel,
        lambda own: rg.KOutOfN(2, own),
        lambda own: rg.Standby(own, running=count, switch=0.9, dormant=Exponential(mean=40)),
    ][rng.integers(4)](parts)
    shared = [{}, {"crews": 1}, {"crews": 1, "discipline": "priority"}, {"stop_when_down": True}]
    causes = [(Exponential(mean=30), [part.name for part in parts])] if rng.random() < 0.2 else []
    return Assembly(block, common_cause=causes, down_cost=2, **shared[rng.integers(4)])


def random_plant(seed):
    """One group, or a subsystem beside a component."""
    rng = np.random.default_rng(seed)
    if rng.random() < 0.6:
        return _group(rng, "")
    parts = [rg.Subsystem("area", _group(rng, "area ")), _component(rng, "c", 1, True)]
    return Assembly([rg.Series, rg.Parallel][rng.integers(2)](parts))
