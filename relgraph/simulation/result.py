"""`simulate`, and the `Simulation` that it gives: names and times in, estimates out."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from relgraph._support.arrays import Floats
from relgraph._support.parallel import require_executor
from relgraph._support.validation import as_time, as_times, is_number
from relgraph.compiled import Compiled
from relgraph.discounting import TimeScale
from relgraph.errors import ArgumentError
from relgraph.graph.naming import ByState, TransitionLike
from relgraph.measures import MEASURES
from relgraph.query import InitialCondition
from relgraph.simulation.estimate import Estimate, Limits, Moments, average, joined, proportion
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.histories.costs import Costs
from relgraph.simulation.histories.pace import Budget
from relgraph.simulation.histories.planning import planned
from relgraph.simulation.histories.plot import plot_histories
from relgraph.simulation.histories.replays import Histories
from relgraph.simulation.seeds import as_seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RUNS = 10**10
_LONGEST_HORIZON = 1e250
_MOST_STATE_PROBABILITIES = 2 * 10**7


def simulate(
    system: Compiled,
    start: InitialCondition,
    horizon: float,
    long_run: Callable[[Compiled], Floats],
    *,
    runs: int,
    seed: int | np.random.Generator | None,
    executor: Executor | None,
    max_jumps: float,
) -> Simulation:
    """Check the arguments of `Model.simulate`, and carry it out. `long_run` gives the states' chances."""
    if not (is_number(runs) and 1 <= runs <= _MOST_RUNS and runs == int(runs)):
        raise ArgumentError(f"runs is {runs!r}. It must be a whole number from 1 to {_MOST_RUNS:.0e}.")
    if not (is_number(max_jumps) and max_jumps > 0):
        raise ArgumentError(f"max_jumps is {max_jumps!r}. It must be a number above 0, or inf for no limit.")
    if horizon > _LONGEST_HORIZON:
        raise ArgumentError(f"horizon is {horizon:g}. It can be at most {_LONGEST_HORIZON:g}.")
    checked = as_seed(seed)
    require_executor(executor)
    plan = planned(system, start, horizon, checked, long_run)
    histories = Histories(plan, Budget(int(runs), max_jumps), checked, executor)
    return Simulation(histories, system.prepared(TimeScale.of))


class Simulation:
    """Simulated histories of a model over [0, horizon]. `Model.simulate` makes one.

    Every measure is an `Estimate` from the same histories. A time outside [0, horizon] raises
    `ArgumentError`. A call may replay the histories, so ask for many times at once.

    Examples
    --------
    >>> import relgraph as rg
    >>> pump = rg.Component("pump", life=rg.Exponential(mean=90), repair=rg.Exponential(mean=10))
    >>> simulation = rg.compile(pump).simulate(1000, runs=2000, seed=1)
    >>> round(simulation.mean_availability().value, 2)  # About 90 / (90 + 10).
    0.9
    """

    def __init__(self, histories: Histories, time_scale: TimeScale) -> None:
        self._histories, self._time_scale = histories, time_scale

    def __repr__(self) -> str:
        name = self._histories.subject.system.name or "a model"
        return f"<Simulation of {name}: {self.runs:,} runs to {self.horizon:g}, seed {self.seed}>"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            hint = f" For that measure: model.estimate({name!r})" if name in MEASURES else ""
            raise AttributeError(f"A Simulation has no attribute {name!r}.{hint}")

    @property
    def horizon(self) -> float:
        """The time at which every run ends.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.horizon
        100.0
        """
        return self._histories.horizon

    @property
    def runs(self) -> int:
        """The number of histories.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.runs
        10
        """
        return self._histories.runs

    @property
    def seed(self) -> int:
        """The seed that gives these histories again, even if none was given.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.seed
        1
        """
        return self._histories.seed

    def availability(self, t: ArrayLike | None = None) -> Estimate:
        """The probability of being up at `t`.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.availability([5, 9.5]).value.tolist()
        [1.0, 0.0]
        """
        return self._at(t, lambda times: proportion(self.runs - self._histories.down(times), self.runs))

    def unavailability(self, t: ArrayLike | None = None) -> Estimate:
        """The probability of being down at `t`.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.unavailability(9.5).value
        1.0
        """
        return self._at(t, lambda times: proportion(self._histories.down(times), self.runs))

    def state_probabilities(self, t: ArrayLike | None = None) -> dict[Hashable, Estimate]:
        """The probability of each state at `t`.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        dict
            From each state's name to an `Estimate`. A `State` works as a key too.

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.state_probabilities(9.5)["pump down"].value
        1.0
        """
        view = self._histories.view()
        names, size = view.names, view.names.structure.size
        if (count := size * self._times(t).size) > _MOST_STATE_PROBABILITIES:
            raise ArgumentError(
                f"That is {count:,} probabilities, over {_MOST_STATE_PROBABILITIES:,}. Give fewer times."
            )
        found = self._at(t, lambda times: proportion(self._histories.occupancy(view, times), self.runs))
        parts = [np.moveaxis(part, -1, 0) for part in attrs.astuple(found)]
        columns = [part.tolist() if part.ndim == 1 else part for part in parts]
        return ByState(zip(names.structure.names, map(Estimate, *columns), strict=True), names.aliases)

    def reliability(self, t: ArrayLike | None = None) -> Estimate:
        """The probability of no failure by `t`; from a stationary start, given that the system is up.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.reliability([8, 12]).value.tolist()
        [1.0, 0.0]
        """
        return self._at(t, lambda times: self._by_first_failure(times, survived=True))

    def unreliability(self, t: ArrayLike | None = None) -> Estimate:
        """The probability of a failure by `t`; from a stationary start, given that the system is up.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.unreliability(12).value
        1.0
        """
        return self._at(t, lambda times: self._by_first_failure(times, survived=False))

    def interval_reliability(self, t: ArrayLike, duration: ArrayLike) -> Estimate:
        """The probability of being up throughout [t, t + duration].

        Parameters
        ----------
        t, duration
            Numbers or arrays, which are broadcast together. The interval must end within the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.interval_reliability(12, [5, 8]).value.tolist()  # It fails at 19.
        [1.0, 0.0]
        """
        starts, lengths = self._times(t), as_times(duration, "duration", finite=True)
        try:
            starts, lengths = np.broadcast_arrays(starts, lengths)
        except ValueError:
            raise ArgumentError(
                f"t has shape {starts.shape} and duration {lengths.shape}. Make one a number."
            ) from None
        hits = self._histories.up_throughout(
            starts.ravel(), self._times(starts + lengths, "t + duration").ravel()
        )
        return proportion(hits.reshape(starts.shape), self.runs)

    def mission_reliability(
        self,
        window: float | None = None,
        *,
        continuous: ArrayLike | None = None,
        total: ArrayLike | None = None,
    ) -> Estimate:
        """The probability of enough up time within [0, window]. Give one of `continuous` and `total`.

        Parameters
        ----------
        window
            The time available for the mission. By default it is the horizon.
        continuous
            The length required of one unbroken stretch of up time.
        total
            The up time required in all.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.mission_reliability(total=[85, 95]).value.tolist()  # It is up for 90.
        [1.0, 0.0]
        """
        if (continuous is None) == (total is None):
            raise ArgumentError(
                "Give exactly one requirement: continuous=... for one unbroken up spell, or total=... for "
                "up time in all."
            )
        required = as_times(total, "total") if continuous is None else as_times(continuous, "continuous")
        length = self.horizon if window is None else float(self._times(as_time(window, "window"), "window"))
        hits = self._histories.meeting(length, required.ravel(), total is None)
        return proportion(hits.reshape(required.shape), self.runs)

    def mean_availability(self, t: ArrayLike | None = None) -> Estimate:
        """The mean fraction of [0, t] spent up.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> round(simulation.mean_availability().value, 6)
        0.9
        """
        down = self.mean_unavailability(t)
        return Estimate(1 - down.value, down.stderr, 1 - down.high, 1 - down.low)

    def mean_unavailability(self, t: ArrayLike | None = None) -> Estimate:
        """The mean fraction of [0, t] spent down.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> round(simulation.mean_unavailability().value, 6)
        0.1
        """
        return self._at(t, self._fraction_down)

    def expected_failures(self, t: ArrayLike | None = None) -> Estimate:
        """The mean number of jumps from up to down in [0, t].

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.expected_failures(25).value  # At 9 and 19.
        2.0
        """
        return self._at(t, lambda times: _mean_count(self._histories.totals(r.FAILURES, times)))

    def expected_firings(self, transition: TransitionLike, t: ArrayLike | None = None) -> Estimate:
        """The mean number of firings of a transition in [0, t].

        Parameters
        ----------
        transition
            A `Transition`, its name, or a (src, dst) pair.
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.expected_firings("pump repaired", 25).value  # At 10 and 20.
        2.0
        """
        return self._at(t, lambda times: _mean_count(self._histories.firings(transition, times)))

    def expected_cost(self, t: ArrayLike | None = None, *, discount: float = 0) -> Estimate:
        """The mean cost over [0, t].

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.
        discount
            The continuous rate per unit of the model's time, as for `Model.expected_cost`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.expected_cost().value  # Ten failures.
        500.0
        """
        rate = as_time(discount, "discount")
        self._time_scale.check_discount(rate, self.horizon if t is None else t)
        return self._at(t, lambda times: self._cost(times, rate))

    def cost_rate(self, t: ArrayLike | None = None) -> Estimate:
        """The mean cost per unit time over [0, t]. `Model.cost_rate` is the rate at the instant `t` instead.

        Parameters
        ----------
        t
            A time within the horizon, or an array of them. By default it is the horizon.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> simulation.cost_rate().value  # 50 for every 10 units of time.
        5.0
        """
        if not self._times(t).all():
            raise ArgumentError("t is 0, but a simulated cost_rate is a mean over [0, t]. Give a t above 0.")
        return self._at(t, lambda times: _divided(self._cost(times, 0.0), times))

    def plot(self, runs: int = 5, ax: Axes | None = None) -> Axes:
        """Draw the first few histories, each as a bar coloured by state.

        Parameters
        ----------
        runs
            How many histories to draw.
        ax
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> import relgraph as rg
        >>> pump = rg.Component("pump", life=rg.Deterministic(9), repair=rg.Deterministic(1), cost=50)
        >>> simulation = rg.compile(pump).simulate(100, runs=10, seed=1)
        >>> ax = simulation.plot(runs=3, ax=Figure().subplots())
        """
        return plot_histories(self._histories, runs, ax)

    def _times(self, t: ArrayLike | None, name: str = "t") -> Floats:
        times = as_times(self.horizon if t is None else t, name)
        if (times > self.horizon * (1 + r.SAME_EXACT_INSTANT)).any():
            raise ArgumentError(
                f"{name} is {times.max():.15g}, past the horizon of {self.horizon:.15g}. "
                "Give an earlier time, or simulate to a longer horizon."
            )
        return np.asarray(np.minimum(times, self.horizon))

    def _at(self, t: ArrayLike | None, measure: Callable[[Floats], Estimate]) -> Estimate:
        """A measure of distinct times in order, for times of any shape."""
        times = self._times(t)
        distinct, place = np.unique(times, return_inverse=True)
        return measure(distinct if times.size else np.array([self.horizon]))[place.reshape(times.shape)]

    def _by_first_failure(self, times: Floats, survived: bool) -> Estimate:
        failed, runs = self._histories.failed_by(times, given_up=self._histories.is_stationary)
        if not runs:
            raise ArgumentError(
                f"None of the {self.runs:,} runs from start=STATIONARY began up, so they say nothing of the "
                "reliability. Use more runs, or start in an up state."
            )
        return proportion(runs - failed if survived else failed, runs)

    def _fraction_down(self, times: Floats) -> Estimate:
        parts = [] if times[0] else [proportion(self._histories.down(times[:1]), self.runs)]
        if len(later := times[times > 0]):
            moments = self._histories.totals(r.DOWN_TIME, later)
            parts.append(_divided(average(moments, Limits(0.0, later, later)), later))
        return joined(parts)

    def _cost(self, times: Floats, discount: float) -> Estimate:
        costs = Costs.of(self._histories.subject)
        span = -np.expm1(-discount * times) / discount if discount else times
        least, most = -math.inf if costs.least < 0 else 0.0, math.inf if costs.most > 0 else 0.0
        # The runs may differ in routine costs while none has had an outage.
        has_none = self._histories.failed_by(times, given_up=False)[0] == 0
        missed = np.where(has_none, costs.outage + costs.outage_rate * span, 0.0)
        moments = self._histories.totals(r.COST, times, discount)
        return average(moments, Limits(least, most, costs.jump + costs.spread * span), missed)


def _mean_count(moments: Moments) -> Estimate:
    return average(moments, Limits(0.0, math.inf, 1.0, whole=True))


def _divided(estimate: Estimate, by: Floats) -> Estimate:
    return Estimate(*(part / by for part in attrs.astuple(estimate)))
