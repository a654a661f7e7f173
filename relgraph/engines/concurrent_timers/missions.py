"""Interval reliability, and both of Wu and Hillston's missions, from one approximation."""

import math

import numpy as np

from relgraph._support.arrays import Complexes, Floats
from relgraph.engines.concurrent_timers.approximation import Approximation, StartVector, by_small_side
from relgraph.numerics.fourier import Filter, Precision, octaves
from relgraph.solvers.timers.calendar import CalendarEvolution
from relgraph.solvers.timers.evolution import Earnings, Evolution
from relgraph.solvers.timers.krylov import STEPS_IN_A_SPAN, Arnoldi, SmallModel, converged
from relgraph.solvers.timers.resolvent import Resolvent, assembled

# The inversion in down time magnifies the error of each transform about a thousand times.
_INVERSION = Precision(steepness=4.6, alias_log=22.0, stretch=3.2)
_TRANSFORM_ERROR = 1e-12
# Each further filter is half as wide, and doubles the work.
_MOST_FILTERS = 3
# The solves may use this share of the error aimed at. The rest is left to the fits.
_SHARE_OF_THE_GOAL = 1e-2
# Inclusion and exclusion cancels over many long spells. So shorter windows with these means are tried first,
# until one leaves an error that is small `_ENOUGH`.
_LONG_SPELLS, _ENOUGH = (4.0, 7.0, 11.0), 3e-11
# The terms fall like those of a Poisson series, so this many past e times its mean are enough.
_SPARE_TERMS = 14
# A window that holds a whole number of spells but for this relative rounding holds that number.
_TIME_ROUNDING = 1e-14
# A time under this fraction of the window is left by rounding.
_NO_TIME = 1e-15
# The relative error that the linear solves leave in each term. The terms' sizes sum to about exp(spells).
_ROUNDING_OF_TERMS = 1e-13
# The usual number of solves for one Krylov space, which tells whether a factorisation pays.
_USES = 40


def interval(model: Approximation, start: StartVector, t: Floats, span: float, duration: float) -> Earnings:
    """The chance of being up throughout [t, t + duration], for times up to `span`."""
    up, failures, alive = model.structure.up, model.structure.failures, model.reached(start)
    whole, failing = model.evolution(alive), model.evolution(alive & up, failures)
    outputs = [model.in_states(up), model.on_edges(failures)]
    values, error = np.zeros((2, 2, len(t)))
    if isinstance(whole, Evolution):
        vectors = list(whole.advanced(start.vector, t, span))
    else:
        vectors = [start.vector]
        for begin, end in zip([-1.0, *t[:-1]], t, strict=True):
            vectors.append(whole.through(vectors[-1], [], begin, end).vector)
        vectors = vectors[1:]
    for k, vector in enumerate(vectors):
        working, down = (model.within(StartVector(vector, alive), side) for side in (up, ~up))
        if isinstance(failing, CalendarEvolution):
            after, earned = failing.through(working.vector, outputs, t[k], t[k] + duration)
            values[:, k] = model.chance(StartVector(after, up)), earned[1].real
            error[:, k] = _SHARE_OF_THE_GOAL * model.goal * values[:, k]
        else:
            length, key = np.array([duration]), object()
            for order in (0, 1):
                found = failing.over(working.vector, outputs, length, duration, order, key)
                values[order, k], error[order, k] = found.values[order, 0], found.error[order, 0]
        values[1, k] += model.chance(down)
    return by_small_side(Earnings(values, error))


def total(model: Approximation, start: StartVector, window: float, required: Floats) -> Earnings:
    """The chance of each `required` up time in all, in order, within the window.

    With up time as the clock, the down time so far has a Laplace transform that obeys a linear equation.
    It is followed to the required time, and inverted at the down time that the window leaves.
    """
    evolution, spare = model.between_dates(model.reached(start)), (window - required)[::-1]
    values, error = np.zeros((2, 2, len(spare)))
    if not spare[0]:
        values[:, :1] = _down_time_transform(
            model, evolution, start, evolution.settling_rate, required[-1:]
        ).real
    first = int(not spare[0])
    for run in octaves(spare[first:], 2.0):
        rows = np.arange(len(spare))[first:][run]
        for attempt in range(_MOST_FILTERS):
            main = Filter(spare[rows[-1]], spare[rows[0]] / 2**attempt, _INVERSION)
            line = main.line()
            terms = [
                _down_time_transform(model, evolution, start, r, window - spare[rows]) / r
                for r in line.points
            ]
            weights = main.weights(line)[:, None, :] * line.exponentials(spare[rows])
            filtered, band = np.einsum("pqt,wtp->wqt", np.array(terms), weights)
            rounding = _TRANSFORM_ERROR * np.einsum("pqt,tp->qt", np.abs(terms), np.abs(weights[0]))
            values[:, rows] = filtered.real
            error[:, rows] = (
                np.abs(band) + rounding + math.exp(-_INVERSION.alias_log) * np.array([[1.0], [0.0]])
            )
            if (np.abs(band) < np.maximum(rounding, model.goal / 4 * np.abs(filtered))).all():
                break
    return by_small_side(Earnings(values[:, ::-1], error[:, ::-1]))


def _down_time_transform(
    model: Approximation, evolution: Evolution, start: StartVector, r: complex, up_times: Floats
) -> Complexes:
    """E exp(-r D) and one minus that, as rows, where D is the time spent down by each of these up times."""
    up, shift = model.structure.up, STEPS_IN_A_SPAN / up_times.max()
    functionals = evolution.functionals([model.in_states(up), model.in_states(~up)]) * [[1], [r]]
    working = up[model.expansion.state_of] & (model.expansion.state_of >= 0) & ~evolution.is_instant

    def resolvent(in_up_states: float, uses: int) -> Resolvent:
        return Resolvent(
            evolution.generator, np.where(up, in_up_states, r), start.vector, _TRANSFORM_ERROR, uses
        )

    vector, lost = start.vector, 0j
    if (vector * ~working).any():
        passing = resolvent(evolution.settling_rate, 1).solve(vector)
        vector, lost = passing * working * evolution.settling_rate, functionals[1] @ passing
    if not vector.any():
        return np.outer([0, lost], np.ones(len(up_times)))
    solve = resolvent(shift, _USES).solve

    def apply(given: Complexes) -> tuple[Complexes, Complexes]:
        image = shift * solve(given)
        return image * working, functionals @ image

    space = Arnoldi(apply, vector, model.expansion.firsts)

    def answer() -> Complexes:
        outputs = SmallModel(space.matrix, space.records, 1 / shift).at(space.start, up_times).outputs
        return np.array([outputs[0, 0], outputs[1, 1] + lost])

    def allowed(found: Complexes) -> Floats:
        return np.asarray(_TRANSFORM_ERROR * (np.abs(found) + np.array([[1], [0]])))

    return converged(space, answer, allowed, first=20)[0]


def continuous(model: Approximation, start: StartVector, window: float, required: float) -> Earnings:
    """The chance of an up spell of at least `required` within the window, by inclusion and exclusion."""
    series = _LongSpells(model, start, required)
    spells = series.mean_number(window)
    best_chance, best_error = math.nan, math.inf
    for limit in _LONG_SPELLS:
        within = window if spells <= limit else required + (window - required) * limit / spells
        chance, error = series.chance(within, min(spells, limit))
        if within == window:
            estimate = chance.real
        else:
            # The chance of no long spell falls about exponentially with the window, and never rises.
            lacking = min(abs(1 - chance), 1)
            estimate, error = 1 - lacking ** (window / within), error + lacking
        if not error < best_error:
            break
        best_chance, best_error = estimate, error
        if spells <= limit or best_error < _ENOUGH:
            break
    return Earnings(np.array([[best_chance]]), np.array([[best_error]]))


class _LongSpells:
    """The series of inclusion and exclusion for up spells of at least `required`.

    Term j is the mean number of ways to choose j long spells. It follows the process through j copies of
    itself, passing from each to the next as a spell begins that will last.
    """

    def __init__(self, model: Approximation, start: StartVector, required: float) -> None:
        self._model, self._start, self._required = model, start, required
        structure, expansion, alive = model.structure, model.expansion, model.reached(start)
        self._whole = model.between_dates(alive)
        spell = model.between_dates(alive & structure.up, structure.failures)

        def lasting(vector: Complexes) -> Complexes:
            return np.asarray(spell.advanced(vector, np.array([required]), required)[0])

        first_spell = lasting(model.within(start, structure.up).vector)
        repairs = [r for r in expansion.readings if structure.repairs[r.jump.edge] and alive[r.jump.src]]
        feeds = assembled([expansion.feed(reading) for reading in repairs], (expansion.size,) * 2).tocsc()
        # The entries from which a repair begins a spell, and for each what is left after `required`.
        self._repairing = np.flatnonzero(np.diff(feeds.indptr))
        outlasting = [lasting(feeds[:, [k]].toarray()[:, 0]) for k in self._repairing]
        self._outlasting = np.array(outlasting).reshape(len(self._repairing), len(first_spell))
        self._settled, passing = self._whole.settled(start.vector)
        self._first_spell = first_spell + passing[self._repairing] @ self._outlasting

    def mean_number(self, window: float) -> float:
        """The mean number of long spells within a window, which is the first term."""
        return float(self._sum(window, 1)[0][0].real)

    def chance(self, window: float, spells: float) -> tuple[complex, float]:
        """The sum of the series and its error, for a window with so many long `spells` on average."""
        possible = math.floor(window / self._required * (1 + _TIME_ROUNDING))
        most = min(possible, math.ceil(math.e * spells) + _SPARE_TERMS)
        # The terms end up falling faster than geometrically, so the last bounds all that are left out.
        count = min(most, math.ceil(2 * spells) + 2)
        (chance, last), (error, _) = self._sum(window, count)
        while count < most and abs(last) > max(self._allowed(chance), _TRANSFORM_ERROR, error):
            count = min(most, count + max(count // 2, 3))
            (chance, last), (error, _) = self._sum(window, count)
        error += _ROUNDING_OF_TERMS * math.exp(spells) * abs(chance) + abs(last) * (count < possible)
        return chance, error

    def _allowed(self, chance: complex) -> float:
        return _SHARE_OF_THE_GOAL * self._model.goal * min(abs(chance), abs(1 - chance))

    def _sum(self, window: float, count: int) -> tuple[Complexes, Floats]:
        """The sum of the first `count` terms, and the last of them; and the errors of both."""
        times = window - self._required * np.arange(1, count + 1)
        found, error = np.zeros(2, dtype=complex), np.zeros(2)
        # One Krylov space serves only times of like size. A term with no time to spare is 0.
        while len(left := np.flatnonzero(times > _NO_TIME * window)):
            alike = left[times[left] > times[left[0]] / STEPS_IN_A_SPAN]
            part, doubt = self._partial_sum(np.maximum(times[: alike[-1] + 1], 0), alike[0], abs(found[0]))
            is_last = np.array([1, alike[-1] == count - 1])
            found, error, times[alike] = found + part * is_last, error + doubt * is_last, 0
        return found, error

    def _partial_sum(self, times: Floats, first: int, so_far: float) -> tuple[Complexes, Floats]:
        """As `_sum`, for the terms from number `first` on. `times` has the time that each has to spare."""
        whole, expansion = self._whole, self._model.expansion
        shift, size, count = STEPS_IN_A_SPAN / times[first], len(self._settled), len(times)
        solve = whole.resolvent(shift, self._start.vector, _USES * count).solve

        def apply(stack: Complexes) -> tuple[Complexes, Complexes]:
            without_spells, *with_spells = stack.reshape(-1, size)
            images = [solve(without_spells)]
            for vector in with_spells:
                images.append(solve(vector + images[-1][self._repairing] @ self._outlasting))
            image = shift * np.array(images)
            return (whole.tensors(image) * ~whole.is_instant).ravel(), image[1:] @ expansion.lasting_mass

        stack = np.concatenate([self._settled, self._first_spell, np.zeros((count - 1) * size)])
        space = Arnoldi(apply, stack, expansion.firsts, count + 1)

        def answer() -> Complexes:
            small = SmallModel(space.matrix, space.records, 1 / shift)
            terms = small.at(space.start, times).outputs[0].diagonal()
            return np.array([terms[first:] @ (-1.0) ** np.arange(first, count), terms[-1]])

        def allowed(found: Complexes) -> Floats:
            chance = so_far or abs(found[0])
            return np.full(2, self._allowed(chance) + _ROUNDING_OF_TERMS * chance)

        return converged(space, answer, allowed)
