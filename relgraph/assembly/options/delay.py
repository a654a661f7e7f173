"""`delay=`: the time from a known failure until the work on it can begin."""

from collections.abc import Iterable

from relgraph.assembly.machine import Edge, Machine, Mode, Role, Timer, noun_for
from relgraph.assembly.options.base import Option, Stage, Wording
from relgraph.laws import Law, law_faults


class Delay(Option[Law]):
    """A mode before each that needs a repair. It claims the spare, but takes no crew."""

    keyword, stage = "delay", Stage.DELAY
    use_of_repair, waits_for = "is the wait before a repair", "its delay"

    def faults(self) -> Iterable[str]:
        return self._named(law_faults(self.value))

    def words(self, wording: Wording) -> str:
        return f"delay before a repair: {wording.law(self.value)}"

    def extended(self, machine: Machine) -> Machine:
        if not self.value._end():
            return machine
        before = {
            mode.name: self._before(mode, machine.part)
            for mode in machine.modes
            if mode.needs_repair and self.concerns(mode.failure_mode)
        }

        def delayed(edge: Edge) -> Edge:
            return edge._replace(dst=before[edge.dst].name) if edge.dst in before else edge

        return machine.with_edges(delayed).adding(*before.values())

    def _before(self, repair: Mode, part: str) -> Mode:
        cause = repair.failure_mode
        ready = Edge(repair.name, part, Role.WAIT, repair.worded("ready for repair"), failure_mode=cause)
        name = "delay" if cause is None else "delay" + repair.history
        wait = Timer(name, self.value, (ready,), noun=noun_for("delay", cause))
        return Mode("delayed", False, (wait,), history=repair.history, is_delayed=True, failure_mode=cause)
