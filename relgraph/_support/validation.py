"""Tests of numbers and times, shared by everything that checks a declaration or an argument."""

import math
import numbers
from typing import Literal, TypeAlias

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.errors import ArgumentError

# How far probabilities may sum from 1. A little over 1e-9, so that an error of just that passes.
ROUNDING = 1e-8

Range: TypeAlias = Literal["finite", "positive", "non-negative", "probability"]

_WANTED = {
    "finite": "a finite number",
    "positive": "a finite number above 0",
    "non-negative": "a finite number, 0 or more",
    "probability": "a number from 0 to 1",
}


def is_number(value: object) -> bool:
    """Whether `value` is a real number. A bool is not, as it is most likely a mistake."""
    return type(value) in (float, int) or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def is_whole(value: object) -> bool:
    """Whether `value` is an integer other than a bool."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def number_faults(name: str, value: object, wanted: Range) -> list[str]:
    """One message if `value` is not a number in the wanted range, and otherwise none."""
    if is_number(value):
        value = float(value)  # type: ignore[arg-type]
        inside = {
            "finite": True,
            "positive": value > 0,
            "non-negative": value >= 0,
            "probability": 0 <= value <= 1 + ROUNDING,
        }[wanted]
        if inside and math.isfinite(value):
            return []
    shown = f"{value:.12g}" if isinstance(value, float) else repr(value)
    return [f"{name} is {shown}. It must be {_WANTED[wanted]}."]


def sum_faults(name: str, total: float) -> list[str]:
    """One message if probabilities with this total do not sum to 1."""
    return [] if abs(total - 1) <= ROUNDING else [f"{name} sum to {total:.12g}. They must sum to 1."]


def as_times(t: object, name: str = "t", *, finite: bool = False) -> Floats:
    """`t` as an array of times, or an error that names the first bad one."""
    try:
        if t is None or isinstance(t, str | bytes) or np.asarray(t).dtype.kind in "cmM":
            raise TypeError
        times = np.array(t, dtype=float)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} is {t!r}. It must be a number, or an array of numbers.") from None
    bad = ~(times >= 0) | (finite & np.isinf(times))
    if bad.any():
        place = f"{name}{np.argwhere(bad)[0].tolist()}" if times.ndim else name
        wanted = "finite, and 0 or more" if finite else "0 or more, or inf for the long run"
        raise ArgumentError(f"{place} is {times[bad].flat[0]:g}. A time must be {wanted}.")
    return times


def as_time(t: object, name: str) -> float:
    """One finite time, or an error."""
    times = as_times(t, name, finite=True)
    if times.ndim:
        raise ArgumentError(f"{name} is {t!r}. It must be one number.")
    return float(times)
