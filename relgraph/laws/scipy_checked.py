"""A SciPy distribution whose formulas are checked against the integral of its density.

Many of SciPy's tails are one minus the other tail, and its moments may come from a formula outside its
range or from a loose quadrature. So its CDF and survival are used only on the stretch where they agree
with the density's integral, and the moments come from the density.
"""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.user_warnings import collecting
from relgraph.laws.base import FAINT, LANDMARK_TAILS, Noise
from relgraph.laws.density import IntegratedDensity
from relgraph.laws.scipy_forms import SciPyForm

# A formula and an integral agree if they differ by this share, plus some multiples of the integral's doubt.
_AGREEMENT, _DOUBTS = 1e-12, 8
# A moment or a total mass with a larger relative error than this is computed a second way.
_SURE = 1e-11
# A formula that the integral confirms to this share is taken to be exact.
_CONFIRMED = 1e-8
# A panel in more doubt than this share of its mass shows noise in the density, beyond rounding of the time.
_NOISY = 1e-7
# Below this a float is subnormal, and has lost digits. Its logarithm is never below the second number.
_LOG_TINY, _LOG_ZERO = math.log(np.finfo(float).tiny), -746.0
# A density whose mass is further than this from 1 is of no use.
_BROKEN = 0.01
# The quantiles that guide a second integration, if the first has missed some mass.
_HINTS = np.array([1e-6, 1e-3, *np.linspace(0.02, 0.98, 13), 1 - 1e-3, 1 - 1e-6])


class Checked:
    """The functions of a form, of the time `u` since the start of its support."""

    def __init__(self, form: SciPyForm) -> None:
        self._form = form
        self._origin, end = map(float, form.support())
        self.width = end - self._origin
        self._warns = self._log_underflows = False
        with self._first_look():
            kinks = form.kinks() - self._origin
            self.kinks = kinks[(kinks > 0) & (kinks < self.width)]
            self.density = self._integrated()
            self._trusted = self._agreeing()
            # A log density that is never below `_LOG_ZERO` far out is the logarithm of an underflowing one.
            logs = self._call("logpdf", self.density.cuts[-1] * np.geomspace(1, 1e3, 200))
            self._log_underflows = not ((logs < _LOG_ZERO) & (logs > -np.inf)).any()

    def faults(self) -> list[str]:
        """What makes the density useless."""
        if self.density.missing <= _BROKEN:
            return []
        total = self.density.above[0] + self.density.head.mass
        return [
            f"its density, as SciPy computes it, integrates to {total:.4g}. "
            "It must integrate to 1. Check the formula, or use less extreme parameters."
        ]

    @contextlib.contextmanager
    def _first_look(self) -> Iterator[None]:
        """Learn whether SciPy warns on its way to these values. If not, later calls need no collector."""
        with collecting() as caught, np.errstate(all="ignore"):
            yield
        self._warns = bool(caught)

    def _call(self, method: str, u: Floats) -> Floats:
        with collecting() if self._warns else contextlib.nullcontext(), np.errstate(all="ignore"):
            try:
                return self._form.call(method, self._origin + u)
            except OverflowError:
                # Some of SciPy's special functions refuse a whole array for one extreme value.
                if len(u) == 1:
                    return np.full(1, np.nan)
                return np.concatenate([self._call(method, half) for half in np.array_split(u, 2)])

    def _integrated(self) -> IntegratedDensity:
        def stated(u: float, upper: bool) -> float:
            known = self._form.has_formula("cdf")
            return float(self._call("sf" if upper else "cdf", np.array([u]))[0]) if known else math.nan

        def attempt(marks: Floats, has_gaps: bool) -> IntegratedDensity:
            return IntegratedDensity(
                self._stated_pdf, self._log_pdf, stated, self._origin, self.width, marks, has_gaps
            )

        first = attempt(self.kinks, len(self.kinks) > 0)
        if first.missing <= _SURE + _DOUBTS * (first.doubt_below[-1] + first.tail.doubt) < _CONFIRMED:
            return first
        # A second mode, or a narrow one, may have been missed. SciPy's quantiles can be slow, but show it.
        try:
            hints = self._form.call("ppf", _HINTS) - self._origin
        except (ArithmeticError, RuntimeError, ValueError):
            hints = np.zeros(0)
        second = attempt(np.append(self.kinks, hints), True)
        return second if not first.missing <= second.missing else first

    def _agreeing(self) -> tuple[float, float]:
        """The stretch around the median on which SciPy's CDF and survival are right. It may be empty."""
        density = self.density
        if not self._form.has_formula("cdf"):
            return density.median, density.median
        agrees = np.ones(len(density.cuts), dtype=bool)
        sides = ("cdf", density.below, density.doubt_below), ("sf", density.above, density.doubt_above)
        for method, values, doubt in sides:
            allowed = (_AGREEMENT + density.missing) * values + _DOUBTS * doubt
            agrees &= np.abs(self._call(method, density.cuts) - values) <= allowed
        wrong = np.flatnonzero(~agrees)
        middle = int(density.cuts.searchsorted(density.median))
        if not agrees[middle]:
            return density.median, density.median
        before, after = wrong[wrong < middle], wrong[wrong > middle]
        low = float(density.cuts[before[-1] + 1 if len(before) else 0])
        if len(after):
            return low, float(density.cuts[after[0] - 1])
        # Nothing was compared past the panels, but a formula that held so far is trusted up to a finite end.
        return low, float(density.cuts[-1]) if self.width == np.inf else np.inf

    def pdf(self, u: Floats) -> Floats:
        """The density."""
        values, head, first = self._stated_pdf(u), self.density.head, self.density.cuts[0]
        if self._origin and head.mass and head.power != 1:
            # Adding the origin rounds these times away, so the density's power stands in.
            close = (u > 0) & (u < first)
            values[close] = head.mass * head.power / first * (u[close] / first) ** (head.power - 1)
        return values

    def _stated_pdf(self, u: Floats) -> Floats:
        """Where the formula for the density overflows, that for its logarithm may not."""
        values = self._call("pdf", u)
        lost = ~((values > 0) & (values < np.inf)) & (u > 0) & (u < self.width)
        if lost.any():
            values[lost] = np.exp(self._call("logpdf", u[lost]))
        return np.where((values > 0) & ((values < np.inf) | ~lost), values, 0.0)

    def _log_pdf(self, u: Floats) -> Floats:
        logs = self._call("logpdf", u)
        if (lost := ~np.isfinite(logs)).any():
            logs[lost] = np.log(self._call("pdf", u[lost]))
        return np.where(self._log_underflows & (logs < _LOG_TINY), -np.inf, logs)

    def chance(self, u: Floats, upper: bool) -> Floats:
        """The CDF, or if `upper` the survival."""
        low, high = self._trusted
        early, late = u <= low, u > high
        values = np.empty(len(u))
        if (stated := ~early & ~late).any():
            values[stated] = self._call("sf" if upper else "cdf", u[stated])
        if early.any():
            below = self.density.cdf(u[early])
            values[early] = 1 - below if upper else below
        if late.any():
            above = self.density.sf(u[late])
            values[late] = above if upper else 1 - above
        return np.clip(values, 0, 1)

    def log_sf(self, u: Floats) -> Floats:
        """The logarithm of the survival."""
        logs = np.log(self.chance(u, upper=True))
        if self.width == np.inf and (far := u > self.density.cuts[-1]).any():
            logs[far] = self.density.beyond(u[far])[0]
        return logs

    def hazard(self, u: Floats) -> Floats:
        """The density over the survival."""
        survival = self.chance(u, upper=True)
        hazard = np.where(survival > 0, self.pdf(u) / survival, np.inf)
        if self.width == np.inf and (far := u > self.density.cuts[-1]).any():
            hazard[far] = self.density.beyond(u[far])[1]
        return hazard

    def quantile(self, q: Floats, upper: bool) -> Floats:
        """The time below which, or if `upper` above which, the mass is `q`."""
        times = np.where((q == 0) == upper, self.width, 0.0)
        for side, chances, wanted in (upper, q, q <= 0.5), (not upper, 1 - q, q > 0.5):
            if (inner := wanted & (chances > 0)).any():
                chance = functools.partial(self.chance, upper=side)
                times[inner] = self.density.quantile(chances[inner], side, chance)
        return times

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Random times."""
        drawn = self._form.sample(size, rng)
        return self.quantile(rng.random(size), upper=False) if drawn is None else drawn - self._origin

    @cached_property
    def landmarks(self) -> Floats:
        """Quantiles, as far out as the density shows."""
        first, last = self.density.cuts[[0, -1]]
        lower, upper = (self.quantile(np.append(LANDMARK_TAILS, 0.5), side) for side in (False, True))
        marks = np.append(lower, upper)
        return np.append(marks[(marks > first) & (marks < last)], last if self.width == np.inf else [])

    @cached_property
    def mean(self) -> tuple[float, float]:
        """The mean and its absolute error."""
        return self._confirmed(1, *self.density.mean)

    @cached_property
    def variance(self) -> tuple[float, float]:
        """The variance and its absolute error."""
        return self._confirmed(2, *self.density.variance)

    def _confirmed(self, order: int, value: float, error: float) -> tuple[float, float]:
        """The density's moment, unless that is in doubt and SciPy's lies within the doubt."""
        if error <= _SURE * value and error < np.inf:
            return value, error
        with collecting(), np.errstate(all="ignore"):
            try:
                stated = self._form.moment(order) - (self._origin if order == 1 else 0)
            except (ArithmeticError, RuntimeError, ValueError):
                return value, error
        gap = abs(stated - value)
        if not (0 < stated < np.inf and gap <= _DOUBTS * error):
            return value, error
        return stated, 0.0 if gap <= _CONFIRMED * stated and self._form.has_formula("stats") else gap

    @cached_property
    def _noisy(self) -> Floats:
        """The doubt of each panel on which the density is noisy."""
        panels = self.density.panels
        masses = panels.masses.sum(axis=1)
        return np.where((panels.doubt > _NOISY * masses) & (masses > FAINT), panels.doubt, 0.0)

    def noise(self, u: Floats) -> Noise | None:
        """The errors that come from a noisy formula for the density, if it has any."""
        cuts, doubt = self.density.cuts, self._noisy
        if not doubt.any():
            return None
        panel = np.clip(cuts.searchsorted(u, side="right") - 1, 0, len(doubt) - 1)
        below, above = doubt.cumsum()[panel] * (u > 0), doubt[::-1].cumsum()[::-1][panel] * (u < cuts[-1])
        level = (doubt / np.maximum(np.diff(cuts), FAINT))[panel] * ((u > 0) & (u < cuts[-1]))
        return Noise(sf=np.minimum(below, above), pdf=level, cdf=below)


@functools.lru_cache(maxsize=64)
def checked(form: SciPyForm) -> Checked:
    """The checked functions of a form, shared by all laws that differ only in location and scale."""
    return Checked(form)
