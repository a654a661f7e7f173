"""`cost=`: what each failure of a copy costs."""

from collections.abc import Iterable

from relgraph._support.validation import number_faults
from relgraph.assembly.machine import Machine
from relgraph.assembly.options.base import Option, Stage, Wording


class FailureCost(Option[float]):
    """It is paid at the failure, even at a hidden one."""

    keyword, stage = "cost", Stage.COST

    def faults(self) -> Iterable[str]:
        return number_faults("cost", self.value, "finite")

    def words(self, wording: Wording) -> str:
        return f"each failure costs {wording.number(self.value)}" if self.value or self.failure_mode else ""

    def extended(self, machine: Machine) -> Machine:
        return machine.with_failure_cost(float(self.value), self.concerns)
