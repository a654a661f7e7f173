"""What proof tests and block replacement share: dates that recur, from a first one or in turns."""

from typing import TypeVar

import attrs

from relgraph._support.validation import number_faults
from relgraph.assembly.machine import Calendar, Role
from relgraph.assembly.options.base import Option, Wording
from relgraph.dsl.policies import BlockReplacement, ProofTest

_Plan = TypeVar("_Plan", ProofTest, BlockReplacement)


class OnDates(Option[_Plan]):
    """An option whose value has `every`, `first` and `staggered`."""

    def usual_dates(self) -> Calendar:
        """The calendar that those three describe."""
        raise NotImplementedError

    def _calendar(self, name: str, verb: str, role: Role, signal: int, cost: float = 0.0) -> Calendar:
        plan = self.value
        first = plan.every if plan.first is None else plan.first
        return Calendar(name, verb, role, signal, plan.every, first, plan.staggered, cost)

    def _date_faults(self, events: str) -> list[str]:
        plan = self.value
        faults = number_faults("every", plan.every, "positive")
        if plan.first is not None:
            faults += number_faults("first", plan.first, "non-negative")
        if plan.staggered not in (True, False):
            faults.append(f"staggered is {plan.staggered!r}. It must be True or False.")
        elif plan.staggered and plan.first is not None:
            faults.append(f"first and staggered both say when the first {events} are. Give only one of them.")
        return faults

    def _date_words(self, wording: Wording) -> str:
        plan = self.value
        first = "" if plan.first is None else f", first at {wording.time(plan.first)}"
        return f"every {wording.time(plan.every)}{first}{', staggered' if plan.staggered else ''}"

    @property
    def copies_differ(self) -> bool:
        return self.value.staggered

    def for_copy(self, copy: int) -> _Plan:
        if not self.value.staggered:
            return self.value
        first = self.usual_dates().first_date(copy, int(self.component.count))
        return attrs.evolve(self.value, staggered=False, first=first)
