"""RePyability's simulator, on units with Weibull lives and lognormal repairs that share one crew."""

import itertools

import numpy as np

from tests.benchmarks.harness import best_of


class SimulatedByPeer:
    """`units` has a Weibull (shape, scale) and a lognormal (mu, sigma) for each node, by number."""

    def __init__(self, edges, units, k=None, compiled=True):
        import surpyval
        from repyability import RepairableRBD

        laws = {
            number: {
                "reliability": surpyval.Weibull.from_params([scale, shape]),
                "repairability": surpyval.LogNormal.from_params(list(repair)),
            }
            for number, ((shape, scale), repair) in enumerate(units)
        }
        self._diagram = RepairableRBD(edges, laws, k=k, repair_crews=1)
        self._engine = "numba" if compiled else "python"
        # Its compilation is not timed.
        self.run(1000.0, 2)

    @classmethod
    def k_out_of_n(cls, needed, units, compiled=True):
        edges = [edge for number in range(len(units)) for edge in (("s", number), (number, "t"))]
        return cls(edges, units, {"t": needed}, compiled)

    @classmethod
    def pairs_in_series(cls, units, compiled=True):
        stages = [["s"], *([i, i + 1] for i in range(0, len(units), 2)), ["t"]]
        edges = [edge for ends in itertools.pairwise(stages) for edge in itertools.product(*ends)]
        return cls(edges, units, None, compiled)

    def run(self, horizon, runs, n_jobs=None):
        """Each run's fraction of time down."""
        result = self._diagram.availability(
            horizon, mc_samples=runs, seed=1, engine=self._engine, curve_points=2, n_jobs=n_jobs
        )
        return 1 - np.asarray(result.uptimes) / horizon

    def seconds_for_one_percent(self, horizon, runs):
        """The time for a 95% half-width of 1% of the unavailability, from that of so many runs."""
        seconds, down = best_of(1, lambda: self.run(horizon, runs))
        return seconds * (1.96 * down.std(ddof=1) / (0.01 * down.mean())) ** 2 / runs
