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
_MOST_FILTERS = 3
# Inclusion and exclusion cancels over many long spells. So shorter windows with these means are tried first,
# until one leaves an error that is small `_ENOUGH`.
_LONG_SPELLS, _ENOUGH = (4.0, 7.0, 11.0), 3e-11
_SPARE_TERMS = 14
# A time under this fraction of the window is left by rounding.
_NO_TIME = 1e-15
# The relative error that the linear solves leave in each term. The terms' sizes sum to about exp(spells).
_ROUNDING_OF_TERMS = 1e-13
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
            error[:, k] = 1e-2 * model.goal * values[:, k]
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
        own = np.arange(len(spare))[first:][run]
        for attempt in range(_MOST_FILTERS):
            main = Filter(spare[own[-1]], spare[own[0]] / 2**attempt, _INVERSION)
            line = main.line()
            terms = [
                _down_time_transform(model, evolution, start, r, window - spare[own]) / r for r in line.points
            ]
            weights = main.weights(line)[:, None, :] * line.exponentials(spare[own])
            filtered, band = np.einsum("pqt,wtp->wqt", np.array(terms), weights)
            rounding = _TRANSFORM_ERROR * np.einsum("pqt,tp->qt", np.abs(terms), np.abs(weights[0]))
            values[:, own] = filtered.real
            error[:, own] = (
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

    def resolvent(own: float, uses: int) -> Resolvent:
        return Resolvent(evolution.generator, np.where(up, own, r), start.vector, _TRANSFORM_ERROR, uses)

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
    """The chance of an up spell of at least `required` within the window, by inclusion and exclusion.

    Term j is the mean number of ways to choose j long spells. It follows the process through j copies of
    itself, passing from each to the next as a spell begins that will last.
    """
    up, alive = model.structure.up, model.reached(start)
    whole, spell = model.between_dates(alive), model.between_dates(alive & up, model.structure.failures)
    length = np.array([required])

    def lasting(vector: Complexes) -> Complexes:
        return np.asarray(spell.advanced(vector, length, required)[0])

    first_spell = lasting(model.within(start, up).vector)
    repairs = [
        r for r in model.expansion.readings if model.structure.repairs[r.jump.edge] and alive[r.jump.src]
    ]
    feeds = assembled(
        [model.expansion.feed(reading) for reading in repairs], (model.expansion.size,) * 2
    ).tocsc()
    read = np.flatnonzero(np.diff(feeds.indptr))
    outlasting = np.array([lasting(feeds[:, [k]].toarray()[:, 0]) for k in read]).reshape(
        len(read), len(first_spell)
    )
    vector, passing = whole.settled(start.vector)
    first_spell = first_spell + passing[read] @ outlasting

    def terms(within: float, count: int) -> tuple[Complexes, Floats]:
        """The sum of the first terms for a window, and the last of them; and their errors."""
        times = within - required * np.arange(1, count + 1)
        found, error = np.zeros(2, dtype=complex), np.zeros(2)
        # One Krylov space serves only times of like size. A term with no time to spare is 0.
        while len(left := np.flatnonzero(times > _NO_TIME * within)):
            own = left[times[left] > times[left[0]] / STEPS_IN_A_SPAN]
            part, doubt = some_terms(np.maximum(times[: own[-1] + 1], 0), own[0], abs(found[0]))
            is_last = np.array([1, own[-1] == count - 1])
            found, error, times[own] = found + part * is_last, error + doubt * is_last, 0
        return found, error

    def some_terms(times: Floats, first: int, so_far: float) -> tuple[Complexes, Floats]:
        """The same for the terms from number `first` on, each at its own time."""
        shift, size, count = STEPS_IN_A_SPAN / times[first], len(vector), len(times)
        solve, mass = whole.resolvent(shift, start.vector, _USES * count).solve, model.expansion.lasting_mass

        def apply(stack: Complexes) -> tuple[Complexes, Complexes]:
            images: list[Complexes] = []
            for own in stack.reshape(-1, size):
                images.append(solve(own + images[-1][read] @ outlasting if images else own))
            image = shift * np.array(images)
            return (whole.tensors(image) * ~whole.is_instant).ravel(), image[1:] @ mass

        stack = np.concatenate([vector, first_spell, np.zeros((count - 1) * size)])
        space = Arnoldi(apply, stack, model.expansion.firsts, count + 1)

        def answer() -> Complexes:
            each = (
                SmallModel(space.matrix, space.records, 1 / shift)
                .at(space.start, times)
                .outputs[0]
                .diagonal()
            )
            return np.array([each[first:] @ (-1.0) ** np.arange(first, count), each[-1]])

        def allowed(found: Complexes) -> Floats:
            chance = so_far or abs(found[0])
            return np.full(2, 1e-2 * model.goal * min(chance, abs(1 - chance)) + _ROUNDING_OF_TERMS * chance)

        return converged(space, answer, allowed)

    def shortened(within: float, spells: float) -> tuple[float, float]:
        """The chance and its error, from a window in which there are so many long spells on average."""
        possible = math.floor(within / required * (1 + 1e-14))
        most = min(possible, math.ceil(math.e * spells) + _SPARE_TERMS)
        # The terms end up falling faster than geometrically, so the last bounds all that are left out.
        count = min(most, math.ceil(2 * spells) + 2)
        (chance, last), (error, _) = terms(within, count)
        while count < most and abs(last) > max(
            1e-2 * model.goal * min(abs(chance), abs(1 - chance)), _TRANSFORM_ERROR, error
        ):
            count = min(most, count + max(count // 2, 3))
            (chance, last), (error, _) = terms(within, count)
        error += _ROUNDING_OF_TERMS * math.exp(spells) * abs(chance) + abs(last) * (count < possible)
        if within == window:
            return chance.real, error
        # The chance of no long spell falls about exponentially with the window, and never rises.
        lacking = min(abs(1 - chance), 1)
        return 1 - lacking ** (window / within), error + lacking

    spells = float(terms(window, 1)[0][0].real)
    best = math.nan, math.inf
    for limit in _LONG_SPELLS:
        within = window if spells <= limit else required + (window - required) * limit / spells
        found = shortened(within, min(spells, limit))
        if not found[1] < best[1]:
            break
        best = found
        if spells <= limit or best[1] < _ENOUGH:
            break
    return Earnings(np.array([[best[0]]]), np.array([[best[1]]]))
