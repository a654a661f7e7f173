"""The one table of measures: each one's query, promise, label and unit."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs

from relgraph.query import (
    Firings,
    MissionQuery,
    OutputIs,
    PassageQuery,
    Query,
    RatioQuery,
    RewardQuery,
    SojournQuery,
)
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Accuracy, Mode


@attrs.frozen(kw_only=True)
class Measure:
    """One row of the table.

    Attributes
    ----------
    name, label, symbol
        Its method of `Model`, its name in a table, and its symbol on a plot.
    query
        Makes its query from `t`, `start`, `accuracy` and its `options`.
    options, optional
        Its other arguments, which a curve takes by name.
    over_time, long_run
        Whether it gives a number for each time, and whether it gives one without any argument.
    small
        Whether it keeps six digits however small it is.
    top, trend
        Its largest value, or None if it is signed; and 1 if it never falls over time, -1 if it never rises.
    power
        The power of time in its unit.
    complement
        For a probability, the measure that is one minus it.
    integral
        For a curve that can have troughs, its mean or total over [0, t].
    infinite, undefined
        What an infinite value and a NaN mean.
    """

    name: str
    label: str
    symbol: str = ""
    query: Callable[..., Query]
    options: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    over_time: bool = True
    long_run: bool = False
    small: bool = False
    top: float | None = math.inf
    trend: int = 0
    power: int = 0
    complement: str | None = None
    integral: str | None = None
    infinite: str = ""
    undefined: str = ""

    @property
    def is_probability(self) -> bool:
        """Whether it lies from 0 to 1."""
        return self.top == 1

    def accuracy(self, tol: float) -> Accuracy:
        """The error that is allowed to it at a finite time."""
        fitted = max(tol, SMALL_QUANTITY_ERROR)
        if self.name == "hazard":
            # A ratio of two small quantities has their six digits, whatever its unit.
            return Accuracy(SMALL_QUANTITY_ERROR, SMALL_QUANTITY_ERROR, fitted=fitted)
        return Accuracy(tol, SMALL_QUANTITY_ERROR if self.small else None, fitted=fitted)


def _firings(*, transition: object, **fields: Any) -> Query:
    return RewardQuery(reward=Firings(transition), **fields)


def _output(*, level: float, **fields: Any) -> Query:
    return RewardQuery(reward=OutputIs(level), **fields)


def _interval(*, duration: float, **fields: Any) -> Query:
    if not duration:
        return RewardQuery(reward="up", **fields)
    return MissionQuery(kind="interval", length=duration, **fields)


_first_failure = partial(PassageQuery, passage="time_to_failure")
_repair = partial(PassageQuery, passage="time_to_repair")
_NO_FAILURES = "no failures in the long run"
_NEVER_UP = "never up in the long run"
_NEVER_DOWN = "never down in the long run"

_TABLE = (
    Measure(
        name="availability",
        label="Availability",
        symbol="A(t)",
        query=partial(RewardQuery, reward="up"),
        long_run=True,
        top=1.0,
        complement="unavailability",
    ),
    Measure(
        name="unavailability",
        label="Unavailability",
        symbol="1 − A(t)",
        query=partial(RewardQuery, reward="down"),
        long_run=True,
        small=True,
        top=1.0,
        complement="availability",
        integral="mean_unavailability",
    ),
    Measure(
        name="mean_availability",
        label="Mean availability",
        query=partial(RewardQuery, reward="up", mode=Mode.AVERAGE),
        long_run=True,
        top=1.0,
        complement="mean_unavailability",
    ),
    Measure(
        name="mean_unavailability",
        label="Mean unavailability (PFDavg)",
        query=partial(RewardQuery, reward="down", mode=Mode.AVERAGE),
        long_run=True,
        small=True,
        top=1.0,
        complement="mean_availability",
    ),
    Measure(
        name="rocof",
        label="Failure frequency (ROCOF)",
        query=partial(RewardQuery, reward="failures"),
        long_run=True,
        small=True,
        power=-1,
        integral="expected_failures",
    ),
    Measure(
        name="expected_failures",
        label="Expected failures",
        query=partial(RewardQuery, reward="failures", mode=Mode.TOTAL),
        small=True,
        trend=1,
    ),
    Measure(
        name="frequency",
        label="Frequency",
        query=_firings,
        options=("transition",),
        small=True,
        power=-1,
        integral="expected_firings",
    ),
    Measure(
        name="expected_firings",
        label="Expected firings",
        query=partial(_firings, mode=Mode.TOTAL),
        options=("transition",),
        small=True,
        trend=1,
    ),
    Measure(
        name="cost_rate",
        label="Cost rate",
        query=partial(RewardQuery, reward="cost"),
        long_run=True,
        top=None,
        power=-1,
    ),
    Measure(
        name="expected_cost",
        label="Expected cost",
        query=partial(RewardQuery, reward="cost", mode=Mode.TOTAL),
        optional=("discount",),
        top=None,
    ),
    Measure(
        name="state_probabilities",
        label="State probabilities",
        query=partial(RewardQuery, reward="states"),
        over_time=False,
        top=1.0,
    ),
    Measure(
        name="production_availability",
        label="Production availability",
        query=partial(RewardQuery, reward="production"),
        long_run=True,
        top=1.0,
    ),
    Measure(
        name="mean_production_availability",
        label="Mean production availability",
        query=partial(RewardQuery, reward="production", mode=Mode.AVERAGE),
        top=1.0,
    ),
    Measure(
        name="capacity_probabilities",
        label="Capacity probabilities",
        query=_output,
        options=("level",),
        over_time=False,
        top=1.0,
    ),
    Measure(
        name="reliability",
        label="Reliability",
        symbol="R(t)",
        query=partial(_first_failure, statistic="sf"),
        top=1.0,
        trend=-1,
        complement="unreliability",
    ),
    Measure(
        name="unreliability",
        label="Unreliability",
        symbol="1 − R(t)",
        query=partial(_first_failure, statistic="cdf"),
        small=True,
        top=1.0,
        trend=1,
        complement="reliability",
    ),
    Measure(
        name="hazard",
        label="Hazard",
        query=partial(_first_failure, statistic="hazard"),
        small=True,
        power=-1,
    ),
    Measure(
        name="maintainability",
        label="Maintainability",
        query=partial(_repair, statistic="cdf"),
        top=1.0,
        trend=1,
    ),
    Measure(
        name="interval_reliability",
        label="Interval reliability",
        query=_interval,
        options=("duration",),
        top=1.0,
    ),
    Measure(
        name="mission_reliability",
        label="Mission reliability",
        query=MissionQuery,
        over_time=False,
        top=1.0,
        trend=-1,
    ),
    Measure(
        name="sojourn_times",
        label="Sojourn times",
        query=SojournQuery,
        over_time=False,
        power=1,
    ),
    Measure(
        name="mttf",
        label="Mean time to failure (MTTF)",
        query=partial(_first_failure, statistic="mean"),
        over_time=False,
        long_run=True,
        power=1,
        infinite="failure is not certain, or its time has no finite mean",
    ),
    Measure(
        name="mttr",
        label="Mean time to repair (MTTR)",
        query=partial(_repair, statistic="mean"),
        over_time=False,
        long_run=True,
        power=1,
        infinite="repair is not certain, or its time has no finite mean",
        undefined="the system never goes down",
    ),
    Measure(
        name="mut",
        label="Mean up time (MUT)",
        query=partial(RatioQuery, numerator="up", denominator="failures"),
        over_time=False,
        long_run=True,
        power=1,
        infinite=_NO_FAILURES,
        undefined=_NEVER_UP,
    ),
    Measure(
        name="mdt",
        label="Mean down time (MDT)",
        query=partial(RatioQuery, numerator="down", denominator="failures"),
        over_time=False,
        long_run=True,
        power=1,
        infinite="no repairs in the long run",
        undefined=_NEVER_DOWN,
    ),
    Measure(
        name="mtbf",
        label="Mean time between failures (MTBF)",
        query=partial(RatioQuery, numerator=None, denominator="failures"),
        over_time=False,
        long_run=True,
        power=1,
        infinite=_NO_FAILURES,
    ),
    # These two are the parts of `equivalent_rates`.
    Measure(
        name="failure_rate",
        label="Equivalent failure rate",
        query=partial(RatioQuery, numerator="failures", denominator="up"),
        over_time=False,
        power=-1,
        infinite="up times have length 0",
        undefined=_NEVER_UP,
    ),
    Measure(
        name="repair_rate",
        label="Equivalent repair rate",
        query=partial(RatioQuery, numerator="failures", denominator="down"),
        over_time=False,
        power=-1,
        infinite="outages have length 0",
        undefined=_NEVER_DOWN,
    ),
)

MEASURES = {measure.name: measure for measure in _TABLE}
# The names that `curve` takes, and those that a study takes as they are.
CURVES = tuple(measure.name for measure in _TABLE if measure.over_time)
NUMBERS = tuple(measure.name for measure in _TABLE if measure.long_run)
# The measure that is the mean of each distribution.
MEANS = {"time_to_failure": "mttf", "up_time": "mut", "down_time": "mdt", "cycle_time": "mtbf"}
