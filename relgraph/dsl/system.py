"""`System`, which gathers declarations from a class body or a call."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import attrs

from relgraph._support.spellings import explained
from relgraph.dsl.declarations import GeometricRenewal, NamedDeclaration, State, Transition
from relgraph.dsl.flattening import flat

_DECLARATIONS = (State, Transition, GeometricRenewal)
# A type checker takes a list of states and transitions for a list of their base class.
Declarations: TypeAlias = "NamedDeclaration | GeometricRenewal | Iterable[Declarations]"


@explained
class System:
    """A repairable system: states, transitions, and at most one `GeometricRenewal`.

    Call it with declarations, or subclass it with declarations as attributes. A further subclass may add
    some, override some, or remove one by setting it to None. It has no public attribute, so a state may have
    any name.

    Parameters
    ----------
    *declarations
        States, transitions and a renewal rule, or lists of them. A state that a transition mentions need not
        be listed.
    name, time_unit
        Labels for results and diagrams. A subclass takes them as class keywords.

    Examples
    --------
    >>> import relgraph as rg
    >>> class Pump(rg.System, time_unit="h"):
    ...     running = rg.State(up=True)
    ...     failed = rg.State(up=False)
    ...     failure = rg.Transition(running, failed, rg.Exponential(mean=90))
    ...     repair = rg.Transition(failed, running, rg.Uniform(5, 15))
    >>> round(rg.compile(Pump).availability(), 6)  # 90 / (90 + 10)
    0.9
    """

    _system_name: str | None = None
    _system_time_unit: str | None = None
    _system_arguments: tuple[object, ...] = ()

    @explained
    def __init_subclass__(cls, *, name: str | None = None, time_unit: str | None = None) -> None:
        cls._system_name = name or cls.__name__
        cls._system_time_unit = time_unit or cls._system_time_unit

    def __init__(
        self, *declarations: Declarations, name: str | None = None, time_unit: str | None = None
    ) -> None:
        vars(self).update(
            _system_arguments=flat(declarations),
            _system_name=name or self._system_name,
            _system_time_unit=time_unit or self._system_time_unit,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise attrs.exceptions.FrozenInstanceError

    def __repr__(self) -> str:
        count = len(contents(self).declarations)
        return f"<System {self._system_name or 'without a name'}: {count} declarations>"


@attrs.frozen
class Contents:
    """What a system declares. `overridden` maps a base class's declaration to what took its place."""

    name: str | None
    time_unit: str | None
    declarations: tuple[object, ...]
    overridden: dict[object, object]


def contents(system: System | type[System]) -> Contents:
    """Gather the declarations of a class or an instance, in the order written."""
    cls = system if isinstance(system, type) else type(system)
    attributes: dict[str, object] = {}
    hidden = []
    for base in reversed(cls.__mro__):
        for name, value in vars(base).items():
            if not name.startswith(("__", "_system_")):
                if isinstance(attributes.get(name), _DECLARATIONS):
                    hidden.append((name, attributes[name]))
                attributes[name] = value
    # Class bodies also hold constants and helpers, which are passed over.
    kept = (value for value in attributes.values() if isinstance(value, (*_DECLARATIONS, list, tuple)))
    in_body = [item for item in flat(kept) if isinstance(item, _DECLARATIONS)]
    return Contents(
        name=system._system_name,
        time_unit=system._system_time_unit,
        declarations=tuple({id(item): item for item in (*in_body, *system._system_arguments)}.values()),
        overridden={old: attributes[name] for name, old in hidden if attributes[name] is not old},
    )
