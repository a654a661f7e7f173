"""Rates at an instant as the slopes of totals.

A fixed time that began at a random moment adds to a rate, though it has no hazard that could be read.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.simulation.estimation.trial import Numbers, Trial
from relgraph.simulation.event_loop.jobs import Job, Sums
from relgraph.simulation.event_loop.simulator import Simulator

# The first window reaches this fraction of a time to each side. It narrows while it shows a bias.
_FIRST_REACH = 0.02
_STEPS = np.arange(-2, 3)[:, None]


def needs_slopes(simulator: Simulator, t: Floats) -> bool:
    """Whether a timer other than a calendar may end at a fixed age above 0, and time has passed."""
    timers = simulator.arrays["timers"]
    laws = np.unique(timers["law"][(timers["rate"] == 0) & (timers["first_date"] < 0)])
    return bool(t[0] > 0) and any(simulator.laws[k]._atoms()[0].any() for k in laws.tolist())


def by_slopes(
    trial: Trial,
    t: Floats,
    total: Callable[[Sums], Floats],
    rate: Callable[[Numbers, Numbers, Numbers], Numbers],
) -> Trial:
    """The trial with its values from `total`, which is by row and bin.

    `rate` takes the slopes at `t`, the totals there, and the total at time 0. The bias is from the slopes
    over a window twice as wide.
    """
    plain = attrs.evolve(trial.job(1.0), probes=False)

    def job(stretch: float) -> Job:
        times = t * (1 + _STEPS * _FIRST_REACH / math.sqrt(stretch))
        return attrs.evolve(plain, grid=np.unique(np.append(0.0, times)))

    def features(sums: Sums) -> Floats:
        grid, totals = sums.job.grid, total(sums)
        reach = (1 - grid[1] / t[0]) / 2
        at = totals[:, np.searchsorted(grid, t * (1 + _STEPS * reach) * (1 - 1e-12))]
        near, far = ((at[:, 2 + k] - at[:, 2 - k]) / (2 * k * reach * t) for k in (1, 2))
        return np.hstack([near, far, at[:, 2], totals[:, :1]])

    def value(mean: Numbers, window: int = 0) -> Numbers:
        parts = np.split(mean[..., :-1], 3, axis=-1)
        return rate(parts[window], parts[2], mean[..., -1:])

    return attrs.evolve(
        trial,
        job=job,
        features=features,
        statistic=value,
        bias=lambda mean: np.abs(value(mean, 1) - value(mean)) / 2,
        first_time=lambda job: trial.first_time(job) * (1 - 2 * _FIRST_REACH),
    )
