"""`location=`: a time that is a fixed wait, and then a time of some family."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import TypeVar

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.validation import number_faults
from relgraph.laws.base import Law, short

_Family = TypeVar("_Family", bound="type[Located]")


class Located(Law):
    """A family with a `location`. Its formulas are written for the location 0: see `shifted_by_location`."""

    location: float

    @property
    def _is_shifted(self) -> bool:
        """Whether the location is anything but 0, be it a value that `_faults` will report."""
        return type(self.location) is not float or self.location != 0

    @cached_property
    def _unshifted(self) -> Located:
        """The same at the location 0."""
        return _moved(self, 0.0)


def _moved(law: Located, location: float) -> Located:
    """A copy with another location, and without what the original has cached."""
    moved = copy.copy(law)
    fields = {field.name: getattr(law, field.name) for field in attrs.fields(type(law))}  # type: ignore[arg-type]
    moved.__dict__.clear()
    moved.__dict__.update(fields, location=location)
    return moved


class _Shift:
    """The methods of a law whose location is not 0, from those of its family at 0."""

    def __init__(self, law: Located) -> None:
        self._law, self._location = law._unshifted, law.location

    def __repr__(self) -> str:
        return f"{repr(self._law).removesuffix(')')}, location={self._location!r})"

    def _faults(self) -> list[str]:
        return self._law._faults() + number_faults("location", self._location, "non-negative")

    def _past(self, function: Callable[[Floats], Floats], x: Floats, before: float) -> Floats:
        values, is_past = np.full(np.shape(x), before), x >= self._location
        with np.errstate(all="ignore"):
            values[is_past] = function(x[is_past] - self._location)
        return values

    def _cdf(self, x: Floats) -> Floats:
        return self._past(self._law._cdf, x, 0.0)

    def _sf(self, x: Floats) -> Floats:
        return self._past(self._law._sf, x, 1.0)

    def _log_sf(self, x: Floats) -> Floats:
        return self._past(self._law._log_sf, x, 0.0)

    def _pdf(self, x: Floats) -> Floats:
        return self._past(self._law._pdf, x, 0.0)

    def _hazard(self, x: Floats) -> Floats:
        return self._past(self._law._hazard, x, 0.0)

    def _ppf(self, q: Floats) -> Floats:
        return self._location + self._law._ppf(q)

    def _isf(self, q: Floats) -> Floats:
        return self._location + self._law._isf(q)

    def _mean(self) -> float:
        return self._location + self._law._mean()

    def _var(self) -> float:
        return self._law._var()

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._location + self._law._sample(size, rng)

    def _sample_quickly(self, size: int, rng: np.random.Generator) -> Floats:
        return self._location + self._law._sample_quickly(size, rng)

    def _scaled(self, k: float) -> Law:
        scaled = self._law._scaled(k)
        assert isinstance(scaled, Located)
        return _moved(scaled, k * self._location)

    def _start(self) -> float:
        return self._location

    def _rate(self) -> None:
        """A shifted exponential time has a memory."""

    def _phase_count(self) -> None:
        """No sum of exponential stages has a least length."""

    def _label(self) -> str:
        return f"{short(self._location)} + {self._law._label()}"


def shifted_by_location(family: _Family) -> _Family:
    """Make each method that a shift changes follow the family's `location`."""

    def following(plain: Callable[..., object], shifted: Callable[..., object]) -> Callable[..., object]:
        @functools.wraps(plain)
        def method(law: Located, *arguments: object) -> object:
            return shifted(_Shift(law), *arguments) if law._is_shifted else plain(law, *arguments)

        return method

    for name, shifted in vars(_Shift).items():
        if callable(shifted) and name != "__init__" and hasattr(family, name):
            setattr(family, name, following(getattr(family, name), shifted))
    return family
