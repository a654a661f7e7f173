"""A phase expansion followed in time: in the long run, until it ends, and over a span."""

import functools
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph.solvers.timers.krylov import (
    STEPS_IN_A_SPAN,
    Arnoldi,
    SmallModel,
    Trajectory,
    converged,
    dimension_before,
)
from relgraph.solvers.timers.resolvent import Generator, Resolvent

# Spaces up to this size are kept for later questions, of which a search or a quadrature asks many.
_MOST_ENTRIES_KEPT, _MOST_SPACES_KEPT = 30_000, 12
# So many times stand for all while a space grows.
_FEW_TIMES = 24
# The small models that are kept with each.
_MODELS_KEPT = 2
# The usual number of solves for one Krylov space, which tells whether a factorisation pays.
_USES_IN_A_SPACE = 30
# The residual of each solve, and the change that ends Arnoldi's method, as fractions of the error aimed at.
_RESIDUAL, _CHANGE = 1e-4, 2e-2
# The same for the state at the end of an interval. The change is far larger than the error that is left.
_CHANGE_OF_A_STATE = 1e-2
# What rounding leaves of an output's largest value over a span.
_ROUNDING = 2e-14


class Output(NamedTuple):
    """What is earned per unit time in each state, and per firing of each edge."""

    states: Floats
    edges: Floats


class Earnings(NamedTuple):
    """What some outputs earn, with a row for each and a column for each time; and the errors of that."""

    values: Floats
    error: Floats


class Evolution:
    """The process of `generator`, between calendar dates if it has any, to the relative error `goal`.

    `instant` is the rate at which a timer ends that takes no time, and `shortest` the time scale of the rest.
    """

    def __init__(self, generator: Generator, goal: float, instant: float, shortest: float) -> None:
        self.generator, self.expansion, self.goal = generator, generator.expansion, goal
        self.settling_rate = np.sqrt(instant / shortest)
        self._resolvents: dict[float, Resolvent] = {}
        self._spaces: OrderedDict[Hashable, tuple[Arnoldi, Callable[[], SmallModel], Complexes]] = (
            OrderedDict()
        )
        self._unconverged = 0.0
        self._edge_of = np.array([reading.jump.edge for reading in self.expansion.readings], dtype=int)

    @property
    def residual(self) -> float:
        """The largest relative error that a linear solve or a state was left with, if it did not converge."""
        return max([self._unconverged, *(resolvent.residual for resolvent in self._resolvents.values())])

    def functionals(self, outputs: Sequence[Output]) -> Complexes:
        """A row for each output, which gives its rate from the vector of all slots."""
        flowing = self.generator.flowing
        return np.array(
            [self.expansion.observing(o.states, o.edges[self._edge_of] * flowing) for o in outputs]
        )

    def tensors(self, vector: Complexes) -> Complexes:
        """A vector with only the states' own tensors."""
        return np.asarray(vector * (self.expansion.state_of >= 0))

    def resolvent(self, shift: float, typical: Complexes, uses: int = 1) -> Resolvent:
        """The solver at this shift."""
        if shift not in self._resolvents:
            self._resolvents[shift] = Resolvent(self.generator, shift, typical, _RESIDUAL * self.goal, uses)
        return self._resolvents[shift]

    # Without a time.

    def stationary(self, start: Complexes) -> Complexes:
        """The vector of all slots in the long run, if the states are one closed class."""
        return self.resolvent(0.0, start).stationary() if len(self.generator.unknown) else start

    def occupation(self, start: Complexes) -> Complexes:
        """The integral of the vector of all slots until the process ends, as it must."""
        return self.resolvent(0.0, start).solve(start)

    def long_run(self, start: Complexes, outputs: Sequence[Output]) -> Earnings:
        """Each output's long-run rate, as the only entry of its row."""
        return self._exactly(self.functionals(outputs) @ self.stationary(start)[:, None])

    def until_end(self, start: Complexes, outputs: Sequence[Output], timed: bool = False) -> Earnings:
        """Each output's total. If `timed`, a second column has its total weighted by the time."""
        vectors = [self.occupation(start)]
        if timed:
            vectors.append(self.occupation(self.tensors(vectors[0])))
        return self._exactly(self.functionals(outputs) @ np.transpose(vectors))

    def _exactly(self, values: Complexes) -> Earnings:
        return Earnings(values.real, np.abs(values) * (_ROUNDING + self.residual))

    # Over time.

    def settled(self, start: Complexes) -> tuple[Complexes, Complexes]:
        """The start once the timers that take no time have fired, and the integral of all slots meanwhile."""
        if not (start * self.is_instant).any():
            return start, np.zeros_like(start)
        passing = self.resolvent(self.settling_rate, start, _USES_IN_A_SPACE).solve(start)
        return self.tensors(passing) * self.settling_rate * ~self.is_instant, passing

    @functools.cached_property
    def is_instant(self) -> Bools:
        """Which entries hold a timer that takes no time."""
        return np.asarray(self.expansion.decay.real > self.settling_rate)

    @functools.cached_property
    def lasting(self) -> Ints:
        """The entries that can hold probability for some time."""
        state = self.expansion.state_of
        return np.flatnonzero((state >= 0) & self.generator.alive[state] & ~self.is_instant)

    def at_once(self, start: Complexes, functionals: Complexes) -> Complexes:
        """The rate of each output at a start that has settled."""
        solve = self.resolvent(self.settling_rate, start, _USES_IN_A_SPACE).solve
        return np.asarray(functionals @ solve(start) * self.settling_rate)

    def space(
        self, start: Complexes, functionals: Complexes, span: float, rescales: bool = False
    ) -> tuple[Arnoldi, Callable[[], SmallModel]]:
        """The Krylov space of a settled start for times up to `span`, and its small model as it then is."""
        shift = STEPS_IN_A_SPAN / span
        resolvent = self.resolvent(shift, start, _USES_IN_A_SPACE)

        def apply(vector: Complexes) -> tuple[Complexes, Complexes]:
            image = shift * resolvent.solve(vector)
            return image, functionals @ image

        space = Arnoldi(apply, start, self.expansion.firsts, rescales=rescales, held=self.lasting)

        # A later question checks the same few dimensions again.
        @functools.lru_cache(maxsize=_MODELS_KEPT)
        def model(dimension: int, beginnings: int) -> SmallModel:
            return SmallModel(space.matrix, space.records, 1 / shift)

        return space, lambda: model(space.dimension, space.beginnings)

    def over(
        self, start: Complexes, outputs: Sequence[Output], t: Floats, span: float, order: int, key: Hashable
    ) -> Earnings:
        """The outputs' rates, or for `order` 1 their totals, at times up to `span`. `key` names the rest."""
        kept = (key, span)
        if kept not in self._spaces:
            functionals = self.functionals(outputs)
            start, passing = self.settled(start)
            if not start.any():
                values = np.outer(functionals @ passing * order, np.ones(len(t))).real
                return Earnings(values, np.zeros(values.shape))
            self._spaces[kept] = *self.space(start, functionals, span), functionals @ passing
        space, model, at_start = self._spaces.pop(kept)
        if self.expansion.size <= _MOST_ENTRIES_KEPT and key is not None:
            self._spaces[kept] = space, model, at_start
            if len(self._spaces) > _MOST_SPACES_KEPT:
                self._spaces.popitem(last=False)

        def answer(t: Floats) -> Complexes:
            return np.asarray(model().at(space.start, t).outputs[order] + order * at_start[:, None])

        def allowed(t: Floats, found: Complexes) -> Floats:
            # Times long before the span's end are asked only of an integrand, where they count for little.
            weight = np.where(t < span / STEPS_IN_A_SPAN, span / (STEPS_IN_A_SPAN * t), 0.0)
            return self.allowed(np.maximum(np.abs(found), np.abs(found).max(axis=-1, keepdims=True) * weight))

        # The space is first grown for a few of many times, as each check costs as much as they are many.
        few = t[np.linspace(0, len(t) - 1, _FEW_TIMES).astype(int)]
        for times in (few, t) if len(t) > 2 * _FEW_TIMES else (t,):
            values, change = converged(
                space, functools.partial(answer, times), functools.partial(allowed, times)
            )
        return Earnings(values.real, change + np.abs(values) * (_ROUNDING + self.residual))

    def allowed(self, values: Complexes | Floats) -> Floats:
        """The change in some outputs, with time as their last axis, that ends Arnoldi's method."""
        sizes = np.abs(values)
        return np.asarray(
            _CHANGE * self.goal * sizes + _ROUNDING * sizes.max(axis=-1, keepdims=True, initial=0)
        )

    def advanced(self, start: Complexes, t: Floats, span: float) -> Complexes:
        """The tensors at each time, as rows."""
        start = self.settled(start)[0]
        if not start.any() or not span:
            return np.tile(start, (len(t), 1))
        space, model = self.space(start, np.zeros((0, len(start)), dtype=complex), span)

        def padded() -> Complexes:
            return np.pad(model().at(space.start, t).states, ((0, space.most - space.dimension), (0, 0)))

        found = converged(space, padded, lambda y: np.full(y.shape, _RESIDUAL * self.goal * space.norm))[0]
        return space.vectors(found[: space.dimension])

    def followed(
        self, space: Arnoldi, model: Callable[[], SmallModel], t: Floats, expected: int
    ) -> Trajectory:
        """The state within a space at the last time, and the outputs at all, once both have converged.

        The space is `expected` to need about so many dimensions.
        """
        shape = 3, len(space.records), len(t)

        def both() -> Complexes:
            states, outputs = model().at(space.start, t)
            return np.concatenate([states[:, -1], np.zeros(space.most - len(states)), outputs.ravel()])

        def allowed(found: Complexes) -> Floats:
            of_outputs = self.allowed(found[space.most :].reshape(shape))
            return np.append(np.full(space.most, _CHANGE_OF_A_STATE * self.goal * space.norm), of_outputs)

        found, change = converged(space, both, allowed, dimension_before(expected))
        if (left := float(change[: space.most].max()) / space.norm) > _CHANGE_OF_A_STATE * self.goal:
            self._unconverged = max(self._unconverged, left)
        return Trajectory(found[: space.dimension, None], found[space.most :].reshape(shape))
