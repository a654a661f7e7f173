"""Repairs that leave a component with some of its age."""

from __future__ import annotations

import attrs

from relgraph._support.spellings import explained


@explained
@attrs.frozen(eq=False)
class Kijima:
    """A repair takes back only part of the wear. Give it as a component's `renewal`.

    A copy goes on from a *virtual age*: its next life is that of a new copy which has lasted so long. After a
    run of x from the virtual age v, a repair leaves ``v + q * x`` (type 1) or ``q * (v + x)`` (type 2).
    Planned replacement gives 0. With failure modes, it applies to the one that failed, with that one's run.

    Parameters
    ----------
    q
        From 0, as good as new, to 1, as bad as old.
    type
        1 if a repair mends only the wear since the last one, and 2 if it mends all the wear so far. Under
        type 1 the virtual age grows without end, so there is a long run only with planned replacement.

    References
    ----------
    Kijima (1989), Some results for repairable systems with general repair.

    Examples
    --------
    >>> import relgraph as rg
    >>> life, at_once = rg.Deterministic(100), rg.Deterministic(0)
    >>> belt = rg.Component("belt", life=life, repair=at_once, renewal=rg.Kijima(0.5, type=2))
    >>> rg.compile(belt).estimate("expected_failures", 275).value  # At 100, 150, 200 and 250.
    4.0
    """

    q: float
    type: int = attrs.field(default=1, kw_only=True)


@explained
@attrs.frozen(eq=False)
class MinimalRepair:
    """A repair leaves a copy as old as it was. Give it as a component's `renewal`.

    It is ``Kijima(1)``. In running time, the expected number of failures is the life's cumulative hazard.

    References
    ----------
    Barlow and Hunter (1960), Optimum preventive maintenance policies.

    Examples
    --------
    >>> import relgraph as rg
    >>> life, at_once = rg.Weibull(shape=2, scale=100), rg.Deterministic(0)
    >>> press = rg.Component("press", life=life, repair=at_once, renewal=rg.MinimalRepair())
    >>> round(rg.compile(press).estimate("expected_failures", 300).value)  # (300 / 100) ** 2
    9
    """
