"""What a system's costs can be. That bounds what the runs may have missed."""

import attrs
import numpy as np

from relgraph.simulation.subjects.subject import Subject


@attrs.frozen(kw_only=True)
class Costs:
    """Bounds on the costs of jumps and on the costs per unit time."""

    least: float  # of any kind
    most: float
    jump: float  # the largest size of that of one jump
    spread: float  # of the costs per unit time
    outage: float  # the most that the jumps of one outage cost
    outage_rate: float  # the most that an outage adds per unit time

    @classmethod
    def of(cls, subject: Subject) -> "Costs":
        """Those of a subject. Only listed states tell which costs belong to outages."""
        structure, spares = subject.structure, np.zeros(0)
        if structure is None:
            arrays = subject.simulator.arrays
            jumps, spares = arrays["edges"]["cost"], arrays["stocks"]["cost"]
            rates = np.append(arrays["modes"]["cost"], arrays["groups"]["down_cost"])
            outage, outage_rate = jumps.max(initial=0), np.ptp(rates)
        else:
            jumps, rates, is_down = structure.edge_cost, structure.cost, ~structure.up
            outage = sum(jumps[is_down[end]].max(initial=0) for end in (structure.dst, structure.src))
            outage_rate = rates[is_down].max(initial=rates.min()) - rates.min()
        costs = np.concatenate([jumps, rates, spares])
        return cls(
            least=costs.min(),
            most=costs.max(),
            jump=np.abs(jumps).max(initial=0),
            spread=np.ptp(rates),
            outage=outage,
            outage_rate=outage_rate,
        )
