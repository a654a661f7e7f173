"""`maintenance=AgeReplacement(...)`: a copy is renewed once it has run for a set time."""

from collections.abc import Iterable, Iterator, Sequence

from relgraph._support.validation import is_number, number_faults
from relgraph.assembly.machine import Edge, Machine, Timer
from relgraph.assembly.options.base import AnyOption, Option, Stage, Wording, declared_lives, life_words
from relgraph.assembly.options.planned_work import with_work, work_faults, work_words
from relgraph.assembly.runtime.tables import (
    IN_SERVICE,
)
from relgraph.dsl.policies import AgeReplacement
from relgraph.laws import Deterministic


class ReplacedAtAge(Option[AgeReplacement]):
    """A fixed timer beside the life."""

    keyword, stage = "maintenance", Stage.PLANNING
    takes, example = AgeReplacement, "AgeReplacement(age)"

    def faults(self) -> Iterable[str]:
        return self._named(number_faults("age", self.value.age, "positive") + work_faults(self.value))

    def conflicts(self, options: Sequence[AnyOption]) -> Iterator[str]:
        for failure_mode, life in declared_lives(self.component):
            if is_number(self.value.age) and self.value.age in life._atoms()[0]:
                yield (
                    f"{life_words(failure_mode)} can end at exactly the age of its replacement, so neither "
                    "is first. Make them differ."
                )

    def words(self, wording: Wording) -> str:
        return f"replaced at age {wording.time(self.value.age)}{work_words(self.value, wording)}"

    def extended(self, machine: Machine) -> Machine:
        if not machine.is_renewed_by_repair:
            machine = _renewing_only_lives(machine)
        machine, begins = with_work(machine, self.value)
        due, edges = Deterministic(self.value.age), (begins._replace(verb="replaced"),)
        return machine.while_working(Timer("service", due, edges, IN_SERVICE, "replacement age of {}"))


def _renewing_only_lives(machine: Machine) -> Machine:
    """The same where no failure resets the hours since the last replacement."""
    lives = machine.life_names

    def narrowed(edge: Edge) -> Edge:
        return edge._replace(renews=lives) if edge.role.is_failure and edge.renews is None else edge

    return machine.with_edges(narrowed)
