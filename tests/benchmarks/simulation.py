"""The simulator against RePyability's, on a unit with a Weibull life and a lognormal repair."""

from collections.abc import Iterator

import relgraph as rg
from tests.benchmarks.harness import Row, best_of
from tests.support.models import unit

HORIZON = 1000.0


def _model() -> rg.Model:
    return unit(rg.Weibull(shape=2, scale=100), rg.LogNormal(mu=1.5, sigma=0.5))


def rows(small: bool) -> Iterator[Row]:
    import surpyval
    from repyability import RepairableRBD

    runs, exact = 500 if small else 20_000, _model().mean_availability(HORIZON)

    def ours() -> float:
        return _model().simulate(HORIZON, runs=runs, seed=1).mean_availability().value

    def peers() -> float:
        laws = {
            "reliability": surpyval.Weibull.from_params([100, 2]),
            "repairability": surpyval.LogNormal.from_params([1.5, 0.5]),
        }
        diagram = RepairableRBD([("s", "unit"), ("unit", "t")], {"unit": laws})
        result = diagram.availability(HORIZON, mc_samples=runs, seed=1)
        return float(result.system_uptime) / (result.n_simulations * HORIZON)

    seconds, value = best_of(5, ours)
    peer_seconds, peer_value = best_of(1 if small else 2, peers)
    yield Row(
        f"Simulate {runs:,} runs of a Weibull and lognormal unit to t = 1000",
        seconds,
        abs(value - exact),
        "RePyability",
        peer_seconds,
        abs(peer_value - exact),
        must=1 / 30,
        goal=1 / 100,
        note="errors of the mean availability",
    )
