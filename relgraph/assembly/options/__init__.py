"""The options of a component, one to a file, and the machine that they make together."""

import functools
import importlib
import pkgutil
from collections.abc import Iterator, Sequence

import attrs

from relgraph.assembly.machine import Machine
from relgraph.assembly.options.base import READERS, AnyOption
from relgraph.dsl.components import Component
from relgraph.laws import Law

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

# What every component has. Each of its other fields is an option.
_NO_OPTIONS = ("name", "life", "count")


def _defaults(component: Component) -> dict[str, object]:
    kind: type = type(component)
    return _defaults_of(kind)


@functools.cache
def _defaults_of(kind: type) -> dict[str, object]:
    """The default of each option's keyword, in the order of their stages."""
    defaults = {field.name: field.default for field in attrs.fields(kind) if field.name not in _NO_OPTIONS}
    if unread := [keyword for keyword in defaults if keyword not in READERS]:
        raise NotImplementedError(f"{kind.__name__} takes {unread[0]}=, but no Option says what that means.")
    return dict(sorted(defaults.items(), key=lambda entry: READERS[entry[0]][0].stage))


def _given(component: Component) -> Iterator[tuple[str, object, AnyOption | None]]:
    """Each keyword that has a value, with the value and the option, if any class reads such a value."""
    for keyword, default in _defaults(component).items():
        if (value := getattr(component, keyword)) is not default:
            readers = (reader for reader in READERS[keyword] if isinstance(value, reader.takes))
            yield keyword, value, next((reader(value, component) for reader in readers), None)


def options_of(component: Component) -> list[AnyOption]:
    """Those that it was given, in the order in which they add to its machine."""
    return [option for _, _, option in _given(component) if option]


def option_faults(component: Component) -> Iterator[str]:
    """What is wrong with each option by itself."""
    for keyword, value, option in _given(component):
        if option:
            yield from option.faults()
        else:
            examples = " or ".join(reader.example for reader in READERS[keyword])
            yield f"{keyword} is {value!r}. Write {keyword}={examples}."


def machine_of(component: Component, life: Law | None, dormant: Sequence[Law | None] = ()) -> Machine:
    """That of a sound component. `life` and `dormant` are as for `Machine.that_fails`."""
    machine = Machine.that_fails(component.name, life, dormant)
    for option in options_of(component):
        machine = option.extended(machine)
        stock, calendars = option.stock(), tuple(option.calendars())
        if stock or calendars:
            machine = attrs.evolve(
                machine, stock=stock or machine.stock, calendars=machine.calendars + calendars
            )
    return machine


def copies_differ(component: Component) -> bool:
    """Whether its copies are not all alike."""
    return component.count > 1 and any(option.copies_differ for option in options_of(component))


def single_copy(component: Component, copy: int = 0, with_capacity: bool = False) -> Component:
    """One copy as a component by itself. The blocks around it apply its capacity, unless it keeps that."""
    values = {option.keyword: option.for_copy(copy) for option in options_of(component)}
    return _changed(component, **values | {"count": 1} | ({} if with_capacity else {"capacity": None}))


def without(component: Component, option: AnyOption) -> Component:
    """The same with the default in place of an option."""
    return _changed(component, **{option.keyword: _defaults(component)[option.keyword]})


def _changed(component: Component, **values: object) -> Component:
    return attrs.evolve(component, **values)  # type: ignore[arg-type]
