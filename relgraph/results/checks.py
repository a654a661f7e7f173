"""The report of `Model.check`, on the joint states or on the parts."""

import math

from relgraph.assembly.outline import outline
from relgraph.compiled import Compiled
from relgraph.graph.checks import Report, check
from relgraph.results.plausibility import implausible_components, implausible_states

# Joint states with timers take long to generate and to compare. Past this many, the parts are checked.
_MOST_TIMED_STATES = 4096


def report_on(system: Compiled) -> Report:
    """What the checks find."""
    most = math.inf if system.kind == "markov" else _MOST_TIMED_STATES
    if system.decomposition and system.is_solved_in_parts and not system.fits(most):
        report = outline(system.decomposition, system.name)
    else:
        report = check(system.structure)
    return report.extended(
        implausible_components(system.layout) if system.layout else implausible_states(system.unfolded)
    )
