"""The columns of one stay, as a linear map from the chances with which it begins in earlier periods.

A *lag* is the number of periods between a beginning and a later time. At a near lag, the map has a block for
each pair of panels. At a far one the columns are smooth over two periods, and a few nodes stand for all.
"""

import math
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.work import spend
from relgraph.solvers.collocation.mesh import (
    APART,
    END,
    NEGLIGIBLE_CHANCE,
    ORDER,
    RULE,
    SAME_INSTANT,
    START,
    GaussRule,
    Mesh,
    Unsuitable,
)
from relgraph.solvers.collocation.schedule import Schedule

# The rule for the columns over the two periods of a far lag, and that for times within one period.
_OVER_A_LAG, OVER_A_PERIOD = GaussRule.of_order(32), GaussRule.of_order(24)
# From the columns at the nodes of a far lag to those between each two nodes of a period.
TO_PAIRS = _OVER_A_LAG.lagrange((np.subtract.outer(OVER_A_PERIOD.nodes, OVER_A_PERIOD.nodes) + 1) / 2)
# Each near lag costs as much as the first.
_MOST_NEAR_LAGS = 8
# In the long run, later lags are summed by the Euler-Maclaurin formula, whose error is then under 1e-12.
_LAGS_SUMMED = 1024
# That needs columns that are smooth over this many periods.
_SMOOTH_TAIL = 2
# The relative error of a table's integrals, with room to spare.
_TABLE_ERROR = 3e-13
# A panel that begins at a break is cut here, as the columns may behave like a power.
_LADDER = np.array([1 / 16, 1 / 4])
# Floats cannot grade a panel below this fraction of its age, and grading towards 0 stops at this of a period.
_SLIVER, _YOUNGEST = 1e-11, 1e-30
# More cuts than this mean that the columns are noisy.
_MOST_CUTS = 200
# The work of one block of a near lag, and of one piece of a panel that the columns' cuts divide.
_WORK_OF_A_BLOCK, _WORK_OF_A_PIECE = 1.6e-5, 2e-6


class Blocks(NamedTuple):
    """Block k leads from panel `sources[k]` to panel `targets[k]`.

    The axes of `values` are the block, the target's slot, the source's slot and the column. A source's slots
    hold chances: its density times the Gauss weights, and then the point mass at its end.
    """

    targets: Ints
    sources: Ints
    values: Floats


class Convolution:
    """The map of one `stay`, for so many `periods`, which are inf for the long run.

    Its quadratures err by about `tolerance` times each column's integral up to the age `earliest`, or later.
    `error` is the relative error that they leave. `far` has the columns at the nodes of each lag from 2 on,
    or in the long run their sum. It is 0 at the `near` lags.
    """

    def __init__(
        self, schedule: Schedule, stay: int, periods: float, earliest: float, tolerance: float
    ) -> None:
        self._schedule, self._stay, self._period = schedule, stay, schedule.period
        self.profile, self._tolerance = schedule.process.profiles[stay], tolerance
        self._earliest, self._reach = min(earliest, self._period), self._longest()
        self.error = self.profile.table_error + tolerance
        self.near, self.far = [0, 1], np.zeros((0, len(_OVER_A_LAG.nodes), self.profile.columns))
        if self._reach > self._period and periods > 1:
            self._divide_lags(periods)
        self.cuts = self._resolved(min(self._reach, (self.near[-1] + 1) * self._period))

    def _longest(self) -> float:
        """The age by which the stay is over."""
        profile, schedule = self.profile, self._schedule
        marks = np.sort(profile.landmarks)
        over = marks[profile.values(marks)[:, : profile.held].sum(axis=1) < NEGLIGIBLE_CHANCE]
        dates = schedule.dates[schedule.ends[:, self._stay]]
        between = np.diff(dates, append=dates[0] + self._period).max() if len(dates) else math.inf
        return float(min(profile.end, over.min(initial=math.inf), between))

    def _divide_lags(self, periods: float) -> None:
        profile, period = self.profile, self._period
        last = min(math.ceil(self._reach / period), periods if periods < math.inf else _LAGS_SUMMED)
        lags = np.arange(2, last + 1)
        ages = period * (lags[:, None] - 1 + 2 * _OVER_A_LAG.nodes)
        values = profile.values(ages.ravel()).reshape(*ages.shape, -1)
        by_lag = profile.table.integral_to(period * np.arange(1, last + 2))
        missed = np.abs(2 * period * (_OVER_A_LAG.weights @ values) - (by_lag[2:] - by_lag[:-2]))
        misfit = 2 * period * _OVER_A_LAG.misfit(values.swapaxes(1, 2))
        allowed = self._tolerance * by_lag[2:] + NEGLIGIBLE_CHANCE
        is_smooth = (misfit <= allowed) & (missed <= allowed + _TABLE_ERROR * by_lag[2:])
        is_near: Bools = ~np.asarray(is_smooth.all(axis=1))
        is_near |= (np.abs(lags[:, None] - profile.delays / period) <= 1 + APART).any(axis=1)
        if is_near.sum() > _MOST_NEAR_LAGS:
            raise Unsuitable("A stay changes abruptly in many different periods.")
        self.near += lags[is_near].astype(int).tolist()
        self.far = np.where(is_near[:, None, None], 0.0, values)
        if periods == math.inf:
            rest = self._after(ages[-1]) if self._reach > last * period else 0.0
            self.far = self.far.sum(axis=0, keepdims=True) + rest

    def _after(self, ages: Floats) -> Floats:
        """The sum of the columns at these ages plus each whole number of periods from 1 on."""
        profile, period = self.profile, self._period
        cuts, integrals = profile.table.main_cuts(), profile.table.total + profile.atom_mass.sum(axis=0)
        is_smooth = (np.diff(cuts)[cuts[1:] > ages[0]] > _SMOOTH_TAIL * period).all()
        is_complete = np.allclose(integrals, profile.totals, rtol=self.error + _TABLE_ERROR, atol=0)
        if not (is_smooth and is_complete) or (profile.delays > ages[0]).any():
            raise Unsuitable("A stay is endless, or not smooth after very many periods.")
        slope = profile.values(ages + period) - profile.values(ages)
        return np.asarray(profile.table.integral_from(ages + period / 2) / period + slope / 24)

    def _resolved(self, end: float) -> Floats:
        """Ages up to `end` between which our rule integrates the columns times a resolved polynomial.

        The table's panels are far more, as they keep the digits of every tail. Its integrals show a peak that
        lies between our nodes.
        """
        table = self.profile.table
        breaks = np.unique([0.0, *table.breaks[table.breaks < end], end])
        least = table.integral_to(np.array([self._earliest]))
        cuts, low, high = breaks, breaks[:-1], breaks[1:]
        while len(low):
            widths = (high - low)[:, None]
            ages = low[:, None] + widths * RULE.nodes
            values = self.profile.values(ages.ravel()).reshape(*ages.shape, -1).swapaxes(1, 2)
            before, after = np.split(table.integral_to(np.append(low, high)), 2)
            masses, scale = widths * (values @ RULE.weights), np.maximum(after, least) + NEGLIGIBLE_CHANCE
            missed, misfit = np.abs(masses - (after - before)), widths * RULE.misfit(values)
            # A Gauss rule is exact to twice the degree of the fit, so it errs by about the misfit squared.
            error = np.maximum(missed - _TABLE_ERROR * after, misfit * misfit / (np.abs(masses) + 1e-300))
            rough = ~(error <= self._tolerance * scale).all(axis=1)
            stuck = rough & (high - low < np.maximum(_SLIVER * high, _YOUNGEST * self._period))
            self.error += float((error / scale)[stuck].max(axis=1).sum())
            low, high = low[rough & ~stuck], high[rough & ~stuck]
            opens = np.isin(low, breaks)
            ladders = low[opens, None] + np.outer((high - low)[opens], _LADDER)
            inner = np.concatenate([ladders.ravel(), (low + high)[~opens] / 2])
            cuts = np.union1d(cuts, inner)
            if len(cuts) > _MOST_CUTS:
                raise Unsuitable("A distribution is too rough.")
            low = np.union1d(low, inner)
            high = cuts[np.searchsorted(cuts, low, side="right")]
        return cuts

    def blocks(self, mesh: Mesh, lag: int) -> Blocks:
        """The map at a near lag."""
        shift, same = lag * self._period, SAME_INSTANT * self._period
        opening = mesh.low[:, None] + shift + same
        targets, sources = np.nonzero(
            (mesh.high[:, None] + shift > mesh.low + same)
            & (opening - mesh.high < self._reach + 2 * same)
            & (opening < self._schedule.deadlines(self._stay, mesh.high))
        )
        spend(_WORK_OF_A_BLOCK * len(targets))
        times = mesh.times[targets] + shift
        values = np.zeros((len(targets), ORDER + 2, ORDER + 1, self.profile.columns))
        lasts = opening[targets, 0] < self._schedule.deadlines(self._stay, mesh.low)[sources]
        self._add_densities(values, mesh, times, sources, lasts)
        self._add_point_masses(values, mesh, times, sources)
        values[:, END:, :, self.profile.held :] = 0
        self._add_fixed_times(blocks := Blocks(targets, sources, values), mesh, times, lasts)
        return blocks

    def _add_densities(self, values: Floats, mesh: Mesh, times: Floats, sources: Ints, lasts: Bools) -> None:
        """A panel within one cut of the columns has its own nodes. Any other is integrated piece by piece."""
        oldest, youngest = times - mesh.low[sources, None], times - mesh.high[sources, None]
        cuts, end = self.cuts, self.cuts[-1]
        counts = (np.minimum(oldest, end) > np.maximum(youngest, 0)) & lasts[:, None]
        first, last = np.searchsorted(cuts, youngest, side="right"), np.searchsorted(cuts, oldest)
        block, slot = np.nonzero(counts & (first >= last))
        ages = oldest[block, slot, None] - mesh.widths[sources[block], None] * RULE.nodes
        values[block, slot, :ORDER] = self._at(ages)

        block, slot = np.nonzero(counts & (first < last))
        if not len(block):
            return
        first, last = np.maximum(first[block, slot], 1), np.minimum(last[block, slot], len(cuts) - 1)
        pieces = last - first + 1
        spend(_WORK_OF_A_PIECE * pieces.sum())
        starts, owner = pieces.cumsum() - pieces, np.arange(len(block)).repeat(pieces)
        cut = np.arange(len(owner)) + (first - starts)[owner]
        origin, widths = oldest[block, slot][owner], mesh.widths[sources[block]][owner]
        low, high = np.maximum(cuts[cut - 1], youngest[block, slot][owner]), np.minimum(cuts[cut], origin)
        ages = low[:, None] + np.outer(high - low, RULE.nodes)
        masses = self._at(ages) * np.outer((high - low) / widths, RULE.weights)[..., None]
        basis = RULE.legendre((origin[:, None] - ages) / widths[:, None])
        moments = np.add.reduceat(basis.swapaxes(1, 2) @ masses, starts)
        values[block, slot, :ORDER] = (RULE.to_legendre / RULE.weights).T @ moments

    def _add_point_masses(self, values: Floats, mesh: Mesh, times: Floats, sources: Ints) -> None:
        instants = np.array([time for time, stay in self._schedule.arrivals if stay == self._stay])
        block = np.flatnonzero(np.isin(sources, mesh.ending_at(instants)))
        ages, apart = times[block] - mesh.high[sources[block], None], APART * self._period
        # Where a stay begins or jumps just at an end of a panel, that end takes the limit from inside.
        for age in (0.0, *self.profile.declared_breaks):
            ages[np.abs(ages[:, END] - age) < apart, END] = np.nextafter(age, -1)
            ages[np.abs(ages[:, START] - age) < apart, START] = age
        row, slot = np.nonzero((ages >= 0) & (ages <= self._reach + apart))
        values[block[row], slot, END] = self._at(ages[row, slot])

    def _add_fixed_times(self, blocks: Blocks, mesh: Mesh, times: Floats, lasts: Bools) -> None:
        """A fixed time passes on a density or a point mass unchanged, but later.

        The density is projected on the target's polynomials. Interpolating it could magnify its errors a
        little in every period, where a projection never does.
        """
        targets, sources, values = blocks
        opening, widths = times[:, START], mesh.widths[targets]
        for length, chances in zip(self.profile.atom_times, self.profile.atom_mass, strict=True):
            # The source's start, and its overlap with the target, counted from the target's start.
            arrival = mesh.low[sources] - (opening - length)
            low, high = np.maximum(arrival, 0), np.minimum(arrival + mesh.widths[sources], widths)
            block = np.flatnonzero((high > low) & lasts)
            overlap = (high - low)[block, None]
            nodes = low[block, None] + overlap * RULE.nodes
            arriving = RULE.lagrange((nodes - arrival[block, None]) / mesh.widths[sources[block], None])
            tested = RULE.lagrange(nodes / widths[block, None]) * (overlap * RULE.weights)[..., None]
            weights = mesh.weights[targets[block], :, None] * mesh.weights[sources[block], None]
            values[block, :ORDER, :ORDER] += (tested.swapaxes(1, 2) @ arriving / weights)[..., None] * chances
            is_due = np.abs(times[:, END] - length - mesh.high[sources]) <= SAME_INSTANT * self._period
            values[is_due, END, END] += chances

    def _at(self, ages: Floats) -> Floats:
        return self.profile.values(ages.ravel()).reshape(*ages.shape, self.profile.columns)
