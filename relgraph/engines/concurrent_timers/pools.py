"""A structure as pools of identical timers, calendars, and jumps that say which timers run on."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Bools, Floats, Sparse
from relgraph._support.caching import cached_property
from relgraph.assembly.age_limits import LISTED_SHARE
from relgraph.errors import UnsupportedError, listed
from relgraph.graph.likeness import function_key, law_key
from relgraph.kernel.timers import TimerSpec
from relgraph.laws import Law
from relgraph.numerics.reachability import classes, reachable
from relgraph.solvers.timers.calendar import Calendar
from relgraph.solvers.timers.expansion import Counts, Jump
from relgraph.structure import Structure, Timer

# Atoms whose probabilities sum to within this of 1 are the whole distribution.
_MASS_ROUNDING = 1e-12


@attrs.frozen(eq=False, slots=False)
class Pool:
    """Identical timers. Each is one of `draws`, which are the branches of a state if there are several.

    Two draws without a chance are a life and its age limit, of which the earlier ends the timer.
    """

    name: str
    draws: tuple[TimerSpec, ...]

    @property
    def is_race(self) -> bool:
        """Whether it is a life with an age limit."""
        return len(self.draws) > 1 and self.draws[0].p is None

    @property
    def draws_outcome(self) -> bool:
        """Whether the outcome and the time depend on one another, so that they are drawn together."""
        return self.draws[0].p is not None or self.draws[0].varies or self.is_race

    @cached_property
    def key(self) -> Hashable:
        """Equal for pools that can share their fits."""
        return tuple((law_key(d.law), function_key(d.outcomes), d.p) for d in self.draws)

    @property
    def is_discrete(self) -> bool:
        """Whether it takes only fixed times."""
        return all(draw.law._atoms()[1].sum() > 1 - _MASS_ROUNDING for draw in self.draws)

    @property
    def laws(self) -> list[Law]:
        """The distribution of each draw."""
        return [draw.law for draw in self.draws]

    def outlasts(self, other: "Pool") -> bool:
        """Whether it is sure to end after a timer of the `other` pool that starts with it."""
        end = max(law._end() for law in other.laws)
        return all(
            law._start() > end or (law._start() == end and end not in law._atoms()[0]) for law in self.laws
        )


class TimerGraph:
    """The `states` and `jumps` of a structure. The timers among `calendars` fire by date, and have no pool.

    The pools that are `paused` in a state keep their ages there. If only some states are `followed`, as up
    to a first failure, the others have neither timers nor jumps. The transitions that are named in `limits`
    end the timer that they belong to at those ages, and not by their listed shares. The calendars that
    are named in `idle` are left out.
    """

    def __init__(
        self,
        structure: Structure,
        calendars: Sequence[Calendar] = (),
        followed: Bools | None = None,
        limits: Mapping[str, Law] | None = None,
        idle: Collection[str] = (),
    ) -> None:
        self._limits = limits or {}
        self._followed = np.ones(structure.size, dtype=bool) if followed is None else followed
        self.structure, self.calendars = structure, [c for c in calendars if c.name not in idle]
        self._dates: dict[str, list[int]] = {name: [] for name in idle}
        for number, calendar in enumerate(self.calendars):
            self._dates.setdefault(calendar.name, []).append(number)
        self.pools: list[Pool] = []
        self._numbers: dict[Hashable, int] = {}
        self._pool_of = [self._pools_in(s) if self._followed[s] else [] for s in range(structure.size)]
        paused = [
            {
                self._numbers[t.clock]: t.copies
                for t in structure.paused.get(state, ())
                if t.clock in self._numbers and self._followed[state]
            }
            for state in range(structure.size)
        ]
        self.paused = [frozenset(held) for held in paused]
        self.states: list[Counts] = [
            tuple(sorted(({p: timer.copies for timer, p in running if p is not None} | held).items()))
            for running, held in zip(self._pool_of, paused, strict=True)
        ]
        self.jumps = [
            jump for state in np.flatnonzero(self._followed).tolist() for jump in self._jumps_from(state)
        ]

    def _pools_in(self, state: int) -> list[tuple[Timer, int | None]]:
        timers = self.structure.timers.get(state, ())
        if timers and timers[0].p is not None:
            return [(timer, self._pool(("branch", state), timers)) for timer in timers]
        return [
            (
                timer,
                None if timer.clock in self._dates else self._pool(timer.clock or (state, place), [timer]),
            )
            for place, timer in enumerate(timers)
        ]

    def _pool(self, identity: Hashable, timers: list[Timer] | tuple[Timer, ...]) -> int:
        varies = timers[0].p is not None or any(map(callable, timers[0].shares))
        known = self.pools[self._numbers[identity]] if identity in self._numbers else None
        if known and not varies and (known.is_race or not known.draws_outcome):
            return self._numbers[identity]
        name = timers[0].clock or self.structure.edge_name(timers[0].edges[0])
        draws = [TimerSpec(t.law, (t.shares if varies else (1.0,),), t.p, name) for t in timers]
        if limited := [self.structure.edge_name(edge) for edge in timers[0].edges if self._is_limit(edge)]:
            draws.append(TimerSpec(self._limits[limited[0]], ((1.0,),), None, limited[0]))
        pool = Pool(name, tuple(draws))
        number = self._numbers.setdefault(identity, len(self.pools))
        if number == len(self.pools):
            self.pools.append(pool)
        elif pool.key != self.pools[number].key:
            raise UnsupportedError(
                f"The shares of the timer {name!r} depend on its age, and differ from state to state, while "
                "other non-exponential timers run."
            )
        return number

    def _is_limit(self, edge: int) -> bool:
        return bool(self._limits) and self.structure.edge_name(edge) in self._limits

    def _jumps_from(self, state: int) -> list[Jump]:
        structure = self.structure
        jumps = [
            self._jump(edge, float(structure.rate[edge])) for edge in structure.rate_edges(state).tolist()
        ]
        outcome = 0
        for timer, pool in self._pool_of[state]:
            outcome = outcome if timer.p is not None else 0
            for edge, share in zip(timer.edges, timer.shares, strict=True):
                if pool is None:
                    at_date = share(timer.law._end()) if callable(share) else share
                    jumps += [
                        self._jump(edge, float(at_date), calendar=k) for k in self._dates[timer.clock or ""]
                    ]
                elif self.pools[pool].is_race:
                    weight = float(np.asarray(share)) / LISTED_SHARE
                    jumps.append(self._jump(edge, weight, pool, int(self._is_limit(edge))))
                elif self.pools[pool].draws_outcome:
                    jumps.append(self._jump(edge, 1.0, pool, outcome))
                else:
                    jumps.append(self._jump(edge, float(np.asarray(share)), pool))
                outcome += 1
        return jumps

    def _jump(
        self,
        edge: int,
        weight: float,
        pool: int | None = None,
        outcome: int | None = None,
        calendar: int | None = None,
    ) -> Jump:
        src, dst = int(self.structure.src[edge]), int(self.structure.dst[edge])
        carried, there = self.structure.carried.get(edge, ()), dict(self.states[dst])
        kept = tuple((p, copies - (p == pool)) for p, copies in self.states[src])
        # Where the process is not followed on, dropping timers would be wasted work.
        if self._followed[dst]:
            kept = tuple(
                (p, min(copies, there[p]))
                for p, copies in kept
                if self._numbers.get(self.pools[p].name) == p and self.pools[p].name in carried
            )
        return Jump(src, dst, edge, weight, tuple(pair for pair in kept if pair[1]), pool, outcome, calendar)

    @property
    def idle_calendars(self) -> set[str]:
        """The names of those that change nothing in the states that are followed."""
        acting = (j for j in self.jumps if j.src != j.dst or j.kept != self.states[j.src])
        return self._dates.keys() - {
            self.calendars[j.calendar].name for j in acting if j.calendar is not None
        }

    def links(self, ending: Bools | None = None) -> Sparse:
        """The links between states, without the `ending` edges."""
        structure = self.structure
        kept = np.ones(len(structure.src), dtype=bool) if ending is None else ~ending
        ends = structure.src[kept], structure.dst[kept]
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(structure.size,) * 2)

    @cached_property
    def order(self) -> list[int]:
        """The states by their distance from the start, so that failures mostly lead forward."""
        first = np.flatnonzero(self.structure.initial)
        distance = csgraph.dijkstra(self.links(), indices=first, unweighted=True, min_only=True)
        return list(np.argsort(distance, kind="stable").tolist())

    def fate(self, begun: Bools, ending: Bools | None = None) -> tuple[Bools, list[Bools]]:
        """The transient states and each closed class that can follow `begun` before an `ending` edge."""
        links = self.links(ending)
        reached, (label, closed) = reachable(links, begun), classes(links)
        closed = closed.copy()
        if ending is not None:
            closed[label[self.structure.src[ending]]] = False
        return reached & ~closed[label], [label == fate for fate in np.unique(label[reached & closed[label]])]

    @cached_property
    def time_scales(self) -> Floats:
        """The typical time of each pool, calendar and exponential transition that takes any."""
        medians = [float(law.ppf(0.5)) or law.mean() for pool in self.pools for law in pool.laws]
        rates = self.structure.rate[self.structure.rate > 0]
        extremes = [1 / rates.min(), 1 / rates.max()] if len(rates) else []
        scales = np.array([*medians, *(calendar.every for calendar in self.calendars), *extremes])
        return np.asarray(scales[scales > 0]) if scales.any() else np.ones(1)

    def recurs_within(self, pools: Collection[int], time: float) -> bool:
        """Whether one of these pools can fire over and over, with no typical wait of `time` between."""
        return self._recurs(pools, self._quick_jumps(time))

    def recurs_by_itself(self, pool: int, time: float) -> bool:
        """The same for one pool, which may itself take longer."""
        return self._recurs([pool], self._quick_jumps(time) + [j for j in self.jumps if j.pool == pool])

    def _quick_jumps(self, time: float) -> list[Jump]:
        def is_quick(jump: Jump) -> bool:
            if jump.calendar is not None:
                return self.calendars[jump.calendar].every < time
            return jump.weight * time > 1 if jump.pool is None else medians[jump.pool] < time

        medians = [min(float(law.ppf(0.5)) for law in pool.laws) for pool in self.pools]
        return list(filter(is_quick, self.jumps))

    def _recurs(self, pools: Collection[int], jumps: list[Jump]) -> bool:
        label = classes(self._links_of(jumps))[0]
        return any(jump.pool in pools and label[jump.src] == label[jump.dst] for jump in jumps)

    @cached_property
    def in_step(self) -> str | None:
        """Why fixed times never drift apart, if so. Fitted timers would, and give another long run."""
        for jumps in [self._possible_jumps, *self._recurring_jumps] if self.fixed_pools else []:
            fixed, states = self._undisturbed(jumps), (self.states[jump.src] for jump in jumps)
            together = max((sum(k for p, k in counts if p in fixed) for counts in states), default=0)
            if fixed and together + bool(self.calendars) > 1:
                names = [self.pools[p].name for p in sorted(fixed)] + list(self._dates)
                return f"The timers {listed(names)} all take fixed times, so they stay in step for ever."
        return None

    @property
    def keeps_time(self) -> bool:
        """Whether fixed times other than the calendars follow one another for ever."""
        return bool(self.fixed_pools) and any(map(self._undisturbed, self._recurring_jumps))

    @cached_property
    def fixed_pools(self) -> set[int]:
        """The pools that take only fixed times."""
        return {p for p, pool in enumerate(self.pools) if pool.is_discrete}

    @cached_property
    def in_turn(self) -> set[int]:
        """The pools of a fixed time of which several can run, and so end in the order they began."""
        several = {pool for counts in self.states for pool, copies in counts if copies > 1}
        return {
            number
            for number in several.difference(*self.paused)
            if not (pool := self.pools[number]).draws_outcome
            and 0 < pool.laws[0]._start() == pool.laws[0]._end()
        }

    def _undisturbed(self, jumps: list[Jump]) -> set[int]:
        """The pools of fixed times that start one another, and that no random one of `jumps` breaks off."""
        fixed = self.fixed_pools & {jump.pool for jump in jumps}
        while fixed:
            disturbed = set()
            for jump in jumps:
                before, kept, after = map(dict, (self.states[jump.src], jump.kept, self.states[jump.dst]))
                if jump.pool in fixed and not any(after[p] > kept.get(p, 0) for p in after.keys() & fixed):
                    disturbed.add(jump.pool)
                if jump.pool not in fixed and jump.calendar is None:
                    disturbed |= {p for p in before.keys() & fixed if kept.get(p, 0) < before[p]}
                    disturbed |= self.paused[jump.dst] - self.paused[jump.src]
            if not disturbed & fixed:
                break
            fixed -= disturbed
        return fixed

    @cached_property
    def _recurring_jumps(self) -> list[list[Jump]]:
        """The possible jumps within each closed class."""
        label, closed = classes(self._links_of(self._possible_jumps))
        within = defaultdict(list)
        for jump in (jump for jump in self._possible_jumps if closed[label[jump.src]]):
            within[label[jump.src]].append(jump)
        return list(within.values())

    @cached_property
    def _possible_jumps(self) -> list[Jump]:
        """The jumps without those of a timer that another always ends before, as an age limit may a life.

        The slower of such a pair must never be the older. That is assumed until a possible jump refutes it.
        """
        pools = list(enumerate(self.pools))
        pairs = {(slow, fast) for slow, a in pools for fast, b in pools if a.outlasts(b)}
        while pairs:
            jumps = [jump for jump in self.jumps if not self._is_forestalled(jump, pairs)]
            reached = reachable(self._links_of(jumps), self.structure.initial > 0)
            jumps = [jump for jump in jumps if reached[jump.src]]
            if not (refuted := {pair for pair in pairs if any(self._ages(jump, *pair) for jump in jumps)}):
                return jumps
            pairs -= refuted
        return self.jumps

    def _is_forestalled(self, jump: Jump, pairs: set[tuple[int, int]]) -> bool:
        return any((jump.pool, fast) in pairs for fast, _ in self.states[jump.src])

    def _ages(self, jump: Jump, slow: int, fast: int) -> bool:
        """Whether a jump may leave a timer of the pool `slow` older than every one of `fast`."""
        kept, after, paused = dict(jump.kept), dict(self.states[jump.dst]), self.paused[jump.dst]
        if slow not in after or fast not in after:
            return False
        is_overtaken = slow in kept and (fast not in kept or dict(self.states[jump.src])[fast] > 1)
        return is_overtaken or (fast in paused and slow not in paused)

    def _links_of(self, jumps: list[Jump]) -> Sparse:
        return self.links(~np.isin(np.arange(len(self.structure.src)), [jump.edge for jump in jumps]))
