"""States, transitions and renewal rules.

Declarations only record what was written. `compile` checks them, so that it can list every fault at once.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import attrs

from relgraph._support.spellings import explained
from relgraph.laws import as_law


class _NamedByAttribute:
    name: str | None

    def __set_name__(self, owner: type, name: str) -> None:
        if self.name is None:
            object.__setattr__(self, "name", name)


@explained
@attrs.frozen(eq=False)
class State(_NamedByAttribute):
    """A state of a system.

    Parameters
    ----------
    name
        In a class body it defaults to the attribute's name.
    up
        Whether the system works in this state.
    initial
        Whether the system starts here, or the chance that it does. With none marked, the first starts.
    cost
        Cost per unit of time spent here.
    """

    name: str | None = None
    up: bool = attrs.field(kw_only=True)
    initial: bool | float = attrs.field(default=False, kw_only=True)
    cost: float = attrs.field(default=0, kw_only=True)


def _own_copy(dst: Any) -> Any:
    # Rules make millions of transitions, and the first test is far quicker than the second.
    return MappingProxyType(dict(dst)) if hasattr(dst, "keys") and isinstance(dst, Mapping) else dst


@explained
@attrs.frozen(eq=False)
class Transition(_NamedByAttribute):
    """A jump from `src` to `dst` after a time drawn from `law`.

    Parameters
    ----------
    src, dst
        A `State` or its name. `dst` may map several states to their shares of one timer; a share is a
        number, or a function of the time that the timer took.
    p
        Without `p`, the transitions of a state race and the earliest fires. With `p` on each of them,
        the next state is drawn first and the time after.
    clock
        Names the timer. It keeps its age across a jump when both states have it and it did not fire.
    cost
        Cost per firing.
    name
        In a class body it defaults to the attribute's name, and elsewhere to "src->dst".
    """

    src: Any
    dst: Any = attrs.field(converter=_own_copy)
    law: Any = attrs.field(converter=as_law)
    p: float | None = attrs.field(default=None, kw_only=True)
    clock: str | None = attrs.field(default=None, kw_only=True)
    cost: float = attrs.field(default=0, kw_only=True)
    name: str | None = attrs.field(default=None, kw_only=True)

    def __reduce__(self) -> tuple[Any, ...]:
        # A read-only mapping cannot be pickled.
        dst = dict(self.dst) if isinstance(self.dst, Mapping) else self.dst
        return _rebuild_transition, (self.src, dst, self.law, self.p, self.clock, self.cost, self.name)


def _rebuild_transition(src: Any, dst: Any, law: Any, p: Any, clock: Any, cost: Any, name: Any) -> Transition:
    return Transition(src, dst, law, p=p, clock=clock, cost=cost, name=name)


def _several(transitions: Any) -> tuple[Any, ...]:
    return tuple(transitions) if isinstance(transitions, list | tuple | set | frozenset) else (transitions,)


@explained
@attrs.frozen(eq=False)
class GeometricRenewal:
    """Unrolls a system into generations 0 to `N`, each repair leading to the next.

    Parameters
    ----------
    a, b
        In generation i, times that leave an up state are divided by a ** i, and those that leave a down
        state by b ** i.
    N
        The number of repairs. The failure after them replaces the unit.
    external
        Transitions, or their names, that do not age.
    replacements
        Transitions, or their names, that replace the unit in every generation.
    replacement_time
        A law for the time spent in the down state `replacing`. Without one, a replacement is instant
        and is no failure.
    replacement_cost
        Added to the cost of each transition that replaces the unit.
    """

    a: float
    b: float
    N: int
    external: tuple[Transition | str, ...] = attrs.field(default=(), kw_only=True, converter=_several)
    replacements: tuple[Transition | str, ...] = attrs.field(default=(), kw_only=True, converter=_several)
    replacement_time: Any = attrs.field(default=None, kw_only=True, converter=as_law)
    replacement_cost: float = attrs.field(default=0, kw_only=True)
