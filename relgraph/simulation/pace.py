"""Foresee how many jumps a simulation takes, and refuse an absurd number."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from relgraph._support.parallel import checkpoint
from relgraph.errors import ArgumentError
from relgraph.simulation.walk import Stays, Walk

# A step of one run takes about as long as a step of this many, so one run may have only this share.
_RUNS_WORTH_A_STEP = 1000
_JUMPS_ALWAYS_ALLOWED_A_RUN = 100_000
_STEPS_TO_ACCEPT = 256
# A burst of quick jumps may soon end, so a refusal waits for more evidence.
_STEPS_TO_REFUSE = 8192
_STEPS_BETWEEN_CHECKPOINTS = 16
# Once under way, a simulation is stopped only if it is clearly over its limit.
_LENIENCY = 2.0


@attrs.frozen
class Forecast:
    """The jumps of all the runs of a batch, and of one that is still going."""

    total: float
    longest: float


class Pace:
    """Forecasts whenever the steps have doubled, from the time gained and the runs ended meanwhile."""

    def __init__(self, walk: Walk) -> None:
        self.steps, self._jumps, self._horizon = 0, -walk.size, walk.horizon
        self._times, self._jumps_then, self._going_then = np.zeros(walk.size), 0, walk.size

    def after(self, stays: Stays) -> Forecast | None:
        """Count a step, and forecast if it is time to."""
        going = len(stays.state)
        self.steps, self._jumps = self.steps + 1, self._jumps + going
        if self.steps < _STEPS_TO_ACCEPT // 2 or self.steps.bit_count() > 1:
            return None
        gained = float((stays.began - self._times[stays.runs]).sum())
        to_go = float((self._horizon - stays.began).sum())
        more = self.steps / 2 * to_go / gained if gained > 0 else math.inf
        if ended := self._going_then - going:
            more = min(more, (self._jumps - self._jumps_then) / ended)
        self._times[stays.runs], self._jumps_then, self._going_then = stays.began, self._jumps, going
        return Forecast(self._jumps + going * more, self.steps + more)

    @property
    def so_far(self) -> Forecast:
        """The jumps that were taken."""
        return Forecast(self._jumps, self.steps - 1)


@attrs.frozen
class Budget:
    """`max_jumps` for `runs` runs."""

    runs: int
    max_jumps: float

    def jumps_per_run(self, pilot: Walk) -> float:
        """The mean that a few steps of a pilot foretell, or an error if that is too many."""
        pace = Pace(pilot)
        for stays in pilot:
            forecast = pace.after(stays)
            if forecast and pace.steps >= _STEPS_TO_ACCEPT:
                total = forecast.total / pilot.size * self.runs
                if pace.steps >= _STEPS_TO_REFUSE or self._needed(total, forecast.longest) <= self.max_jumps:
                    break
        else:
            forecast = pace.so_far
        self.require(forecast.total / pilot.size * self.runs, forecast.longest)
        return forecast.total / pilot.size

    def watched(self, walk: Walk) -> Iterator[Stays]:
        """The steps of a batch. It reports its progress, and stops at endless runs that the pilot missed."""
        pace = Pace(walk)
        for stays in walk:
            if (forecast := pace.after(stays)) and pace.steps >= _STEPS_TO_REFUSE:
                self.require(forecast.total, forecast.longest, _LENIENCY)
            if pace.steps % _STEPS_BETWEEN_CHECKPOINTS == 0 and walk.horizon:
                checkpoint(1 - float((1 - stays.began / walk.horizon).sum()) / walk.size)
            yield stays

    @staticmethod
    def _needed(total: float, longest: float) -> float:
        return max(total, longest * _RUNS_WORTH_A_STEP if longest > _JUMPS_ALWAYS_ALLOWED_A_RUN else 0.0)

    def require(self, total: float, longest: float, leniency: float = 1.0) -> None:
        """Refuse so many jumps in all, or in one run."""
        needed = self._needed(total, longest)
        if needed <= leniency * self.max_jumps:
            return
        way_on = (
            f"or pass max_jumps={2 * needed:.0e} and wait" if needed < math.inf else "as time stands still"
        )
        if total > leniency * self.max_jumps:
            raise ArgumentError(
                f"These {self.runs:,} runs would take about {total:.2g} jumps, over max_jumps="
                f"{self.max_jumps:.3g}. Use fewer runs or a shorter horizon, {way_on}."
            )
        raise ArgumentError(
            f"One run would take about {longest:.2g} jumps, one after another, which is as slow as "
            f"{needed:.2g} shared among many runs and over max_jumps={self.max_jumps:.3g}. "
            f"Use a shorter horizon, {way_on}."
        )
