"""The phase expansion over time, by the shift-and-invert Krylov method (van den Eshof and Hochbruck, 2006).

Arnoldi's method on R = (1 - γ Q)⁻¹ gives a small model whose exponential is cheap at any number of times.
Fast phases cost it nothing, and one value of γ serves times from about γ to 20 γ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph._support.work import spend
from relgraph.solvers.timers.gmres import orthogonalised

# The last time is this many times γ.
STEPS_IN_A_SPAN = 14.0
# An answer is first worked out in a space of this size, and again after at least this many more directions.
_FIRST_DIMENSION, _DIMENSIONS_BETWEEN_CHECKS = 14, 4
# Limits on a space, for the time of orthogonalising and for memory.
_MOST_DIMENSIONS, _MOST_BYTES = 200, 2.5e9
# A new direction this small shows that the space is invariant, so that the small model is exact.
_BREAKDOWN = 1e-14
# A block that outgrows its size by more than this factor would cost the others as many digits.
_MOST_GROWTH = 1e3
# So many terms give the exponential to rounding, where the norm of the matrix times the step is this.
_TAYLOR_TERMS, _TAYLOR_RADIUS = 9, 0.05
# After so many checks that do not halve the change, it is taken for rounding. One that is over the second
# times what is allowed is not: the space is still too small to have begun to converge.
_CHECKS_IN_A_STALL, _MOST_STALLED_EXCESS = 4, 1e4
# A mode that grows faster than this over γ belongs to the projection, as the process has none that grow.
_SPURIOUS_GROWTH = 0.1
# The work of a small model: however small, for the cube of its size, and for its square at each time.
_WORK_OF_A_MODEL, _WORK_PER_CUBE, _WORK_PER_TIME = 1.5e-3, 1.2e-8, 5e-9
# The work of a new direction: however short, and for each entry of the basis so far.
_WORK_OF_A_DIRECTION, _WORK_PER_BASIS_ENTRY = 1.5e-4, 1.5e-9


class Trajectory(NamedTuple):
    """At each time, as columns: the state, and each output's rate, its integral, and the integral of that."""

    states: Complexes
    outputs: Complexes


def _is_sound(eigenvalue: Complexes) -> Bools:
    """Whether an eigenvalue of the resolvent is that of a mode that does not grow."""
    return eigenvalue.real > (1 - _SPURIOUS_GROWTH) * np.abs(eigenvalue) ** 2


class _Spurious:
    """A resolvent split into its `sound` part, on `basis`, and growing modes that are taken to end at once.

    Those stand for very fast phases. Their `integrals` keep what such phases earn before they are over.
    """

    def __init__(self, resolvent: Complexes, outputs: Complexes, gamma: float) -> None:
        triangle, unitary, count = linalg.schur(resolvent, "complex", sort=_is_sound)
        self.sound, rest = triangle[:count, :count], triangle[count:, count:]
        self.basis, others = unitary[:, :count], unitary[:, count:]
        coupling = np.zeros((count, len(rest)), dtype=complex)
        if coupling.size:
            coupling = linalg.solve_sylvester(self.sound, -rest, -triangle[:count, count:])
        self.projection = self.basis.conj().T - coupling @ others.conj().T
        lasting = gamma * np.linalg.inv(np.eye(len(rest)) - rest)
        once = outputs @ (self.basis @ coupling + others) @ lasting
        self.integrals = np.array([once, -once @ rest @ lasting]) @ others.conj().T


class SmallModel:
    """dy/dt = A y, where `resolvent` is (1 - `gamma` A)⁻¹. `outputs` are those of `resolvent @ y`."""

    def __init__(self, resolvent: Complexes, outputs: Complexes, gamma: float) -> None:
        spend(_WORK_OF_A_MODEL + _WORK_PER_CUBE * len(resolvent) ** 3)
        self._spurious: _Spurious | None = None
        if (
            np.isfinite(resolvent).all()
            and not _is_sound(np.asarray(np.linalg.eigvals(resolvent), dtype=complex)).all()
        ):
            self._spurious = _Spurious(resolvent, outputs, gamma)
            resolvent, outputs = self._spurious.sound, outputs @ self._spurious.basis
        inverse = np.linalg.inv(resolvent)
        self._matrix, self._outputs = (np.eye(len(inverse)) - inverse) / gamma, outputs @ inverse
        norm = np.abs(self._matrix).sum(axis=0).max(initial=0) + 1 / gamma
        self._step = 2.0 ** np.floor(np.log2(_TAYLOR_RADIUS / norm))
        size = len(inverse)
        first = self._taylor(np.eye(size, dtype=complex), np.full(size, self._step))
        # For each doubling of the step: exp - 1, whose small entries keep their digits, and two integrals.
        self._doublings = [first]

    def _taylor(self, y: Complexes, t: Floats) -> tuple[Complexes, Complexes, Complexes]:
        twice = y / 2
        for order in range(_TAYLOR_TERMS, 2, -1):
            twice = (y + self._matrix @ twice * (2 * t / order)) / 2
        twice = twice * t * t
        once = y * t + self._matrix @ twice
        return self._matrix @ once, self._outputs @ once, self._outputs @ twice

    def at(self, y: Complexes, t: Floats) -> Trajectory:
        """The trajectory from each column of `y`, or from its only one, for the time in `t` beside it."""
        if self._spurious is None:
            return self._followed(y, t)
        states, outputs = self._followed(self._spurious.projection @ y, t)
        once, twice = self._spurious.integrals @ y
        outputs[1:] += np.array([once * np.ones(len(t)), twice + once * t])
        return Trajectory(self._spurious.basis @ states, outputs)

    def _followed(self, y: Complexes, t: Floats) -> Trajectory:
        spend(_WORK_PER_TIME * len(t) * len(y) ** 2)
        # A model that has overflowed takes no steps, and gives NaN.
        steps = np.nan_to_num(np.floor(t / self._step), posinf=0)
        y = np.broadcast_to(y, (len(y), len(t)))
        change, once, twice = self._taylor(y, t - steps * self._step)
        y, level = y + change, 0
        while steps.any():
            if level == len(self._doublings):
                e, first, second = self._doublings[-1]
                step = self._step * 2.0 ** (level - 1)
                self._doublings.append(
                    (2 * e + e @ e, 2 * first + first @ e, 2 * second + step * first + second @ e)
                )
            half = np.floor(steps / 2)
            if len(odd := np.flatnonzero(steps != 2 * half)):
                (e, first, second), before = self._doublings[level], y[:, odd]
                twice[:, odd] += self._step * 2.0**level * once[:, odd] + second @ before
                once[:, odd] += first @ before
                y[:, odd] = before + e @ before
            steps, level = half, level + 1
        return Trajectory(y, np.array([self._outputs @ y, once, twice]))


class Arnoldi:
    """An orthonormal basis of the Krylov space of `apply`, which returns a vector and a record of its own.

    Each of the `blocks` of a vector, given by where they begin, is measured against its own size. A state
    that is rarely reached then keeps its relative accuracy. A vector that is `stacked` has so many copies of
    the blocks, which share their sizes. The sizes come from the first image. If that may not reach every
    block, the space `rescales`: it begins anew whenever a block proves far larger. If only some entries are
    ever `held`, the basis leaves out the rest.
    """

    def __init__(
        self,
        apply: Callable[[Complexes], tuple[Complexes, Complexes]],
        start: Complexes,
        blocks: Ints,
        stacked: int = 1,
        rescales: bool = False,
        held: Ints | None = None,
    ) -> None:
        self._apply, self._blocks, self._stacked, self._rescales = apply, blocks, stacked, rescales
        self._first = start, *apply(start)
        self._held = slice(None) if held is None else held
        size = len(start[self._held])
        self.most = int(min(_MOST_DIMENSIONS, size, _MOST_BYTES / (size * start.itemsize)))
        self._basis = np.empty((self.most + 1, size), dtype=complex)
        # The number of directions in use. A later question may need fewer than have been found.
        self.dimension = 1
        self.beginnings = 0
        self._begin(self._sizes(start, self._first[1]))

    def _sizes(self, *vectors: Complexes) -> Floats:
        """For each entry, the largest size of its block."""
        squares = np.zeros((len(vectors), len(vectors[0])))
        squares[:, self._held] = np.abs([vector[self._held] for vector in vectors]) ** 2
        squares = squares.reshape(len(vectors) * self._stacked, -1)
        sizes = np.sqrt(np.add.reduceat(squares, self._blocks, axis=1).max(axis=0))
        sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))
        sizes = np.tile(sizes.repeat(np.diff(self._blocks, append=squares.shape[1])), self._stacked)
        return np.asarray(sizes[self._held])

    def _begin(self, scale: Floats) -> None:
        start, image, record = self._first
        self.beginnings += 1
        start = start[self._held]
        self._scale, self.norm = scale, float(np.linalg.norm(start / scale))
        self._hessenberg = np.zeros((self.most + 1, self.most), dtype=complex)
        # Where the process has surely ended, the start is 0. So is then the one direction, and every answer.
        length = self.norm or 1.0
        self._basis[0] = start / scale / length
        self._records: list[Complexes] = []
        self._is_complete = False
        self._add(image / length, record / length)

    @property
    def is_exact(self) -> bool:
        """Whether there are no more directions."""
        return self._is_complete and self.dimension == len(self._records)

    @property
    def matrix(self) -> Complexes:
        """`apply` within the space."""
        return self._hessenberg[: self.dimension, : self.dimension]

    @property
    def records(self) -> Complexes:
        """The records of the directions, which are its last axis."""
        return np.stack(self._records[: self.dimension], axis=-1)

    @property
    def start(self) -> Complexes:
        """The start within the space, as a column."""
        return np.asarray(np.eye(self.dimension, 1, dtype=complex) * self.norm)

    def vectors(self, y: Complexes) -> Complexes:
        """Columns within the space as rows of the whole."""
        return self._whole(y.T @ self._basis[: len(y)])

    def _whole(self, scaled: Complexes) -> Complexes:
        vectors = np.zeros((*scaled.shape[:-1], len(self._first[0])), dtype=complex)
        vectors[..., self._held] = scaled * self._scale
        return vectors

    def extend(self, dimension: int) -> None:
        """Use this many directions, or all that there are."""
        while len(self._records) < min(dimension, self.most) and not self._is_complete:
            spend(_WORK_OF_A_DIRECTION + _WORK_PER_BASIS_ENTRY * self._basis[: len(self._records) + 1].size)
            image, record = self._apply(self._whole(self._basis[len(self._records)]))
            if self._rescales and (np.abs(image[self._held]) > _MOST_GROWTH * self._scale).any():
                self._begin(np.maximum(self._scale, self._sizes(image)))
            else:
                self._add(image, record)
        self.dimension = min(dimension, len(self._records))

    def _add(self, image: Complexes, record: Complexes) -> None:
        self._records.append(record)
        count, image = len(self._records), image[self._held] * (1 / self._scale)
        before = np.linalg.norm(image)
        image, parts, length = orthogonalised(image, self._basis[:count])
        self._hessenberg[: count + 1, count - 1] = [*parts, length]
        self._is_complete = bool(length <= _BREAKDOWN * before) or count == len(image)
        self._basis[count] = image * (1 / (length or 1.0))


def converged(
    space: Arnoldi,
    answer: Callable[[], Complexes],
    allowed: Callable[[Complexes], Floats],
    first: int = _FIRST_DIMENSION,
    least_step: int = _DIMENSIONS_BETWEEN_CHECKS,
) -> tuple[Complexes, Floats]:
    """Extend a space until `answer` changes by less than is `allowed`. Gives it, and that change.

    A dimension that gives no number is passed over.
    """
    dimension = min(max(first, space.dimension - _step(space.dimension, least_step)), space.most - 1)
    last, stalled, beginnings = None, 0, space.beginnings
    best: tuple[float, Complexes, Floats] | None = None
    while True:
        space.extend(max(dimension, 1))
        if space.beginnings > beginnings:
            # What was found in the old directions may be given in terms of them.
            last, stalled, beginnings, best = None, 0, space.beginnings, None
        with np.errstate(all="ignore"):
            values = answer()
            if space.is_exact and np.isfinite(values).all():
                return values, np.zeros(values.shape)
            change = np.nan_to_num(
                np.abs(values - (np.inf if last is None else last)), nan=np.inf, posinf=np.inf
            )
            excess = float(np.nan_to_num(change / (allowed(values) + 1e-300), nan=np.inf).max(initial=0))
        stalled = (
            stalled + 1 if best is not None and best[0] / 2 < excess and best[0] < _MOST_STALLED_EXCESS else 0
        )
        if best is None or excess < best[0]:
            best = excess, values, change
        if excess <= 1 or stalled == _CHECKS_IN_A_STALL or space.dimension == space.most or space.is_exact:
            return best[1], best[2]
        last = values if np.isfinite(values).all() else last
        dimension = space.dimension + _step(space.dimension, least_step)


def _step(dimension: int, least: int) -> int:
    return max(least, dimension // 4)


def dimension_before(dimension: int) -> int:
    """Where to begin checking, so that the second check is at about this dimension."""
    return max(min(dimension - _DIMENSIONS_BETWEEN_CHECKS, dimension * 4 // 5), _FIRST_DIMENSION)
