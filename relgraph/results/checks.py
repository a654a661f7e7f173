"""The report of `Model.check`, on the joint states, on the parts, or on the declaration alone."""

import math

import attrs

from relgraph.assembly.checks.outline import dead_ends, declaration_report, outline
from relgraph.compiled import Compiled
from relgraph.graph.checks import Report, check
from relgraph.results.plausibility import implausible_components, implausible_states

# Up to this size joint states with timers are generated just to check them.
_MOST_TIMED_STATES = 4096
# A calendar that finds nothing to do leaves its state as it is, which no author could avoid.
_USUAL_IN_PLANTS = ("self-transition", "mergeable", "never-fires", "timer-restarts")


def report_on(system: Compiled) -> Report:
    """What the checks find."""
    plant = system.plant
    return _of_states(system).extended(
        [*implausible_components(plant), *dead_ends(plant)] if plant else implausible_states(system.unfolded)
    )


def _of_states(system: Compiled) -> Report:
    plant, parts = system.plant, system.decomposition
    if plant is None:
        return check(system.structure)
    most = math.inf if system.kind == "markov" else _MOST_TIMED_STATES
    if parts and (
        plant.inner
        or plant.is_fault_tree
        or (system.is_solved_in_parts and not (plant.is_plain and system.fits(most)))
    ):
        return outline(parts, [_of_states(module.system) for module in parts.modules], system.name)
    if not system.is_size_exact:
        return declaration_report(plant, system.size, system.kind)
    # An assembly's clocks are generated, and none is lost by a slip.
    ignored = ("clock-lost", *(() if plant.is_plain else _USUAL_IN_PLANTS))
    is_restored = all(inner.is_restored(part) for inner in plant.plants for part in inner.components)
    if not (plant.has_present_ages and is_restored and system.structure.recurring[1]):
        return check(system.structure, ignored)
    found = check(system.structure, (*ignored, "reducible", "closed-class"))
    note = "The states of the first lives, from the present ages, do not recur. All others do."
    return attrs.evolve(found, irreducible=True, notes=(*found.notes, note))
