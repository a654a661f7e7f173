"""A law known only through a function that gives its CDF."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph.laws.base import LANDMARK_TAILS, Law, Noise, least_time, short
from relgraph.numerics.callables import vectorised
from relgraph.numerics.panels import Tolerance
from relgraph.numerics.table import Interpolant, Table

# Geometric times that cover every scale.
_LADDER = np.geomspace(1e-30, 1e60, 361)
# A CDF near 1 cannot show a smaller tail than this.
_LAST_TAIL = 4e-16
# The misfit allowed where the CDF is near 1, and the least that is asked for where it is small.
_MISFIT, _LEAST_MISFIT = 2e-14, 1e-15
# Tails that still have some digits, and so show how the function approaches 0 or 1.
_CLEAR_TAILS = np.array([1e-8, 1e-11, 1e-14])
# If the last two of those tails are more than this share of the time apart, the law fades and has no end.
_FADING = 1e-3
# A CDF that leaves 0 by a step in this range is rounded to such steps, as 1 - exp(-t) is.
_STEPS = 1e-25, 1e-12
# Where on a panel the fit is compared with the function.
_PROBES = np.array([1e-9, 0.02, 0.15, 0.33, 0.5, 0.67, 0.85, 0.98, 1 - 1e-9])
# The slope of a polynomial of the fit's degree is at most about this many times its size over its width.
_STEEPNESS = 100
# A panel narrower than this share of its time holds a jump, and its misfit is no noise.
_SLIVER = 1e-9
# The relative error of a hazard that is still of use.
_USEFUL = 1e-6
# Rounding may make a CDF fall by the first of these. One that ends by rising more than the second is no CDF.
_LARGEST_FALL, _LAST_RISE = 1e-12, 1e-9
# The function is called at this time in place of 0, at which many formulas divide by zero.
_NEAR_ZERO = 1e-300
# The CDF has an atom where it rises by more than the first of these, within the second share of the time.
_LEAST_ATOM, _ATOM_WIDTH = 1e-9, 1e-12
# A CDF has an atom at 0 if it starts above this, or is level up to that time. A steep power does neither.
_SURE_ATOM, _LEVEL_UNTIL = 1e-5, 1e-200
# A law that starts before this share of its last time is taken to start at 0.
_EARLY_START = 1e-6
# The onset is put this many times further back than extrapolation suggests, to be safe.
_ONSET_MARGIN = 4
# A start is flat if its quantiles are closer together than this share of those of a linear CDF.
_FLAT_MARGIN = 0.9
# The fit's first cuts are quantiles at least this share apart. They are moved by this factor, so that none
# lies exactly on a jump.
_CLOSEST_CUTS, _OFF_JUMP = 1e-4, 1.00003
# The tails at whose quantiles the fit is first cut, on both sides.
_FIT_TAILS = np.geomspace(1e-15, 0.5, 16)
# A fit is allowed a noise of so many of the steps to which the function is rounded.
_NOISY_STEPS = 8
# For the moments. Gauss quadrature errs by about the square of the local misfit.
_MOMENT_TOLERANCE = Tolerance(local=2e-7, overall=1e-15, noise=1e-15)


def _rounded(time: float) -> float:
    """The decimal that a fixed time was most likely written as."""
    return float(f"{time:.15g}")


@attrs.frozen(slots=False)
class CdfLaw(Law):
    """The law whose CDF is `function(t / factor) / limit`. The density comes from a fit."""

    # The user's function, which may take a float or an array.
    function: Callable[[Any], object]
    factor: float = 1.0

    @cached_property
    def _on_ladder(self) -> Floats:
        """The function at times that cover every scale, as far as it gives numbers."""
        values = vectorised(self.function)(_LADDER)
        return values[: np.flatnonzero(np.isfinite(values)).max(initial=-1) + 1]

    @property
    def limit(self) -> float:
        """The function's value at infinity."""
        return float(self._on_ladder[-1])

    def _faults(self) -> list[str]:
        try:
            values = self._on_ladder
        except Exception as error:
            return [f"its function raised {error!r}. It must take a time and return a probability."]
        if len(values) < 2 or not np.isfinite(values).all():
            return [
                f"its function is no number at time {_LADDER[np.argmin(np.isfinite([*values, np.nan]))]:g}."
            ]
        drops = np.flatnonzero(np.diff(values, prepend=0) < -_LARGEST_FALL)
        if len(drops):
            return [
                f"its function falls to {values[drops[0]]:g} at time {_LADDER[drops[0]]:g}. It must be the "
                "chance of this jump by time t, which never falls; a density will not do."
            ]
        if abs(values[-1] - values[-2]) > _LAST_RISE:
            return [f"its function is still rising at time {_LADDER[len(values) - 1]:g}. It must level off."]
        return []

    def _given(self, x: Floats) -> Floats:
        """The function over its limit."""
        times = np.minimum(x / self.factor, _LADDER[len(self._on_ladder) - 1])
        values = vectorised(self.function)(np.maximum(times, _NEAR_ZERO)) / self.limit
        return np.where(np.isnan(values), 0.0, np.clip(values, 0, 1))

    def _cdf(self, x: Floats) -> Floats:
        # The CDF must jump exactly at its atoms, though a function such as t > 3.7 jumps one float later.
        for stated, found in self._moved_jumps:
            x = np.where(x >= stated, np.maximum(x, found), np.minimum(x, np.nextafter(found, 0)))
        return self._given(x)

    def _sf(self, x: Floats) -> Floats:
        return np.where(x >= self._stated(self._last), self._lost_tail(x), 1 - self._cdf(x))

    @cached_property
    def _moved_jumps(self) -> list[tuple[float, float]]:
        """Each atom whose time was rounded, and the time at which the function jumps."""
        return [(_rounded(time), time) for time in self._jumps[0].tolist() if _rounded(time) != time]

    def _stated(self, time: float) -> float:
        """The time itself, or that of its atom if the function jumps there."""
        return next((stated for stated, found in self._moved_jumps if found == time), time)

    def _pdf(self, x: Floats) -> Floats:
        if not self._last:
            return np.zeros(len(x))
        density = self._fit.slope(x)[:, 0]
        if self._tail_power < np.inf:
            late = x > self._last
            density[late] = self._tail_power * self._lost_tail(x[late]) / x[late]
        return np.where((x < self._start()) | ((x == 0) & self._starts_flat), 0.0, density)

    def _log_sf(self, x: Floats) -> Floats:
        return np.where(self._is_lost_in_noise(x), np.nan, super()._log_sf(x))

    def _hazard(self, x: Floats) -> Floats:
        return np.where(self._is_lost_in_noise(x), np.nan, super()._hazard(x))

    def _is_lost_in_noise(self, x: Floats) -> Bools:
        """Where the upper tail has too few digits for a logarithm or a ratio to be of use."""
        noise, survival = self._noise(x), self._sf(x)
        if noise is None:
            return np.zeros(len(x), dtype=bool)
        return (survival < 0.5) & (x < self._end()) & (_STEEPNESS * noise.sf >= _USEFUL * survival)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The times at which the function is first seen to leave 0, and to reach its limit."""
        first, last = least_time(lambda x: self._given(x) > [0, 1 - _LAST_TAIL], 2)
        return float(first), float(last)

    @property
    def _last(self) -> float:
        """The time from which the function cannot be told from its limit."""
        return self._range[1]

    @cached_property
    def _tail_power(self) -> float:
        """The power of time by which the survival was last seen to fall. It is infinite at a true end."""
        _, early, late = least_time(lambda x: self._given(x) >= 1 - _CLEAR_TAILS, len(_CLEAR_TAILS))
        if (
            not late > early * (1 + _FADING)
            or self._given(np.array([self._last * (1 - _SLIVER)]))[0] < 1 - _CLEAR_TAILS[-1]
        ):
            return np.inf
        return float(np.log(_CLEAR_TAILS[1] / _CLEAR_TAILS[2]) / np.log(late / early))

    def _lost_tail(self, x: Floats) -> Floats:
        """A guess at the survival after `_last`, so that later times do not count as impossible."""
        if self._tail_power == np.inf:
            return np.zeros(len(x))
        return np.asarray(_LAST_TAIL * (self._last / np.maximum(x, self._last)) ** self._tail_power)

    @cached_property
    def _step(self) -> float:
        """The size of the steps to which small values are rounded, or 0 if they keep their digits."""
        step = float(self._given(np.array(self._range[:1]))[0])
        return step if _STEPS[0] < step < _STEPS[1] else 0.0

    @cached_property
    def _early_times(self) -> Floats:
        return least_time(lambda x: self._given(x) >= _CLEAR_TAILS, len(_CLEAR_TAILS))

    @cached_property
    def _onset(self) -> float:
        """A time before which the CDF is truly 0, and not just rounded to 0."""
        first, (late, middle, early) = self._range[0], self._early_times
        if not self._step or late - middle <= middle - early:
            return first
        # If the CDF is a power of the time since some origin, these times approach that geometrically.
        origin = early - (middle - early) ** 2 / (late - 2 * middle + early)
        return float(max(first - _ONSET_MARGIN * abs(first - origin), 0))

    @cached_property
    def _starts_flat(self) -> bool:
        """Whether the CDF rises more slowly than in proportion to time, so that the density at 0 is 0."""
        late, middle, _ = self._early_times
        return bool(late < _FLAT_MARGIN * middle * _CLEAR_TAILS[0] / _CLEAR_TAILS[1])

    def _start(self) -> float:
        return self._stated(self._onset) if self._onset > _EARLY_START * self._last else 0.0

    def _end(self) -> float:
        return self._stated(self._last) if self._tail_power == np.inf else np.inf

    @cached_property
    def _misfits(self) -> Floats:
        """How far the fit is from the function on each panel, rounding included."""
        low, high = self._fit.low[:, None], self._fit.high[:, None]
        x = (low + (high - low) * _PROBES).ravel()
        values = self._given(x)
        misfits = np.abs(self._fit(x)[:, 0] - values) + np.finfo(float).eps / 2 * values + self._step / 2
        return np.asarray((misfits.reshape(len(low), -1) * (high - low > _SLIVER * high)).max(axis=1))

    def _noise(self, x: Floats) -> Noise | None:
        if not self._last:
            return None
        fit = self._fit
        panel = np.clip(fit.low.searchsorted(x, side="right") - 1, 0, None)
        begun = (x >= self._onset) & ~((x == 0) & self._starts_flat)
        seen, lost = begun & (x < self._last), self._lost_tail(x) * (x >= self._last)
        misfit = self._misfits[panel]
        slope = _STEEPNESS * misfit / (fit.high - fit.low)[panel]
        return Noise(
            sf=np.where(seen, misfit, lost),
            pdf=np.where(seen, slope, np.abs(self._pdf(x)) * (lost > 0)),
            cdf=np.where(begun, misfit, 0.0),
        )

    @cached_property
    def _jumps(self) -> tuple[Floats, Floats]:
        """The exact floats at which the function jumps, and by how much."""
        places = np.unique([*self._fit.breaks, self._last]) if self._last else np.zeros(0)
        below, above = self._given(places * (1 - _ATOM_WIDTH)), self._given(places * (1 + _ATOM_WIDTH))
        real = above - below > _LEAST_ATOM
        times = least_time(lambda x: self._given(x) >= (below + above)[real] / 2, int(real.sum()))
        masses = self._given(times) - self._given(np.nextafter(times, 0))
        at_zero = self._given(np.zeros(1))
        if at_zero[0] > _SURE_ATOM or at_zero[0] == self._given(np.array([_LEVEL_UNTIL]))[0] > 0:
            return np.append(0.0, times), np.append(at_zero, masses)
        return times, masses

    def _atoms(self) -> tuple[Floats, Floats]:
        times, masses = self._jumps
        return np.array([_rounded(time) for time in times]), masses

    @cached_property
    def _fit(self) -> Interpolant:
        """Piecewise polynomials, whose bisection also finds the jumps and kinks."""
        # Narrow panels would take the steps of a rounded CDF for its slope.
        chances = np.append(_FIT_TAILS[min(self._step / _MISFIT, 0.5) <= _FIT_TAILS], 1 - _FIT_TAILS)
        marks = least_time(lambda x: self._given(x) >= chances, len(chances))
        spread = marks[np.diff(marks, prepend=0) > _CLOSEST_CUTS * marks] * _OFF_JUMP
        noise = float(np.clip(_NOISY_STEPS * self._step, _LEAST_MISFIT, _MISFIT))
        tolerance = Tolerance(local=_MISFIT, overall=0.0, noise=noise)
        return Interpolant(lambda x: self._given(x)[:, None], np.zeros(0), spread, self._last, tolerance)

    def _breaks(self) -> Floats:
        if not self._last:
            return np.zeros(1)
        return np.unique([*self._fit.breaks, *self._atoms()[0], self._stated(self._last)])

    def _landmarks(self) -> Floats:
        if not self._last:
            return np.zeros(1)
        unseen_tails = LANDMARK_TAILS[LANDMARK_TAILS < _LAST_TAIL]
        with np.errstate(over="ignore"):
            lost = self._last * (_LAST_TAIL / unseen_tails) ** (1 / (1 + self._tail_power))
        return np.union1d(self._fit.cuts, lost[lost < np.inf])

    @cached_property
    def _survival(self) -> Table:
        return Table(
            lambda x: self._sf(x)[:, None],
            self._breaks(),
            self._landmarks(),
            self._last,
            0.0,
            _MOMENT_TOLERANCE,
        )

    def _mean(self) -> float:
        return float(self._survival.total[0]) if self._last else 0.0

    def _var(self) -> float:
        return float(2 * self._survival.moment[0] - self._mean() ** 2) if self._last else 0.0

    def _moment_error(self) -> float:
        return 5 * _LAST_TAIL * self._last / self._mean() if self._last else 0.0

    def _variance_error(self) -> float:
        if not (variance := self._var()):
            return 0.0
        lost_tail = _LAST_TAIL * self._last**2 * (0.5 + 2 / max(self._tail_power - 2, _FADING))
        return (lost_tail + 2 * _MISFIT * self._mean() ** 2) / max(variance, np.finfo(float).tiny)

    def _scaled(self, k: float) -> Law:
        return CdfLaw(self.function, self.factor * k)

    def _label(self) -> str:
        return f"F(mean {short(self._mean())})"
