"""From a twin and a measure to the value of each state: the layers, their weights, and the phases of a run.

A state's value is an integral over the time ahead, and the layers are the nodes of its quadrature. There is
one for each scale on which the system's outages last.
"""

import math
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph.simulation.estimation.twin import Twin
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Job

# Scales are at least this factor apart, and there are at most so many.
_RATIO, _MOST_SCALES = 6.0, 8
# An outage is valued after half of its length, which so stands for this many times as much time.
_WIDTH = 2.5
# Stays this far below the longest are instants.
_NO_TIME = 1e-10
# A rate of failures is the rise in the risk that so much of the shortest scale would add.
_MOMENT = 0.2
# An outage of some scale can last until a date that is so many of that scale away.
_LEAD = 40.0
# A fixed time is announced so many of each scale before it ends, which covers six mean outages.
_NOTICE = 12.0
# The planned outages that may coincide are counted up to one less than this.
_ORDERS = 8
_TINY = 1e-300


class Stake(NamedTuple):
    """What a measure is made of: some `channels` of the sums, from the time `begins` of the record on."""

    channels: tuple[int, ...]
    begins: float = 0.0

    @property
    def is_instant(self) -> bool:
        """Whether it is read at the ends of the bins."""
        return any(channel >= r.IS_DOWN for channel in self.channels)


class Worth(NamedTuple):
    """What a measure gains by a unit of down time, a system failure, and a unit of cost or a firing."""

    down: float = 0.0
    failure: float = 0.0
    earning: float = 0.0


class _Weights(NamedTuple):
    """A stage: by scale, the weights of being down, of the rate of failures and of the rate of earnings."""

    down: Floats
    failing: Floats
    earning: Floats
    at_once: Worth
    length: float


class Valuation:
    """The values for one job."""

    def __init__(self, twin: Twin, job: Job, stake: Stake) -> None:
        self._twin, self._job, self._stake = twin, job, stake
        self._machines, self._tables = twin.machines, twin.machines.tables
        self.scales = self._scales()
        self._moment = _MOMENT * self.scales[0]
        self._first_modes = [unit.first_mode for unit in self._tables.units]

    def _scales(self) -> Floats:
        twin, machines = self._twin, self._machines
        of_timer, spans = machines.mode_of_timer, machines.spans
        is_heavy = twin.is_passing[of_timer] & (spans > _RATIO * machines.lengths) & ~machines.is_ageing
        stays = np.concatenate(
            [
                twin.stay[twin.is_passing],
                twin.lasting[twin.is_passing],
                np.minimum(spans[is_heavy], twin.horizon),
            ]
        )
        stays = stays[stays > _NO_TIME * twin.horizon]
        if not len(stays):
            return np.array([twin.horizon / 2])
        logs = np.log(stays / stays.min())
        step = max(math.log(_RATIO), logs.max() / (_MOST_SCALES - 1))
        return np.asarray(stays.min() / 2 * np.exp(step * np.unique(np.round(logs / step))))

    # What lies ahead of each mode, with a column for each scale.

    @cached_property
    def edge_value(self) -> Floats:
        """The cost of each edge with that of the responses to it, or whether it is counted."""
        tables, counted = self._tables, self._job.counted
        if counted is not None:
            return counted.astype(float)
        costs = np.abs([edge.cost for edge in tables.edges])
        for edge in self._machines.timed_edges.tolist():
            row = tables.edges[edge]
            for link in tables.links[row.first_signal : row.stop_signal]:
                answer = tables.response(tables.units[link.to].first_mode, link.detail)
                costs[edge] += abs(tables.edges[answer].cost) if answer >= 0 else 0.0
        return np.asarray(costs)

    @cached_property
    def _ahead(self) -> Floats:
        """The chance of being down, the rate of going down, and the rate of earning."""
        twin, modes = self._twin, self._tables.modes
        earning = twin.rate_of(self.edge_value) + np.abs([mode.cost for mode in modes]) * (
            self._job.counted is None
        )
        now = np.column_stack([self._machines.is_down, twin.failure_rate, earning])
        ahead = np.stack([twin.after(scale, now) for scale in self.scales], axis=-1).transpose(1, 0, 2)
        for mode, rate, outage in twin.strikes:
            ahead[0, mode] -= rate * outage * np.expm1(-self.scales / outage)
            ahead[1, mode] += rate
        return np.asarray(ahead)

    @cached_property
    def _counts_failures(self) -> bool:
        return bool({r.FAILURES, r.FAILURE_RATE, r.ENDED}.intersection(self._stake.channels))

    @cached_property
    def mode_risk(self) -> Floats:
        """The present and the scales. To count failures, the scales again with a moment's failures added."""
        down, failing = np.minimum(self._ahead[0], 1), self._ahead[1]
        soon = [np.minimum(down + self._moment * failing, 1)] * self._counts_failures
        return np.column_stack([self._machines.is_down, down, *soon])

    @property
    def risk_without_spares(self) -> Floats:
        """The same while a unit's shelf is empty, so that an outage lasts until a spare is delivered."""
        twin, tables, lead_times = (
            self._twin,
            self._tables,
            np.full(len(self._twin.stay), _NO_TIME * self.scales[0]),
        )
        for number, mode in enumerate(tables.modes):
            if mode.stock >= 0:
                order = tables.units[tables.stocks[mode.stock].first_order]
                lead_times[number] = twin.stay[order.first_mode + 1]
        waits = np.exp(-self.scales / lead_times[:, None])
        down = np.where(
            self._machines.is_down[:, None], waits, (twin.failure_rate * lead_times)[:, None] * (1 - waits)
        )
        more = np.maximum(np.minimum(down, 1) - self.mode_risk[:, 1 : 1 + len(self.scales)], 0)
        added = np.column_stack([0 * lead_times, *[more] * (1 + self._counts_failures)])
        return np.asarray(np.minimum(self.mode_risk + added, 1))

    @property
    def notice(self) -> Floats:
        """By scale, how long before its end a fixed time counts as near."""
        return _NOTICE * self.scales

    @cached_property
    def notice_risk(self) -> Floats:
        """By mode and layer, the chance of being in it at an instant of the notice."""
        down = np.minimum(np.outer(self._twin.stay, 2 / self.notice), 0.5)
        soon = [down + self._moment * 2 / self.notice] * self._counts_failures
        return np.where(
            self._machines.is_down[:, None], np.column_stack([0 * self._twin.stay, down, *soon]), 0.0
        )

    def _system_risk(self, risks: Floats) -> Floats:
        """That of the system, if each unit has the risks in the row of its first mode."""
        tables, of_units = self._tables, risks[self._first_modes]
        switches = [
            (1 - block.switch)
            * of_units[
                tables.parts[block.first_part].first_unit : tables.parts[block.stop_part - 1].stop_unit
            ].max(0)
            for block in tables.standbys
        ]
        return self._machines.diagram.chance_down(np.vstack([of_units, *switches]))

    @cached_property
    def _usual_and_mean(self) -> tuple[Floats, Floats]:
        """The system's risks from the usual state, and from a random one."""
        twin, risks = self._twin, self.mode_risk
        mean = self._machines.by_machine(twin.occupancy[:, None] * risks)
        usual, mean = np.split(self._system_risk(np.hstack([risks[twin.usual_mode], mean])), 2)
        return usual, mean

    @cached_property
    def _blocking(self) -> Floats:
        """What a repair that holds the only crew adds to the system's risk, as no other is done meanwhile."""
        twin, tables = self._twin, self._tables
        holds = np.zeros(len(tables.modes), dtype=bool)
        for unit in tables.units:
            if unit.group >= 0 and tables.groups[unit.group].crews == 1:
                modes = tables.modes[unit.first_mode : unit.stop_mode]
                holds[unit.first_mode : unit.stop_mode] = [mode.needs_repair for mode in modes]
        if not holds.any():
            return np.zeros((len(holds), len(self.scales)))
        usual = self._ahead[0][twin.usual_mode]
        unrepaired = -np.expm1(-np.outer(twin.failure_rate[twin.usual_mode], self.scales))
        waits = self._machines.by_machine(holds.astype(float))[:, None] > 0
        blocked = self._system_risk(np.where(waits, np.maximum(unrepaired, usual), usual))
        return np.asarray(holds[:, None] * np.exp(-np.outer(twin.leaving, self.scales)) * blocked)

    # What the measure makes of that.

    @cached_property
    def worth(self) -> Worth:
        """Where a measure has both, a failure is worth a mean outage."""
        channels, tables = set(self._stake.channels), self._tables
        if channels & {r.COST, r.COST_RATE}:
            return Worth(down=abs(tables.groups[0].down_cost) if tables.groups else 0.0, earning=1.0)
        if channels & {r.FIRINGS, r.FIRING_RATE}:
            return Worth(earning=1.0)
        if not self._counts_failures:
            return Worth(down=float(bool(channels & {r.DOWN_TIME, r.IS_DOWN, r.SHORTFALL, r.SHORTFALL_NOW})))
        if r.DOWN_TIME not in channels:
            return Worth(failure=1.0)
        down, soon = self._usual_and_mean[1][[1, 1 + len(self.scales)]]
        outage = self._moment * down / max(soon - down, _TINY)
        return Worth(down=1.0, failure=float(np.clip(outage, self.scales[0], self._twin.horizon)))

    @cached_property
    def _in_the_window(self) -> _Weights:
        """The stage in which the measure accrues."""
        worth, job = self.worth, self._job
        length = self._twin.horizon if self._stake.is_instant else job.grid[-1] - self._stake.begins
        widths = np.minimum(_WIDTH * self.scales, length)
        down = worth.down * widths
        if job.absorbs == r.PAST_ALLOWANCE:
            # A short outage uses up only its part of the allowance.
            down = widths / np.maximum(job.allowance, 2 * self.scales)
            worth = Worth(failure=self.scales[0] / max(job.allowance, self.scales[0]))
        return _Weights(down, worth.failure * widths, worth.earning * widths, worth, length)

    def _leading_up(self, scale: int) -> _Weights:
        """The stage in which only outages of this scale and longer ones can last until what is measured."""
        worth, window, only = self.worth, self._in_the_window, np.arange(len(self.scales)) == scale
        length = _LEAD * self.scales[scale]
        if self._stake.is_instant:
            return _Weights(worth.down * only, worth.failure * only, worth.earning * only, Worth(), length)
        lasts = np.arange(len(self.scales)) >= scale
        down = window.down * lasts + only * (self._job.absorbs == r.AT_FAILURE)
        return _Weights(down, window.failing * lasts, window.earning * lasts, Worth(), length)

    @cached_property
    def _stages(self) -> list[_Weights]:
        """One that leads up for each scale, and last that of the window."""
        return [*map(self._leading_up, range(len(self.scales))), self._in_the_window]

    @property
    def window_stage(self) -> int:
        """The number of the stage in which the measure accrues. It also values the events of a probe."""
        return len(self.scales)

    @cached_property
    def weights(self) -> Floats:
        """By stage and layer."""
        rows = []
        for stage in self._stages:
            slope = stage.failing / self._moment
            rows.append([0.0, *(stage.down - slope), *(slope if self._counts_failures else ())])
        return np.array(rows)

    @cached_property
    def mode_value(self) -> Floats:
        """By stage and mode, what it is worth beside its risks, more than the usual mode is."""
        values = np.array(
            [
                self._ahead[2] @ stage.earning + self._blocking @ (stage.down + stage.failing / self.scales)
                for stage in self._stages
            ]
        )
        return np.asarray(values - values[:, self._twin.usual_mode])

    @cached_property
    def stages(self) -> np.ndarray[tuple[int], np.dtype[np.void]]:
        """A `Stage` for each."""
        rows = np.zeros(len(self._stages), r.FIELDS["stages"])
        rows["offset"] = self.weights @ self._usual_and_mean[0]
        rows["per_failure"] = [stage.at_once.failure for stage in self._stages]
        rows["per_edge"] = [stage.at_once.earning for stage in self._stages]
        rows["ending_rate"] = [1 / max(stage.length, _NO_TIME * self._twin.horizon) for stage in self._stages]
        return rows

    @cached_property
    def phases(self) -> tuple[Floats, list[int]]:
        """When each begins, and its stage. The first may begin before the run does."""
        stake, job, longest_first = self._stake, self._job, range(len(self.scales) - 1, -1, -1)
        phases, previous = list[tuple[float, int]](), -math.inf
        for date in job.grid.tolist() if stake.is_instant else [stake.begins]:
            for scale in longest_first:
                is_first = previous > -math.inf and scale == longest_first[0]
                begins = previous if is_first else max(date - _LEAD * self.scales[scale], previous)
                phases.append((begins, scale))
            previous = date
        phases += [] if stake.is_instant else [(stake.begins, self.window_stage)]
        # Of those that begin together, the last one holds.
        kept = dict(phases)
        return np.array(list(kept)), list(kept.values())

    @cached_property
    def lifetime(self) -> float:
        """About how long a branch lasts, on average over the ways to add to the measure."""
        twin, (usual, mean) = self._twin, self._usual_and_mean
        stage, weights = self._in_the_window, self.weights[-1]
        time_in = twin.occupancy * self._machines.copies
        excess = weights @ (mean - usual) + time_in @ self.mode_value[-1]
        whole = weights @ mean + time_in @ (self._ahead[2] @ stage.earning + self._blocking @ stage.down)
        widths = np.minimum(_WIDTH * self.scales, stage.length).sum()
        return float(widths * np.clip(excess / max(whole, _TINY), 0, 1))

    def shares_by_coincidence(self, is_planned: Bools) -> Floats:
        """The share of the measure that needs exactly 0, 1, 2 and more of some planned outages at once.

        The measure is a polynomial in a factor on their chances, whose coefficients a Fourier transform
        gives.
        """
        twin, scales = self._twin, np.ones(len(self.scales))
        chance = twin.occupancy * is_planned
        soon = [np.outer(chance * (1 + self._moment / twin.stay), scales)] * self._counts_failures
        planned = self._machines.by_machine(np.column_stack([chance, np.outer(chance, scales), *soon]))
        others = np.maximum(self._machines.by_machine(twin.occupancy[:, None] * self.mode_risk) - planned, 0)
        factors = np.exp(2j * np.pi * np.arange(_ORDERS) / _ORDERS)
        values = [self.weights[-1] @ self._system_risk(others + factor * planned) for factor in factors]
        terms = np.abs(np.fft.fft(values))
        return np.asarray(terms / max(terms.sum(), _TINY))
