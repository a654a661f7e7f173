"""The format's random deviates. Each stands for its mean, as the format says."""

import math
from collections.abc import Callable
from typing import NamedTuple

from relgraph.formats.open_psa.document import Element

# A deviate with no spread is its mean, so the ends of some ranges are allowed.
_RANGES: dict[str, Callable[[float], bool]] = {
    "any number": lambda value: True,
    "above 0": lambda value: value > 0,
    "0 or more": lambda value: value >= 0,
    "1 or more": lambda value: value >= 1,
    "between 0 and 1, such as 0.95": lambda value: 0 < value < 1,
}
_ANY, _POSITIVE, _NON_NEGATIVE, _FACTOR, _LEVEL = _RANGES


class _Form(NamedTuple):
    """The range of each argument by its name, and the mean as a function of those."""

    arguments: dict[str, str]
    mean: Callable[..., float]


DEVIATES = {
    "uniform-deviate": [_Form({"min": _ANY, "max": _ANY}, lambda low, high: low / 2 + high / 2)],
    "normal-deviate": [_Form({"mean": _ANY, "sigma": _NON_NEGATIVE}, lambda mean, _: mean)],
    "lognormal-deviate": [
        _Form({"mu": _ANY, "sigma": _NON_NEGATIVE}, lambda mu, sigma: math.exp(mu + sigma**2 / 2)),
        _Form({"mean": _POSITIVE, "error factor": _FACTOR, "level": _LEVEL}, lambda mean, *_: mean),
    ],
    "gamma-deviate": [_Form({"k": _POSITIVE, "theta": _POSITIVE}, lambda k, theta: k * theta)],
    "beta-deviate": [
        _Form({"alpha": _POSITIVE, "beta": _POSITIVE}, lambda alpha, beta: 1 / (1 + beta / alpha))
    ],
}


def mean_of(element: Element, values: list[float]) -> float:
    """The mean of a deviate with these arguments. One that no distribution has is refused."""
    forms = {len(form.arguments): form for form in DEVIATES[element.tag]}
    element.require((), min(forms), max(forms))
    form = forms[len(values)]
    for (name, wanted), value in zip(form.arguments.items(), values, strict=True):
        if not _RANGES[wanted](value):
            raise element.fault(
                f"has {name} = {value:g}. It must be {wanted}. The arguments are {', '.join(form.arguments)}."
            )
    if element.tag == "uniform-deviate" and values[0] > values[1]:
        raise element.fault(f"has min = {values[0]:g} above max = {values[1]:g}. Give the lower bound first.")
    if not math.isfinite(mean := form.mean(*values)):
        raise OverflowError
    return mean
