"""The curves of a schedule: refine the mesh until each is a polynomial on each panel, and find the error."""

import math

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.solvers.collocation.convolution import Convolution
from relgraph.solvers.collocation.curves import Curves
from relgraph.solvers.collocation.equation import Flows, MeshEquation
from relgraph.solvers.collocation.mesh import END, NEGLIGIBLE_CHANCE, ORDER, RULE, Mesh, Unsuitable
from relgraph.solvers.collocation.roughness import MOST_NUMBERS, MOST_ROUNDS, Aim, refined, roughness
from relgraph.solvers.collocation.schedule import Schedule

# Work and memory grow with the square of the panels times the columns. This many take about a second.
_MOST_BLOCKS = 150_000
# The convolutions' share. Their errors add up over the periods, and are cheap to lower.
_SHARE_OF_QUADRATURE, _THOROUGH = 1e-4, 1e-14
# Kinks that so few densities have smoothed are edges from the start. Others are once a panel is rough.
_SHARP_KINKS = 1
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

# From the nodes to the last two terms of their polynomial.
_TO_TAIL = (RULE.legendre(RULE.nodes)[:, -2:] @ RULE.to_legendre[-2:]).T


def solved(schedule: Schedule, aim: Aim, mesh: Mesh | None = None) -> Curves:
    """The columns of all stays, with errors that say if the aim was missed. A `mesh` is a first guess."""
    return _Refinement(schedule, aim).run(mesh)


class _Refinement:
    """A first period before time 0 holds the start, as point masses at its end. The long run has none."""

    def __init__(self, schedule: Schedule, aim: Aim) -> None:
        self._schedule, self._aim, process = schedule, aim, schedule.process
        self._is_steady = aim.is_steady
        tolerance = _THOROUGH if aim.is_thorough else aim.goal * _SHARE_OF_QUADRATURE
        self._convolutions = [
            Convolution(schedule, stay, aim.periods, aim.earliest, tolerance)
            for stay in range(len(process.profiles))
        ]
        self._is_held = schedule.layout.is_held

    def run(self, mesh: Mesh | None) -> Curves:
        mesh = mesh or self._first_mesh()
        for rounds_left in reversed(range(MOST_ROUNDS)):
            if self._is_too_large(mesh):
                raise Unsuitable("Its curves need too many panels.")
            equation = MeshEquation(self._schedule, self._convolutions, mesh)
            flows, change = self._flows(equation, mesh)
            misfit, scale, excess = roughness(flows.columns, self._is_held, mesh, self._aim)
            finer = refined(mesh, excess, self._schedule.kinks)
            if finer.size == mesh.size or not rounds_left or self._is_too_large(finer):
                break
            mesh = finer
        if self._is_steady:
            self._require_settling(equation, flows)
        errors = self._errors(equation, mesh, flows, scale) + change
        errors[..., :ORDER] += misfit[..., None]
        return Curves(self._schedule.layout, mesh, flows.columns, errors, self._is_steady)

    def _is_too_large(self, mesh: Mesh) -> bool:
        columns = mesh.size * len(self._is_held)
        numbers = columns * (ORDER + 2) * (1 if self._is_steady else self._aim.periods)
        return columns * mesh.size > _MOST_BLOCKS or numbers > MOST_NUMBERS

    def _first_mesh(self) -> Mesh:
        """Edges at the instants and the sharpest kinks, and at the cuts of each stay that begins at one."""
        schedule, kinks = self._schedule, self._schedule.kinks
        mesh = Mesh(np.append(0.0, schedule.instants)).with_edges(
            kinks.times[kinks.smoothings <= _SHARP_KINKS]
        )
        for time, stay in schedule.arrivals:
            convolution = self._convolutions[stay]
            ages = convolution.cuts[convolution.cuts < schedule.deadlines(stay, np.array(time)) - time]
            integrals = convolution.profile.table.integral_to(np.append(ages, self._aim.earliest))
            # What lies before an age may be too little to need panels of its own.
            ages = ages[(integrals[:-1] > self._aim.goal * integrals[-1]).any(axis=1)]
            mesh = mesh.with_rungs(time, ages[ages < schedule.period])
        ages = self._across_peaks()
        mesh = mesh.with_rungs(0.0, ages[ages < schedule.period])
        return mesh if schedule.drift else mesh.with_edges(schedule.period - ages)

    def _across_peaks(self) -> Floats:
        """Edges for the peaks at the ends of successive rounds of a cycle, which drift and widen."""
        schedule, edges = self._schedule, [0.0]
        if schedule.spread:
            periods = self._aim.periods
            last = periods * schedule.drift + _FLANK * schedule.spread * math.sqrt(periods)
            while edges[-1] < min(last, schedule.period) and len(edges) < _MOST_PEAKS:
                rounds = min(edges[-1] / schedule.drift, periods) if schedule.drift else 1.0
                width = _PANEL_OF_A_PEAK * schedule.spread * math.sqrt(max(rounds, 1))
                edges.append(edges[-1] + (width if schedule.drift else max(width, edges[-1] / 2)))
            # The peaks' tails fall off over ever longer times.
            while schedule.drift and 2 * edges[-1] < schedule.period:
                edges.append(2 * edges[-1])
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
