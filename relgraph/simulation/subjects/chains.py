"""The loop's arrays for a Markov chain, written all at once. A Python row for each edge would take minutes.

They are those that `GraphMachine` gives: a mode for each state, with one timer for all its edges.
"""

import numpy as np

from relgraph._support.arrays import Ints
from relgraph.assembly.wiring.plants import graph_tables
from relgraph.simulation.event_loop.simulator import Simulator
from relgraph.structure import Structure, StructureBuilder


def is_chain(structure: Structure) -> bool:
    """Whether all its times are exponential."""
    return not structure.timers and not structure.paused


def edges_in_order(chain: Structure) -> Ints:
    """The chain's edge for each of the loop's."""
    return np.argsort(chain.src, kind="stable")


def chain_simulator(chain: Structure) -> Simulator:
    """A simulator for plain runs. The rows of the first state, with one loop, are the pattern of all."""
    builder = StructureBuilder()
    builder.add_edge(0, 0, 1.0, 0.0, None)
    first_state = builder.finish(names=("",), up=chain.up[:1], initial=np.ones(1), cost=chain.cost[:1])
    pattern = Simulator(graph_tables(first_state)[0])

    order, rates = edges_in_order(chain), np.bincount(chain.src, chain.rate, chain.size)
    edges = pattern.arrays["edges"][:1].repeat(len(order))
    edges["dst"], edges["cost"] = chain.dst[order], chain.edge_cost[order]
    edges["share"] = chain.rate[order] / rates[chain.src[order]]

    counts = np.bincount(chain.src, minlength=chain.size)
    is_left = counts > 0
    timers = pattern.arrays["timers"].repeat(is_left.sum())
    timers["stop_edge"] = counts[is_left].cumsum()
    timers["first_edge"] = timers["stop_edge"] - counts[is_left]
    timers["rate"], timers["scale"] = rates[is_left], 1 / rates[is_left]

    modes = pattern.arrays["modes"].repeat(chain.size)
    modes["works"], modes["cost"], modes["stop_timer"] = chain.up, chain.cost, is_left.cumsum()
    modes["first_timer"] = modes["stop_timer"] - is_left

    # A start is drawn by a search from the first, so the likeliest come first.
    starts = np.argsort(-chain.initial, kind="stable")[: np.count_nonzero(chain.initial > 0)]
    chances = dict(zip(starts.tolist(), chain.initial[starts].tolist(), strict=True))
    return pattern.with_arrays(modes=modes, timers=timers, edges=edges).starting_in({0: chances})
