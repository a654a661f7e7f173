"""`renewal=Kijima(...)` and `MinimalRepair()`: a repair leaves a copy with a virtual age (Kijima, 1989)."""

from collections.abc import Iterator, Sequence

import attrs

from relgraph._support.validation import is_number, is_whole, number_faults
from relgraph.assembly.machine import Machine, Wear
from relgraph.assembly.options.base import AnyOption, Option, Stage, Wording, declared_lives, life_words
from relgraph.dsl.imperfect_repair import Kijima, MinimalRepair
from relgraph.dsl.policies import AgeReplacement


def _has_an_age(given: object) -> bool:
    """Whether `Component.age` has an entry above 0."""
    if isinstance(given, dict | tuple):
        return any(map(_has_an_age, given.values() if isinstance(given, dict) else given))
    return is_number(given) and given != 0


class VirtualAge(Option[Kijima | MinimalRepair]):
    """It adds no mode: each failure says at what age the life starts again."""

    keyword, stage = "renewal", Stage.WEAR
    takes, example = (Kijima, MinimalRepair), "Kijima(q) or MinimalRepair()"
    use_of_repair = "makes repairs imperfect"

    def faults(self) -> list[str]:
        if not isinstance(rule := self.value, Kijima):
            return []
        faults = number_faults("q", rule.q, "probability")
        if not is_whole(rule.type) or rule.type not in (1, 2):
            faults.append(f"type is {rule.type!r}. It must be 1 or 2.")
        return self._named(faults)

    @property
    def _wear(self) -> Wear | None:
        if not isinstance(rule := self.value, Kijima):
            return Wear(1.0, 1.0)
        q = min(float(rule.q), 1.0)
        # With q = 0 type 1 adds nothing, but it keeps a present age.
        keeps_wear = q > 0 or (rule.type == 1 and _has_an_age(self.component.age))
        return Wear(1.0 if rule.type == 1 else q, q) if keeps_wear else None

    def conflicts(self, options: Sequence[AnyOption]) -> Iterator[str]:
        yield from super().conflicts(options)
        if self.faults() or not self._wear or self._wear.of_age < 1:
            return
        policy = self.component.maintenance
        due = policy.age if isinstance(policy, AgeReplacement) and is_number(policy.age) else float("inf")
        for failure_mode, life in declared_lives(self.component):
            if 0 < life._end() <= due and life._end() < float("inf"):
                yield (
                    f"{life_words(failure_mode)} ends by {life._end():g}, and its repairs take it ever "
                    "nearer to that age, where it fails without end. Give a life with no latest time, such "
                    "as a Weibull, or an AgeReplacement before that age."
                )

    def words(self, wording: Wording) -> str:
        if not isinstance(rule := self.value, Kijima):
            return "minimal repair, which leaves it as old as it was"
        what = "the wear since the last repair" if rule.type == 1 else "all its wear"
        return f"a repair leaves {wording.percent(rule.q)} of {what} (Kijima type {rule.type})"

    def caption(self, copy: int | None) -> str:
        rule = self.value
        return f"Kijima {rule.type}, q = {rule.q:.4g}" if isinstance(rule, Kijima) else "minimal repair"

    def extended(self, machine: Machine) -> Machine:
        wear = self._wear
        worn = machine.with_edges(lambda edge: edge._replace(wear=wear) if edge.role.is_failure else edge)
        return attrs.evolve(worn, is_renewed_by_repair=False)
