"""The note that says when the long run is far from anything that a plant will live to see."""

import contextlib
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.time_units import HOURS_A_YEAR, year_in
from relgraph._support.user_warnings import collecting
from relgraph.compiled import Compiled
from relgraph.engines.choice import limited
from relgraph.engines.evaluation import evaluate
from relgraph.errors import RelgraphError
from relgraph.measures import MEASURES
from relgraph.policy import Policy, Simulates
from relgraph.query import DEFAULT_START
from relgraph.render.numbers import number
from relgraph.results.safety import band
from relgraph.results.settling import Doubt, Settling
from relgraph.solvers.solution import Solution

# A plant's life in years. Where the unit of time is not known, it is so many cycles of the parts in step.
_LIFE = 30
# Two figures are far apart if one is this many times the other, and two availabilities if also this far.
_FAR, _FAR_AVAILABILITY = 2.0, 0.1
# The figure is shown to two digits.
_DIGITS, _TOL = 2, 1e-3
# It only has to be told from one twice as large, and is not worth a wait.
_QUICKLY = Policy(simulates=Simulates.IF_QUICKER, rtol=0.05, patience=0.3, most_work=1.0, seconds=5.0)
# A Markov chain of up to so many states is cheap enough to solve without any reason for doubt.
_FEW_STATES = 200
# A larger graph takes long even to set up.
_MOST_STATES = 50_000


class Figure(NamedTuple):
    """A value, and the ends of its 95% interval if it `is_simulated`, or else those of its error."""

    value: float
    low: float
    high: float
    is_simulated: bool = False

    @classmethod
    def of(cls, found: Solution) -> "Figure":
        """That of a single value."""
        value, error = found.values.item(), found.error.item()
        if found.interval is None:
            return cls(value, value - error, value + error)
        return cls(value, found.interval.low.item(), found.interval.high.item(), True)

    def per(self, time: float) -> "Figure":
        """A total as a mean over a time."""
        return Figure(self.value / time, self.low / time, self.high / time, self.is_simulated)


class _Span(NamedTuple):
    time: float
    words: str


def plant_life_note(system: Compiled, name: str, long_run: Figure, mttf: float) -> str:
    """Empty unless the `long_run` of the measure `name` is, or may be, far from its mean over a life."""
    settling = Settling(system.plant or system.unfolded, mttf)
    is_small_chain = system.plant is None and system.kind == "markov" and system.size <= _FEW_STATES
    for span in _spans(system.time_unit, settling):
        doubt = settling.doubt(span.time)
        if doubt is None and is_small_chain:
            doubt = Doubt("the system will not have settled by then", False)
        if doubt is None:
            continue
        measure = MEASURES[name].integral or ""
        found = _over_the_span(system, measure, span.time)
        is_chance = MEASURES[name].is_probability
        mean = found if found is None or is_chance else found.per(span.time)
        if mean is not None and _is_far(long_run, mean, is_chance):
            return _far(system, name, span, long_run, mean, doubt)
        # Where a simulation could settle even a weak doubt but is not allowed, the user gets the call.
        is_untried = mean is None and not system.policy.may_simulate
        if is_untried or (doubt.is_strong and (mean is None or _may_be_far(long_run, mean))):
            return (
                f"The long run may be far from what the plant will see in its first {span.words}, as "
                f"{doubt.reason}. To compare: {_call(measure, span.time, is_simulated=True)}"
            )
        break
    return ""


def _spans(time_unit: str | None, settling: Settling) -> list[_Span]:
    if year := year_in(time_unit):
        return [_Span(_LIFE * year, f"{_LIFE} years")]
    spans = [] if time_unit else [_Span(_LIFE * HOURS_A_YEAR, f"{_LIFE} years (if times are in hours)")]
    if cycle := max((cycle.mean for cycle in settling.cycles if cycle.planned), default=0.0):
        spans.append(_Span(float(f"{_LIFE * cycle:.3g}"), f"{_LIFE} cycles of replacement"))
    return spans


def _over_the_span(system: Compiled, measure: str, time: float) -> Figure | None:
    """By a quick method. Errors are dropped: the long run may be solved where this mean cannot be."""
    if system.plant is None and system.size > _MOST_STATES:
        return None
    if system.policy.may_simulate:
        # The interval shows how far the runs got.
        policy = attrs.evolve(_QUICKLY, seed=system.policy.seed)
        with collecting(), contextlib.suppress(RelgraphError):
            return Figure.of(
                evaluate(system.with_policy(policy), MEASURES[measure], np.array([time]), DEFAULT_START)
            )
        return None
    with collecting() as caught, contextlib.suppress(RelgraphError), limited(_QUICKLY.most_work):
        found = evaluate(system.with_tol(_TOL), MEASURES[measure], np.array([time]), DEFAULT_START)
        return None if caught else Figure.of(found)
    return None


def _is_far(a: Figure, b: Figure, is_chance: bool) -> bool:
    """By their values, if their intervals leave no doubt that they differ."""
    lower, upper = sorted([a, b])
    is_seldom_up = 1 - lower.value > max(_FAR * (1 - upper.value), 1 - upper.value + _FAR_AVAILABILITY)
    return upper.low > lower.high and (upper.value > _FAR * lower.value or (is_chance and is_seldom_up))


def _may_be_far(a: Figure, b: Figure) -> bool:
    """Whether an interval is too wide to tell."""
    is_wide = any(figure.high > _FAR * figure.low for figure in (a, b))
    return is_wide and max(a.high - _FAR * b.low, b.high - _FAR * a.low) > 0


def _far(system: Compiled, name: str, span: _Span, long_run: Figure, mean: Figure, doubt: Doubt) -> str:
    value, low, high = (number(end, _DIGITS) for end in (mean.value, mean.low, mean.high))
    remarks = [f"simulated: {low} to {high}"] * mean.is_simulated
    if name == "unavailability" and system.plant and system.plant.has_tests:
        printed = max(mean.high, float(f"{mean.high:.{_DIGITS}g}"))
        remarks.append(f"as a PFDavg, {band('pfd_avg', mean.value, printed - mean.value)}")
    what = "mean unavailability" if name == "unavailability" else "mean failure frequency"
    remark = f" ({'; '.join(remarks)})" * bool(remarks)
    call = _call(MEASURES[name].integral or "", span.time, mean.is_simulated)
    call += f" / {span.time:.12g}" * (name != "unavailability")
    return (
        f"The long run is far from what the plant will see in its first {span.words}, as {doubt.reason}. "
        f"The {what} over that time is {value}{remark}, against {number(long_run.value, _DIGITS)} in the "
        f"long run. To get it: {call}"
    )


def _call(measure: str, time: float, is_simulated: bool) -> str:
    return f'model.estimate("{measure}", {time:.12g})' if is_simulated else f"model.{measure}({time:.12g})"
