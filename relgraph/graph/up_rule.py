"""Call a user's `up(working)` on many states, whether it was written for numbers or for arrays."""

import contextlib
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph.dsl.components import Component
from relgraph.errors import ModelError, suggestion
from relgraph.graph.counts import Counts, Unbracketed, with_counts

UpRule: TypeAlias = Callable[[Mapping[str, Any]], Any]

# A rule's answers on arrays are compared with its answers on this many single states.
_SPOT_CHECKS = 64


class Working(Mapping[str, object]):
    """How many copies of each component work. An unknown name reads as the first, and goes in `unknown`."""

    def __init__(
        self, columns: Mapping[str, int], value_of: Callable[[int], object], unknown: list[object]
    ) -> None:
        self._columns, self._value_of, self._unknown = columns, value_of, unknown

    def __getitem__(self, key: str | Component) -> object:
        name = key.name if isinstance(key, Component) else key
        if name not in self._columns and name not in self._unknown:
            self._unknown.append(name)
        return self._value_of(self._columns.get(name, 0))

    def __contains__(self, key: object) -> bool:
        return (key.name if isinstance(key, Component) else key) in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def is_verdict(value: object) -> bool:
    """Whether a value says up or down. A count does, since `a and b` gives one."""
    if type(value) is bool or type(value) is int:
        return bool(value >= 0)
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Integral):
        return int(value) >= 0
    return isinstance(value, float) and value in (0, 1)


def evaluate_up(rule: UpRule, names: Sequence[str], working: Ints) -> Bools:
    """Whether the system is up, for each row of `working`, which has a column for each name."""
    caller = _Caller(rule, names)
    up, faults = None, []
    try:
        up = caller.on_arrays(working)
        if up is None:
            up = np.array([caller.on_numbers(row.tolist()) for row in working], dtype=bool)
    except ModelError as error:
        faults = list(error.faults)
    except Unbracketed:
        faults = [
            "up compares the result of &, | or ^ with a constant. Python reads a >= 2 & b >= 1 as "
            "a >= (2 & b) >= 1: write (a >= 2) & (b >= 1). To ask whether a count is odd, write a % 2 == 1."
        ]
    unknown = [
        f"up asks for working[{name!r}], but there is no such component. {suggestion(name, names)}"
        for name in caller.unknown
    ]
    if unknown or up is None:
        raise ModelError(unknown + faults)
    return up


class _Caller:
    def __init__(self, rule: UpRule, names: Sequence[str]) -> None:
        self.rule, self.names = rule, names
        self.columns = {name: column for column, name in enumerate(names)}
        self.unknown: list[object] = []

    def on_numbers(self, row: list[int]) -> bool:
        try:
            value = self._value(row)
        except Unbracketed:
            raise
        except Exception as error:
            outcome = f"raised {error!r}"
        else:
            if is_verdict(value):
                return bool(value)
            outcome = f"gave {value!r}"
        raise ModelError(
            f"up {outcome} for working = {dict(zip(self.names, row, strict=True))}. It must take that "
            "mapping and return True or False."
        )

    def _value(self, row: list[int]) -> object:
        return with_counts(
            lambda make: self.rule(Working(self.columns, lambda c: make(row[c]), self.unknown))
        )

    def on_arrays(self, working: Ints) -> Bools | None:
        """None if the rule does not take arrays, or means something else by them."""

        def column(index: int) -> Counts:
            return working[:, index].astype(np.int64).view(Counts)

        try:
            with np.errstate(all="raise"):
                values = np.asarray(self.rule(Working(self.columns, column, self.unknown)))
        except Exception:
            return None
        if values.shape != (len(working),):
            return None
        if values.dtype != bool and not (
            values.dtype.kind in "iuf" and all(map(is_verdict, np.unique(values)))
        ):
            return None
        up = values.astype(bool)
        for row in np.unique(np.linspace(0, len(up) - 1, _SPOT_CHECKS).astype(int)):
            # A rule that only takes arrays has nothing to be checked against.
            with contextlib.suppress(ModelError):
                if self.on_numbers(working[row].tolist()) != up[row]:
                    return None
        return up
