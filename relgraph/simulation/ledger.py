"""A few numbers for each run, which answer most questions about one window without a replay."""

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.simulation.batches import Batch
from relgraph.simulation.sums import SAME_INSTANT, plus


@attrs.frozen(eq=False)
class Ledger:
    """What each run of a batch did in [0, window]. A run that begins down has its first failure at 0."""

    window: float
    began_up: Bools
    last_state: Ints
    first_failure: Floats
    failures: Floats
    down_time: Floats
    longest_spell: Floats
    cost: Floats

    def failed_by(self, times: Floats, given_up: bool) -> Ints:
        """How many runs had failed by each time, and last how many count: all, or those that began up."""
        first = np.sort(self.first_failure[self.began_up] if given_up else self.first_failure)
        return np.append(np.searchsorted(first, times, side="right"), len(first))

    def meeting(self, required: Floats, continuous: bool, instant_jumps: bool) -> Ints:
        """How many runs had one up spell, or up time in all, of at least each requirement."""
        achieved = np.sort(self.longest_spell if continuous else self.window - self.down_time)
        slack = SAME_INSTANT * self.window
        met = len(achieved) - np.searchsorted(achieved, required - np.minimum(slack, required / 2))
        # Passing through a down state in no time breaks a spell, but costs no up time.
        flawless = (
            self.down_time == 0 if instant_jumps and not continuous else self.first_failure > self.window
        )
        met[(required > 0) & (required >= self.window - slack)] = flawless.sum()
        met[required > self.window + slack] = 0
        return met


def ledger(batch: Batch, window: float) -> Ledger:
    """Follow a batch up to `window`."""
    tables, structure = batch.tables, batch.tables.structure
    edge_cost = np.append(structure.edge_cost, 0.0)
    has_costs = structure.cost.any() or edge_cost.any()
    down_time, spell = np.zeros((2, batch.size), dtype=complex if tables.has_fixed_times else float)
    failures, longest, cost = np.zeros((3, batch.size))
    first_failure, last_state = np.full(batch.size, np.inf), np.zeros(batch.size, dtype=np.int32)
    everyone, began_up = np.arange(batch.size), None
    for runs, state, edge, began, length, since, until in batch.stays():
        up = structure.up.take(state)
        began_up = up if began_up is None else began_up
        cut = (until > window).nonzero()[0]
        if len(cut):
            rest, last = window - began.take(cut), cut[since.take(cut) <= window]
            length, edge = length.copy(), edge.copy()
            length[cut], edge[cut] = rest * (rest > SAME_INSTANT * window), tables.no_edge
            last_state[last if isinstance(runs, slice) else runs.take(last)] = state.take(last)
        if not up.all():
            down_time[runs] = plus(down_time[runs], length * ~up)
        if up.any():
            failing, grown = tables.failure.take(edge), plus(spell[runs], length * up)
            longest[runs], spell[runs] = np.maximum(longest[runs], grown.real), grown * ~failing
            first = (failing & (failures[runs] == 0)).nonzero()[0]
            if len(first):
                first_failure[everyone[runs].take(first)] = until.take(first)
            failures[runs] += failing
        if has_costs:
            cost[runs] += structure.cost.take(state) * length + edge_cost.take(edge)
        if len(cut) == len(state):
            break
    began_up = np.asarray(began_up)
    first_failure[~began_up] = 0.0
    return Ledger(window, began_up, last_state, first_failure, failures, down_time.real.copy(), longest, cost)
