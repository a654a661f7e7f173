"""A few numbers for each run, which answer most questions about one window without a replay."""

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Sums


@attrs.frozen(eq=False)
class Ledger:
    """What each run of a batch did in [0, window]. A run that begins down has its first failure at 0.

    `totals` has those of the channels of down time, failures and cost.
    """

    window: float
    began_up: Bools
    ended_down: Bools
    last_state: Ints
    first_failure: Floats
    longest_spell: Floats
    totals: dict[int, Floats]

    @classmethod
    def of(cls, sums: Sums) -> "Ledger":
        """From runs whose first two bins end at 0 and at the window."""
        first_failure = sums.rows[:, r.FIRST_FAILURE].copy()
        return cls(
            window=float(sums.job.grid[1]),
            began_up=(first_failure > 0) | (sums.at(r.FAILURES)[:, 0] > 0),
            ended_down=sums.at(r.IS_DOWN)[:, 1] > 0,
            last_state=sums.states_seen[:, 1:2].flatten(),
            first_failure=first_failure,
            longest_spell=sums.rows[:, r.LONGEST_SPELL].copy(),
            totals={
                channel: sums.at(channel)[:, 0] + sums.at(channel)[:, 1]
                for channel in (r.DOWN_TIME, r.FAILURES, r.COST)
            },
        )

    def failed_by(self, times: Floats, given_up: bool) -> Ints:
        """How many runs had failed by each time, and last how many count: all, or those that began up."""
        first = np.sort(self.first_failure[self.began_up] if given_up else self.first_failure)
        return np.append(np.searchsorted(first, times, side="right"), len(first))

    def meeting(self, required: Floats, continuous: bool, has_instant_jumps: bool) -> Ints:
        """How many runs had one up spell, or up time in all, of at least each requirement."""
        down_time, slack = self.totals[r.DOWN_TIME], r.SAME_INSTANT * self.window
        achieved = np.sort(self.longest_spell if continuous else self.window - down_time)
        met = len(achieved) - np.searchsorted(achieved, required - np.minimum(slack, required / 2))
        # The whole window is judged by the failures, as an outage may be too short to show in a sum.
        is_flawless = self.first_failure > self.window
        if has_instant_jumps and not continuous:
            # Passing through a down state in no time breaks a spell, but costs no up time.
            is_flawless |= (down_time == 0) & ~self.ended_down
        met[(required > 0) & (required >= self.window - slack)] = is_flawless.sum()
        met[required > self.window + slack] = 0
        return met
