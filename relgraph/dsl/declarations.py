"""States, transitions and renewal rules.

Declarations only record what was written. `compile` checks them, so that it can list every mistake at once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from types import MappingProxyType
from typing import Any, TypeAlias

import attrs

from relgraph._support.spellings import explained
from relgraph.laws import Exponential, Law, LawLike
from relgraph.laws.foreign import as_law, optional_law_field

# The probability of one outcome of a timer: a number, or a function of the time that the timer took.
Share: TypeAlias = float | Callable[[Any], Any]
# `dict` is named too because mypy takes Mapping for Hashable, and would then infer no type for a literal.
Outcomes: TypeAlias = Mapping[Any, Share] | dict[Any, Share]


class NamedDeclaration:
    """A declaration that takes the name of the class attribute to which it is assigned."""

    name: str | None

    def __set_name__(self, owner: type, name: str) -> None:
        if self.name is None:
            object.__setattr__(self, "name", name)


def _clock_names(given: str | Sequence[str] | Set[str]) -> tuple[str, ...]:
    return tuple(given) if isinstance(given, list | tuple | set | frozenset) else (given,)  # type: ignore[return-value]


@explained
@attrs.frozen(eq=False)
class State(NamedDeclaration):
    """A state of a system.

    Parameters
    ----------
    name
        In a class body it defaults to the attribute's name.
    up
        Whether the system works in this state.
    initial
        Whether the system starts here, or the probability that it does. With none marked, it starts in the
        first state.
    cost
        The cost per unit of time spent here.
    pauses
        The names of clocks that keep their age here and do not run.
    capacity
        The output in this state. A down state has none.

    Examples
    --------
    >>> import relgraph as rg
    >>> on, off = rg.State("on", up=True), rg.State("off", up=False, cost=200)
    >>> failure = rg.Transition(on, off, rg.Exponential(mean=90))
    >>> repair = rg.Transition(off, on, rg.Deterministic(10))
    >>> round(rg.compile(rg.System(failure, repair)).cost_rate(), 6)  # Off 10% of the time.
    20.0
    """

    name: str | None = None
    up: bool = attrs.field(kw_only=True)
    initial: bool | float = attrs.field(default=False, kw_only=True)
    cost: float = attrs.field(default=0, kw_only=True)
    pauses: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=_clock_names)
    capacity: float | None = attrs.field(default=None, kw_only=True)


@explained
@attrs.frozen(eq=False, init=False, slots=False)
class Transition(NamedDeclaration):
    """A jump from `src` to `dst` after a random time.

    Parameters
    ----------
    src, dst
        A `State` or its name; in `explore`, any hashable value. `dst` may map several states to their shares
        of one timer. A share is the probability of that outcome: a number, or a function of the time that the
        timer took.
    law
        The distribution of the time: a `Law`, or a continuous distribution of `scipy.stats`.
    p
        Without `p`, the transitions of a state race and the earliest fires. With `p` on each of them, the
        next state is drawn first, with these probabilities, and the time after.
    clock
        Names the timer. It keeps its age across a jump when both states have it and it did not fire.
    cost
        The cost per firing.
    name
        In a class body it defaults to the attribute's name, and elsewhere to "src->dst".

    Examples
    --------
    >>> import relgraph as rg
    >>> on, off = rg.State("on", up=True), rg.State("off", up=False)
    >>> causes = [rg.Exponential(mean=1), rg.Exponential(mean=9)]
    >>> race = rg.System([rg.Transition(on, off, law) for law in causes])
    >>> round(rg.compile(race).mttf(), 6)  # 1 / (1 + 1 / 9)
    0.9
    >>> branch = rg.System([rg.Transition(on, off, law, p=0.5) for law in causes])
    >>> round(rg.compile(branch).mttf(), 6)  # (1 + 9) / 2
    5.0
    """

    src: Hashable
    dst: Any  # a state or `Outcomes`, which `explore` tells apart by their exact type
    law: Law
    p: float | None
    clock: str | None
    cost: float
    name: str | None

    def __init__(
        self,
        src: Hashable,
        dst: Hashable | Outcomes,
        law: LawLike,
        *,
        p: float | None = None,
        clock: str | None = None,
        cost: float = 0,
        name: str | None = None,
    ) -> None:
        # `explore` makes millions of transitions, so the slow tests against abstract classes come second.
        fields = self.__dict__
        fields["src"] = src
        fields["dst"] = (
            MappingProxyType(dict(dst)) if hasattr(dst, "keys") and isinstance(dst, Mapping) else dst
        )
        fields["law"] = law if type(law) is Exponential else as_law(law)
        fields["p"], fields["clock"], fields["cost"] = p, clock, cost
        fields["name"] = name

    def __reduce__(self) -> tuple[Callable[..., Transition], tuple[object, ...]]:
        # A read-only mapping cannot be pickled.
        dst = dict(self.dst) if isinstance(self.dst, Mapping) else self.dst
        return _rebuild_transition, (self.src, dst, self.law, self.p, self.clock, self.cost, self.name)


def _rebuild_transition(
    src: Hashable,
    dst: Hashable | Outcomes,
    law: Law,
    p: float | None,
    clock: str | None,
    cost: float,
    name: str | None,
) -> Transition:
    return Transition(src, dst, law, p=p, clock=clock, cost=cost, name=name)


Transitions: TypeAlias = Transition | str | Sequence[Transition | str] | Set[Transition | str]


def _several(transitions: Transitions) -> tuple[object, ...]:
    return tuple(transitions) if isinstance(transitions, list | tuple | set | frozenset) else (transitions,)


@explained
@attrs.frozen(eq=False)
class GeometricRenewal:
    """Imperfect repair: unrolls a `System` into generations 0 to `N`, each repair leading to the next.

    Parameters
    ----------
    a, b
        In generation i, times that leave an up state are divided by ``a ** i``, and those that leave a down
        state by ``b ** i``. So with a > 1 lives shorten, and with b < 1 repairs lengthen.
    N
        The number of repairs. The failure after them replaces the unit.
    external
        Transitions, or their names, that do not age.
    replacements
        Transitions, or their names, that replace the unit in every generation.
    replacement_time
        The distribution of the time spent in the down state "replacing". Without one, a replacement is
        instant and does not count as a failure.
    replacement_cost
        Added to the cost of each transition that replaces the unit.

    References
    ----------
    .. [1] J. Zhang, M. Fouladirad and N. Limnios, "A Semi-Markov Model with Geometric Renewal Processes".

    Examples
    --------
    >>> import relgraph as rg
    >>> on, off = rg.State("on", up=True), rg.State("off", up=False)
    >>> failure = rg.Transition(on, off, rg.Exponential(mean=60))
    >>> repair = rg.Transition(off, on, rg.Exponential(mean=10))
    >>> model = rg.compile(rg.System(failure, repair, rg.GeometricRenewal(a=2, b=1, N=1)))
    >>> model.states
    ('on[0]', 'off[0]', 'on[1]')
    >>> round(model.availability(), 6)  # (60 + 30) / (60 + 10 + 30)
    0.9
    """

    a: float
    b: float
    N: int
    external: tuple[Transition | str, ...] = attrs.field(default=(), kw_only=True, converter=_several)
    replacements: tuple[Transition | str, ...] = attrs.field(default=(), kw_only=True, converter=_several)
    replacement_time: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    replacement_cost: float = attrs.field(default=0, kw_only=True)
