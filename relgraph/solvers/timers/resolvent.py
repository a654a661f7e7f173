"""The generator of a phase expansion, and the solution of x (s - Q) = b.

One pass of substitution follows every jump to a later state. Only the flows back to earlier states are
unknown, and they are far fewer than the entries of x. They are found by GMRES, or directly if they are few.

Where failures are rare or s is small, those equations are nearly singular: almost all probability comes
round again. So the one equation that says that probability is conserved is replaced by its exact form, in
which what leaves is summed and nothing is subtracted.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

from relgraph._support.arrays import Bools, Complexes, Floats, Sparse
from relgraph._support.work import spend
from relgraph.solvers.timers.expansion import Entries, Expansion, Reading
from relgraph.solvers.timers.gmres import gmres_cycle
from relgraph.solvers.timers.substitution import Triangle

# A pass costs about as much as this many entries, however small the model is.
_OVERHEAD_OF_A_PASS = 5000
# The work of one entry of a pass.
_WORK_OF_AN_ENTRY = 2e-8
# The usual number of passes in one solution by GMRES.
_USUAL_PASSES = 4
# The most unknowns of a dense factorisation, whose matrix then takes 100 MB.
_MOST_DIRECT = 2500
# So many of its operations cost as much as one entry of a pass.
_OPERATIONS_PER_ENTRY = 200
# Its columns are found in groups of about this many entries, which bounds the memory.
_ENTRIES_IN_A_GROUP = 500_000
# Passes that give a rough stationary flow, to scale the unknowns and to deflate with.
_ROUGH_PASSES = 4
# The relative rounding error of a sum of probabilities.
_ROUNDING = 1e-15
# A residual that a cycle does not lower by the first factor is rounding. Within the second factor of its
# aim it is left to count as error, since a factorisation would round as much.
_LEAST_GAIN, _NEAR_ENOUGH = 4.0, 300.0
# GMRES keeps this many directions, and begins anew at most this often.
_RESTART, _MOST_RESTARTS = 120, 5


def assembled(parts: Sequence[Entries], shape: tuple[int, int]) -> Sparse:
    """The sum of these entries."""
    if not parts:
        return sparse.csr_array(shape, dtype=complex)
    row, column, value = (np.concatenate([part[k] for part in parts]) for k in range(3))
    return sparse.csr_array((value, (row, column)), shape=shape)


class Generator:
    """The process among the `alive` states. It ends at an `ending` edge, on leaving them, or at `discount`.

    `tick` is called once for each pass.
    """

    def __init__(
        self, expansion: Expansion, alive: Bools, ending: Bools, discount: float, tick: Callable[[], None]
    ) -> None:
        self.expansion, self.alive, self.discount, self.tick = expansion, alive, discount, tick
        jumps = [reading.jump for reading in expansion.readings]
        self.ends = np.array([ending[jump.edge] or not alive[jump.dst] for jump in jumps], dtype=bool)
        self.flowing = np.array([alive[jump.src] and jump.calendar is None for jump in jumps], dtype=bool)
        leaving = np.full(len(alive), discount)
        forward: list[Entries] = [*expansion.drops, *expansion.ageing]
        back: list[Reading] = []
        for number in np.flatnonzero(self.flowing).tolist():
            reading = expansion.readings[number]
            jump, goes_on = reading.jump, not self.ends[number]
            if jump.pool is None:
                if goes_on and jump.src == jump.dst and jump.kept == expansion.states[jump.src]:
                    continue
                leaving[jump.src] += jump.weight
            if goes_on and expansion.place[jump.dst] > expansion.place[jump.src]:
                forward.append(expansion.feed(reading))
            elif goes_on:
                back.append(reading)
        self.leaving = leaving
        self.triangle = Triangle(expansion, assembled(forward, (expansion.size, expansion.size)))
        self._link_back(back)

    def _link_back(self, back: list[Reading]) -> None:
        """The unknowns are the slots that jumps to earlier states read."""
        expansion, factors = self.expansion, dict.fromkeys(sorted({reading.slot for reading in back}), 0.0)
        for reading in back:
            factors[reading.slot] += reading.factor
        slots = [expansion.slots[number] for number in factors]
        self.back_sizes = np.array([slot.size for slot in slots], dtype=int)
        self.unknown = np.concatenate(
            [np.zeros(0, dtype=int), *(slot.first + np.arange(slot.size) for slot in slots)]
        )
        self.back_mass = expansion.mass[self.unknown] * np.repeat(list(factors.values()), self.back_sizes)
        feeds = [expansion.feed(reading) for reading in back]
        feeds = [
            part._replace(column=self.unknown.searchsorted(part.column).astype(np.int32)) for part in feeds
        ]
        self.back = sparse.csc_array(assembled(feeds, (expansion.size, len(self.unknown))))

    @functools.cached_property
    def exit(self) -> Complexes:
        """The functional that gives the rate at which the process ends."""
        return self.expansion.observing(np.full(len(self.alive), self.discount), self.ends & self.flowing)


class Resolvent:
    """Solves x (s - Q) = b, where `shift` is s, or has an s for each state.

    `typical` is a b that reaches every state of interest. `uses` says how many solutions will be wanted, and
    `tolerance` is the relative residual allowed. `residual` is the largest that any solution was left with.
    """

    def __init__(
        self,
        generator: Generator,
        shift: complex | Complexes | Floats,
        typical: Complexes,
        tolerance: float,
        uses: int = 1,
    ) -> None:
        self._generator, self._tolerance, self.residual = generator, tolerance, 0.0
        expansion = generator.expansion
        shifts = np.broadcast_to(shift, generator.alive.shape)
        state = expansion.state_of
        diagonal = expansion.decay + (shifts + generator.leaving)[state]
        self._substitute = generator.triangle.substitution(
            np.where((state >= 0) & generator.alive[state], diagonal, 1.0)
        )
        # What is conserved: all that enters either leaves or is discounted by the shift.
        self._is_closed = not shifts.any() and not generator.exit.any()
        self._balance = generator.exit + expansion.mass * (state >= 0) * (
            1.0 if self._is_closed else shifts[state]
        )
        count, self._factors = len(generator.unknown), None
        if count:
            self._prepare(typical)
            one_by_one = uses * _USUAL_PASSES * (expansion.size + _OVERHEAD_OF_A_PASS)
            if (
                count <= _MOST_DIRECT
                and count * (expansion.size + count * count / _OPERATIONS_PER_ENTRY) < one_by_one
            ):
                self._factorise()

    def _pass(self, flows: Complexes, given: Complexes | None = None) -> Complexes:
        self._generator.tick()
        # Each pass has its share of the first substitution of a solve, and of GMRES.
        spend(
            _WORK_OF_AN_ENTRY
            * (math.prod(flows.shape[1:]) * self._generator.expansion.size + _OVERHEAD_OF_A_PASS)
        )
        entering = self._generator.back @ flows
        if given is not None:
            entering += given
        return self._substitute(entering)

    def _prepare(self, typical: Complexes) -> None:
        """A rough stationary flow, which shows the size of each slot. Rare ones then keep their digits."""
        generator = self._generator
        firsts = np.cumsum(generator.back_sizes) - generator.back_sizes
        flows = self._substitute(typical)[generator.unknown]
        total, passes, reached = np.zeros_like(flows), 0, -1
        while flows.any():
            flows = flows / np.abs(generator.back_mass * flows).sum()
            total, passes = total + flows * 2.0**passes, passes + 1
            now = int(np.count_nonzero(np.add.reduceat(np.abs(total), firsts)))
            if passes >= _ROUGH_PASSES and now == reached:
                break
            flows, reached = self._pass(flows)[generator.unknown], now
        sizes = np.sqrt(np.add.reduceat(np.abs(total) ** 2, firsts))
        self._scale = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0)).repeat(
            generator.back_sizes
        )
        self._direction, self._leak = np.zeros_like(total), 1.0 + 0j
        if mass := generator.back_mass @ total:
            leak = complex(self._balance @ self._pass(total / mass))
            if leak:
                self._direction, self._leak = total / mass, leak
        self._rounding = _ROUNDING * float(np.linalg.norm(self._direction / self._scale)) / abs(self._leak)

    def _imbalance(self, flows: Complexes, vector: Complexes, entered: complex | Complexes) -> Complexes:
        """What a pass changes in the flows, with the change in total probability worked out exactly."""
        change = vector[self._generator.unknown] - flows
        correction = (entered - self._balance @ vector) / self._leak - self._generator.back_mass @ change
        return np.asarray(change + np.multiply.outer(self._direction, correction))

    def _applied(self, scaled: Complexes) -> Complexes:
        flows = (scaled.T * self._scale).T
        return np.asarray((self._imbalance(flows, self._pass(flows), 0.0).T / -self._scale).T)

    def _factorise(self) -> None:
        count = len(self._scale)
        groups = np.array_split(
            np.arange(count), 1 + count * self._generator.expansion.size // _ENTRIES_IN_A_GROUP
        )
        identity = np.eye(count, dtype=complex)
        matrix = np.hstack([self._applied(identity[:, group]) for group in groups if len(group)])
        spend(_WORK_OF_AN_ENTRY * count**3 / _OPERATIONS_PER_ENTRY)
        self._factors = linalg.lu_factor(matrix, check_finite=False)

    def solve(self, given: Complexes) -> Complexes:
        """The vector of all slots for the right-hand side `given`, or for each of its columns."""
        if not len(self._generator.unknown):
            return self._substitute(given)
        if given.ndim > 1 and self._factors is None:
            return np.column_stack([self.solve(column) for column in given.T])
        return self._balanced(self._substitute(given), given, self._generator.expansion.mass @ given)

    def stationary(self) -> Complexes:
        """The vector of all slots in the long run, of a process that never ends and has one closed class."""
        return self._balanced(np.zeros(self._generator.expansion.size, dtype=complex), None, 1.0)

    def _balanced(self, first: Complexes, given: Complexes | None, entered: complex | Complexes) -> Complexes:
        """The solution, from the `first` pass, in which nothing flowed back."""
        flows = np.zeros_like(first[self._generator.unknown])
        target = (self._imbalance(flows, first, entered).T / self._scale).T
        if self._factors is None:
            vector, residual = first, target
            left = whole = float(np.linalg.norm(target))
            # Where next to nothing flows back, the imbalance is all rounding in the total probability.
            aim = max(self._tolerance * whole, self._rounding * float(np.abs(entered)))
            for _ in range(_MOST_RESTARTS):
                if not aim < left < math.inf:
                    break
                change = gmres_cycle(self._applied, residual, aim / 2, min(_RESTART, len(flows)))
                flows = flows + change * self._scale
                vector = self._pass(flows, given)
                residual = self._imbalance(flows, vector, entered) / self._scale
                before, left = left, float(np.linalg.norm(residual))
                if _LEAST_GAIN * left > before and left < _NEAR_ENOUGH * aim:
                    break
            if left <= aim:
                return vector
            if len(flows) > _MOST_DIRECT or left < _NEAR_ENOUGH * aim:
                self.residual = max(self.residual, left / whole if left < math.inf else math.inf)
                return vector
            self._factorise()
        scaled = linalg.lu_solve(self._factors, target, check_finite=False)
        return self._pass((scaled.T * self._scale).T, given)
