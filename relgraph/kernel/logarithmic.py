"""A period's functions of time in logarithms, for ages at which its survival is too small for floats."""

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph.kernel.lowering import Period
from relgraph.kernel.profile import Profile
from relgraph.numerics.panels import gauss_nodes, graded

# Equal panels up to the end. With 16 nodes each they see the peak of a tilted survival near exp(-1e8).
_EQUAL_PANELS = 200
# Panels are graded down to this fraction of the time scale.
_EARLIEST = 1e-14
# The relative rounding error of a logarithm, which exp() turns into that times its size.
_LOG_ROUNDING = 4e-16
# A tilted column that is this far below its peak, in logarithms, needs no landmark.
_NEGLIGIBLE_LOG = 60.0


@attrs.frozen(eq=False, slots=False)
class LogProfile:
    """The columns of `period`, whose timers have already run for `age`."""

    period: Period
    age: float

    @property
    def is_one_race(self) -> bool:
        """Whether one survival is a factor of every column."""
        return self.period.chain is None and all(draw.p is None for draw in self.period.draws)

    def scaled(self, x: Floats) -> tuple[Floats, Floats]:
        """The logarithm of a factor for each time, and the columns divided by it."""
        period, ages = self.period, x + self.age
        log_survival, weights = self._timers(ages)
        outcomes = [
            np.where(weight > 0, weight * draw.law._hazard(ages), 0.0)[:, None] * draw.shares(ages)
            for draw, weight in zip(period.draws, weights, strict=True)
        ]
        columns = np.hstack([np.ones((len(x), 1)), *outcomes])[:, period.timing]
        log_chance, chances = self._chances(x)
        return log_survival - self._log_survival_to_age + log_chance, columns * chances

    def logs(self, x: Floats) -> Floats:
        """The logarithm of each column, without its atoms."""
        scale, columns = self.scaled(x)
        return np.nan_to_num(scale[:, None] + np.log(columns), nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    def sampled(self, end: float) -> tuple[Floats, Floats]:
        """Times up to `end`, and the logarithm of the mass that each stands for in each column."""
        cuts = self._cuts(end)
        x, weights = (part.ravel() for part in gauss_nodes(cuts[:-1], cuts[1:]))
        times, masses = self._atoms(end)
        return np.append(x, times), np.vstack([self.logs(x) + np.log(weights)[:, None], masses])

    def tilted(self, tilt: float, scales: Floats, end: float) -> Profile:
        """The columns times exp(tilt x - scales), up to `end`."""
        scales = np.where(np.isfinite(scales), scales, 0.0)
        times, masses = self._atoms(end)
        cuts = self._cuts(end)
        sizes = (self.logs(cuts) + tilt * cuts[:, None] - scales).max(axis=1) + np.log(cuts)
        matter = sizes > min(-_NEGLIGIBLE_LOG, sizes.max() - 1)
        beside = matter | np.roll(matter, 1) | np.roll(matter, -1)
        return Profile(
            function=lambda x: np.exp(self.logs(x) + tilt * x[:, None] - scales),
            columns=len(scales),
            held=0,
            atom_times=times,
            atom_mass=np.exp(masses + tilt * times[:, None] - scales),
            breaks=self._breaks(end),
            landmarks=cuts[beside],
            end=end,
            scale=min(self.period.profile.scale, end),
            error=self.period.profile.error + _LOG_ROUNDING * tilt * end,
        )

    @cached_property
    def _log_survival_to_age(self) -> float:
        return float(self._timers(np.array([self.age]))[0][0]) if self.age else 0.0

    def _timers(self, ages: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the timers' survival, and a row for each with the chance that it is running."""
        draws = self.period.draws
        logs = np.array([draw.law._log_sf(ages) for draw in draws]).reshape(len(draws), len(ages))
        if not draws or draws[0].p is None:
            return logs.sum(axis=0), np.ones_like(logs)
        logs += np.log([[draw.p or 0.0] for draw in draws])
        total = special.logsumexp(logs, axis=0)
        return total, np.nan_to_num(np.exp(logs - total))

    def _chances(self, x: Floats) -> tuple[Floats, Floats]:
        """`Period.chances`, as the logarithm of a factor and the rest."""
        period = self.period
        if period.chain is None:
            return -period.rate * x, np.ones((len(x), 1))
        scale, logs = period.chain.propagator.log_at(np.eye(1, len(period.states))[0], x)
        return scale, np.exp(logs)[:, period.owner]

    def _atoms(self, end: float) -> tuple[Floats, Floats]:
        """The fixed times up to `end`, and the logarithm of each column's mass at each."""
        period = self.period
        ages = np.unique(np.concatenate([np.zeros(0), *(draw.law._atoms()[0] for draw in period.draws)]))
        ages = ages[((ages > self.age) | (not self.age)) & (ages <= self.age + end)]
        masses = [np.full((len(ages), 1), -np.inf)]
        for draw in period.draws:
            mass_at = dict(zip(*(part.tolist() for part in draw.law._atoms()), strict=True))
            mass = np.log(
                [mass_at.get(age, 0.0) * (1.0 if draw.p is None else draw.p) for age in ages.tolist()]
            )
            if draw.p is None:
                mass = mass + sum(other.law._log_sf(ages) for other in period.draws if other is not draw)
            masses.append(mass[:, None] + np.log(draw.shares(ages)))
        times = ages - self.age
        scale, chances = self._chances(times)
        shift = (scale - self._log_survival_to_age)[:, None]
        return times, np.hstack(masses)[:, period.timing] + np.log(chances) + shift

    def _breaks(self, end: float) -> Floats:
        breaks = np.concatenate([np.zeros(0), *(draw.law._breaks() for draw in self.period.draws)]) - self.age
        return np.unique(breaks[(breaks > 0) & (breaks < end)])

    def _cuts(self, end: float) -> Floats:
        profile = self.period.profile
        marks = np.concatenate([profile.landmarks, self._breaks(end), np.linspace(0, end, _EQUAL_PANELS)])
        earliest = _EARLIEST * min(profile.scale, end)
        return graded(np.unique([earliest, *marks[(marks > earliest) & (marks <= end)]]))
