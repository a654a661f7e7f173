"""`test=`: failures stay hidden until a proof test finds them."""

from collections.abc import Iterable, Iterator

import attrs

from relgraph._support.validation import number_faults
from relgraph.assembly.machine import Calendar, Edge, Machine, Mode, Role, Timer
from relgraph.assembly.options.base import Option, Stage, Wording, price
from relgraph.assembly.runtime.tables import FULL_TEST, STRIKE_PAST_TESTS, TEST
from relgraph.dsl.policies import ProofTest


class Tested(Option[ProofTest]):
    """A hidden mode between each failure and what follows it, and one more for those that tests miss."""

    keyword, stage = "test", Stage.DETECTION
    takes, example = ProofTest, "ProofTest(every)"
    use_of_repair = "finds failures for repair"

    def faults(self) -> Iterable[str]:
        test = self.value
        faults = number_faults("every", test.every, "positive")
        if test.first is not None:
            faults += number_faults("first", test.first, "non-negative")
        if test.staggered not in (True, False):
            faults.append(f"staggered is {test.staggered!r}. It must be True or False.")
        elif test.staggered and test.first is not None:
            faults.append("first and staggered both say when the first tests are. Give only one of them.")
        faults += number_faults("coverage", test.coverage, "probability")
        if test.full_every is not None:
            faults += number_faults("full_every", test.full_every, "positive")
        return self._named(faults + number_faults("cost", test.cost, "finite"))

    def words(self, wording: Wording) -> str:
        test = self.value
        clauses = [f"proof test every {wording.time(test.every)}"]
        if test.first is not None:
            clauses.append(f"first at {wording.time(test.first)}")
        if test.staggered:
            clauses.append("staggered")
        if test.coverage < 1:
            clauses.append(f"coverage {wording.percent(test.coverage)}")
        if test.full_every:
            clauses.append(f"full test every {wording.time(test.full_every)}")
        return ", ".join(clauses) + price(test.cost, wording)

    def calendars(self) -> Iterator[Calendar]:
        yield self._usual_dates()
        if (every := self.value.full_every) is not None:
            yield Calendar("full test", "fully tested", Role.TEST, FULL_TEST, every, every)

    def _usual_dates(self) -> Calendar:
        test = self.value
        first = test.every if test.first is None else test.first
        return Calendar("test", "tested", Role.TEST, TEST, test.every, first, test.staggered, test.cost)

    @property
    def copies_differ(self) -> bool:
        return self.value.staggered

    def for_copy(self, copy: int) -> ProofTest:
        if not self.value.staggered:
            return self.value
        first = self._usual_dates().first_date(copy, int(self.component.count))
        return attrs.evolve(self.value, staggered=False, first=first)

    def extended(self, machine: Machine) -> Machine:
        coverage, hidden = float(self.value.coverage), dict[str, Mode]()

        def hiding(failure: Edge, working: Mode, is_found: bool) -> Edge:
            """The failure, led into a mode from which a test goes on to where the failure went."""
            found = Edge(failure.dst, machine.part, Role.TEST)
            responses = tuple((signal, found) for signal in ((TEST, FULL_TEST) if is_found else (FULL_TEST,)))
            condition = "failed unseen" if is_found else "failed past its tests"
            mode = Mode(condition, False, (), responses, working.history, is_hidden=True)
            if hidden.setdefault(mode.name, mode) != mode:
                # Failures that lead to different work are told apart by that.
                mode = mode._replace(condition=f"{condition} and then {failure.dst}")
                hidden[mode.name] = mode
            return failure._replace(dst=mode.name)

        def timed(timer: Timer, working: Mode) -> Timer:
            if not timer.role.is_failure:
                return timer
            edges = [
                hiding(edge, working, is_found)._replace(share=edge.share * chance)
                for edge in timer.edges
                for is_found, chance in ((True, coverage), (False, 1 - coverage))
                if chance > 0
            ]
            return timer._replace(edges=tuple(edges))

        def struck(signal: int, edge: Edge, working: Mode) -> Edge:
            is_found = coverage == 1 or (coverage > 0 and signal != STRIKE_PAST_TESTS)
            return hiding(edge, working, is_found) if edge.role.is_failure else edge

        modes = [
            mode._replace(
                timers=tuple(timed(timer, mode) for timer in mode.timers),
                responses=tuple((signal, struck(signal, edge, mode)) for signal, edge in mode.responses),
            )
            for mode in machine.modes
        ]
        return attrs.evolve(machine, modes=(*modes, *hidden.values()), strike_coverage=coverage)
