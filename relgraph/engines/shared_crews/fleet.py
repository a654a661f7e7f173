"""A fleet's long-run rates, from those that each copy would have if it never waited for a crew."""

import math

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.work import spend
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.independence.shared_crews import repairs_of
from relgraph.assembly.logic.structure_function import up_diagram
from relgraph.compiled import Compiled
from relgraph.engines.protocol import Solve
from relgraph.errors import UnsupportedError
from relgraph.query import Firings, OutputIs, Reward, RewardQuery
from relgraph.solvers.queue_of_repairs import Ends, Group, RepairQueue
from relgraph.solvers.solution import Accuracy

# The error of a copy's rates counts once for each copy that is down, so they are asked for closely.
_OF_A_COPY = Accuracy(1e-12, 1e-12, is_aim=True, fitted=1e-8)
# The relative rounding error of an operation.
_ROUNDING = 2e-16
# The work of one level of a diagram, each time that two diagrams are combined.
_WORK_OF_A_LEVEL = 5e-4


def work_of_a_diagram(components: int) -> float:
    """Their diagrams are combined in pairs."""
    return _WORK_OF_A_LEVEL * components * math.log2(2 * components)


class Fleet:
    """`independent` is the plant with a crew for every copy, of which it really has only so many `crews`."""

    def __init__(self, independent: Compiled, crews: int, repair_rate: float, solve_part: Solve) -> None:
        assert independent.plant is not None
        self._independent, self._plant = independent, independent.plant
        self._repair_rate, self._solve_part = repair_rate, solve_part
        if (parts := independent.finest_decomposition) is None:
            raise UnsupportedError("Too many of its copies differ from one another.")
        self._modules = parts.modules
        self.is_fitted = False
        # The largest relative error of any copy's rates.
        self._error_of_a_copy = _ROUNDING
        self._groups = list(map(self._group, self._modules))
        self._queue = RepairQueue(self._groups, crews)

    def rate(self, reward: Reward) -> tuple[float, float]:
        """A long-run rate and its error."""
        if isinstance(reward, OutputIs) or reward == "production":
            outputs, chances = self._outputs
            met = np.minimum(outputs / (self._independent.demand or 1.0), 1)
            return self._chance(chances, outputs == reward.level if isinstance(reward, OutputIs) else met)
        if isinstance(reward, Firings):
            return self._sum_over_copies(reward)
        if reward == "cost":
            (cost, error), price = self._sum_over_copies(reward), float(self._plant.assembly.down_cost)
            down, down_error = self.rate("down") if price else (0.0, 0.0)
            return cost + price * down, error + abs(price) * down_error
        is_up, ends = self._verdicts
        if reward in ("up", "down"):
            return self._chance(ends.chances, is_up == (reward == "up"))
        # Each failure of a copy is balanced by its return. One fails the system, and the other repairs it.
        failures = float(ends.rates[is_up[ends.before] != is_up[ends.after]].sum())
        return failures, failures * self._relative_error(float(ends.chances.min()))

    def _chance(self, chances: Floats, weights: np.ndarray) -> tuple[float, float]:
        """The mean of weights from 0 to 1, by way of its small side."""
        mean, rest = float(chances @ weights), float(chances @ (1.0 - weights))
        return mean if mean < rest else 1 - rest, min(mean, rest) * self._relative_error(min(mean, rest))

    @cached_property
    def _verdicts(self) -> tuple[np.ndarray, Ends]:
        spend(work_of_a_diagram(len(self._modules)))
        diagram = up_diagram(self._plant, self._modules)
        return diagram.values != 0, self._queue.ends(diagram)

    @cached_property
    def _outputs(self) -> tuple[Floats, Floats]:
        spend(work_of_a_diagram(len(self._modules)))
        parts = self._independent.decomposition_of_output
        assert parts is not None
        return parts.output_function.values, self._queue.ends(parts.output_function).chances

    def _relative_error(self, chance: float = 1.0) -> float:
        """That of an event. Each state's weight has a factor for each copy that is down."""
        of_the_sums = _ROUNDING * self._queue.magnitude * (2 + math.sqrt(len(self._groups)))
        return 2 * (self._queue.most_down(chance) + 1) * self._error_of_a_copy + of_the_sums

    def _sum_over_copies(self, reward: Reward) -> tuple[float, float]:
        """Waiting only makes a copy's cycles longer. It earns the same for each hour outside repair."""
        name = reward.transition if isinstance(reward, Firings) else None
        rates = np.zeros((2, len(self._groups)))
        for v, (module, group) in enumerate(zip(self._modules, self._groups, strict=True)):
            if module.system.has_costs if name is None else name in module.system.transition_names:
                rates[:, v] = self._of_a_copy(module, reward) / (group.up + group.otherwise_down)
        costs, gains, error = (
            self._queue.outside_repair(np.maximum(row, 0)) for row in (rates[0], -rates[0], rates[1])
        )
        return costs - gains, error + (costs + gains) * self._relative_error()

    def _of_a_copy(self, module: Module, reward: Reward) -> Floats:
        """A long-run rate and its error."""
        found = self._solve_part(module.system, RewardQuery(reward=reward, accuracy=_OF_A_COPY))
        self.is_fitted |= found.is_fitted
        return np.array([found.values.item(), found.error.item()])

    def _group(self, module: Module) -> Group:
        plant = module.plant
        assert plant is not None
        if plant.plain_components:
            life = plant.timings[0].law
            up, in_repair, otherwise = life.mean(), 1 / self._repair_rate, 0.0
            failures, error = 1.0, life._moment_error()
        else:
            (machine,) = plant.machines.values()
            labels = {timer.label for timer in repairs_of(machine)}
            repairing = np.sum([self._of_a_copy(module, Firings(label)) for label in labels], axis=0)
            repairing /= self._repair_rate
            rest = np.zeros(2)
            idle = (mode for mode in machine.modes if not (mode.works or mode.needs_repair))
            if any(timer.law._end() for mode in idle for timer in mode.timers):
                rest = np.maximum(self._of_a_copy(module, "down") + repairing * [-1, 1], 0)
            rows = np.array(
                [self._of_a_copy(module, "up"), repairing, rest, self._of_a_copy(module, "failures")]
            )
            up, in_repair, otherwise, failures = rows[:, 0].tolist()
            error = float(sum(error / value for value, error in rows if value))
        if not (0 < up < math.inf and in_repair > 0):
            # Without a repair now and then, fixed times could stay in step.
            raise UnsupportedError(
                f"In the long run {module.name!r} does not go from work to repair and back."
            )
        self._error_of_a_copy = max(self._error_of_a_copy, error)
        cycle = up + in_repair + otherwise
        return Group(module.copies, up / cycle, in_repair / cycle, otherwise / cycle, failures / up)
