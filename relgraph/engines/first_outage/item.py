"""The first outage of an item: its modes' cumulative hazards add, over each interval between replacements."""

import math
from collections.abc import Sequence

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.engines.first_outage.lifetime import Curve, Lifetime
from relgraph.engines.hazard import LOG_ROUNDING
from relgraph.laws import Law
from relgraph.numerics.cumulative import MOST_PANELS
from relgraph.solvers.operating_time.epochs import cumulative_hazard
from relgraph.solvers.operating_time.precision import SAME_TIME
from relgraph.solvers.operating_time.streams import Schedule

# The relative error allowed for a distribution's own formulas.
_LAW_ERROR = 1e-14


class CompetingLives(Lifetime):
    """The first of some independent lives to end."""

    method = "cumulative hazards of the failure modes"

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = laws

    def hazards(self, t: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard, and the hazard."""
        return self.cumulative_hazard(t), np.sum([law._hazard(t) for law in self.laws], axis=0)

    def cumulative_hazard(self, t: Floats) -> Floats:
        """That of all the lives."""
        return np.asarray(np.sum([cumulative_hazard(law, t) for law in self.laws], axis=0))

    def at(self, curve: Curve, t: Floats) -> tuple[Floats, Floats]:
        """Values at finite times, and their errors."""
        so_far, hazard = self.hazards(t)
        survival = np.exp(-so_far)
        values = {
            "sf": survival,
            "cdf": -np.expm1(-so_far),
            "pdf": np.where(survival > 0, hazard * survival, 0.0),
            "hazard": hazard,
        }[curve]
        relative = _LAW_ERROR + (LOG_ROUNDING * so_far if curve in ("sf", "pdf") else 0.0)
        return values, np.nan_to_num(relative * values, posinf=0.0) + self._noise(curve, t, survival)

    def _noise(self, curve: Curve, t: Floats, survival: Floats) -> Floats:
        """The absolute error from laws that are known only numerically."""
        noises = [noise for law in self.laws if (noise := law._noise(t)) is not None]
        total = sum((noise.sf if curve in ("sf", "cdf") else noise.pdf for noise in noises), np.zeros(len(t)))
        return total / survival if noises and curve == "hazard" else total


class ReplacedLives(CompetingLives):
    """The same where a `schedule` brings `new` lives. If it `stops` the item, the first date is an outage."""

    def __init__(self, laws: Sequence[Law], new: Sequence[Law], schedule: Schedule, stops: bool) -> None:
        self.laws, self._schedule, self._stops = [*laws, *new], schedule, stops
        self._old, self._new = CompetingLives(laws), CompetingLives(new)
        self._until_due = float(self._old.cumulative_hazard(np.array([schedule.first]))[0])
        self._in_an_interval = float(self._new.cumulative_hazard(np.array([schedule.every]))[0])
        self.is_certain = stops or self._in_an_interval > 0

    def hazards(self, t: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard, and the hazard."""
        first, every = self._schedule
        passed = np.floor((t * (1 + SAME_TIME) - first) / every)
        so_far, hazard = self._new.hazards(np.maximum(t - first - passed * every, 0.0))
        so_far = self._until_due + np.where(passed > 0, passed * self._in_an_interval, 0.0) + so_far
        if self._stops:
            so_far, hazard = np.full(len(t), np.inf), np.full(len(t), np.inf)
        so_far[passed < 0], hazard[passed < 0] = self._old.hazards(t[passed < 0])
        return so_far, hazard

    def breaks(self, end: float) -> Floats:
        """Times at which its curves may jump or bend."""
        first, every = self._schedule
        dates = first + every * np.arange(min(max((end - first) / every, 1), MOST_PANELS))
        within = self._new.breaks(every)
        return np.union1d(self._old.breaks(end), np.add.outer(dates, np.append(within[within < every], 0.0)))

    def area(self, power: int) -> Floats:
        """The intervals after the first form a geometric series."""
        first, every = self._schedule

        def part(lives: CompetingLives, end: float, power: int) -> Floats:
            found = lives.integral("sf", np.array([end]), power)
            return np.array([found.values[0, 0], found.error[0, 0]])

        area, reached = part(self._old, first, power), math.exp(-self._until_due)
        if self._stops or not reached:
            return area
        later, fails = part(self._new, every, 0), -math.expm1(-self._in_an_interval)
        if power:
            later = part(self._new, every, 1) + later * (first + every * (1 - fails) / fails)
        return np.asarray(area + reached * later / fails)
