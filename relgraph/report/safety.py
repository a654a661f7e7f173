"""Whether a model is of a safety function, whose reader asks for PFDavg and not for availability."""

import contextlib

from relgraph.assembly.plant import Plant
from relgraph.dsl.components import Component, Leaf
from relgraph.dsl.redundancy import Standby
from relgraph.engines.undetected import hidden_outages
from relgraph.errors import UnsupportedError
from relgraph.report.reported import Reported


def is_safety_function(model: Reported) -> bool:
    """Whether the likeliest way to be down is by failures that only a test finds."""
    system = model._system
    plant = system.plant
    if not system.periods:
        return False
    if plant is None:
        return bool(hidden_outages(system.structure).any())
    if not plant.has_tests:
        return False

    def is_hidden(part: Leaf | Standby) -> bool:
        if isinstance(part, Component):
            return plant.machines[part].has_hidden_failures
        return isinstance(part, Leaf) and isinstance(inner := plant.inner[part], Plant) and inner.has_tests

    with contextlib.suppress(UnsupportedError):
        return any(all(map(is_hidden, kind.parts)) for kind in model.cut_sets()._kinds(1))
    return True
