"""The time until a failure or a repair, from one approximation."""

import math
from collections.abc import Hashable

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.engines.concurrent_timers.approximation import Approximation, StartVector, by_small_side
from relgraph.engines.undefined import never_down, never_up, no_cycles
from relgraph.errors import UnsupportedError
from relgraph.query import InitialCondition, PassageTime, Statistic
from relgraph.solvers.timers.evolution import Earnings, Output

# A chance under this is surely the smaller of the two sides, so that the other need not be solved for.
_SMALL_SIDE = 0.4


@attrs.frozen(eq=False)
class Passage:
    """The time from `start` until an `ending` edge fires. With the chance `already` it is 0.

    Where there is no such time, `mean` stands for its mean.
    """

    model: Approximation
    start: StartVector
    ending: Bools
    already: float = 0.0
    mean: float | None = None

    @property
    def _outputs(self) -> list[Output]:
        return [self.model.in_states(np.ones(len(self.start.states))), self.model.on_edges(self.ending)]

    def limit(self, statistic: Statistic) -> Earnings:
        """A moment, or the value at infinity."""
        model, src, dst = self.model, self.model.structure.src, self.model.structure.dst
        passing, closed = model.graph.fate(self.start.states, self.ending)
        if statistic in ("mean", "var"):
            if closed or self.mean is not None:
                return _exact(math.inf if self.mean is None else self.mean)
            found = model.until_closed(self.start, self._outputs[:1], self.ending, timed=statistic == "var")
            if statistic == "mean":
                return found
            (mean, half_square), (mean_error, error) = found.values[0], found.error[0]
            return Earnings(
                np.array([[2 * half_square - mean**2]]), np.array([[2 * (error + mean * mean_error)]])
            )
        if statistic == "hazard" and not closed:
            raise UnsupportedError(
                "The hazard's limit is not solved where several timers run together.",
                remedy="Give a large, finite time, as in model.hazard(t)",
            )
        if statistic in ("pdf", "hazard") or not closed:
            return _exact(float(statistic == "cdf"))
        lasting = np.any(closed, axis=0)
        entering = model.on_edges(passing[src] & lasting[dst] & ~self.ending)
        found = model.until_closed(self.start, [entering, self._outputs[1]], self.ending)
        values = found.values + np.array([[model.chance(model.within(self.start, lasting))], [self.already]])
        return self._side(statistic, Earnings(values, found.error))

    def over(
        self,
        statistic: Statistic,
        t: Floats,
        span: float,
        key: Hashable,
        known_ages: bool,
        is_integrand: bool,
    ) -> Earnings:
        """A function of the time, at times in order up to `span`."""
        model, start, outputs, later = self.model, self.start, self._outputs, t > 0
        # The survival and the density are rates, and the chance of having ended is a total.
        found = np.zeros((2, 2, 2, len(t)))
        # A survival that is only integrated needs no digits of its complement.
        needs_no_total = statistic in ("pdf", "hazard") or (statistic == "sf" and is_integrand)
        for order in (0,) if needs_no_total else (1, 0):
            if not (order or needs_no_total) and (found[1, 0, 1] + self.already < _SMALL_SIDE).all():
                found[0, 0, 0] = 1 - found[1, 0, 1] - self.already
                break
            if later.any() and start.vector.any():
                evolution = model.evolution(model.reached(start, self.ending), self.ending)
                found[order][..., later] = evolution.over(start.vector, outputs, t[later], span, order, key)
            if not later.all() and start.vector.any():
                found[order, 0, :, 0] = model.at_start(start, outputs, bool(order), known_ages, self.ending)
        (survival, density), (survival_error, density_error) = found[0]
        if statistic == "pdf":
            return Earnings(density[None], density_error[None])
        if statistic == "hazard":
            hazard = density / survival
            return Earnings(
                hazard[None],
                np.abs((density_error + np.nan_to_num(hazard, posinf=0) * survival_error) / survival)[None],
            )
        if needs_no_total:
            return Earnings(survival[None], survival_error[None])
        ended, ended_error = found[1, :, 1]
        pair = Earnings(np.array([survival, ended + self.already]), np.array([survival_error, ended_error]))
        return self._side(statistic, pair)

    @staticmethod
    def _side(statistic: Statistic, pair: Earnings) -> Earnings:
        return by_small_side(pair if statistic == "sf" else Earnings(pair.values[::-1], pair.error[::-1]))


def first_passage(
    model: Approximation,
    name: PassageTime,
    condition: InitialCondition,
    initial: StartVector,
    only_mean: bool,
) -> Passage:
    """A passage from the caller's `condition`, whose vector is `initial`.

    With `only_mean` it need not exist, and then has a mean of NaN.
    """
    structure, everywhere = model.structure, np.ones(len(initial.states), dtype=bool)
    up, failures, repairs = structure.up, structure.failures, structure.repairs
    if name not in ("time_to_failure", "time_to_repair"):
        first = failures if name == "down_time" else repairs
        if (start := model.given(model.after(first, model.stationary(initial)), everywhere)) is None:
            raise no_cycles()
        return Passage(model, start, failures if name == "up_time" else repairs)
    before, ending = (up, failures) if name == "time_to_failure" else (~up, repairs)
    start = model.given(model.tensors(model.stationary(initial)), before) if condition.stationary else initial
    if name == "time_to_repair" and condition.is_default:
        start = (
            model.given(model.after(failures, model.stationary(initial)), before)
            or model.given(model.after(failures, model.before_settling(initial)), before)
            or model.given(initial, before)
        )
    if start is None:
        if not only_mean:
            raise never_up() if name == "time_to_failure" else never_down(structure)
        return Passage(model, initial, ending, mean=math.nan)
    return Passage(model, model.within(start, before), ending, model.chance(model.within(start, ~before)))


def _exact(value: float) -> Earnings:
    return Earnings(np.array([[value]]), np.zeros((1, 1)))
