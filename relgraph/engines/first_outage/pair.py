"""Parts that are not repaired, and of which the block can lose one: an integral over when it does."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.work import spend
from relgraph.engines.first_outage.item import CompetingLives
from relgraph.engines.first_outage.lifetime import QUANTILES, Curve, Lifetime
from relgraph.laws import Law
from relgraph.laws.remaining import remaining
from relgraph.numerics.piecewise import NARROWEST, rule
from relgraph.solvers.operating_time.epochs import cumulative_hazard

# The relative error of each panel of an integral, and the nodes of its rule.
_PANEL_ERROR, _ORDER = 1e-12, 10
# The first panels of each half of an integral, as fractions of it. Either end may be singular.
_LADDER = np.append(0.0, 8.0 ** np.arange(-3, 1))
# Limits on refinement: rounds, and panels for each integral. The rest is reported as error.
_MOST_ROUNDS, _MOST_PANELS = 200, 200
# So many times are integrated together.
_TIMES_IN_A_BATCH = 500
_ROUNDING = 1e-14
_WORK_OF_A_ROUND, _WORK_OF_A_POINT = 5e-4, 3e-7


class Survivor(Protocol):
    """What is left of a block once a part has failed."""

    def hazards(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Its cumulative hazard since time 0 and its hazard, y after a failure at x."""

    def chances(self, so_far: Floats) -> tuple[Floats, Floats]:
        """That it takes over, and that the block fails at once, from its cumulative hazard until then."""


class Spare(NamedTuple):
    """One of some `age`, which carries its cumulative hazard from its `dormant` life into service."""

    life: Law
    dormant: Law
    age: float
    switch: float

    def hazards(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Its cumulative hazard since time 0 and its hazard, y after a failure at x."""
        initial = cumulative_hazard(self.life, np.array([self.age]))
        waited = cumulative_hazard(remaining(self.dormant, float(_age_at(self.dormant, initial)[0])), x)
        age = _age_at(self.life, initial + waited)
        running = cumulative_hazard(self.life, age + y) - cumulative_hazard(self.life, age)
        return waited + np.where(np.isnan(running), np.inf, np.maximum(running, 0)), self.life._hazard(
            age + y
        )

    def chances(self, so_far: Floats) -> tuple[Floats, Floats]:
        """That it takes over, and that the block fails at once."""
        return self.switch * np.exp(-so_far), 1 - self.switch - self.switch * np.expm1(-so_far)


def _age_at(law: Law, so_far: Floats) -> Floats:
    """The age at which a life has some cumulative hazard."""
    ages, early = np.zeros(len(so_far)), so_far < 1
    ages[early], ages[~early] = law._ppf(-np.expm1(-so_far[early])), law._isf(np.exp(-so_far[~early]))
    return np.where(so_far > 0, ages, 0.0)


class Loaded(NamedTuple):
    """The `others`, all of which must work, and which now age at a higher `pace`."""

    others: CompetingLives
    pace: float

    def hazards(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Their cumulative hazard since time 0 and their hazard, y after a failure at x."""
        so_far, hazard = self.others.hazards(x + self.pace * y)
        return so_far, self.pace * hazard

    def chances(self, so_far: Floats) -> tuple[Floats, Floats]:
        """Had one of them failed before, this failure would not be the first."""
        return np.exp(-so_far), np.zeros(len(so_far))


class Branch(NamedTuple):
    """One of so many `copies` of a part is the first to fail."""

    part: CompetingLives
    copies: int
    survivor: Survivor


class OneToSpare(Lifetime):
    """A block that works while it is `intact`, and after one of its `branches` while the survivor does."""

    method = "quadrature over the time of the first failure"

    def __init__(
        self, intact: CompetingLives, branches: Sequence[Branch], spares: Sequence[Law] = ()
    ) -> None:
        self._intact, self._branches, self.laws = intact, branches, [*intact.laws, *spares]
        marks = np.concatenate([np.append(law._ppf(QUANTILES[1:]), law._breaks()) for law in self.laws])
        self._marks = np.unique(marks[np.isfinite(marks)])

    def at(self, curve: Curve, t: Floats) -> tuple[Floats, Floats]:
        """Values at finite times, and their errors."""
        if curve == "hazard":
            (density, of_density), (survival, of_survival) = self.at("pdf", t), self.at("sf", t)
            hazard = density / survival
            return hazard, np.nan_to_num((of_density + hazard * of_survival) / survival, nan=np.inf)
        found = np.array(self._intact.at("sf", t)) if curve == "sf" else np.zeros((2, len(t)))
        for branch in self._branches:
            for first in range(0, len(t), _TIMES_IN_A_BATCH):
                rows = slice(first, first + _TIMES_IN_A_BATCH)
                found[:, rows] += branch.copies * _convolved(_integrand(branch, curve), t[rows], self._marks)
            if curve == "pdf":
                lost = branch.survivor.chances(branch.survivor.hazards(t, 0 * t)[0])[1]
                found += np.where(lost > 0, branch.copies * lost * np.array(branch.part.at("pdf", t)), 0.0)
        return found[0], found[1] + _ROUNDING * np.nan_to_num(found[0], posinf=0)


def _integrand(branch: Branch, curve: Curve) -> Callable[[Floats, Floats], Floats]:
    def function(x: Floats, y: Floats) -> Floats:
        survivor = branch.survivor
        so_far, hazard = survivor.hazards(x, y)
        if curve == "cdf":
            before = survivor.hazards(x, 0 * y)[0]
            takes_over, lost = survivor.chances(before)
            then = lost - np.where(takes_over > 0, takes_over * np.expm1(before - so_far), 0.0)
        else:
            works = survivor.chances(so_far)[0]
            then = works if curve == "sf" else np.where(works > 0, works * hazard, 0.0)
        return np.asarray(branch.part.at("pdf", x)[0] * then)

    return function


def _convolved(function: Callable[[Floats, Floats], Floats], t: Floats, marks: Floats) -> Floats:
    """The integrals of function(x, t - x) from 0 to each time, over a row of their errors, by bisection.

    Each half is measured from its own end, to keep the digits of a singularity there.
    """
    known, half = rule(_ORDER), t[:, None] / 2
    cuts = np.sort(np.clip(np.hstack([half * _LADDER, marks + 0 * half, 2 * half - marks]), 0, half), axis=1)
    row, column = np.nonzero(np.diff(cuts, axis=1) > 0)
    low, high = np.tile(cuts[row, column], 2), np.tile(cuts[row, column + 1], 2)
    row, is_late = np.tile(row, 2), np.repeat([False, True], len(row))

    def panels(low: Floats, high: Floats, row: Ints, is_late: np.ndarray) -> Floats:
        spend(_WORK_OF_A_ROUND + _WORK_OF_A_POINT * _ORDER * len(low))
        near = low[:, None] + np.outer(high - low, (1 + known.nodes) / 2)
        far, flipped = t[row, None] - near, is_late[:, None]
        values = function(np.where(flipped, far, near).ravel(), np.where(flipped, near, far).ravel())
        return np.asarray(values.reshape(near.shape) @ known.weights * (high - low) / 2)

    found, whole = np.zeros((2, len(t))), panels(low, high, row, is_late)
    for done in range(_MOST_ROUNDS):
        middle = np.where(low > 0, (low + high) / 2, high / 4)
        left, right = panels(low, middle, row, is_late), panels(middle, high, row, is_late)
        change, totals = np.abs(left + right - whole), found[0] + np.bincount(row, left + right, len(t))
        again = (change > _PANEL_ERROR * totals[row]) & (high - low > NARROWEST * high)
        again &= (np.bincount(row, minlength=len(t))[row] < _MOST_PANELS) & (done + 1 < _MOST_ROUNDS)
        found += [np.bincount(row[~again], part[~again], len(t)) for part in (left + right, change)]
        if not again.any():
            break
        low, high = np.append(low[again], middle[again]), np.append(middle[again], high[again])
        row, is_late, whole = (
            np.tile(row[again], 2),
            np.tile(is_late[again], 2),
            np.append(left[again], right[again]),
        )
    return found
