"""`test=`: failures stay hidden until a proof test finds them."""

from collections.abc import Iterable, Iterator

import attrs

from relgraph._support.validation import number_faults
from relgraph.assembly.machine import Calendar, Edge, Machine, Mode, Role, Timer
from relgraph.assembly.options.base import Stage, Wording
from relgraph.assembly.options.dates import OnDates
from relgraph.assembly.options.planned_work import work_faults, work_words
from relgraph.assembly.runtime.tables import FULL_TEST, STRIKE_PAST_TESTS, TEST
from relgraph.dsl.policies import ProofTest
from relgraph.laws import Law


class Tested(OnDates[ProofTest]):
    """A hidden mode between each failure and what follows it, and one more for those that tests miss."""

    keyword, stage = "test", Stage.DETECTION
    takes, example = ProofTest, "ProofTest(every)"
    use_of_repair = "finds failures for repair"

    def faults(self) -> Iterable[str]:
        test = self.value
        faults = self._date_faults("tests")
        faults += number_faults("coverage", test.coverage, "probability")
        if test.full_every is not None:
            faults += number_faults("full_every", test.full_every, "positive")
        return self._named(faults + work_faults(test))

    def words(self, wording: Wording) -> str:
        test = self.value
        clauses = [f"proof test {self._date_words(wording)}"]
        if test.coverage < 1:
            clauses.append(f"coverage {wording.percent(test.coverage)}")
        if test.full_every:
            clauses.append(f"full test every {wording.time(test.full_every)}")
        return ", ".join(clauses) + work_words(test, wording)

    def calendars(self) -> Iterator[Calendar]:
        yield self.usual_dates()
        if (every := self.value.full_every) is not None:
            yield Calendar("full test", "fully tested", Role.TEST, FULL_TEST, every, every)

    def usual_dates(self) -> Calendar:
        return self._calendar("test", "tested", Role.TEST, TEST, self.value.cost)

    def extended(self, machine: Machine) -> Machine:
        coverage, hidden = float(self.value.coverage), dict[str, Mode]()

        def hiding(failure: Edge, working: Mode, is_found: bool) -> Edge:
            """The failure, led into a mode from which a test goes on to where the failure went."""
            found = Edge(failure.dst, machine.part, Role.TEST)
            responses = tuple((signal, found) for signal in ((TEST, FULL_TEST) if is_found else (FULL_TEST,)))
            condition = "failed unseen" if is_found else "failed past its tests"
            cause = machine[failure.dst].failure_mode
            history = working.history if cause is None else machine[failure.dst].history
            mode = Mode(condition, False, (), responses, history, is_hidden=True, failure_mode=cause)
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
        machine = attrs.evolve(machine, modes=(*modes, *hidden.values()), strike_coverage=coverage)
        return machine if self.value.duration is None else _with_outage(machine, self.value.duration)


def _with_outage(machine: Machine, duration: Law) -> Machine:
    """The same where each test takes a working copy out of service, with all its ages paused."""
    modes, outages = [], []
    for mode in machine.modes:
        if mode.works:
            done = Edge(mode.name, machine.part, Role.TEST, "back from test")
            work = Timer("testing", duration, (done,), noun="duration of a test of {}")
            outages.append(Mode("under test", False, (work,), history=mode.history))
            begins = Edge(outages[-1].name, machine.part, Role.TEST, renews=frozenset())
            mode = mode._replace(responses=(*mode.responses, (TEST, begins)))
        modes.append(mode)
    return machine.with_modes(modes + outages)
