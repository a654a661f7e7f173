"""A distribution in the terms in which it was most likely written.

A law keeps only its own parameters. If its mean and deviation are rounder numbers, those were what was given.
"""

import math

from relgraph.laws import Deterministic, Exponential, Gamma, Law, LogNormal, Uniform, Weibull
from relgraph.laws.base import short
from relgraph.laws.location import Located
from relgraph.render.numbers import number

# Digits past these are rounding, on the way from moments to parameters and back.
_RELIABLE_DIGITS = 9
_SHOWN_DIGITS = 6
# Numbers count as rounder only if they save more digits than this, which chance seldom does.
_ROUNDER_BY = 4
_NAMES = {Weibull: "Weibull", Gamma: "gamma", LogNormal: "lognormal", Uniform: "uniform"}


def _digits(*values: float) -> int:
    """How many significant digits some numbers have in all."""
    return sum(
        len(f"{value:.{_RELIABLE_DIGITS}e}".partition("e")[0].strip("-0.").replace(".", ""))
        for value in values
    )


def _parameters(law: Law) -> dict[str, float]:
    if isinstance(law, Weibull):
        return {"shape": law.shape, "scale": law.scale}
    if isinstance(law, Gamma):
        return {"shape": law.shape} | ({"scale": 1 / law.rate} if law._given_scale else {"rate": law.rate})
    if isinstance(law, LogNormal):
        return {"μ": law.mu, "σ": law.sigma}
    return {"from": law.low, "to": law.high} if isinstance(law, Uniform) else {}


def _moments(law: Law) -> tuple[float, float] | None:
    """Its mean and standard deviation, if those are what was given."""
    if not (parameters := _parameters(law)):
        return None
    moments = law.mean(), math.sqrt(law.var())
    is_rounder = all(map(math.isfinite, moments)) and _digits(*moments) + _ROUNDER_BY < _digits(
        *parameters.values()
    )
    return moments if is_rounder else None


def law_label(law: Law) -> str:
    """For an arrow of a diagram."""
    if isinstance(law, Located) and law._is_shifted:
        return f"{short(law.location)} + {law_label(law._unshifted)}"
    if isinstance(law, Exponential) and law._given_mean is not None and law.rate:
        return f"Exp(mean {short(law.mean())})"
    if moments := _moments(law):
        return f"{law._label().partition('(')[0]}(mean {short(moments[0])}, sd {short(moments[1])})"
    return law._label()


def law_words(law: Law, time_unit: str | None) -> str:
    """For a table of inputs. A mean that was not given is added in brackets."""
    unit = f" {time_unit}" if time_unit else ""

    def time(value: float, digits: int = _SHOWN_DIGITS) -> str:
        return number(value, digits) + unit

    if isinstance(law, Located) and law._is_shifted:
        return f"{time(law.location)} plus {law_words(law._unshifted, time_unit)}"
    if isinstance(law, Deterministic):
        return f"{time(law.value)}, fixed" if law.value else "at once"
    if isinstance(law, Exponential):
        # A subsystem's states keep only the rate.
        if law._given_mean is not None or (
            law.rate and _digits(law.mean()) + _ROUNDER_BY < _digits(law.rate)
        ):
            return f"exponential, mean {time(law.mean())}"
        return f"exponential, rate {number(law.rate, _SHOWN_DIGITS)}{f' per{unit}' * bool(unit)}"
    if moments := _moments(law):
        return f"{_NAMES[type(law)]}, mean {time(moments[0])}, s.d. {time(moments[1])}"
    if isinstance(law, Uniform):
        return f"uniform, from {number(law.low, _SHOWN_DIGITS)} to {time(law.high)}"
    if not (parameters := _parameters(law)):
        return law._label()
    given = (
        f"{name} {time(value) if name == 'scale' else number(value, _SHOWN_DIGITS)}"
        for name, value in parameters.items()
    )
    return f"{_NAMES[type(law)]}, {', '.join(given)} (mean {time(law.mean(), 3)})"
