"""A warning for a discount rate that looks like a yearly one, in a model whose unit of time is shorter."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from relgraph._support.time_units import HOURS_A_YEAR, year_in
from relgraph._support.user_warnings import warn
from relgraph._support.validation import as_time, as_times
from relgraph.compiled import Compiled

# Yearly rates in use lie between these. An honest monthly rate of 2.5% stays under the second.
_LOWEST_YEARLY, _HIGHEST_YEARLY = 0.005, 0.35
# No one means a continuous rate of over 100% a year.
_ABSURD_YEARLY = 1.0
# Few assets live, and few plans run, for a century; and none is planned for over a thousand years.
_CENTURY, _MILLENNIUM = 100.0, 1000.0
# A time is discounted away if the rate times it is above this, which leaves 5% of a cost.
_DISCOUNTED_AWAY = 3.0
# A model in years has a time under three months if it has repairs at all.
_LONGEST_REPAIR_IN_YEARS = 0.25


class TimeScale(NamedTuple):
    """What tells how long a model's unit of time is: its name, or else its `mean_times`."""

    time_unit: str | None
    mean_times: tuple[float, ...] = ()

    @classmethod
    def of(cls, system: Compiled) -> "TimeScale":
        """The means are left out where they are not needed, as some laws are slow to give theirs."""
        if year_in(system.time_unit) or not system.has_costs:
            return cls(system.time_unit)
        return cls(system.time_unit, tuple(filter(None, (law.mean() for law in system.laws))))

    def check_discount(self, discount: object, t: ArrayLike) -> None:
        """Warn if a rate, for costs up to the times `t`, cannot be meant per unit of time."""
        rate, horizon = as_time(discount, "discount"), float(as_times(t).max(initial=0))
        if (year := year_in(self.time_unit)) is not None:
            if _is_too_high(rate, horizon, year):
                warn(
                    f"discount is {rate:g}, a rate per unit of the model's time ({self.time_unit}), so a "
                    f"cost loses half its value in {math.log(2) / rate:.3g} {self.time_unit}. "
                    f"{_conversion(rate, year)}"
                )
        elif rate >= _LOWEST_YEARLY and self._is_shorter_than_a_year(rate, horizon):
            warn(
                f"discount is {rate:g}, a rate per unit of the model's time, so a cost loses half its value "
                f"by the time {math.log(2) / rate:.3g}. The model's times are too long to be years. "
                f"{_conversion(rate, HOURS_A_YEAR)} That is for hours; for days, divide by 365. "
                "If the times are years, give the model time_unit='year'."
            )

    def _is_shorter_than_a_year(self, rate: float, horizon: float) -> bool:
        if _MILLENNIUM < horizon < math.inf:
            return True
        return (
            horizon > _CENTURY
            and max(self.mean_times, default=0.0) > max(_CENTURY, _DISCOUNTED_AWAY / rate)
            and min(self.mean_times) >= _LONGEST_REPAIR_IN_YEARS
        )


def _is_too_high(rate: float, horizon: float, year: float) -> bool:
    """A rate too small for a yearly one may be a daily one, if the costs of years are asked for."""
    if rate >= _LOWEST_YEARLY:
        return rate * year > (_HIGHEST_YEARLY if year > 1 else _ABSURD_YEARLY)
    return rate * year > _ABSURD_YEARLY and year <= horizon < math.inf


def _conversion(rate: float, year: float) -> str:
    """A rate above 1 is taken for a percentage."""
    divided = f" / {year:.10g}" * (year != 1)
    if rate < _LOWEST_YEARLY:
        return f"For a yearly rate r, give discount=math.log1p(r){divided}."
    yearly = rate / 100 if rate > _ABSURD_YEARLY else rate
    return f"For {100 * yearly:g}% a year, give discount=math.log1p({yearly:g}){divided}."
