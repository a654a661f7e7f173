"""A meter of work, by which methods are compared and given budgets.

Work is counted from sizes, never by the clock, so that a call makes the same choices on every machine and
under any load. Its unit is about one second of one core.
"""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator

import attrs


@attrs.define(eq=False)
class Meter:
    """The work `spent` so far, and the total that is `foreseen`. `watch` is called whenever they change."""

    budget: float = math.inf
    watch: Callable[["Meter"], None] | None = None
    spent: float = 0.0
    foreseen: float = 0.0


class OverBudget(Exception):
    """The work is past the budget of a `meter`, or is foreseen to be. Only the meter's owner catches this."""

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter)
        self.meter = meter


_METERS: contextvars.ContextVar[tuple[Meter, ...]] = contextvars.ContextVar("meters", default=())


@contextlib.contextmanager
def metered(meter: Meter) -> Iterator[Meter]:
    """Count the work done meanwhile, and end the block quietly if it is over this meter's budget."""
    token = _METERS.set((*_METERS.get(), meter))
    try:
        yield meter
    except OverBudget as stop:
        if stop.meter is not meter:
            raise
    finally:
        _METERS.reset(token)


def spend(work: float) -> None:
    """Count work that is about to be done. It is not begun if it is over a budget."""
    foresee(work)
    count(work)


def count(work: float) -> None:
    """Count work that has been done, and whose result is worth keeping even if it was over a budget."""
    for meter in _METERS.get():
        meter.spent += work


def foresee(work: float) -> None:
    """Say that about so much work is still to come, so that a hopeless attempt ends at once."""
    for meter in _METERS.get():
        meter.foreseen = max(meter.foreseen, meter.spent + work)
        if meter.watch is not None:
            meter.watch(meter)
        if meter.spent + work > meter.budget:
            raise OverBudget(meter)
