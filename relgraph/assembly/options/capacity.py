"""`capacity=`: what a copy delivers while it runs."""

from collections.abc import Iterable

from relgraph._support.validation import number_faults
from relgraph.assembly.machine import Machine
from relgraph.assembly.options.base import Option, Stage, Wording


class Capacity(Option[float]):
    """The output of every mode that works."""

    keyword, stage = "capacity", Stage.OUTPUT

    def faults(self) -> Iterable[str]:
        return number_faults("capacity", self.value, "non-negative")

    def words(self, wording: Wording) -> str:
        return f"capacity {wording.number(self.value)}"

    def extended(self, machine: Machine) -> Machine:
        capacity = float(self.value)
        return machine.with_modes(
            mode._replace(capacity=capacity) if mode.works else mode for mode in machine.modes
        )
