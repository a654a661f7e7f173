"""Which modes, shelves and times are so rare that splitting must force them, and how far."""

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.simulation.estimation.twin import Twin

# The rare modes of all units together get this share of the time of the original runs.
SHARE = 0.2
# Each further spare that is missing from a shelf gets this share of the work of the one before.
_SHARE_OF_A_SHELF = 0.6
_MOST_BOOST = 1e100
# Past so many rare conditions, each must do with fewer branches.
_MOST_CONDITIONS = 30
# Stays within this factor are of one kind.
_ALIKE = 3.0
# A phase that leads up to a window lasts about one over this many stays of its scale.
_BY_A_PHASE = 0.05
# Stays below this share of the horizon are instants.
_NO_TIME = 1e-10
# A time is boosted in proportion past this multiple of its mean. Under a quarter of any law's times are, and
# it is no round number, so that no fixed time lies on the edge.
_LONG_MULTIPLE = 4.1
# A tail is heavy if what is left of a long stay is so many times the mean.
_HEAVY = 3.0


def _share_of_each(twin: Twin) -> float:
    return SHARE / max(int(twin.is_unusual.sum()) + len(twin.strikes), 1)


def most_boosts(twin: Twin) -> Floats:
    """By mode, the boost that gives it an even part of the time. A common cause has that of its outages."""
    time_in = np.where(twin.is_unusual, twin.occupancy * twin.machines.copies, 0.0)
    for mode, rate, outage in twin.strikes:
        time_in[mode] += rate * outage
    each = _share_of_each(twin)
    return np.where(time_in > 0, np.maximum(each / np.maximum(time_in, each / _MOST_BOOST), 1.0), 1.0)


def _waits(twin: Twin) -> tuple[Floats, Floats]:
    """By part of a standby block, the share of the time that it waits, and for how long at a stretch.

    The parts in service take turns with the first spare, and each waits in proportion to its failure rate.
    """
    tables = twin.machines.tables
    rates = twin.failure_rate[[unit.first_mode for unit in tables.units]]
    shares, stays = np.ones((2, len(tables.parts)))
    for block in tables.standbys:
        turn = slice(
            block.first_part, min(block.first_part + tables.nodes[block.node].needed + 1, block.stop_part)
        )
        of_parts = np.array([rates[part.first_unit : part.stop_unit].sum() for part in tables.parts[turn]])
        of_parts = np.maximum(of_parts, 1 / _MOST_BOOST)
        shares[turn], stays[turn] = (
            of_parts / of_parts.sum(),
            1 / (of_parts.sum() - of_parts + 1 / twin.horizon),
        )
        if block.period:
            turn = slice(block.first_part, block.stop_part)
            shares[turn], stays[turn] = 1 - 1 / (block.stop_part - block.first_part), block.period
    return shares, stays


def idle_boosts(twin: Twin) -> Floats:
    """By part of a standby block. One that hardly ever fails hardly ever waits, but then for long."""
    return np.maximum(_share_of_each(twin) / _waits(twin)[0], 1.0)


def encounters(twin: Twin, window: float) -> tuple[Floats, Floats]:
    """How often a plain run and a split one meet each kind of rare condition in a window, which may be 0.

    Those are the unusual modes, the waits of a standby's parts, and the heavy tails.
    """
    machines, is_met = (
        twin.machines,
        twin.is_unusual & (twin.leaving > 0) & (twin.stay > _NO_TIME * twin.horizon),
    )
    spans = np.minimum(machines.spans[heavy_timers(twin, False)], twin.horizon)
    shares, waits = _waits(twin)
    chances = np.concatenate([(twin.occupancy * machines.copies)[is_met], shares, 0 * spans])
    stays = np.concatenate([twin.lasting[is_met], waits, spans])
    # Each stay of a run has its part of the forcing, and so has each phase that leads up to the window.
    forced = max(_share_of_each(twin), SHARE / _MOST_CONDITIONS) * np.clip(
        twin.event_rate * stays, _BY_A_PHASE, 1
    )
    in_window = np.maximum(chances, forced) * (1 + window / stays)
    # Conditions that last about as long hold up a crew alike, and the values tell them apart otherwise.
    kind = np.unique(np.round(np.log(stays) / np.log(_ALIKE)), return_inverse=True)[1]
    plain = np.bincount(kind, chances * (1 + window / stays)).astype(float)
    return plain, np.bincount(kind, in_window).astype(float)


def shelf_boosts(twin: Twin) -> Floats:
    """By a stock's first order plus the spares that are missing. That number is about Poisson."""
    machines, tables = twin.machines, twin.machines.tables
    boosts, moves = (
        np.ones(len(tables.units) + sum(stock.size + 1 for stock in tables.stocks)),
        machines.moves,
    )
    drawn_on = np.array([mode.stock if mode.needs_repair else -1 for mode in tables.modes])[moves.dst]
    flows = (twin.occupancy * machines.copies)[moves.src] * twin.edge_rate[moves.edge] * moves.factor
    for number, stock in enumerate(tables.stocks):
        rate = flows[drawn_on == number].sum()
        lead_time = twin.stay[tables.units[stock.first_order].first_mode + 1]
        factors = _SHARE_OF_A_SHELF * np.arange(1, stock.size + 1) / max(rate * lead_time, 1 / _MOST_BOOST)
        # While an order is out, events may come far more often than they usually do.
        factors[:1] *= twin.event_rate / (twin.event_rate + 1 / lead_time)
        steps = np.log(np.maximum(factors, 1.0))
        logs = np.minimum(np.cumsum(steps), np.log(_MOST_BOOST) / len(tables.stocks))
        boosts[stock.first_order + 1 : stock.first_order + 1 + stock.size] = np.exp(logs)
    return boosts


def _last_an_outage(twin: Twin) -> Bools:
    """The timers of repairs, planned work and deliveries, and in a graph those that end an unusual state."""
    machines = twin.machines
    return np.asarray(
        (machines.is_down | machines.is_order | (machines.in_a_graph & twin.is_unusual))[
            machines.mode_of_timer
        ]
    )


def heavy_timers(twin: Twin, counts_lives: bool) -> Bools:
    """Those with a heavy tail that lengthens an outage; or any time at all, in a measure that `counts_lives`.

    Such a timer cannot be forced to end, so none in a working mode is taken otherwise. Nor is one whose
    length changes after its start.
    """
    machines = twin.machines
    in_an_outage = (machines.is_down | machines.is_order)[machines.mode_of_timer]
    is_heavy = (machines.spans > _HEAVY * machines.lengths) & ~machines.is_ageing
    return np.asarray(is_heavy & (in_an_outage | counts_lives))


def long_times(twin: Twin, counts_lives: bool) -> Floats:
    """By timer, the length past which a heavy tail or a rare race sets a floor, or 0."""
    times = _LONG_MULTIPLE * twin.machines.lengths * heavy_timers(twin, counts_lives)
    for race in sorted(twin.machines.races, key=lambda race: -race.time):
        times[race.early] = race.time
    return np.asarray(times)


def race_boosts(twin: Twin) -> Floats:
    """By timer, the boost of a time that may lose a rare race; 0 where it is in proportion to the length."""
    boosts = np.zeros(len(twin.machines.lengths))
    for race in sorted(twin.machines.races, key=lambda race: -race.time):
        boosts[race.early] = SHARE / race.beyond
    return boosts


def rate_of_other_events(twin: Twin, counts_lives: bool) -> float:
    """The rate of events during a heavy tail. The unit that is in it has none."""
    machines = twin.machines
    of_units = machines.by_machine(twin.occupancy * twin.rate_of(np.ones(len(twin.edge_rate))))
    return max(
        twin.event_rate
        - float(of_units[machines.mode_of_timer[heavy_timers(twin, counts_lives)]].max(initial=0)),
        0.0,
    )


def watched_timers(twin: Twin) -> Bools:
    """The others that have a density, so that their rarity can be read from their length."""
    tables = twin.machines.tables
    has_density = np.array([not len(law._atoms()[0]) for law in tables.laws])
    return np.asarray(
        _last_an_outage(twin) & has_density[[timer.law for timer in tables.timers]] & ~twin.machines.is_ageing
    )


def announced_timers(twin: Twin) -> Bools:
    """The timers of a fixed length that take a working unit down for a while, their own or another."""
    machines, tables, moves = twin.machines, twin.machines.tables, twin.machines.moves
    takes_down = np.zeros(len(tables.edges), dtype=bool)
    takes_down[moves.edge[machines.is_down[moves.dst] & ~machines.is_down[moves.src]]] = True
    is_fixed = [
        0 < tables.laws[timer.law]._start() == tables.laws[timer.law]._end() for timer in tables.timers
    ]
    return np.array(
        [
            fixed and timer.stop_edge > timer.first_edge and takes_down[timer.first_edge]
            for timer, fixed in zip(tables.timers, is_fixed, strict=True)
        ],
        bool,
    )


def planned_modes(twin: Twin) -> Bools:
    """The outages that a unit's own fixed time begins, again and again."""
    machines, is_planned = twin.machines, np.zeros(len(twin.stay), dtype=bool)
    is_planned[machines.dst[machines.timed_edges[announced_timers(twin)[machines.timer_of]]]] = True
    return np.asarray(
        is_planned & machines.is_down & twin.is_unusual & (twin.leaving > 0) & ~machines.in_a_graph
    )
