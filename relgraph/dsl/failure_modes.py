"""The ways in which one item can fail, and the ages that it has reached in them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, cast

import attrs
import numpy as np

from relgraph._support.spellings import explained
from relgraph.dsl.flattening import flat, is_list
from relgraph.dsl.policies import Stock
from relgraph.laws import Law
from relgraph.laws.foreign import law_field, optional_law_field

# One for all, or a list by copy, or a mapping by failure mode. Either may hold the other.
Ages: TypeAlias = "float | Iterable[Ages] | Mapping[str, Ages]"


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


def modes_field(modes: Iterable[FailureMode] | FailureMode | None) -> Any:
    """A tuple. Whatever is no mode is kept, for `compile` to report."""
    return None if modes is None else (modes,) if isinstance(modes, Mapping) else flat(modes)


def age_field(age: Ages | None) -> Any:
    """A copy in tuples and dicts. A pandas Series whose index is text is a mapping."""
    keys = list(age.keys()) if hasattr(age, "keys") else None  # type: ignore[union-attr]
    if keys is not None and (isinstance(age, Mapping) or all(isinstance(key, str) for key in keys)):
        return {key: age_field(cast(Mapping[str, float], age)[key]) for key in keys}
    plain = age.tolist() if isinstance(age, np.ndarray) else age
    return tuple(age_field(cast(float, each)) for each in plain) if is_list(plain) else plain
