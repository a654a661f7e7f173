"""An assembly as factors in series that run independently until the system first fails."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from relgraph.assembly.layout import Layout
from relgraph.dsl.components import Assembly, Block, Component, Standby, components_of, needed_by, width_of


class Factors(NamedTuple):
    """`single` components fail the system as soon as any copy fails. The `others` are assemblies."""

    single: list[Component]
    others: list[Assembly]


def factors_of(layout: Layout) -> Factors | None:
    """None if a rule says when the system is up.

    A single component needs no crew before the system has failed. So crews tie together only the factors
    that go on working during a repair, as common causes do those that they strike.
    """
    assembly = layout.assembly
    if assembly.up is not None:
        return None
    struck = {layout.components[c] for targets in layout.targets for c in targets}
    single, apart, tied = [], [], []
    for part in _in_series(assembly):
        own = components_of(part)
        mended = not isinstance(part, Component) and any(c.repair is not None for c in own)
        if struck.intersection(own) or (mended and layout.crews):
            tied.append(part)
        elif isinstance(part, Component):
            single.append(part)
        else:
            apart.append(Assembly(part, max_states=assembly.max_states))
    if tied:
        causes = [
            attrs.evolve(cause, targets=tuple(layout.names[c] for c in targets))
            for cause, targets in zip(assembly.common_cause, layout.targets, strict=True)
        ]
        options: dict[str, Any] = {"crews": assembly.crews, "discipline": assembly.discipline}
        apart.append(Assembly(tied, common_cause=causes, max_states=assembly.max_states, **options))
    return Factors(single, apart)


def _in_series(assembly: Assembly) -> Iterator[Any]:
    """The parts that must all work, in declared order. A component stands for all its copies."""
    waiting: list[Any] = [assembly]
    while waiting:
        part = waiting.pop()
        is_open = isinstance(part, Assembly | Block) and not isinstance(part, Standby)
        if is_open and needed_by(part) == width_of(part):
            waiting += reversed(part.parts)
        else:
            yield part
