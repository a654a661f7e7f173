"""Means over time of independent parts: units that are replaced or tested, and many of them."""

from collections.abc import Iterator

import relgraph as rg
from tests.benchmarks.harness import Row, best_of

YEAR = 8760.0


def _replaced(policy) -> rg.Parallel:
    laws = {"life": rg.Weibull(shape=2.5, scale=6000), "repair": rg.LogNormal(mu=3, sigma=0.8)}
    return rg.Parallel(rg.Component("pump", **laws, maintenance=policy, count=2))


def _trip() -> rg.Assembly:
    options = {"repair": rg.LogNormal(mu=3, sigma=0.8), "test": rg.ProofTest(YEAR)}
    sensors = rg.Component("sensor", life=rg.Exponential(mean=2e5), count=3, **options)
    valves = rg.Component("valve", life=rg.Weibull(shape=3, scale=4e5), count=2, **options)
    return rg.Assembly(
        rg.KOutOfN(2, sensors), rg.Parallel(valves), common_cause=[rg.BetaFactor(0.05, sensors)]
    )


def _pairs(count: int, kinds: int) -> rg.Assembly:
    def pair(number: int) -> rg.Parallel:
        kind = number % kinds
        life = rg.Weibull(shape=1.5 + kind % 5 / 2, scale=8000 + 137 * kind)
        repair = rg.LogNormal(mu=2 + kind % 7 * 0.3, sigma=0.6)
        return rg.Parallel(rg.Component(f"pump {number}", life=life, repair=repair, count=2))

    return rg.Assembly([pair(number) for number in range(count)])


def rows(small: bool) -> Iterator[Row]:
    work, many = rg.LogNormal(mu=1.2, sigma=0.6), 3 if small else 200
    cases = [
        (
            "A pair replaced at an age of six months, in 8 h",
            _replaced(rg.AgeReplacement(YEAR / 2, duration=rg.Deterministic(8))),
            30,
        ),
        (
            "A pair replaced at an age of three months, in a lognormal time",
            _replaced(rg.AgeReplacement(YEAR / 4, duration=work)),
            30,
        ),
        ("A pair under yearly block replacement", _replaced(rg.BlockReplacement(YEAR, duration=work)), 30),
        ("Three tested sensors with a common cause, and two wearing valves", _trip(), 30),
        (f"{many} wearing pairs of five kinds", _pairs(many, 5), 5),
        (f"{many} wearing pairs, all different", _pairs(many, many), 5),
    ]
    for name, source, years in cases:
        horizon = 1 if small else years
        seconds, curve = best_of(
            1 if small else 3,
            lambda source=source, t=horizon * YEAR: rg.compile(source).curve("mean_unavailability", [t]),
        )
        error = curve.error[0] / curve.values[0]
        yield Row(
            f"{name}: mean unavailability over {horizon} years",
            seconds,
            error,
            note="the error is a relative estimate",
        )
