"""Refine the mesh until every column is a polynomial on every panel, and estimate the error that is left."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.solvers.collocation.convolution import NEGLIGIBLE_CHANCE, Convolution
from relgraph.solvers.collocation.curves import Curves
from relgraph.solvers.collocation.equation import Flows, MeshEquation
from relgraph.solvers.collocation.mesh import END, NARROWEST, ORDER, RULE, Mesh
from relgraph.solvers.collocation.schedule import Schedule, Unsuitable

# Work and memory grow with the square of the panels times the columns. This many take about a second.
_MOST_BLOCKS = 150_000
_MOST_ROUNDS = 14
# The most numbers in the columns of all periods.
_MOST_NUMBERS = 12_000_000
# A panel on which a column is small may err by this share of the goal, times the column's integral.
_SHARE_OF_A_PANEL = 0.03
# The convolutions' share. Their errors add up over the periods, and are cheap to lower.
_SHARE_OF_QUADRATURE, _THOROUGH = 1e-4, 1e-14
# Kinks that so few densities have smoothed are edges from the start. Others are once a panel is rough.
_SHARP_KINKS = 1
# A rough panel is cut at up to so many kinks. With none, it is cut in two, or after an instant by a ladder.
_KINKS_AT_ONCE = 3
_LADDER, _RUNG_RATIO = np.array([1 / 9, 1 / 3]), 3.0
# A misfit this many times the allowed one is not cured by halving.
_VERY_ROUGH = 1e5
# A stay's cut is left out of the first mesh within this fraction of its age from an edge.
_NEEDLESS_CUT = 0.2
# A panel resolves a peak over so many of its deviations, and the peak is over after so many.
_PANEL_OF_A_PEAK, _FLANK, _MOST_PEAKS = 2.2, 5.0, 60
# A Gauss rule's error is taken as the misfit times the coefficients' decay, but at least this share of it.
_LEAST_DECAY = 0.01
# The relative rounding error that a period adds.
_ROUNDING = 1e-14
# Where no stay can last any number of periods, the long run must be this near after so many from the start.
_SETTLING_PERIODS, _SETTLED = 40, 1e-3
# A stay that begins less often than this beside the others may have only a rounding error of a chance.
_RECURRING = 1e-9

# From the nodes to the last two terms of their polynomial, and to its values at the end and at the start.
_TO_TAIL = (RULE.legendre(RULE.nodes)[:, -2:] @ RULE.to_legendre[-2:]).T
_TO_ENDS = RULE.lagrange(np.array([1.0, 0.0])).T


@attrs.frozen
class Aim:
    """So many `periods`, or inf for the long run, to the relative error `goal` from `earliest` on.

    If it `is_thorough`, the convolutions are taken to rounding, as values far below their neighbours need.
    """

    periods: float
    earliest: float
    goal: float
    is_thorough: bool = False

    def covers(self, other: "Aim") -> bool:
        """Whether a solution for this aim serves the other."""
        is_long_enough = other.periods <= self.periods < math.inf or other.periods == self.periods
        return is_long_enough and self.earliest <= other.earliest and self.goal <= other.goal


def solved(schedule: Schedule, aim: Aim, mesh: Mesh | None = None) -> Curves:
    """The columns of all stays, with errors that say if the aim was missed. A `mesh` is a first guess."""
    return _Refinement(schedule, aim).run(mesh)


class _Refinement:
    """A first period before time 0 holds the start, as point masses at its end. The long run has none."""

    def __init__(self, schedule: Schedule, aim: Aim) -> None:
        self._schedule, self._aim, process = schedule, aim, schedule.process
        self._is_steady = aim.periods == math.inf
        tolerance = _THOROUGH if aim.is_thorough else aim.goal * _SHARE_OF_QUADRATURE
        self._convolutions = [
            Convolution(schedule, stay, aim.periods, aim.earliest, tolerance)
            for stay in range(len(process.profiles))
        ]
        self._is_held = schedule.is_held

    def run(self, mesh: Mesh | None) -> Curves:
        mesh = mesh or self._first_mesh()
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if self._is_too_large(mesh):
                raise Unsuitable("Its curves need too many panels.")
            equation = MeshEquation(self._schedule, self._convolutions, mesh)
            flows, change = self._flows(equation, mesh)
            misfit, scale = self._misfit(flows.columns), self._integrals(flows.columns, mesh)
            sizes = np.abs(flows.columns[..., :ORDER]).max(axis=-1)
            allowed = self._aim.goal * np.maximum(sizes, _SHARE_OF_A_PANEL * scale / mesh.widths[:, None])
            finer = self._split(mesh, (misfit / allowed).max(axis=(0, 2)))
            if finer.size == mesh.size or not rounds_left or self._is_too_large(finer):
                break
            mesh = finer
        if self._is_steady:
            self._require_settling(equation, flows)
        errors = self._errors(equation, mesh, flows, scale) + change
        errors[..., :ORDER] += misfit[..., None]
        return Curves(self._schedule, mesh, flows.columns, errors, self._is_steady)

    def _is_too_large(self, mesh: Mesh) -> bool:
        columns = mesh.size * len(self._is_held)
        numbers = columns * (ORDER + 2) * (1 if self._is_steady else self._aim.periods)
        return columns * mesh.size > _MOST_BLOCKS or numbers > _MOST_NUMBERS

    def _first_mesh(self) -> Mesh:
        """Edges at the instants and the sharpest kinks, and at the cuts of each stay that begins at one."""
        schedule, (kinks, orders) = self._schedule, self._schedule.kinks
        mesh = Mesh(np.append(0.0, schedule.instants)).with_edges(kinks[orders <= _SHARP_KINKS])
        for time, stay in schedule.arrivals:
            convolution = self._convolutions[stay]
            ages = convolution.cuts[convolution.cuts < schedule.deadlines(stay, np.array(time)) - time]
            integrals = convolution.profile.table.integral_to(np.append(ages, self._aim.earliest))
            # What lies before an age may be too little to need panels of its own.
            ages = ages[(integrals[:-1] > self._aim.goal * integrals[-1]).any(axis=1)]
            ages = ages[ages < schedule.period]
            times = (time + ages) % schedule.period
            gaps = np.abs(times[:, None] - mesh.edges).min(axis=1)
            mesh = mesh.with_edges(times[gaps > _NEEDLESS_CUT * np.diff(ages, prepend=0)])
        ages = self._across_peaks()
        gaps = np.abs(ages[:, None] - mesh.edges).min(axis=1)
        mesh = mesh.with_edges(ages[gaps > _NEEDLESS_CUT * np.diff(ages, prepend=0)])
        return mesh if schedule.drift else mesh.with_edges(schedule.period - ages)

    def _across_peaks(self) -> Floats:
        """Edges for the peaks at the ends of successive rounds of a cycle, which drift and widen."""
        schedule, edges = self._schedule, [0.0]
        if schedule.spread:
            last = self._aim.periods * schedule.drift + _FLANK * schedule.spread * math.sqrt(
                self._aim.periods
            )
            while edges[-1] < min(last, schedule.period) and len(edges) < _MOST_PEAKS:
                rounds = min(edges[-1] / schedule.drift, self._aim.periods) if schedule.drift else 1.0
                width = _PANEL_OF_A_PEAK * schedule.spread * math.sqrt(max(rounds, 1))
                edges.append(edges[-1] + (width if schedule.drift else max(width, edges[-1] / 2)))
        return np.array(edges[1:])

    def _start(self, equation: MeshEquation, periods: int) -> Floats:
        added = np.zeros((periods + 1, *equation.entry_shape))
        added[0, -1, :, END] = self._schedule.process.start
        return added

    def _flows(self, equation: MeshEquation, mesh: Mesh) -> tuple[Flows, Floats | float]:
        """The solution, and the error that an iteration has left in its columns."""
        if not self._is_steady:
            return equation.marched(self._start(equation, int(self._aim.periods))), 0.0
        flows, change = equation.steady()
        total = self._mean_total(flows.columns, mesh)
        return Flows(flows.entries / total, flows.columns / total), np.abs(change.columns / total)

    def _mean_total(self, columns: Floats, mesh: Mesh) -> float:
        """The sum of the states' chances, as a mean over the one period."""
        return float((columns[0][:, self._is_held, :ORDER].sum(axis=1) * mesh.weights).sum() / mesh.period)

    def _misfit(self, columns: Floats) -> Floats:
        """How far each column is from a polynomial, by period and panel.

        A peak of a flow may hide between nodes, but it is a step in the chance of the state that it leaves.
        That shows between the nodes, or at the ends of the panel.
        """
        nodes = columns[..., :ORDER]
        at_ends = np.abs(nodes @ _TO_ENDS - columns[..., END:]).max(axis=-1) * self._is_held
        return np.asarray(np.maximum(RULE.misfit(nodes), at_ends))

    def _integrals(self, columns: Floats, mesh: Mesh) -> Floats:
        """Each column's integral over its period. In the first, only to about each panel or `earliest`."""
        masses = np.abs(columns[..., :ORDER]) @ RULE.weights * mesh.widths[:, None]
        masses += np.abs(columns[..., END]) * ~self._is_held
        integrals = np.repeat(masses.sum(axis=1, keepdims=True), mesh.size, axis=1)
        if not self._is_steady:
            # A flow that only begins in a panel is held against what soon follows.
            last = np.searchsorted(mesh.high, np.maximum(2 * mesh.high, self._aim.earliest))
            integrals[1] = masses[1].cumsum(axis=0)[np.minimum(last, mesh.size - 1)]
        return np.asarray(integrals + NEGLIGIBLE_CHANCE / self._aim.goal)

    def _split(self, mesh: Mesh, roughness: Floats) -> Mesh:
        """`roughness` is each panel's misfit over the allowed one."""
        if not np.isfinite(roughness).all():
            raise Unsuitable("A density is infinite at a node.")
        (kinks, orders), gap = self._schedule.kinks, NARROWEST * mesh.period
        edges, instants = [np.zeros(0)], np.append(0.0, self._schedule.instants)
        for panel in np.flatnonzero(roughness > 1).tolist():
            low, high = mesh.edges[panel : panel + 2]
            inside: Bools = (kinks > low + 2 * gap) & (kinks < high - 2 * gap)
            if inside.any():
                edges.append(kinks[inside & (orders == orders[inside].min())][:_KINKS_AT_ONCE])
                if roughness[panel] < _VERY_ROUGH:
                    continue
            since = low - instants[instants <= low].max()
            if 0 < _RUNG_RATIO * since < high - low:
                # What an instant sets off slows down with the time since.
                rungs = math.ceil(math.log1p((high - low) / since) / math.log(_RUNG_RATIO))
                fractions = (np.geomspace(since, since + high - low, rungs + 1)[1:-1] - since) / (high - low)
            elif (np.abs(kinks - low) < gap).any():
                fractions = _LADDER if roughness[panel] < _VERY_ROUGH else np.append(_LADDER, _LADDER / 9)
            else:
                fractions = np.array([0.5] if roughness[panel] < _VERY_ROUGH else [0.25, 0.5, 0.75])
            edges.append(low + (high - low) * fractions)
        return mesh.with_edges(np.concatenate(edges))

    def _errors(self, equation: MeshEquation, mesh: Mesh, flows: Flows, scale: Floats) -> Floats:
        """The error of the columns at their slots.

        The entries are disturbed by the last two terms of their polynomials, and by the chance that the Gauss
        rule may miss, and the equations carry that on. Whatever the states' chances miss of 1 counts too.
        """
        densities = flows.entries[..., :ORDER] / RULE.weights
        misfit, middle = RULE.misfit(densities), densities @ RULE.to_legendre[ORDER // 2 - 1 :].T
        missed = misfit * np.clip(misfit / (np.abs(middle).sum(axis=-1) + 1e-300), _LEAST_DECAY, 1)
        added = np.zeros_like(flows.entries)
        added[..., :ORDER] = (densities @ _TO_TAIL + missed[..., None]) * RULE.weights
        quadrature = sum(convolution.error for convolution in self._convolutions)
        columns = np.abs(flows.columns)
        if self._is_steady:
            disturbed = equation.steady(added)[0].columns
            disturbed -= flows.columns * self._mean_total(disturbed, mesh)
            by_stay = missed.sum(axis=(0, 1)) / (
                np.abs(flows.entries).sum(axis=(0, 1, 3)) + NEGLIGIBLE_CHANCE
            )
            relative = np.array([quadrature + _ROUNDING + by_stay.sum()])
        else:
            disturbed = equation.marched(added).columns
            relative = quadrature + _ROUNDING * np.arange(len(columns))
        totals = flows.columns[:, :, self._is_held].sum(axis=2)
        lost = np.abs(totals[..., :ORDER] @ RULE.weights @ mesh.widths / mesh.period - 1)
        lost[0] *= self._is_steady
        errors = np.abs(disturbed) + (relative + np.maximum.accumulate(lost))[:, None, None, None] * columns
        errors[..., :ORDER] += (quadrature * scale / mesh.period)[..., None]
        return np.asarray(errors + NEGLIGIBLE_CHANCE)

    def _require_settling(self, equation: MeshEquation, flows: Flows) -> None:
        """Stays of bounded length may keep to a multiple of the period, or to a phase that the start sets."""
        chances, is_unbounded = np.abs(flows.entries).sum(axis=(0, 1, 3)), self._schedule.is_unbounded
        if (chances[is_unbounded] > _RECURRING * chances.max()).any() and not self._schedule.has_rigid_cycle:
            return
        # The long run's far lags are summed into one, which would hide the cycle of a bounded stay.
        if all(is_unbounded | [not convolution.far.any() for convolution in self._convolutions]):
            late = equation.marched(self._start(equation, _SETTLING_PERIODS)).entries[-1]
            if np.abs(late - flows.entries).sum() < _SETTLED * np.abs(late).sum():
                return
        raise Unsuitable("It may not settle into a cycle of one period.")
