"""Numbers that are allowed but look mistyped. Times are judged only against each other, as units vary."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.machine import Role
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.engines.registry import solve
from relgraph.errors import RelgraphError
from relgraph.graph.findings import Finding, counted
from relgraph.laws import Law, LogNormal, Weibull
from relgraph.query import RewardQuery
from relgraph.solvers.solution import Accuracy
from relgraph.structure import Structure

_CODE = "implausible-number"
_MOST_SHOWN = 8
# Hardly any equipment is down for so many times as long as it is up.
_LOPSIDED = 100.0
# An MTBF of a few thousand, typed as a rate, shortens a life by this factor.
_FAR_SHORTER = 1e7
# Sound lives reach mu = 15 in seconds, but are not then so far beyond every other time.
_LARGE_MU, _FAR_LONGER = 15.0, 1e8
# The mean is then 270,000 times the median.
_LARGE_SIGMA = 5.0
# A Weibull with such a shape, and a scale among the usual shapes, probably has the two swapped.
_LARGE_SHAPE, _USUAL_SHAPES = 200.0, (0.3, 10.0)
# Up to this size a solution costs next to nothing.
_FEW_STATES = 200
# The accuracy of that solution, which is the default one.
_TOL = 1e-8
# A time of 0 counts as this share of the shortest other time, so that its rate is finite.
_INSTANT = 1e-6
_REMEDY = (
    "Check the numbers and their units. An MTBF or MTTR is Exponential(mean=...), not rate=; a lognormal "
    "with a known mean is LogNormal.from_moments(mean=..., sd=...)."
)


def implausible_components(plant: Plant) -> list[Finding]:
    """Findings on an assembly. Each component is judged alone, as redundancy hides it in the whole."""
    means = _Means()
    laws = [(timing.label, "all working", timing.law) for timing in plant.timings]
    lopsided = [Finding(_CODE, ("all working",), text, _REMEDY) for text in _short_lives(plant, means)]
    return _first_few([*_odd_laws(laws, means, 0.0), *lopsided])


def implausible_states(structure: Structure) -> list[Finding]:
    """Findings on a system of states."""
    means = _Means()
    # Each law is reported once, at the first state that has it.
    first_uses = {
        id(timer.law): (state, timer)
        for state, timers in reversed(list(structure.timers.items()))
        for timer in timers
    }
    laws = [
        (structure.edge_name(timer.edges[0]), structure.names[state], timer.law)
        for state, timer in first_uses.values()
    ]
    slowest = structure.rate.min(initial=np.inf, where=structure.rate > 0)
    return _first_few([*_odd_laws(laws, means, 1 / slowest), *_seldom_up(structure, means)])


class _Means:
    """The mean of each law, or its median if it has none. Some laws are slow to give either."""

    def __init__(self) -> None:
        self._known: dict[int, float] = {}

    def __call__(self, law: Law) -> float:
        if id(law) not in self._known:
            mean = law.mean()
            self._known[id(law)] = mean if 0 <= mean < math.inf else float(law.ppf(0.5))
        return self._known[id(law)]


def _first_few(findings: list[Finding]) -> list[Finding]:
    if rest := findings[_MOST_SHOWN:]:
        states = tuple(dict.fromkeys(state for finding in rest for state in finding.states))
        message = f"The same goes for {counted(len(rest), 'more number')}."
        return [*findings[:_MOST_SHOWN], Finding(_CODE, states, message, "Mend those above and check again.")]
    return findings


def _odd_laws(laws: Sequence[tuple[str, str, Law]], means: _Means, longest: float) -> Iterator[Finding]:
    """`laws` have their transition and state. `longest` is the longest mean time that is not among them."""
    others = [law for *_, law in laws if not (isinstance(law, LogNormal) and law.mu > _LARGE_MU)]
    if len(others) < len(laws):
        longest = max([longest, *map(means, others)])
    for name, state, law in laws:
        if isinstance(law, LogNormal) and (
            law.sigma > _LARGE_SIGMA or (law.mu > _LARGE_MU and 0 < _FAR_LONGER * longest < math.exp(law.mu))
        ):
            yield Finding(
                _CODE,
                (state,),
                f"Transition {name!r} has the law {law!r}, whose mean is {law.mean():.3g}.",
                "mu and sigma describe the logarithm of the time. For the time itself, write "
                "LogNormal.from_moments(mean=..., sd=...).",
            )
        elif (
            isinstance(law, Weibull)
            and law.shape > _LARGE_SHAPE
            and _USUAL_SHAPES[0] <= law.scale <= _USUAL_SHAPES[1]
        ):
            yield Finding(
                _CODE,
                (state,),
                f"Transition {name!r} has the law {law!r}, which is all but a fixed time.",
                f"If shape and scale are swapped, write Weibull(shape={law.scale:g}, scale={law.shape:g}).",
            )


def _short_lives(plant: Plant, means: _Means) -> Iterator[str]:
    lives = sorted(means(timing.law) for timing in plant.timings if timing.role is Role.FAILURE)
    # With two components this is the longer life, and with more it is not moved by one slip.
    usual = lives[len(lives) // 2] if lives else 0.0
    outages = defaultdict(list)
    for timing in (timing for timing in plant.timings if timing.role in (Role.REPAIR, Role.WAIT)):
        outages[timing.components[0]].append(timing)
    for timing in (timing for timing in plant.timings if timing.role.is_failure):
        mean = means(timing.law)
        subject = f"Transition {timing.label!r} has the law {timing.law!r}, whose mean is {mean:.3g}"
        steps = [(component, step) for component in timing.components for step in outages[component]]
        if slow := [(component, step) for component, step in steps if means(step.law) > _LOPSIDED * mean]:
            component, step = slow[0]
            time = step.noun.format(repr(component.name))
            yield f"{subject}, but the mean {time} takes {means(step.law):.3g}."
        elif not steps and _FAR_SHORTER * mean < usual:
            yield f"{subject}, but other components live for {usual:.3g}."


def _seldom_up(structure: Structure, means: _Means) -> Iterator[Finding]:
    rates = _mean_rates(structure, means)
    leaving = np.bincount(structure.src, rates * (structure.src != structure.dst), structure.size)
    up, down = (np.flatnonzero(side & (leaving > 0)) for side in (structure.up, ~structure.up))
    if not len(up) or not len(down):
        return
    # Short up states are common in sound models, so only the availability can tell. A large model is
    # solved only if most of its up states are short.
    few = structure.size <= _FEW_STATES
    slow = down[np.argmin(leaving[down])]
    if (leaving[up].max() if few else np.median(leaving[up])) <= _LOPSIDED * leaving[slow]:
        return
    exact = few and structure.kind != "general"
    solved = structure if exact else attrs.evolve(structure, rate=rates, timers={}, restarts={})
    try:
        found = solve(Compiled(solved, _TOL), RewardQuery(reward="up", accuracy=Accuracy(_TOL)))
    except RelgraphError:
        return
    if 0 < (availability := found.values[0, 0]) < 1 / (1 + _LOPSIDED):
        quick = up[np.argmax(leaving[up])]
        short, long = structure.names_of([quick, slow])
        yield Finding(
            _CODE,
            (short, long),
            f"The system is up for only about {availability:.1g} of the time. A stay in the up state "
            f"{short!r} lasts about {1 / leaving[quick]:.3g}, and one in the down state {long!r} "
            f"about {1 / leaving[slow]:.3g}.",
            _REMEDY,
        )


def mean_stays(structure: Structure) -> Floats:
    """Roughly the mean time in each state, which is infinite if it is never left."""
    rates = _mean_rates(structure, _Means()) * (structure.src != structure.dst)
    with np.errstate(divide="ignore"):
        return 1 / np.bincount(structure.src, rates, structure.size).astype(float)


def _mean_rates(structure: Structure, means: _Means) -> Floats:
    """The rate of each edge if every timer were exponential. Shares that vary count as equal."""
    rates = structure.rate.astype(float, copy=bool(structure.timers))
    times = [means(timer.law) for timers in structure.timers.values() for timer in timers]
    fastest = max(rates.max(initial=0), max((1 / time for time in times if time), default=0.0)) or 1.0
    for timers in structure.timers.values():
        drawn = sum((timer.p or 0.0) * means(timer.law) for timer in timers)
        for timer in timers:
            mean = means(timer.law) if timer.p is None else drawn
            for edge, share in zip(timer.edges, timer.shares, strict=True):
                chance = (timer.p or 1.0) * (1 / len(timer.edges) if callable(share) else share)
                rates[edge] = chance / (mean or _INSTANT / fastest)
    return rates
