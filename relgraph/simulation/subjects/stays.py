"""Rough lengths of the stays in each mode, and of each machine's cycle. They set time scales, not answers."""

import math

from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.tables import NEVER, Tables
from relgraph.laws import Law

# These quantiles stand in for a mean, and for a span, that is infinite.
_QUANTILE_FOR_MEAN, _QUANTILE_FOR_SPAN = 0.99, 0.999


class Stays:
    """The stays of units that are in service. A spare's may be shorter, or far longer.

    A *span* is the mean time that is left of a long stay, which a heavy tail makes far longer than the mean.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        # The modes of each machine. Copies share theirs.
        self.machines = list(dict.fromkeys(range(unit.first_mode, unit.stop_mode) for unit in tables.units))

    @cached_property
    def _law_means(self) -> list[float]:
        return [_mean(law) for law in self.tables.laws]

    @cached_property
    def law_spans(self) -> list[float]:
        """The span of each law."""
        return [_span(law) for law in self.tables.laws]

    def mean(self, mode: int) -> float:
        """The least mean of a mode's timers, or inf."""
        return self._shortest(mode, self._law_means)

    def span(self, mode: int) -> float:
        """The least span of a mode's timers, or inf."""
        return self._shortest(mode, self.law_spans)

    def _shortest(self, mode: int, by_law: list[float]) -> float:
        row = self.tables.modes[mode]
        timers = self.tables.timers[row.first_timer : row.stop_timer]
        running = (timer for timer in timers if timer.runs != NEVER and timer.runs < 0)
        return min((timer.scale * by_law[timer.law] for timer in running), default=math.inf)

    @cached_property
    def cycles(self) -> dict[int, float]:
        """The sum of each machine's mean stays that end, by its first mode."""
        return {
            modes.start: sum(stay for stay in map(self.mean, modes) if stay < math.inf)
            for modes in self.machines
        }


def _mean(law: Law) -> float:
    return law.mean() if law.mean() < math.inf else float(law.ppf(_QUANTILE_FOR_MEAN))


def _span(law: Law) -> float:
    mean = _mean(law)
    if not mean:
        return 0.0
    left = (mean + law.var() / mean) / 2 if law.var() < math.inf else float(law.ppf(_QUANTILE_FOR_SPAN))
    return max(mean, left)
