"""A second account of assemblies, one labelled copy and one event at a time, and seeded random ones."""

import math
from typing import NamedTuple

import numpy as np

import relgraph as rg


def inside(part):
    return [part] if isinstance(part, rg.Component) else [c for p in part.parts for c in inside(p)]


def copies(part):
    return [(c.name, k) for c in inside(part) for k in range(c.count)]


def members(block):
    """The parts of a block, with each copy by itself."""
    return [m for p in block.parts for m in (copies(p) if isinstance(p, rg.Component) else [p])]


def held_by(member):
    return [member] if isinstance(member, tuple) else copies(member)


def standbys(part):
    if isinstance(part, rg.Component):
        return []
    return [s for p in part.parts for s in standbys(p)] + [part] * isinstance(part, rg.Standby)


class Situation(NamedTuple):
    failed: frozenset
    line: tuple
    serving: tuple


class Labelled:
    def __init__(self, assembly):
        self.assembly, self.standbys = assembly, standbys(assembly)
        self.component = {c.name: c for c in inside(assembly)}
        self.new = Situation(frozenset(), (), (0,) * len(self.standbys))

    def works(self, part, failed, serving):
        if isinstance(part, tuple):
            return part not in failed
        if isinstance(part, rg.Standby):
            return serving[self.standbys.index(part)] is not None
        working = [self.works(member, failed, serving) for member in members(part)]
        if isinstance(part, rg.KOutOfN):
            return sum(working) >= part.k
        return any(working) if isinstance(part, rg.Parallel) else all(working)

    def up(self, now):
        return self.works(self.assembly, now.failed, now.serving)

    def timers(self, now):
        """The law of each thing that is going on."""
        timers = {("repair", c): self.component[c[0]].repair for c in now.line[: self.assembly.crews]}
        for copy in (copy for copy in copies(self.assembly) if copy not in now.failed):
            role, law = "life", self.component[copy[0]].life
            for s, (standby, serving) in enumerate(zip(self.standbys, now.serving, strict=True)):
                if copy in copies(standby) and (
                    serving is None or copy not in held_by(members(standby)[serving])
                ):
                    role, law = f"waiting {s}", standby.dormant
                    break
            if law is not None:
                timers[role, copy] = law
        return timers | {("cause", k): cause.law for k, cause in enumerate(self.assembly.common_cause)}

    def after(self, now, timer):
        """The chance of each next situation, and the cost."""
        role, subject = timer
        hit, mended = [subject], None
        if role == "repair":
            hit, mended = [], subject
        elif role == "cause":
            names = self.assembly.common_cause[subject].targets
            hit = [c for c in copies(self.assembly) if c[0] in names and c not in now.failed]
        failed = (now.failed | set(hit)) - {mended}
        line = [c for c in now.line if c != mended]
        begun = len([c for c in now.line[: self.assembly.crews] if c != mended])
        line += [c for c in hit if self.component[c[0]].repair is not None]
        kept = {"fifo": len(line), "priority": begun, "preemptive": 0}[self.assembly.discipline]
        line[kept:] = sorted(line[kept:], key=lambda c: list(self.component).index(c[0]))
        if self.assembly.discipline != "preemptive" or self.assembly.crews is None:
            line[: self.assembly.crews] = sorted(line[: self.assembly.crews])
        outcomes = {now.serving: 1.0}
        for s in range(len(self.standbys)):
            outcomes = {
                (*serving[:s], part, *serving[s + 1 :]): chance * share
                for serving, chance in outcomes.items()
                for part, share in self.next_in_service(s, failed, serving, mended)
                if share
            }
        cost = sum(self.component[name].cost for name, _ in hit)
        return {Situation(failed, tuple(line), serving): p for serving, p in outcomes.items()}, cost

    def next_in_service(self, s, failed, serving, mended):
        parts, switch = members(self.standbys[s]), self.standbys[s].switch
        able = [i for i, part in enumerate(parts) if self.works(part, failed, serving)]
        if serving[s] is None:
            return [(next((i for i in able if mended in held_by(parts[i])), None), 1.0)]
        if serving[s] in able:
            return [(serving[s], 1.0)]
        return [(able[0], switch), (None, 1 - switch)] if able else [(None, 1.0)]

    def system(self):
        def moves(now):
            for timer, law in self.timers(now).items():
                following, cost = self.after(now, timer)
                yield rg.Transition(now, following, law, clock=str(timer), cost=cost)

        return rg.explore(
            self.new, moves, up=self.up, cost=lambda s: self.assembly.down_cost * (not self.up(s))
        )

    def history(self, horizon, rng):
        """The down time and the number of failures in one simulated run."""
        now, time, due, down, failures = self.new, 0.0, {}, 0.0, 0
        while time < horizon:
            due = {key: due.get(key) or time + law.sample(seed=rng) for key, law in self.timers(now).items()}
            timer = min(due, key=due.get, default=None)
            was_up, then = self.up(now), due.pop(timer, math.inf)
            down += (min(then, horizon) - time) * (not was_up)
            if (time := then) < horizon:
                following = self.after(now, timer)[0]
                now = list(following)[np.searchsorted(np.cumsum(list(following.values())), rng.random())]
                failures += was_up and not self.up(now)
        return down, failures


def random_assembly(seed, life, repair, *, most_copies=4, independent=False):
    """`life` and `repair` make a law from a generator and a mean."""
    rng, names = np.random.default_rng(seed), []

    def part(size):
        if size == 1 or (size == 2 and rng.random() < 0.5):
            names.append(f"c{len(names)}")
            mended = repair(rng, rng.uniform(2, 6)) if rng.random() < 0.85 else None
            law = life(rng, rng.uniform(8, 20))
            return rg.Component(names[-1], life=law, repair=mended, count=size, cost=rng.uniform(0, 5))
        first = int(rng.integers(1, size))
        parts = [part(first), part(size - first)] if size - first < 2 or rng.random() < 0.6 else None
        parts = parts or [part(first), part(1), part(size - first - 1)]
        kind = rng.integers(5)
        if kind < 3:
            return [rg.Series(parts), rg.Parallel(parts), rg.KOutOfN(2, parts)][kind]
        dormant = rg.Exponential(mean=40) if rng.random() < 0.5 else None
        return rg.Standby(parts, dormant=dormant, keeps_age=False, switch=rng.choice([1, 0.8]))

    whole = part(int(rng.integers(3, most_copies + 1)))
    if independent:
        return rg.Assembly(whole, down_cost=2)
    causes = [(life(rng, 50), rng.choice(names, 2).tolist())] if rng.random() < 0.4 else []
    crews, discipline = [None, 1, 1, 2][rng.integers(4)], ["fifo", "priority", "preemptive"][rng.integers(3)]
    return rg.Assembly(whole, crews=crews, discipline=discipline, common_cause=causes, down_cost=2)


def exponential_law(rng, mean):
    return rg.Exponential(mean=mean)


def often_erlang(rng, mean):
    return rg.Gamma(shape=2, scale=mean / 2) if rng.random() < 0.5 else rg.Exponential(mean=mean)


def law_near_mean(rng, mean):
    return [
        rg.Weibull(shape=2.5, scale=mean),
        rg.LogNormal.from_moments(mean=mean, sd=mean / 2),
        rg.Uniform(mean / 2, 1.5 * mean),
        rg.Exponential(mean=mean),
    ][rng.integers(4)]
