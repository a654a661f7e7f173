"""`age=`: how long a copy has run at time 0."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from relgraph._support.validation import is_number, number_faults
from relgraph.assembly.machine import Machine, Role
from relgraph.assembly.options.base import (
    AnyOption,
    Option,
    Stage,
    Wording,
    declared_lives,
    failure_modes,
    life_words,
)
from relgraph.dsl.components import is_count
from relgraph.errors import suggestion
from relgraph.laws.base import short

# As `Component` keeps it: for all, by copy, or by failure mode.
_Ages: TypeAlias = "float | tuple[_Ages, ...] | dict[str, _Ages]"


def _age(given: _Ages, copy: int, failure_mode: str | None) -> float:
    if isinstance(given, tuple):
        return _age(given[copy], copy, failure_mode)
    if isinstance(given, dict):
        return _age(given.get(failure_mode or "", 0.0), copy, failure_mode)
    return float(given)


class PresentAge(Option[_Ages]):
    """It adds no mode: the first lives and the first replacement age start at it."""

    keyword, stage = "age", Stage.AGE

    def faults(self) -> Iterator[str]:
        return self._faults_of(self.value, "age", ())

    def _faults_of(self, given: _Ages, name: str, within: tuple[type, ...]) -> Iterator[str]:
        count, modes = self.component.count, [str(mode.name) for mode in failure_modes(self.component)]
        if isinstance(given, within) or not isinstance(given, tuple | dict):
            yield from number_faults(name, given, "non-negative")
            return
        if isinstance(given, tuple) and is_count(count) and len(given) != count:
            by_mode = f" For the ages of modes, write age={{{modes[0]!r}: ...}}." if modes else ""
            yield f"{name} has {len(given)} entries, but count is {count}. Give one for each copy.{by_mode}"
        if isinstance(given, dict) and not modes:
            yield f"{name} is {given!r}, but it has no failure modes. Give a number, or one for each copy."
            return
        for key, inner in given.items() if isinstance(given, dict) else enumerate(given):
            if isinstance(given, dict) and key not in modes:
                yield f"{name} names {key!r}, which is none of its failure modes. {suggestion(key, modes)}"
            yield from self._faults_of(inner, f"{name}[{key!r}]", (*within, type(given)))

    def conflicts(self, options: Sequence[AnyOption]) -> Iterator[str]:
        if any(self.faults()) or not is_count(self.component.count):
            return
        for failure_mode, life in declared_lives(self.component):
            age = max(self._ages(str(failure_mode)))
            with np.errstate(all="ignore"):
                is_reached = life._log_sf(np.array([age]))[0] > -np.inf
            if age and not is_reached:
                yield (
                    f"age is {age:g}, but {life_words(failure_mode)}, {life!r}, does not last that long. "
                    "Give a smaller age, or a life that reaches it."
                )

    def words(self, wording: Wording) -> str:
        def written(given: _Ages) -> str:
            if isinstance(given, dict):
                return "(" + ", ".join(f"{name} {written(age)}" for name, age in given.items()) + ")"
            return ", ".join(map(written, given)) if isinstance(given, tuple) else wording.time(given)

        return f"present {'age' if is_number(self.value) else 'ages'} {written(self.value)}"

    def _ages(self, failure_mode: str | None) -> tuple[float, ...]:
        """One for each copy, or just one if they are all the same."""
        inner = self.value.values() if isinstance(self.value, dict) else [self.value]
        copies = max((len(given) for given in inner if isinstance(given, tuple)), default=1)
        ages = tuple(_age(self.value, copy, failure_mode) for copy in range(copies))
        return ages if len(set(ages)) > 1 else ages[:1]

    @property
    def copies_differ(self) -> bool:
        is_idle = self.component.maintenance is None
        lives = declared_lives(self.component)
        return any(len(self._ages(cause)) > 1 and not (is_idle and life._rate()) for cause, life in lives)

    def for_copy(self, copy: int) -> _Ages:
        if self.component.modes is None:
            return _age(self.value, copy, None)
        return {mode.name: _age(self.value, copy, mode.name) for mode in self.component.modes}

    def caption(self, copy: int | None) -> str:
        copies = range(int(self.component.count)) if copy is None else [copy]
        modes = [mode for mode, _ in declared_lives(self.component)]
        ages = [_age(self.value, number, mode) for number in copies for mode in modes]
        span = " to ".join(dict.fromkeys(map(short, (min(ages), max(ages)))))
        return f"age {span}" if any(ages) else ""

    def extended(self, machine: Machine) -> Machine:
        by_life = np.broadcast_arrays(
            (0.0,), *(self._ages(cause) for cause, _ in declared_lives(self.component))
        )
        greatest = tuple(np.max(by_life, axis=0).tolist())
        ages = [(timer.name, self._ages(timer.edges[0].failure_mode)) for timer in machine.lives]
        ages += [
            (timer.name, greatest) for timer in machine.modes[0].timers if timer.role is Role.PLANNED_STOP
        ]
        return attrs.evolve(machine, ages=tuple(ages))
