"""A law known only through a function that gives its CDF."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from relgraph.arrays import Floats
from relgraph.laws.base import Law, least_time, short
from relgraph.numerics.callables import vectorised
from relgraph.numerics.panels import Tolerance
from relgraph.numerics.table import Interpolant, Table

_LADDER = np.geomspace(1e-30, 1e60, 361)
# A CDF near 1 cannot show a smaller tail than this.
_LAST_TAIL = 4e-16
_FIT = Tolerance(local=0.0, overall=0.0, noise=2e-14)


@attrs.frozen(slots=False)
class CdfLaw(Law):
    """The law whose CDF is `function(t / factor)` over its own limit. The density comes from a fit."""

    function: Callable[[Any], Any]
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
        drops = np.flatnonzero(np.diff(values, prepend=0) < -1e-12)
        if len(drops):
            return [
                f"its function falls to {values[drops[0]]:g} at time {_LADDER[drops[0]]:g}. It must be the "
                "chance of this jump by time t, which never falls; a density will not do."
            ]
        if abs(values[-1] - values[-2]) > 1e-9:
            return [f"its function is still rising at time {_LADDER[len(values) - 1]:g}. It must level off."]
        return []

    def _cdf(self, x: Floats) -> Floats:
        times = np.minimum(x / self.factor, _LADDER[len(self._on_ladder) - 1])
        values = vectorised(self.function)(np.maximum(times, 1e-300)) / self.limit
        return np.where(np.isnan(values), 0.0, np.clip(values, 0, 1))

    def _sf(self, x: Floats) -> Floats:
        return np.where(x >= self._end(), 0.0, 1 - self._cdf(x))

    def _pdf(self, x: Floats) -> Floats:
        return self._fit.slope(x)[:, 0] if self._end() else np.zeros(len(x))

    @cached_property
    def _range(self) -> tuple[float, float]:
        first, last = least_time(lambda x: self._cdf(x) > [0, 1 - _LAST_TAIL], 2)
        return float(first), float(last)

    def _start(self) -> float:
        # A CDF such as 1 - exp(-t) rounds to 0 for a while; a true start shows as a break.
        return self._range[0] if self._range[0] > 1e-6 * self._range[1] else 0.0

    def _end(self) -> float:
        return self._range[1]

    @cached_property
    def _jumps(self) -> tuple[Floats, Floats]:
        places = np.unique([*self._fit.breaks, self._end()]) if self._end() else np.zeros(0)
        below, above = self._cdf(places * (1 - 1e-12)), self._cdf(places * (1 + 1e-12))
        real = above - below > 1e-9
        times = least_time(lambda x: self._cdf(x) >= (below + above)[real] / 2, int(real.sum()))
        masses = self._cdf(times) - self._cdf(np.nextafter(times, 0))
        times = np.array([float(f"{time:.15g}") for time in times])
        at_zero = self._cdf(np.zeros(1))
        if at_zero[0] > 1e-5 or at_zero[0] == self._cdf(np.array([1e-200]))[0] > 0:
            return np.append(0.0, times), np.append(at_zero, masses)
        return times, masses

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._jumps

    @cached_property
    def _fit(self) -> Interpolant:
        """Piecewise polynomials, whose bisection also finds the jumps and kinks."""
        tails = np.geomspace(1e-15, 0.5, 16)
        marks = least_time(lambda x: self._cdf(x) >= np.append(tails, 1 - tails), 2 * len(tails))
        spread = marks[np.diff(marks, prepend=0) > 1e-4 * marks] * 1.00003
        return Interpolant(lambda x: self._cdf(x)[:, None], np.zeros(0), spread, self._end(), _FIT)

    def _breaks(self) -> Floats:
        return np.unique([*self._fit.breaks, *self._jumps[0], self._end()]) if self._end() else np.zeros(1)

    def _landmarks(self) -> Floats:
        return self._fit.cuts if self._end() else np.zeros(1)

    @cached_property
    def _survival(self) -> Table:
        tolerance = Tolerance(local=2e-7, overall=1e-15, noise=1e-15)
        return Table(
            lambda x: self._sf(x)[:, None], self._breaks(), self._landmarks(), self._end(), 0.0, tolerance
        )

    def _mean(self) -> float:
        return float(self._survival.total[0]) if self._end() else 0.0

    def _var(self) -> float:
        return float(2 * self._survival.moment[0] - self._mean() ** 2) if self._end() else 0.0

    def _moment_error(self) -> float:
        return 5 * _LAST_TAIL * self._end() / self._mean() if self._end() else 0.0

    def _scaled(self, k: float) -> Law:
        return CdfLaw(self.function, self.factor * k)

    def _label(self) -> str:
        return f"F(mean {short(self._mean())})"
