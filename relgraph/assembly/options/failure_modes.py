"""`modes=`: several ways to fail, which compete, and each of which keeps its own age."""

from collections import Counter
from collections.abc import Iterator

import attrs

from relgraph.assembly.machine import DOWN, Edge, Machine, Mode, Role, Timer, noun_for
from relgraph.assembly.options.base import AnyOption, Option, Stage, Wording, failure_modes, read, unread
from relgraph.assembly.runtime.tables import IN_SERVICE
from relgraph.dsl.components import lifetime_faults
from relgraph.dsl.failure_modes import FailureMode

# Each mode has a timer in the down mode of every other, so the tables grow as the square of their number.
_MOST_MODES = 200
# More names than this would dwarf a block in a diagram, so they are counted.
_MOST_DRAWN = 4
# The fields of a mode that are options, as they are of a component.
_KEYWORDS = [field.name for field in attrs.fields(FailureMode) if field.name not in ("name", "life")]


class FailureModes(Option[tuple[FailureMode, ...]]):
    """A life for each, and a mode in which the copy is down with it.

    A common cause, or a failure as a spare, is no mode's. It leads to the plain "down", and renews them all.
    """

    keyword, stage, column = "modes", Stage.MODES, "Life"

    def faults(self) -> Iterator[str]:
        example = "modes=[FailureMode('seal', life=...), ...]"
        if not self.value:
            yield f"modes is empty. Write {example}."
        if len(self.value) > _MOST_MODES:
            yield f"it has {len(self.value):,} modes, and {_MOST_MODES} are the most. Merge the rarest."
        for stranger in (mode for mode in self.value if not isinstance(mode, FailureMode)):
            yield f"modes has {stranger!r}. Write {example}."
        modes = failure_modes(self.component)
        for name, times in Counter(str(mode.name) for mode in modes).items():
            if times > 1:
                yield f"{times} of its failure modes are named {name!r}. Give each a name of its own."
        for mode in modes:
            yield from (f"FailureMode {mode.name!r}: {fault}" for fault in self._faults_of(mode))

    def _faults_of(self, mode: FailureMode) -> Iterator[str]:
        if not isinstance(mode.name, str) or not mode.name:
            yield "a name must be text and not empty, such as 'seal'."
        yield from (f"life: {fault}" for fault in lifetime_faults(mode.life))
        for keyword, value, option in self._given(mode):
            yield from option.faults() if option else [unread(keyword, value)]

    def _given(self, mode: FailureMode) -> Iterator[tuple[str, object, AnyOption | None]]:
        for keyword in _KEYWORDS:
            if (value := getattr(mode, keyword)) is not None:
                yield keyword, value, read(keyword, value, self.component, str(mode.name))

    def parts(self) -> Iterator[AnyOption]:
        for mode in failure_modes(self.component):
            yield from (option for _, _, option in self._given(mode) if option)

    def words(self, wording: Wording) -> str:
        return "; ".join(f"{mode.name}: {wording.law(mode.life)}" for mode in self.value)

    def caption(self, copy: int | None) -> str:
        names = [mode.name for mode in self.value]
        return f"modes: {', '.join(names)}" if len(names) <= _MOST_DRAWN else f"{len(names)} failure modes"

    def extended(self, machine: Machine) -> Machine:
        (working, down), lives, outages = machine.modes, [], []
        dormant = frozenset(timer.name for timer in working.timers)
        for declared in self.value:
            cause = declared.name
            outage = Mode(DOWN, False, history=f" ({cause})", failure_mode=cause)
            name, verb = "life" + outage.history, outage.worded("fails")
            fails = Edge(
                outage.name, machine.part, Role.FAILURE, verb, failure_mode=cause, renews=dormant | {name}
            )
            lives.append(Timer(name, declared.life, (fails,), IN_SERVICE, noun_for("life", cause)))
            outages.append(outage)
        modes = working._replace(timers=(*lives, *working.timers)), down, *outages
        return attrs.evolve(machine, modes=modes, is_renewed_by_repair=False)
