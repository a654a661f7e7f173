"""The options of a component, one to a file, and the machine that they make together."""

import functools
import importlib
import pkgutil
from collections.abc import Iterator

import attrs

from relgraph.assembly.ageing import without_idle_ages
from relgraph.assembly.machine import Machine
from relgraph.assembly.options.base import READERS, AnyOption, Stage, read, unread
from relgraph.assembly.surroundings import Surroundings
from relgraph.dsl.components import Component

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

# What every component has. Each of its other fields is an option.
_NO_OPTIONS = ("name", "life", "count")
_ALONE = Surroundings()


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
            yield keyword, value, read(keyword, value, component)


def options_of(component: Component) -> list[AnyOption]:
    """Those that it was given, in the order in which they add to its machine."""
    return [option for _, _, option in _given(component) if option]


def all_options(component: Component) -> list[AnyOption]:
    """The same with those of its failure modes."""
    options = [each for option in options_of(component) for each in (option, *option.parts())]
    return sorted(options, key=lambda option: option.stage)


def option_faults(component: Component) -> Iterator[str]:
    """What is wrong with each option by itself."""
    for keyword, value, option in _given(component):
        yield from option.faults() if option else [unread(keyword, value)]


def machine_of(component: Component, surroundings: Surroundings = _ALONE) -> Machine:
    """That of a sound component."""
    machine = Machine.that_fails(component.name, component.life, surroundings.dormant)
    options = all_options(component)
    for option in (option for option in options if option.stage is Stage.MODES):
        machine = option.extended(machine)
    machine = surroundings.before_options(machine)
    for option in (option for option in options if option.stage is not Stage.MODES):
        machine = option.extended(machine)
        if stock := option.stock():
            machine = machine.with_stock(stock, option.concerns)
        if calendars := tuple(option.calendars()):
            machine = attrs.evolve(machine, calendars=machine.calendars + calendars)
    machine = surroundings.after_options(machine)
    return without_idle_ages(machine) if machine.has_ages else machine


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
