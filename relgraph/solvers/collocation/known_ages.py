"""The curves of a structure whose timers all start at dates, stepped from each date to the next.

Between dates, a node's chance over the survival of its timers solves a linear differential equation whose
coefficients are the rates and the timers' densities. After uniformisation its Picard series has only positive
terms, so small chances keep their digits. The columns are the states' chances, and then the flow along each
timer's edge.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from relgraph._support.arrays import Floats
from relgraph._support.work import spend
from relgraph.solvers.collocation.cohorts import DatedTimers, Nodes
from relgraph.solvers.collocation.curves import Curves, Layout
from relgraph.solvers.collocation.mesh import END, NEGLIGIBLE_CHANCE, ORDER, RULE, START, Mesh, Unsuitable
from relgraph.solvers.collocation.roughness import MOST_NUMBERS, MOST_ROUNDS, Aim, Kinks, refined, roughness

# The series is as long as the expected jumps at constant rates between two dates, and some terms more.
MOST_JUMPS, _MOST_TERMS = 8.0, 100
# A term this far below the sum is lost in rounding.
_LAST_TERM = 1e-15
# The first mesh has edges where a timer has ended with these chances, and where it lasts with those.
_ENDED, _LASTING = np.array([1e-9, 1e-6, 1e-3, 0.05, 0.5]), np.array([0.05, 1e-3, 1e-6, 1e-9])
# The mesh is fitted on so many periods first, as later ones are much like them.
_TRIAL_PERIODS = 3
# A node is dropped below this share of the goal, times the least chance of a state at the first date.
_SHARE_DROPPED, _SHARE_IF_THOROUGH = 1e-4, 1e-8
# What is dropped would have lasted for up to about this many times its age.
_REST_OF_A_TAIL = 4.0
# The periods have settled once their change times their number is this share of the goal.
_SHARE_UNSETTLED, _MOST_SETTLING_PERIODS = 0.2, 200
# A Gauss rule errs by less than this share of the misfit, and a series by so much through rounding.
_SHARE_MISSED, _ROUNDING = 0.1, 1e-14
# The work of a term of the series: its NumPy calls, and each node or link at each time.
_WORK_OF_A_TERM, _WORK_OF_A_NUMBER = 1.5e-4, 1e-8
# From a panel's nodes to the integral from its start, at the nodes and the end, for a width of 1.
_TO_INTEGRALS = legendre.legval(
    2 * np.append(RULE.nodes, 1) - 1, legendre.legint(RULE.to_legendre, lbnd=-1) / 2
)


def layout_of(timers: DatedTimers) -> Layout:
    """What the columns are."""
    size = timers.structure.size
    return Layout(np.arange(size + len(timers.timed_edges)) < size, timers.instants, np.arange(size))


def solved(timers: DatedTimers, aim: Aim, mesh: Mesh | None = None) -> Curves:
    """The columns, with errors that say if the aim was missed. A `mesh` is a first guess."""
    layout, kinks, nodes = layout_of(timers), _kinks(timers), Nodes(timers)
    mesh, periods = mesh or _first_mesh(timers, kinks), min(aim.periods, _TRIAL_PERIODS)
    for rounds_left in reversed(range(MOST_ROUNDS)):
        if (
            mesh.size * len(layout.is_held) * (ORDER + 2) * (1 if aim.is_steady else aim.periods)
            > MOST_NUMBERS
        ):
            raise Unsuitable("Its curves need too many panels.")
        periods = periods if rounds_left else aim.periods
        columns, errors = _Stepping(timers, nodes, mesh, aim).over(periods)
        misfit, integrals, excess = roughness(columns, layout.is_held, mesh, aim)
        finer = refined(mesh, excess, kinks)
        if finer.size > mesh.size and rounds_left:
            mesh = finer
        elif periods < aim.periods:
            periods = aim.periods
        else:
            break
    # The flows' integrals are the chances of the states that they lead to.
    missed = _SHARE_MISSED * (misfit * mesh.widths[:, None] / integrals)[:, :, ~layout.is_held].sum(axis=1)
    lost = np.abs(columns[-1][:, layout.is_held].sum(axis=1) - 1).max()
    errors += (missed.max(initial=0) + lost + _ROUNDING) * np.abs(columns) + NEGLIGIBLE_CHANCE
    errors[..., :ORDER] += misfit[..., None]
    return Curves(layout, mesh, columns, errors, aim.is_steady)


def _kinks(timers: DatedTimers) -> Kinks:
    breaks = np.concatenate([[0.0], *(law._breaks() for law in timers.laws.values())])
    times = np.add.outer(timers.instants, breaks[breaks < np.inf]).ravel() % timers.instants[-1]
    return Kinks(timers.instants, times, np.zeros(len(times)))


def _first_mesh(timers: DatedTimers, kinks: Kinks) -> Mesh:
    mesh = Mesh(np.append(0.0, timers.instants)).with_edges(kinks.times)
    for law in timers.laws.values():
        ages = np.append(law._ppf(_ENDED), law._isf(_LASTING))
        for instant in timers.instants:
            mesh = mesh.with_rungs(instant, ages[ages < mesh.period])
    return mesh


class _Stepping:
    """The chances of the nodes, as they are stepped from the start."""

    def __init__(self, timers: DatedTimers, nodes: Nodes, mesh: Mesh, aim: Aim) -> None:
        self._timers, self._nodes, self._mesh, self._aim = timers, nodes, mesh, aim
        self._bounds = np.append(0, mesh.ending_at(timers.instants) + 1)
        initial = timers.structure.initial
        self._chances = {
            nodes.number(state, ()): initial[state] for state in np.flatnonzero(initial).tolist()
        }
        self._least_kept, self._dropped = 0.0, 0.0

    def over(self, periods: float) -> tuple[Floats, Floats]:
        """The columns of so many periods, or of the last for the long run; and their errors from settling."""
        aim, found, change = self._aim, list[Floats](), np.zeros(1)
        before: Floats | None = None
        dropped = 0.0
        while len(found) < periods:
            if aim.is_steady and len(found) == _MOST_SETTLING_PERIODS:
                raise Unsuitable("It settles too slowly.")
            found.append(self._period())
            means = np.einsum("pcn,pn->c", found[-1][..., :ORDER], self._mesh.weights) / self._mesh.period
            dropped, self._dropped = max(dropped, self._dropped), 0.0
            if before is not None:
                # A heavy tail's changes fall like a power of the number of periods.
                change = len(found) * np.abs(means - before)
                if (change <= _SHARE_UNSETTLED * aim.goal * means + self._least_kept).all():
                    break
            before = means
        is_repeated = aim.is_steady or len(found) < periods
        last, size = found[-1], self._timers.structure.size
        unsettled = (
            (change / (means + NEGLIGIBLE_CHANCE))[:, None] * np.abs(last) + change[:, None]
            if is_repeated
            else 0.0
        )
        if aim.is_steady:
            columns, errors = last[None], unsettled + np.zeros_like(last)[None]
        else:
            columns = np.array([np.zeros_like(last), *found, *[last] * (int(periods) - len(found))])
            errors = np.zeros_like(columns)
            errors[len(found) + 1 :] = unsettled
        errors[:, :, :size] += dropped
        errors[:, :, size:, :ORDER] += dropped / min(law.mean() for law in self._timers.laws.values())
        errors[:, :, size:, END:] = 0
        return columns, errors

    def _period(self) -> Floats:
        parts = []
        for instant in range(len(self._timers.instants)):
            columns, chances = self._until(instant)
            if not self._least_kept:
                by_state = columns[-1, : self._timers.structure.size, END]
                share = _SHARE_IF_THOROUGH if self._aim.is_thorough else _SHARE_DROPPED
                least = by_state[by_state > 0].min()
                self._least_kept = max(share * self._aim.goal * least, NEGLIGIBLE_CHANCE)
            self._pass(instant, chances)
            parts.append(columns)
        return np.concatenate(parts)

    def _pass(self, instant: int, chances: Floats) -> None:
        """Let an instant's calendars fire, and drop the unlikely nodes whose timers have outlasted it."""
        nodes, after = self._nodes, dict[int, float]()
        for node in np.flatnonzero(chances > 0).tolist():
            ages = nodes.keys[node][1]
            if ages and chances[node] < self._least_kept:
                self._dropped += _REST_OF_A_TAIL * chances[node] * (1 + max(age for _, age in ages))
                continue
            for target, chance in nodes.after(node, instant):
                after[target] = after.get(target, 0.0) + chances[node] * chance
        total = sum(after.values())
        self._chances = {node: chance / total for node, chance in after.items()}

    def _until(self, instant: int) -> tuple[Floats, Floats]:
        """The columns on the panels up to an instant from the one before, and the nodes' chances there."""
        timers, arrays = self._timers, self._nodes.arrays
        panels = slice(*self._bounds[instant : instant + 2])
        widths, times = self._mesh.widths[panels], self._mesh.times[panels, : END + 1]
        times = times - self._mesh.low[panels.start]
        log_survivals, hazards = self._of_cohorts(instant, times)
        start = np.zeros(len(arrays.states))
        start[list(self._chances)] = list(self._chances.values())
        speed = float(arrays.leaving.max())
        constant = arrays.inflow + sparse.diags_array(speed - arrays.leaving)
        densities = np.nan_to_num(hazards * np.exp(log_survivals))[arrays.cohorts]
        term = np.repeat(start[:, None], times.size, axis=1)
        total = term.copy()
        for _ in range(_MOST_TERMS):
            spend(_WORK_OF_A_TERM + _WORK_OF_A_NUMBER * (term.size + densities.size))
            slopes = constant @ term + arrays.entering @ (densities * term[arrays.sources])
            within = (slopes.reshape(-1, END + 1)[:, :ORDER] @ _TO_INTEGRALS).reshape(
                len(start), *times.shape
            )
            within *= widths[:, None]
            within[:, 1:] += within[:, :-1, END:].cumsum(axis=1)
            total += (term := within.reshape(len(start), -1))
            if (np.abs(term[:, -1]) <= _LAST_TERM * np.abs(total[:, -1])).all():
                break
        else:
            raise Unsuitable("Its series does not converge.")
        chances = total * np.exp(arrays.members @ log_survivals - speed * times.ravel())
        size = timers.structure.size
        merging = sparse.csr_array(
            (np.ones(len(start)), (arrays.states, np.arange(len(start)))), (size, len(start))
        )
        flows = arrays.firing @ np.nan_to_num(hazards[arrays.cohorts] * chances[arrays.sources])
        columns = np.zeros((len(widths), size + len(timers.timed_edges), ORDER + 2))
        stacked = np.vstack([merging @ chances, flows[timers.timed_edges]])
        columns[..., : END + 1] = stacked.reshape(-1, *times.shape).swapaxes(0, 1)
        columns[:, size:, END] = 0
        columns[:, :size, START] = np.vstack([merging @ start, columns[:-1, :size, END]])
        return columns, chances[:, -1]

    def _of_cohorts(self, instant: int, times: Floats) -> tuple[Floats, Floats]:
        """Each cohort's log survival since the last instant, and its hazard, at these times since then."""
        starts, period = np.append(0.0, self._timers.instants[:-1]), self._mesh.period
        logs, hazards = np.zeros((2, len(self._nodes.cohorts), times.size))
        for row, (clock, age) in enumerate(self._nodes.cohorts):
            periods, begun = divmod(instant - age, len(starts))
            law, so_far = self._timers.laws[clock], starts[instant] - starts[begun] - periods * period
            ages = so_far + np.append(0.0, times)
            since = law._log_sf(ages)
            # A timer that cannot have lasted so long has no chance to lose.
            logs[row] = since[1:] - since[0] if since[0] > -np.inf else -np.inf
            hazards[row] = np.where(logs[row] > -np.inf, law._hazard(ages[1:]), 0.0)
        return logs, hazards
