"""Foresee how many jumps a simulation takes, and refuse an absurd number."""

import math

import attrs

from relgraph.errors import ArgumentError
from relgraph.simulation.event_loop.jobs import Effort, Job, Progress
from relgraph.simulation.event_loop.simulator import Simulator

_PILOT_RUNS, _PILOT_WORK = 16, 1e5
# A batch takes about this much work, and has at most so many runs.
_WORK_A_BATCH, _MOST_RUNS = 2e6, 20_000
# Once under way, a simulation is stopped only if it is clearly over its limit.
_LENIENCY = 2.0


@attrs.frozen
class Budget:
    """`max_jumps` for `runs` runs."""

    runs: int
    max_jumps: float

    def batches(self, simulator: Simulator, job: Job, seed: int) -> int:
        """Into how many batches a short pilot divides the runs; or an error if they take too many jumps."""

        def pilot(work: float) -> Effort:
            return simulator.run(attrs.evolve(job, most_work=work), 1, _PILOT_RUNS, seed, ()).effort

        effort = pilot(_PILOT_WORK)
        jumps = effort.events / effort.runs
        if not effort.is_complete:
            # The same runs, taken twice as far, show how quickly their time passes by now.
            end = job.burn_in + job.jitter + float(job.grid[-1])
            earlier, later = (
                Progress(look.events, look.runs, look.reached, end)
                for look in (effort, pilot(2 * _PILOT_WORK))
            )
            if later.runs == earlier.runs:
                jumps = (later.events + _jumps_left(earlier, later)) / later.runs
            else:
                jumps = later.events / (later.runs - 1 + later.now / (end or 1))
        self.require(jumps * self.runs)
        work_a_run = max(
            jumps * effort.work / effort.events if effort.events else effort.work / effort.runs, 1
        )
        return math.ceil(self.runs / min(max(_WORK_A_BATCH / work_a_run, 1), _MOST_RUNS))

    def require(self, jumps: float, leniency: float = 1.0) -> None:
        """Refuse so many jumps in all."""
        if jumps <= leniency * self.max_jumps:
            return
        if jumps == math.inf:
            raise ArgumentError(
                "A run would take endless jumps, as time stands still, which is over max_jumps="
                f"{self.max_jumps:.3g}. Use a shorter horizon, or mend the loop of jumps that take no time."
            )
        raise ArgumentError(
            f"These {self.runs:,} runs would take about {jumps:.2g} jumps, over max_jumps="
            f"{self.max_jumps:.3g}. Use fewer runs or a shorter horizon, or pass max_jumps={2 * jumps:.0e} "
            "and wait."
        )


class Watch:
    """Looks at one batch now and then, and stops it at endless runs that the pilot missed."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._first_look: Progress | None = None

    def __call__(self, progress: Progress) -> None:
        jumps: float = progress.events
        if self._first_look is not None and self._first_look.runs == progress.runs:
            jumps += _jumps_left(self._first_look, progress)
        else:
            self._first_look = progress
        self._budget.require(jumps, _LENIENCY)


def _jumps_left(earlier: Progress, later: Progress) -> float:
    """Those of one run, if it goes on as it did between two looks."""
    jumps, gained = later.events - earlier.events, later.now - earlier.now
    if not jumps:
        return 0.0
    return jumps * (later.end - later.now) / gained if gained > 0 else math.inf
