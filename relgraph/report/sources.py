"""Where a report's numbers come from: an exact solver if there is one, and otherwise a simulation."""

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.user_warnings import collecting
from relgraph.errors import UnsupportedError
from relgraph.model import Model
from relgraph.results.curve import Curve
from relgraph.results.summary import SEED
from relgraph.simulation import Estimate, Simulation

# A number, and a curve, are each estimated to the first relative error, for at most the second in seconds.
_NUMBER, _CURVE = (0.01, 4.0), (0.02, 6.0)


class Sources:
    """Solves or simulates one model. `reasons` say why it had to simulate."""

    def __init__(self, model: Model, runs: int | None = None) -> None:
        self.model, self._runs, self.has_simulated = model, runs, False
        self.reasons: dict[str, None] = {}
        self._simulations: dict[float, Simulation] = {}

    def curve(self, measure: str, times: Floats) -> Curve | None:
        """The exact curve, if there is one."""
        try:
            return self.model.curve(measure, times)
        except UnsupportedError as error:
            self.reasons[error.explanation] = None
            return None

    def estimate(self, measure: str, times: Floats) -> tuple[Estimate, str]:
        """A simulated measure at rising times, with its method in words. Given runs are plain ones."""
        horizon, self.has_simulated = float(times[-1]), True
        if self._runs is not None and hasattr(Simulation, measure):
            if horizon not in self._simulations:
                self._simulations[horizon] = self.model.simulate(horizon, runs=self._runs, seed=SEED)
            return getattr(self._simulations[horizon], measure)(times), f"simulation, {self._runs:,} runs"
        rtol, seconds = _CURVE if np.size(times) > 1 else _NUMBER
        # The page shows the interval that was reached, so running out of time needs no warning.
        with collecting():
            return self.model.estimate(
                measure, times, rtol=rtol, seed=SEED, max_seconds=seconds
            ), "simulation"
