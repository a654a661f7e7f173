"""Readable names for the states of an assembly, such as "A, 2 x pump down; waiting: pump"."""

import itertools
import re
from collections.abc import Iterable, Iterator

from relgraph.assembly.machine import Role
from relgraph.assembly.states.vectorised.layout import Layout
from relgraph.assembly.states.vectorised.numbering import HashIndex, MixedRadixIndex
from relgraph.dsl.components import components_of

# Names are mostly read in order, so rows are decoded in batches.
_ROWS_AT_ONCE = 1024
# A name that could be mistaken for the wording around it is quoted, so that no two states read alike.
_MISLEADING = re.compile(r"""[,;:+'"]|^\d+ x """)
_TIMERS = {Role.FAILURE: "life", Role.REPAIR: "repair", Role.DORMANT_FAILURE: "dormant"}


class StateNames:
    """Called with a state's number, it gives the name. Parts in their usual condition are not mentioned."""

    def __init__(self, layout: Layout, states: MixedRadixIndex | HashIndex) -> None:
        self._layout, self._states = layout, states
        self._names = [repr(name) if _MISLEADING.search(name) else name for name in layout.names]
        self._batch: tuple[int, list[list[int]], list[list[list[bool]]]] = (-1, [], [])

    def __call__(self, state: int) -> str:
        layout, (batch, place) = self._layout, divmod(state, _ROWS_AT_ONCE)
        held = self._batch
        if held[0] != batch:
            rows = self._states.rows(batch * _ROWS_AT_ONCE, (batch + 1) * _ROWS_AT_ONCE)
            able = [[layout.part_works(part, rows).tolist() for part in s.parts] for s in layout.standbys]
            held = self._batch = (batch, rows.tolist(), able)
        row = held[1][place]
        failed = self._listed(enumerate(row[layout.failed]))
        clauses = [f"{failed} down" if failed else "all working"]
        if layout.width > len(self._names):
            first_able = [next((p for p, part in enumerate(s) if part[place]), len(s)) for s in held[2]]
            clauses += [*self._service(row, first_able), *self._waiting(row), *self._timers(row)]
        return "; ".join(clauses)

    def _listed(self, copies: Iterable[tuple[int, int]]) -> str:
        several = self._layout.components
        return ", ".join(
            [f"{n} x {self._names[c]}" if several[c].count > 1 else self._names[c] for c, n in copies if n]
        )

    def _service(self, row: list[int], first_able: list[int]) -> Iterator[str]:
        layout = self._layout
        for s, (standby, serving) in enumerate(zip(layout.standbys, row[layout.serving], strict=True)):
            if serving == first_able[s]:
                continue
            if serving == len(standby.parts):
                yield f"switch-over{f' {s + 1}' if len(layout.standbys) > 1 else ''} failed"
            else:
                inside = components_of(standby.parts[serving])
                yield f"{'+'.join(self._names[layout.number[c]] for c in inside)} in service"

    def _waiting(self, row: list[int]) -> Iterator[str]:
        layout = self._layout
        if layout.discipline == "fifo":
            waiting = [(c - 1, len(list(run))) for c, run in itertools.groupby(row[layout.queue]) if c]
        else:
            busy = zip(layout.repaired.tolist(), row[layout.busy], strict=False)
            waiting = [(c, row[c] - in_repair) for c, in_repair in busy]
        if text := self._listed(waiting):
            yield f"waiting: {text}"

    def _timers(self, row: list[int]) -> Iterator[str]:
        for activity, columns in self._layout.slots.items():
            running = [slot + 1 for slot, runs in enumerate(row[columns]) if runs]
            if running and running[-1] > len(running):
                what = "outer " * activity.depth + _TIMERS[activity.role]
                yield f"{what} timer {'+'.join(map(str, running))} of {self._names[activity.subject]}"
