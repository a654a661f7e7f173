"""`maintenance=BlockReplacement(...)`: the copies that work are renewed at fixed dates."""

from collections.abc import Iterable, Iterator

from relgraph._support.validation import number_faults
from relgraph.assembly.machine import Calendar, Machine, Role
from relgraph.assembly.options.base import Option, Stage, Wording
from relgraph.assembly.options.planned_work import with_work, work_faults, work_words
from relgraph.assembly.runtime.tables import REPLACE
from relgraph.dsl.policies import BlockReplacement


class ReplacedOnDates(Option[BlockReplacement]):
    """A calendar, which each mode that works answers."""

    keyword, stage = "maintenance", Stage.PLANNING
    takes, example = BlockReplacement, "BlockReplacement(every)"

    def faults(self) -> Iterable[str]:
        return self._named(number_faults("every", self.value.every, "positive") + work_faults(self.value))

    def words(self, wording: Wording) -> str:
        return f"replaced every {wording.time(self.value.every)}{work_words(self.value, wording)}"

    def calendars(self) -> Iterator[Calendar]:
        every = self.value.every
        yield Calendar("replacement", "replaced", Role.PLANNED_STOP, REPLACE, every, every)

    def extended(self, machine: Machine) -> Machine:
        machine, begins = with_work(machine, self.value)
        return machine.while_working(responses=[(REPLACE, begins)])
