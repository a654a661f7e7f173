"""The simulator against RePyability's compiled one, and as the plant grows."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import relgraph as rg
from tests.benchmarks.harness import Row, best_of, in_turns
from tests.benchmarks.peer import SimulatedByPeer

HORIZON = 10_000.0
# A history this long, of about 150 lives, has next to no bias from its start.
LONG_HORIZON = 200_000.0
# A Weibull (shape, scale) and a lognormal (mu, sigma) for each of ten units.
UNITS = [((1.5 + 0.1 * i, 900 + 100 * i), (2.5 + 0.05 * i, 0.6)) for i in range(10)]


def pairs_in_series(tens: int = 1) -> rg.Model:
    """Redundant pairs, with a crew for each ten units."""
    return _in_pairs(UNITS * tens, tens)


def _in_pairs(laws, crews: int) -> rg.Model:
    units = [
        rg.Component(
            f"c{i}", life=rg.Weibull(shape=shape, scale=scale), repair=rg.LogNormal(mu=mu, sigma=sigma)
        )
        for i, ((shape, scale), (mu, sigma)) in enumerate(laws)
    ]
    pairs = [rg.Parallel(units[i : i + 2]) for i in range(0, len(units), 2)]
    return rg.compile(rg.Assembly(pairs, crews=crews))


def rows(small: bool) -> Iterator[Row]:
    runs = 200 if small else 20_000
    peer = SimulatedByPeer.pairs_in_series(UNITS, compiled=not small)

    def ours(tens: int = 1, count: int = runs, executor=None) -> rg.Estimate:
        sim = pairs_in_series(tens).simulate(HORIZON, runs=count, seed=1, executor=executor)
        return sim.mean_unavailability()

    def against_peer(cores: int, executor) -> Row:
        (seconds, found), (peer_seconds, down) = in_turns(
            1 if small else 6,
            lambda: ours(executor=executor),
            lambda: peer.run(HORIZON, runs, n_jobs=None if small or cores == 1 else cores),
        )
        where = "one core" if cores == 1 else "two cores"
        return Row(
            f"Ten units with one crew: {runs:,} runs to 10,000 h, on {where}",
            seconds,
            found.stderr,
            "RePyability",
            peer_seconds,
            down.std(ddof=1) / runs**0.5,
            note="standard errors of the mean unavailability",
        )

    ours()
    yield against_peer(2, None)
    with ThreadPoolExecutor(1) as one:
        yield against_peer(1, one)
    # The same number of events for each size, and enough of them that setting up does not count.
    times = {
        tens: best_of(1 if small else 3, lambda k=tens: ours(k, 5 * runs // k))[0] for tens in (1, 10, 100)
    }
    for tens in (10, 100):
        yield Row(
            f"The same events among {10 * tens:,} units",
            times[tens],
            None,
            f"{tens} units",
            times[tens // 10],
        )
    for longer in (1,) if small else (1, 10, 30):
        yield one_percent(longer, small)
    yield from estimates(small)


def one_percent(longer: int, small: bool) -> Row:
    """Twenty pairs that share one crew, on one core, against the time that RePyability needs for 1%.

    Their lives are so many times `longer` than those of `UNITS`, which makes the system's failures rarer.
    """
    units = [((shape, longer * scale), repair) for (shape, scale), repair in UNITS * (1 if small else 4)]
    peer, rtol = SimulatedByPeer.pairs_in_series(units, compiled=not small), 0.2 if small else 0.01
    horizon, runs = (HORIZON, 20) if small else (LONG_HORIZON * longer, 300)
    turns = []
    with ThreadPoolExecutor(1) as one:
        for seed in range(1 if small else 3):
            estimate = partial(
                _in_pairs(units, 1).estimate, "unavailability", rtol=rtol, seed=seed, executor=one
            )
            seconds, found = best_of(1, estimate)
            turns.append((seconds, peer.seconds_for_one_percent(horizon, runs)))
    ours, theirs = np.median(turns, axis=0)
    work = f"{len(units)} units in pairs with one crew: an unavailability of {found.value:.0e} to {rtol:.0%}"
    note = f"one core; medians of three; its time is scaled from {runs} runs"
    return Row(work, ours, rtol, "RePyability", theirs, 1e-2, note)


def estimates(small: bool) -> Iterator[Row]:
    """Ordinary plants to 1%, and then rare events."""
    for tens in (1, 4):
        plant, rtol = pairs_in_series(tens), 0.2 if small else 0.01
        seconds, found = best_of(
            1 if small else 3, partial(plant.estimate, "unavailability", rtol=rtol, seed=1)
        )
        yield Row(f"Estimate the unavailability of {10 * tens} units with crews, to {rtol:.0%}", seconds)
    disks = rg.Component(
        "disk", life=rg.Weibull(shape=1.2, scale=1e6), repair=rg.LogNormal(mu=4, sigma=0.5), count=20
    )
    code, rtol = rg.compile(rg.KOutOfN(17, disks)), 0.2 if small else 0.02
    seconds, found = best_of(1, lambda: code.estimate("unavailability", rtol=rtol, seed=1))
    yield Row(
        f"Estimate the unavailability of 17 out of 20 disks, {found:.0e}, to {rtol:.0%}",
        seconds,
        abs(found.value / code.unavailability() - 1),
        note="the error is relative",
    )
