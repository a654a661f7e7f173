"""Times, rates and shares in the units in which a reader thinks."""

import math

import attrs

from relgraph._support.time_units import HOURS_A_YEAR, year_in
from relgraph.render.numbers import number

DIGITS = 3
# Each unit with its length in hours, and the least number of it that is written so.
_UNITS = (
    ("years", HOURS_A_YEAR, 2),
    ("days", 24.0, 10),
    ("h", 1.0, 1),
    ("min", 1 / 60, 1),
    ("s", 1 / 3600, 0),
)
# Past so many nines, an availability is written as 1 less its complement.
_MOST_NINES = 7
_MILLION = 1e6


@attrs.frozen
class Units:
    """Writes a model's times. Nothing is converted if its `time_unit` is not a known one."""

    time_unit: str | None

    @property
    def year(self) -> float | None:
        """The length of a year of 365 days."""
        return year_in(self.time_unit)

    def as_given(self, time: float, digits: int = DIGITS) -> str:
        """A time in the model's unit."""
        text = number(time, digits)
        return f"{text} {self.time_unit or ('time unit' if text == '1' else 'time units')}"

    def natural(self, time: float, digits: int = DIGITS) -> str:
        """A time in the unit that suits its length."""
        if not self.year or not 0 < time < math.inf:
            return self.as_given(time, digits) if math.isfinite(time) else number(time, digits)
        hours = time / self.year * HOURS_A_YEAR
        if hours >= _MILLION * HOURS_A_YEAR:
            return f"{number(hours / HOURS_A_YEAR / _MILLION, digits)} million years"
        name, length = next((name, length) for name, length, least in _UNITS if hours >= length * least)
        return f"{number(hours / length, digits)} {name}"

    def span(self, horizon: float) -> str:
        """What follows "the first", as in "the first year"."""
        if not self.year or horizon < self.year or (years := round(horizon / self.year, 9)) % 0.5:
            return self.as_given(horizon, 12)
        return "year" if years == 1 else f"{number(years, 12)} years"


def percent(share: float, digits: int = DIGITS) -> str:
    """A share, with the digits that tell it from 100%."""
    if 0.9 < share < 1:
        digits = max(digits, math.ceil(-math.log10(1 - share)) + 2)
    return f"{number(100 * share, digits)}%"


def near_one(rest: float) -> str:
    """1 less a share, which keeps its digits."""
    return f"1 − {number(rest, DIGITS)}" if 0 < rest < 10.0**-_MOST_NINES else percent(1 - rest)
