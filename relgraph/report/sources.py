"""Where a report's numbers come from: an exact solver if there is one, and otherwise a simulation."""

from relgraph._support.arrays import Floats
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.model import Model
from relgraph.results.curve import Curve
from relgraph.simulation import Estimate, Simulation

SEED = 0
# Unless the runs are given, as many of these as take a few seconds.
_RUNS = (40_000, 10_000, 1000, 100)
_MOST_JUMPS = 1e7


class Sources:
    """Solves or simulates one model. `reasons` say why it had to simulate, `failures` why it could not."""

    def __init__(self, model: Model, runs: int | None = None) -> None:
        self.model, self._runs = model, runs
        self.reasons: dict[str, None] = {}
        self.failures: dict[str, None] = {}
        self._simulations: dict[float, Simulation | None] = {}

    @property
    def has_simulated(self) -> bool:
        """Whether any estimate came from a simulation."""
        return any(self._simulations.values())

    def curve(self, measure: str, times: Floats) -> Curve | None:
        """The exact curve, if there is one."""
        try:
            return self.model.curve(measure, times)
        except UnsupportedError as error:
            self.reasons[error.explanation] = None
            return None

    def estimate(self, measure: str, times: Floats) -> tuple[Estimate, str] | None:
        """A simulated measure at rising times with its method in words, unless that would take too long."""
        horizon = float(times[-1])
        if horizon not in self._simulations:
            self._simulations[horizon] = self._simulated(horizon)
        if (simulation := self._simulations[horizon]) is None:
            return None
        return getattr(simulation, measure)(times), f"simulation, {simulation.runs:,} runs"

    def _simulated(self, horizon: float) -> Simulation | None:
        if self._runs is not None:
            return self.model.simulate(horizon, runs=self._runs, seed=SEED)
        for runs in _RUNS:
            try:
                return self.model.simulate(horizon, runs=runs, seed=SEED, max_jumps=_MOST_JUMPS)
            except ArgumentError:
                continue
        self.failures[
            f"Even {_RUNS[-1]} runs to time {horizon:g} take too many jumps, so some results are left out. "
            "Give a shorter --horizon, or give --runs and wait."
        ] = None
        return None
