"""The 95% interval of a statistic of independent rows, a term at a time.

The statistic is a smooth function of the rows' means, so the delta method gives each row's influence on it.
The margins add up these terms:

- the sampling error, from the spread of the influences, and widened on their long side;
- what an audit says that plain runs have seldom or never met;
- a bound for an event that no run had;
- the bias that a start may have left, and the error of the tables of hazards.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.simulation.estimate import TAIL, Estimate, Z, skewed_margins
from relgraph.simulation.estimation.trial import Numbers, Trial

# An interval is trusted once its rows are as little skewed as a count of so many events.
ENOUGH_EVENTS = 30.0
# The step of the derivative in the complex plane, which has no cancellation.
_STEP = 1e-20
# A spread below this fraction of the value is rounding.
_ROUNDING = 1e-12

NO_EVENT = "No run had the event."
FEW_EVENTS = "A few runs make up most of it, so its interval may be too narrow."
SELDOM_MET = "Its runs have seldom or never met a rare event that matters."


class Margins(NamedTuple):
    """How far the interval reaches below each value, and above it."""

    below: Floats
    above: Floats

    @property
    def half(self) -> Floats:
        """The half-width."""
        return (self.below + self.above) / 2


class Sample(NamedTuple):
    """The features of each row, from so many `runs`. If it `is_certain`, equal rows leave nothing unseen.

    A run has about so many `cycles` of events, or infinitely many if it comes to rest.
    """

    rows: Floats
    runs: int
    is_random: bool
    is_certain: bool
    cycles: float


class Outcome(NamedTuple):
    """`need` is the multiple of the work done that would reach the goal. `doubt` says what is unsafe.

    `allowed` is the half-width that each value may have.
    """

    estimate: Estimate
    need: float
    doubt: str
    runs: int = 0
    is_biased: bool = False
    allowed: Floats = np.zeros(0)


def influence(statistic: Callable[[Numbers], Numbers], mean: Floats, changes: Floats) -> Floats:
    """The first-order effect on the statistic of each of a stack of changes to the mean."""
    slopes = np.imag(statistic(mean + 1j * _STEP * changes)) / _STEP
    return np.asarray(np.nan_to_num(slopes, posinf=0, neginf=0))


def small_side(values: Floats, are_chances: bool | Bools) -> Floats:
    """What a relative error is taken of: for a probability, the smaller of it and its complement."""
    return np.where(are_chances, np.minimum(np.abs(values), np.abs(1 - values)), np.abs(values))


def standard_error(influences: Floats) -> Floats:
    """That of a mean over independent rows."""
    count = len(influences)
    return np.asarray(np.sqrt((influences**2).sum(axis=0) / (count * max(count - 1, 1))))


def skewness(deviations: Floats) -> Floats:
    """That of the sum over the rows. For a count of n rare events it is one over the root of n."""
    squares = (deviations**2).sum(axis=0)
    return np.asarray((deviations**3).sum(axis=0) / squares / np.sqrt(squares))


def effective_events(skew: Floats) -> Floats:
    """The count of equal events that is as skewed."""
    return 1 / np.maximum(skew**2, 1e-9)


def sampling_margins(stderr: Floats, skew: Floats, rows: int) -> Margins:
    """Student's interval, widened on the long side."""
    return Margins(*(stderr * skewed_margins(skew, max(rows, 2), False)))


def chance_of_the_unseen(runs: int) -> float:
    """With 97.5% confidence, a kind of run that none of so many was is no likelier than this."""
    return -math.expm1(math.log(TAIL) / runs)


def events_in_divisor(rows: Floats, column: int | None) -> float:
    """A ratio would hide how few events its divisor counts."""
    if column is None:
        return math.inf
    gaps = rows[:, [column]] / rows[:, column].mean() - 1
    return float(effective_events(skewness(gaps))[0]) if gaps.std() > 1e-9 else math.inf


def start_bias(trial: Trial, mean: Floats, count: int) -> Floats:
    """The part of each value that may still be due to the start."""
    return np.nan_to_num(np.abs(trial.bias(mean)), posinf=0) if trial.bias else np.zeros(count)


def fixed_error(trial: Trial, sample: Sample, side: Floats, varies: Bools) -> Floats:
    """An error that widens the interval, but asks for no more runs."""
    relative = np.full(len(side), trial.subject.simulator.rate_error if trial.job(1.0).probes else 0.0)
    if trial.bias is None and sample.is_random:
        # Runs that all gave one value may have missed a rare kind that gives another.
        relative[~varies] += chance_of_the_unseen(sample.runs)
    if trial.most_stretch > 1:
        # Long runs that are all alike are all cut off at the same point of a cycle.
        relative[~varies] += 1 / sample.cycles
    return np.asarray(np.nan_to_num(side, posinf=0) * relative)


def least_that_matters(trial: Trial, side: Floats) -> float:
    """A value below this is held only to the error that one of this size may have."""
    largest = np.max(side, initial=0, where=np.isfinite(side))
    return float(trial.floor or trial.small_beside * largest)


def ends(trial: Trial, value: Floats, margins: Margins, is_certain: bool) -> tuple[Floats, Floats]:
    """The ends of the interval. That of a reciprocal is the reciprocal of the interval."""
    low, high = value - margins.below, value + margins.above
    shorter, longer = margins.above / value, margins.below / value
    is_turned = trial.are_reciprocals & np.isfinite(value) & (value > 0)
    low = np.where(is_turned, value / (1 + longer), low)
    high = np.where(is_turned, np.where(shorter < 1, value / (1 - shorter), np.inf), high)
    low = np.where(np.isfinite(value) | is_certain, low, 0.0)
    high = np.where(np.isnan(value) & (not is_certain), np.inf, high)
    return np.where(trial.are_chances, np.fmax(low, 0), low), np.where(
        trial.are_chances, np.fmin(high, 1), high
    )


def are_apart(one: Estimate, other: Estimate) -> bool:
    """Whether two intervals for the same values fail to overlap for any of them."""
    return bool(np.any((one.low > other.high) | (other.low > one.high)))


def are_at_odds(rough: Estimate, fine: Estimate, are_chances: bool | Bools) -> bool:
    """Whether the gap between two intervals for the same values is a good deal wider than the finer one.

    More of a small chance is no cause for doubt, as the finer runs were split to find what the others miss.
    """
    with np.errstate(invalid="ignore"):
        below, above = rough.low - fine.high, fine.low - rough.high
        gap = np.where(
            are_chances, np.where(np.asarray(fine.value) < 0.5, below, above), np.fmax(below, above)
        )
        leeway = np.fmin(rough.high - rough.low, small_side(np.asarray(fine.value), are_chances) / 2)
        return bool(np.any(gap > fine.high - fine.low + leeway))


def work_needed(half: Floats, allowed: Floats) -> float:
    """The multiple of the work at which every half-width is as allowed."""
    return float(
        np.where(half > 0, np.nan_to_num((half / allowed) ** 2, nan=np.inf, posinf=np.inf), 0.0).max()
    )


@np.errstate(all="ignore")
def outcome_of(
    trial: Trial, sample: Sample, rtol: float, seldom_met: Callable[[Floats, float], Margins] | None
) -> Outcome:
    """The estimate from a sample. `seldom_met` gives an audit's margins, from the mean and the runs."""
    mean = sample.rows.mean(axis=0)
    value = np.asarray(trial.statistic(mean), dtype=float)
    side, influences = (
        small_side(value, trial.are_chances),
        influence(trial.statistic, mean, sample.rows - mean),
    )
    stderr = standard_error(influences)
    varies = np.isfinite(value) & (stderr > _ROUNDING * side)
    skew = np.where(varies, skewness(influences), 0.0)
    seen = sampling_margins(np.where(varies, stderr, 0.0), skew, len(sample.rows))
    missed = seldom_met(mean, sample.runs) if seldom_met else Margins(0 * stderr, 0 * stderr)
    random = Margins(*np.hypot(seen, missed))

    lacks_event = ~varies & (~np.isfinite(value) | (side == 0)) & (not sample.is_certain)
    unseen = np.where(lacks_event, chance_of_the_unseen(sample.runs) * trial.scale, 0.0)
    bias = start_bias(trial, mean, len(value))
    systematic = bias + fixed_error(trial, sample, side, varies)
    margins = Margins(
        random.below + systematic + np.where(value > 0, unseen, 0), random.above + systematic + unseen
    )
    low, high = ends(trial, value, margins, sample.is_certain)
    longer_side = np.nan_to_num(np.fmax(high - value, value - low), posinf=np.inf)
    stderr = np.where(varies, np.hypot(stderr, np.hypot(systematic, missed.half) / Z), longer_side / Z)

    floor = least_that_matters(trial, side)
    floors = floor * (lacks_event | (not trial.holds_each))
    allowed, matters = rtol * np.fmax(side, floors), side >= floors
    half = np.where(lacks_event, unseen if floor else np.inf, random.half + bias)
    events = min(
        np.where(matters & varies, effective_events(skew), np.inf).min(),
        events_in_divisor(sample.rows, trial.divisor),
    )
    doubts = {
        SELDOM_MET: (missed.half > np.maximum(allowed, seen.half)).any(),
        FEW_EVENTS: events < ENOUGH_EVENTS,
        NO_EVENT: (lacks_event & matters).any(),
    }
    return Outcome(
        Estimate(value, stderr, low, high),
        max(work_needed(half, allowed), ENOUGH_EVENTS / events),
        next((doubt for doubt, holds in doubts.items() if holds), ""),
        sample.runs,
        bool((bias > np.maximum(allowed / 2, random.half / 1.5))[matters].any() and events >= ENOUGH_EVENTS),
        allowed,
    )
