"""The engine for the long run of a series that stops while it is down (Barlow and Proschan, 1975, 7.2).

In operating time the copies do not affect one another. So each adds its own down time and failures per unit
of that time, whatever its distributions.
"""

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.independence.series import in_series
from relgraph.assembly.options import copies_differ, single_copy
from relgraph.assembly.plant import Plant
from relgraph.assembly.shapes import lives_in_operating_time, steady_output
from relgraph.compiled import Compiled
from relgraph.dsl.components import Assembly, Component
from relgraph.engines.protocol import Forecast, OutOfScope, Solve
from relgraph.engines.query_kinds import is_long_run_rate, is_mean_outage
from relgraph.engines.times import discounted_time
from relgraph.errors import ArgumentError, suggestion
from relgraph.query import Firings, OutputIs, Query, Reward, RewardQuery
from relgraph.solvers.solution import Accuracy, Mode, Solution

METHOD = "renewal of each component in operating time"
# The relative rounding error of the sums over all components.
_ROUNDING = 1e-14


class StoppedLine:
    """Solves the long run of each component alone, by `solve_part`. There can be any number of them."""

    name = "stopped line"

    def __init__(self, solve_part: Solve, forecast: Forecast) -> None:
        self._solve_part, self._forecast = solve_part, forecast

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if not system.prepared(_copies):
            return OutOfScope("The model is not a series of repaired components that stops when it is down.")
        is_asked = is_mean_outage(query) or is_long_run_rate(query)
        return None if is_asked else OutOfScope("A line that stops has a closed form only in the long run.")

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        asked = RewardQuery(reward="down", accuracy=query.accuracy)
        return sum(self._forecast(alone, asked) for alone, _ in system.prepared(_copies))

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        if isinstance(query, RewardQuery):
            values = self._rate(system, query, query.reward)
            if query.mode is Mode.TOTAL:
                spans = discounted_time(query.t, query.discount)
                with np.errstate(invalid="ignore"):
                    values = np.nan_to_num(values[:, None] * spans, nan=0, posinf=np.inf, neginf=-np.inf)
                values[1, np.isinf(spans)] = 0
        else:
            down, down_error = self._added(system, query, "down")
            failures, error = self._added(system, query, "failures")
            values = np.array([down, down_error + down * error / failures]) / failures
        rows = np.broadcast_to(values.reshape(2, -1), (2, len(query.t)))
        return Solution(rows[0, :, None].copy(), rows[1, :, None].copy(), METHOD)

    def _rate(self, system: Compiled, query: Query, reward: Reward) -> Floats:
        """A long-run rate and its error."""
        plant, (down, down_error) = system.plant, self._added(system, query, "down")
        assert plant is not None
        limits = [
            limit for machine in plant.machines.values() if (limit := steady_output(machine)) is not None
        ]
        output, demand = min(limits, default=np.inf), system.demand or 1.0
        if isinstance(reward, OutputIs):
            earned = np.array([(output == reward.level) + down * (reward.level == 0), down_error])
        elif reward in ("up", "production"):
            earned = np.array([1.0 if reward == "up" else min(output / demand, 1), 0.0])
        else:
            earned = self._added(system, query, reward)
            if reward == "cost":
                down_cost = plant.assembly.down_cost
                earned += [down_cost * down, abs(down_cost) * down_error]
        value = earned[0] / (1 + down)
        return np.array([value, (earned[1] + abs(value) * down_error) / (1 + down) + _ROUNDING * abs(value)])

    def _added(self, system: Compiled, query: Query, reward: Reward) -> Floats:
        """What all copies earn per unit of operating time, and its error."""
        total, name = np.zeros(2), reward.transition if isinstance(reward, Firings) else None
        if name is not None and name not in system.transition_names:
            raise ArgumentError(
                f"There is no transition {name!r}. {suggestion(name, system.transition_names)}"
            )
        for alone, count in system.prepared(_copies):
            if name is None or name in alone.transition_names:
                total += count * _in_operating_time(alone, reward, query.accuracy, self._solve_part)
        return total


def failures_by_component(system: Compiled, accuracy: Accuracy, solve_part: Solve) -> dict[str, float]:
    """The long-run rate of each component's outages in operating time; nothing if it is no such line."""
    rates = {}
    for alone, count in system.prepared(_copies):
        assert alone.plant is not None
        failures = _in_operating_time(alone, "failures", accuracy, solve_part)[0]
        rates[alone.plant.names[0]] = count * float(failures)
    return rates


def _in_operating_time(alone: Compiled, reward: Reward, accuracy: Accuracy, solve_part: Solve) -> Floats:
    """What one copy earns per unit of its up time, and the error of that."""
    up = solve_part(alone, RewardQuery(reward="up", accuracy=accuracy))
    earned = solve_part(alone, RewardQuery(reward=reward, accuracy=accuracy))
    ratio = earned.values[0, 0] / up.values[0, 0]
    return np.array([ratio, (earned.error[0, 0] + abs(ratio) * up.error[0, 0]) / up.values[0, 0]])


def _copies(system: Compiled) -> list[tuple[Compiled, int]]:
    """One copy of each component, and their number; or none if the model is no such line."""
    plant = system.plant
    if plant is None or not plant.assembly.stop_when_down or plant.assembly.up is not None:
        return []
    if plant.causes or any(map(copies_differ, plant.components)):
        return []
    if not all(map(lives_in_operating_time, plant.machines.values())):
        return []
    if not all(isinstance(part, Component) for part in in_series(plant.assembly)):
        return []
    return [
        (Compiled(Plant(Assembly(single_copy(component)), plant.stretch), system.tol), int(component.count))
        for component in plant.components
    ]
