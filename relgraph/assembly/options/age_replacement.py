"""`maintenance=AgeReplacement(...)`: a copy is renewed once it has run for a set time."""

from collections.abc import Iterable, Iterator, Sequence

from relgraph._support.validation import is_number, number_faults
from relgraph.assembly.machine import Edge, Machine, Role, Timer
from relgraph.assembly.options.base import AnyOption, Option, Stage, Wording, declared_lives, life_words
from relgraph.assembly.options.planned_work import with_work, work_faults, work_words
from relgraph.assembly.runtime.tables import IN_SERVICE, WHILE_RUNNING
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
        machine, begins = with_work(_keeping_hours(machine), self.value)
        due, edges = Deterministic(self.value.age), (begins._replace(verb="replaced"),)
        hours = Timer("service", due, edges, IN_SERVICE, "replacement age of {}")
        # A standby block has taken a failed copy out of service, but nobody knows, so its hours run on.
        unseen = hours._replace(runs=WHILE_RUNNING)
        return machine.with_modes(
            mode._replace(timers=(*mode.timers, unseen)) if mode.is_hidden else mode for mode in machine.modes
        ).while_working(hours)


def _keeping_hours(machine: Machine) -> Machine:
    """The same where the hours outlast a hidden failure, and any failure if repairs do not reset them."""
    lives, is_reset = machine.life_names, machine.is_renewed_by_repair

    def narrowed(edge: Edge) -> Edge:
        if edge.renews is not None:
            return edge
        if edge.role.is_failure and (machine[edge.dst].is_hidden or not is_reset):
            return edge._replace(renews=lives)
        finds_failure = edge.role is Role.TEST and edge.verb is None
        return edge._replace(renews=frozenset()) if finds_failure and not is_reset else edge

    return machine.with_edges(narrowed)
