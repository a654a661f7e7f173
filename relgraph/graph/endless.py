"""A proof that rules lead to more states than a limit, which does not visit them.

Rules that never end mostly add to a count. Suppose that the way to the latest state has just repeated a few
moves, a *round*, each time adding the same to the whole numbers in the state. The round is then run again,
with each such number replaced by the range of values that it would take up to the limit. The attempt is given
up if a comparison would differ between rounds, or if a range cannot follow what the rules do with it. So
rules that do end are never refused.
"""

import contextlib
import dataclasses
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn, TypeAlias

from relgraph.dsl.declarations import Transition
from relgraph.laws import Exponential, Law

# The user's rule, whose states may be of any type.
Moves: TypeAlias = Callable[[Any], Iterable[Transition]]

# The most moves in a round that are looked for.
LONGEST_ROUND = 12
# A state with more moves than this is left to the plain walk.
_MOST_MOVES = 1000


class _Undecided(BaseException):
    """The rounds may differ. It is no `Exception`, so that a rule's own handlers let it through."""


def _undecided(*_: object) -> NoReturn:
    raise _Undecided


class _Range:
    """A number between `first` and `last`. If it `is_evenly_spaced`, each round adds the same to it."""

    def __init__(self, first: float, last: float, is_evenly_spaced: bool = True) -> None:
        self.first, self.last = first, last
        self.is_evenly_spaced = is_evenly_spaced and type(first) is type(last) is int

    def _combined(
        self, other: object, operation: Callable[[float, float], float], is_linear: bool
    ) -> "_Range":
        if type(other) is int or type(other) is bool or type(other) is float:
            # Multiplying by 1 turns a bool into an int.
            other = _Range(other * 1, other * 1)
        if type(other) is not _Range:
            raise _Undecided
        if operation is operator.truediv and other.first * other.last <= 0:
            raise _Undecided
        is_linear = is_linear or (operation is operator.mul and other.first == other.last)
        if self.is_evenly_spaced and other.is_evenly_spaced and is_linear:
            return _Range(operation(self.first, other.first), operation(self.last, other.last))
        corners = [operation(a, b) for a in (self.first, self.last) for b in (other.first, other.last)]
        if any(map(math.isnan, corners)):
            raise _Undecided
        return _Range(min(corners), max(corners), is_evenly_spaced=False)

    def __add__(self, other: object) -> "_Range":
        return self._combined(other, operator.add, True)

    def __sub__(self, other: object) -> "_Range":
        return self._combined(other, operator.sub, True)

    def __mul__(self, other: object) -> "_Range":
        return self._combined(other, operator.mul, False)

    def __truediv__(self, other: object) -> "_Range":
        return self._combined(other, operator.truediv, False)

    def __rsub__(self, other: object) -> "_Range":
        return _Range(0, 0).__add__(other).__sub__(self)

    def __rtruediv__(self, other: object) -> "_Range":
        return _Range(0, 0).__add__(other).__truediv__(self)

    def _sign(self, other: object) -> int:
        """The sign of the difference from `other`, which must be the same in every round."""
        gap: _Range = self - other
        first, last = ((end > 0) - (end < 0) for end in (gap.first, gap.last))
        if first != last:
            raise _Undecided
        return first

    def __eq__(self, other: object) -> bool:
        return other is not None and type(other) is not str and self._sign(other) == 0

    def __lt__(self, other: object) -> bool:
        return self._sign(other) < 0

    def __le__(self, other: object) -> bool:
        return self._sign(other) <= 0

    def __gt__(self, other: object) -> bool:
        return self._sign(other) > 0

    def __ge__(self, other: object) -> bool:
        return self._sign(other) >= 0

    def __bool__(self) -> bool:
        return self._sign(0) != 0

    __radd__, __rmul__ = __add__, __mul__
    # The results of these could differ between rounds without any comparison showing it.
    __hash__ = __repr__ = __index__ = __mod__ = __floordiv__ = __pow__ = __rpow__ = _undecided

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What `isinstance` sees, so that a rule takes the same branch as for the numbers themselves."""
        return type(self.first)


def repeating_round(way: Sequence[object], moves: Moves, limit: int) -> tuple[object, object] | None:
    """A state and the one a round later, if `moves` repeat that round over `limit` times; or else None.

    `way` has the last states on a way from the start, each of which leads to the next.
    """
    for length in range(1, (len(way) - 1) // 2 + 1):
        earlier, later = way[-2 * length - 1 : -length], way[-length - 1 :]
        # The rules may do anything at all with a stand-in, and then nothing is proved.
        with contextlib.suppress(_Undecided, Exception):
            states = [_in_all_rounds(a, b, 1, limit) for a, b in zip(earlier, later, strict=True)]
            again = _in_all_rounds(earlier[0], later[0], 2, limit)
            if _is_same(again, states[-1]) and all(map(_leads, states, states[1:], [moves] * length)):
                return later[0], later[-1]
    return None


def _parts(state: object) -> tuple[object, ...] | None:
    if dataclasses.is_dataclass(state) and not isinstance(state, type):
        return tuple(getattr(state, field.name) for field in dataclasses.fields(state) if field.compare)
    return tuple(state) if isinstance(state, tuple) else None


def _in_all_rounds(before: object, after: object, first: int, count: int) -> object:
    """The state `first` rounds after `before`, and `count` more, where one round leads to `after`."""
    if before == after:
        return after
    if type(before) is type(after) is int:
        return _Range(before + first * (after - before), before + (first + count) * (after - before))
    old, new = _parts(before), _parts(after)
    if type(before) is not type(after) or old is None or new is None:
        raise _Undecided
    parts = [_in_all_rounds(a, b, first, count) for a, b in zip(old, new, strict=True)]
    return tuple(parts) if type(after) is tuple else type(after)(*parts)


def _is_same(one: object, other: object) -> bool:
    """Whether two states are equal in every round."""
    if type(one) is not type(other):
        return False
    if type(one) is _Range and type(other) is _Range:
        return (
            one.is_evenly_spaced
            and other.is_evenly_spaced
            and (one.first, one.last) == (other.first, other.last)
        )
    parts, other_parts = _parts(one), _parts(other)
    if parts is None or other_parts is None:
        return bool(one == other)
    return len(parts) == len(other_parts) and all(map(_is_same, parts, other_parts))


def _leads(state: object, target: object, moves: Moves) -> bool:
    """Whether some move that can happen leads from `state` to `target` in every round."""
    given = moves(state)
    for _, move in zip(range(_MOST_MOVES), [given] if isinstance(given, Transition) else given, strict=False):
        if _is_same(move.dst, target) and (move.p is None or move.p > 0):
            return bool(move.law.rate > 0 if type(move.law) is Exponential else isinstance(move.law, Law))
    return False
