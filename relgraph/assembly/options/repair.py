"""`repair=`: the work that makes a failed copy new."""

from collections.abc import Iterable

from relgraph.assembly.machine import Machine
from relgraph.assembly.options.base import Option, Stage, Wording
from relgraph.laws import Law, law_faults


class Repair(Option[Law]):
    """It takes a crew."""

    keyword, stage, column = "repair", Stage.REPAIR, "Repair"

    def faults(self) -> Iterable[str]:
        return self._named(law_faults(self.value))

    def words(self, wording: Wording) -> str:
        return wording.law(self.value)

    def extended(self, machine: Machine) -> Machine:
        return machine.with_repair(self.value, self.concerns)

    @property
    def mends(self) -> bool:
        return True
