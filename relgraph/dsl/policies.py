"""How components are maintained, tested and supplied with spares, and what they have in common."""

from __future__ import annotations

import attrs

from relgraph._support.spellings import explained
from relgraph.dsl.flattening import flat
from relgraph.laws import Law
from relgraph.laws.foreign import law_field, optional_law_field


@explained
@attrs.frozen(eq=False)
class AgeReplacement:
    """Renew a copy of a component once it has run for a set time since its last repair or replacement.

    The work takes no crew and no spare. If it stops the system, that counts as a system failure. A copy
    whose failure is hidden goes on ageing, and is replaced like any other.

    Parameters
    ----------
    age
        The running time at which a copy is replaced.
    duration
        The distribution of the time for which the copy is down. Without one, it is renewed with no outage.
    cost
        The cost of each such replacement.

    References
    ----------
    Barlow and Proschan (1965), Mathematical Theory of Reliability, chapter 4.

    Examples
    --------
    >>> import relgraph as rg
    >>> policy = rg.AgeReplacement(50, cost=10)
    >>> belt = rg.Component("belt", life=rg.Uniform(60, 90), repair=rg.Deterministic(1), maintenance=policy)
    >>> round(rg.compile(belt).cost_rate(), 6)  # It is always replaced in time: 10 / 50.
    0.2
    """

    age: float
    duration: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    cost: float = attrs.field(default=0, kw_only=True)


@explained
@attrs.frozen(eq=False)
class BlockReplacement:
    """Renew every copy of a component at fixed dates, whatever its age, unless it is known to have failed.

    The work takes no crew and no spare. If it stops the system, that counts as a system failure.

    Parameters
    ----------
    every
        The time between replacements.
    first
        The time of the first replacement. By default it is `every`.
    staggered
        Whether the copies take turns: copy j of n is first replaced at ``j * every / n``.
    duration
        The distribution of the time for which a copy is down. Without one, it is renewed with no outage.
    cost
        The cost of replacing one copy.

    References
    ----------
    Barlow and Proschan (1965), Mathematical Theory of Reliability, chapter 4.

    Examples
    --------
    >>> import relgraph as rg
    >>> policy = rg.BlockReplacement(100, cost=2)
    >>> life, at_once = rg.Exponential(mean=50), rg.Deterministic(0)
    >>> lamp = rg.Component("lamp", life=life, repair=at_once, cost=5, maintenance=policy)
    >>> round(rg.compile(lamp).cost_rate(), 6)  # 5 / 50 + 2 / 100
    0.12
    """

    every: float
    first: float | None = attrs.field(default=None, kw_only=True)
    staggered: bool = attrs.field(default=False, kw_only=True)
    duration: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    cost: float = attrs.field(default=0, kw_only=True)


@explained
@attrs.frozen(eq=False)
class ProofTest:
    """A component's failures are hidden, and a repair waits for the test that finds it.

    Tests do not renew a working copy.

    Parameters
    ----------
    every
        The time between tests.
    first
        The time of the first test. By default it is `every`.
    staggered
        Whether the copies take turns: copy j of n has its first test at ``j * every / n``.
    coverage
        The probability that a failure is one that these tests can find.
    full_every
        At each multiple of this time, all failures are found.
    cost
        The cost of testing one copy.
    duration
        The distribution of the time for which a working copy is out of service at each test, with its life
        paused. The repair of a failed one starts at the date. `full_every` adds no outage.

    References
    ----------
    IEC 61508-6 (2010), annex B.

    Examples
    --------
    >>> import relgraph as rg
    >>> life, at_once = rg.Exponential(rate=1e-6), rg.Deterministic(0)
    >>> valve = rg.Component("valve", life=life, repair=at_once, test=rg.ProofTest(8760))
    >>> round(rg.compile(valve).unavailability(), 5)  # About 1e-6 * 8760 / 2.
    0.00437
    """

    every: float
    first: float | None = attrs.field(default=None, kw_only=True)
    staggered: bool = attrs.field(default=False, kw_only=True)
    coverage: float = attrs.field(default=1, kw_only=True)
    full_every: float | None = attrs.field(default=None, kw_only=True)
    cost: float = attrs.field(default=0, kw_only=True)
    duration: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)


@explained
@attrs.frozen(eq=False)
class Stock:
    """Spares that are reordered one for one. A repair needs a spare, and then a crew.

    The copies of a component share its stock, as do components that are given the same object.

    Parameters
    ----------
    size
        The number of spares at the start.
    lead_time
        The distribution of the time from an order to its delivery. Orders run side by side.
    cost
        The cost of each order. A failure orders one spare as soon as it is known.

    Examples
    --------
    >>> import relgraph as rg
    >>> none = rg.Stock(0, lead_time=rg.Deterministic(15))
    >>> pump = rg.Component("pump", life=rg.Exponential(mean=80), repair=rg.Deterministic(5), spares=none)
    >>> round(rg.compile(pump).unavailability(), 6)  # (15 + 5) / (80 + 15 + 5)
    0.2
    """

    size: int
    lead_time: Law = attrs.field(kw_only=True, converter=law_field)
    cost: float = attrs.field(default=0, kw_only=True)


@explained
@attrs.frozen(eq=False, init=False)
class BetaFactor:
    """A common cause that takes a fraction of the failure rate which some components have in common.

    Give it in the `common_cause` of an `Assembly`. That fraction fails all of them that work, at once. The
    rest of the rate fails each alone.

    Parameters
    ----------
    beta
        The fraction.
    *parts
        Components, blocks or names. Their lives must be exponential, with one rate.

    References
    ----------
    Fleming (1975), A reliability model for common mode failures in redundant safety systems.

    Examples
    --------
    >>> import relgraph as rg
    >>> pumps = rg.Component("pump", life=rg.Exponential(mean=100), count=2)
    >>> together = rg.Assembly(rg.Parallel(pumps), common_cause=[rg.BetaFactor(1, pumps)])
    >>> round(rg.compile(together).mttf(), 6)  # No better than one pump.
    100.0
    """

    beta: float
    parts: tuple[object, ...] = attrs.field(converter=flat)

    def __init__(self, beta: float, *parts: object) -> None:
        self.__attrs_init__(beta, parts)
