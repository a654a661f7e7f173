"""`renewal=`: each repair leaves a copy worse, until it is replaced (Lam, 1988)."""

from collections.abc import Iterable, Iterator, Sequence

from relgraph.assembly.machine import DOWN, WORKING, Edge, Machine, Mode, Role, Timer
from relgraph.assembly.options.base import AnyOption, Option, Stage, Wording
from relgraph.assembly.runtime.tables import (
    WITH_CREW,
)
from relgraph.dsl.declarations import GeometricRenewal
from relgraph.graph.findings import counted
from relgraph.graph.renewal import parameter_faults


class Renewal(Option[GeometricRenewal]):
    """A *generation* of the modes for each number of repairs. After the last, a failure brings a new copy."""

    keyword, stage = "renewal", Stage.WEAR
    takes, example = GeometricRenewal, "GeometricRenewal(a, b, N)"
    use_of_repair, changes_life = "makes repairs imperfect", True

    def faults(self) -> Iterable[str]:
        faults = parameter_faults(self.value, states=2)
        if self.value.external or self.value.replacements:
            faults.append(
                "external and replacements name the transitions of a System. A component has only its life "
                "and its repair: leave them out, or declare a System and use it as a Subsystem."
            )
        return self._named(faults)

    def conflicts(self, options: Sequence[AnyOption]) -> Iterator[str]:
        yield from super().conflicts(options)
        if self.component.modes is not None:
            yield (
                "GeometricRenewal makes the whole of it worse at each repair, but a repair renews just one "
                "of its failure modes. Give it one life=, or renewal=Kijima(q), which applies to each mode."
            )
        waits = [option.waits_for for option in options if option.waits_for]
        if waits and self.value.replacement_time is None:
            yield (
                f"its renewal replaces it with no outage, but it may have to wait for {' and '.join(waits)}. "
                "Give the renewal a replacement_time, which may be Deterministic(0)."
            )

    def words(self, wording: Wording) -> str:
        return renewal_words(self.value, wording)

    @property
    def mends(self) -> bool:
        return self.value.N == 0

    def extended(self, machine: Machine) -> Machine:
        last = int(self.value.N)
        modes = [self._aged(mode, repairs) for repairs in range(last + 1) for mode in machine.modes]
        worn_out, time = DOWN + _history(last), self.value.replacement_time
        if time is None:
            renewed = machine.with_modes(mode for mode in modes if mode.name != worn_out)
            return renewed.with_edges(
                lambda edge: edge._replace(dst=WORKING) if edge.dst == worn_out else edge
            )
        done = Edge(WORKING, machine.part, Role.RENEWAL, "renewed")
        work = (Timer("replacement", time, (done,), WITH_CREW, "{} renewed"),)
        return machine.with_modes(
            mode._replace(timers=work) if mode.name == worn_out else mode for mode in modes
        )

    def _aged(self, mode: Mode, repairs: int) -> Mode:
        """A mode as it is after so many repairs."""
        rule = self.value
        ratios = {Role.FAILURE: float(rule.a), Role.REPAIR: float(rule.b)}

        def scaled(timer: Timer) -> Timer:
            if timer.role not in ratios or not rule.N:
                return timer
            law = timer.law.scaled(ratios[timer.role] ** -repairs) if repairs else timer.law
            return timer._replace(name=f"{timer.name}[{repairs}]", law=law)

        def onward(edge: Edge) -> Edge:
            after = (repairs + 1) % (rule.N + 1) if edge.role is Role.REPAIR else repairs
            cost = float(rule.replacement_cost) if repairs == rule.N and edge.dst == DOWN else 0.0
            return edge._replace(dst=edge.dst + _history(after), cost=edge.cost + cost)

        aged = mode._replace(timers=tuple(map(scaled, mode.timers)), history=mode.history + _history(repairs))
        return aged.with_edges(onward)


def _history(repairs: int) -> str:
    return f" after {repairs} repair{'s' * (repairs > 1)}" if repairs else ""


def renewal_words(rule: GeometricRenewal, wording: Wording) -> str:
    """What a report says of the rule, whether it is a component's or a `System`'s."""
    time = f", which takes: {wording.law(rule.replacement_time)}" if rule.replacement_time else ""
    cost = f" for {wording.number(rule.replacement_cost)}" if rule.replacement_cost else ""
    return (
        f"each repair divides the up times by {wording.number(rule.a)} and the down times by "
        f"{wording.number(rule.b)}, and the failure after {counted(rule.N, 'repair')} brings a "
        f"replacement{cost}{time}"
    )
