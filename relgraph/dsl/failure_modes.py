"""The ways in which one item can fail."""

from __future__ import annotations

import attrs

from relgraph._support.spellings import explained
from relgraph.dsl.policies import Stock
from relgraph.laws import Law
from relgraph.laws.foreign import law_field, optional_law_field


@explained
@attrs.frozen(eq=False)
class FailureMode:
    """One way in which a component fails. Give several as its `modes`, in place of a `life`.

    The modes compete, each with its own age. While the component is down, the others pause. A repair renews
    only the mode that failed, and planned replacement renews all. What a mode leaves out is the component's.

    Parameters
    ----------
    name
        It follows the component's in the names of transitions, as in "P-101 seal fails".
    life
        The distribution of the running time until it fails.
    repair, delay, cost, spares
        As for `Component`, for failures of this mode.

    Examples
    --------
    >>> import relgraph as rg
    >>> seal = rg.FailureMode("seal", life=rg.Exponential(mean=100), repair=rg.Exponential(mean=5))
    >>> motor = rg.FailureMode("motor", life=rg.Exponential(mean=400))
    >>> pump = rg.compile(rg.Component("pump", modes=[seal, motor], repair=rg.Exponential(mean=80)))
    >>> round(pump.availability(), 6)  # 1 / (1 + 5 / 100 + 80 / 400)
    0.8
    >>> round(pump.frequency("pump seal fails"), 6)
    0.008
    """

    name: str
    life: Law = attrs.field(kw_only=True, converter=law_field)
    repair: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    delay: Law | None = attrs.field(default=None, kw_only=True, converter=optional_law_field)
    cost: float | None = attrs.field(default=None, kw_only=True)
    spares: Stock | None = attrs.field(default=None, kw_only=True)
