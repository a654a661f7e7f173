"""`maintenance=BlockReplacement(...)`: copies are renewed at fixed dates, unless known to have failed."""

from collections.abc import Iterable, Iterator

from relgraph.assembly.machine import Calendar, Edge, Machine, Mode, Role
from relgraph.assembly.options.base import Stage, Wording
from relgraph.assembly.options.dates import OnDates
from relgraph.assembly.options.planned_work import with_work, work_faults, work_words
from relgraph.assembly.runtime.tables import REPLACE
from relgraph.dsl.policies import BlockReplacement


class ReplacedOnDates(OnDates[BlockReplacement]):
    """A calendar, which each mode answers in which the copy seems sound."""

    keyword, stage = "maintenance", Stage.PLANNING
    takes, example = BlockReplacement, "BlockReplacement(every)"

    def faults(self) -> Iterable[str]:
        return self._named(self._date_faults("replacements") + work_faults(self.value))

    def words(self, wording: Wording) -> str:
        return f"replaced {self._date_words(wording)}{work_words(self.value, wording)}"

    def calendars(self) -> Iterator[Calendar]:
        yield self.usual_dates()

    def usual_dates(self) -> Calendar:
        return self._calendar("replacement", "replaced", Role.PLANNED_STOP, REPLACE)

    def extended(self, machine: Machine) -> Machine:
        machine, begins = with_work(machine, self.value)
        modes, due = [], None
        for mode in machine.modes:
            answer = begins if mode.works or mode.is_hidden else None
            if any(timer.role is Role.TEST for timer in mode.timers):
                # Tests come first on a date, so a copy that shares its dates would else never be replaced.
                due = _due_after(mode, begins)
                answer = begins._replace(dst=due.name, renews=frozenset(), is_replacement=False)
            modes.append(mode._replace(responses=(*mode.responses, (REPLACE, answer))) if answer else mode)
        return machine.with_modes([*modes, due] if due else modes)


def _due_after(tested: Mode, begins: Edge) -> Mode:
    """The rest of a test, at whose end the replacement begins."""
    due = tested._replace(condition=f"{tested.condition} before replacement", history="")
    return due.with_edges(lambda done: done._replace(dst=begins.dst, is_replacement=True))
