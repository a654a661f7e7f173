"""Whether a system is simulated on its joint states or part by part, and from where."""

from collections.abc import Callable

from relgraph._support.arrays import Floats
from relgraph.compiled import Compiled
from relgraph.query import InitialCondition
from relgraph.simulation.merging import merging
from relgraph.simulation.result import Plan, walking
from relgraph.simulation.start import RunStart

# Up to this size the joint states are generated, so that a simulation can name them.
_MOST_STATES_GENERATED = 4096


def plan(system: Compiled, start: InitialCondition, long_run: Callable[[Compiled], Floats]) -> Plan:
    """The runs from `start`. `long_run` gives the long-run chance of each state of a system."""
    parts = system.decomposition
    if parts is not None and parts.structure_function is not None and start.is_from_new:
        # No joint state tells the age of a timer that runs on across the other modules' jumps.
        timed = any(law._end() for module in parts.modules for law in module.timed.values())
        if not system.fits(_MOST_STATES_GENERATED) or (start.stationary and timed):
            starts = [
                RunStart(long_run(Compiled(module.structure, system.tol)), None)
                if start.stationary
                else RunStart(module.structure.initial, 0.0)
                for module in parts.modules
            ]
            return merging(parts.layout.assembly, parts.modules, parts.structure_function.diagram, starts)
    if start.stationary:
        return walking(system.unfolded, long_run(system), None)
    chances = system.structure.initial if start.chances is None else start.chances
    return walking(system.unfolded, chances, start.age)
