"""The families that can be fitted, on coordinates in which their likelihoods are nearly quadratic.

A point is the logarithm of a typical time and, with two parameters, the logarithm of a shape.
Times are given by their logarithms too. Several points may be given at once, along further axes.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Floats
from relgraph.errors import ArgumentError
from relgraph.laws import Exponential, Gamma, Law, LogNormal, Weibull

# Above this CDF, one minus it has lost three digits.
_NEAR_ONE = 0.999
# A survival below this is about to underflow, and its asymptotic form takes over.
_UNDERFLOW = 1e-300


class Parameter(NamedTuple):
    """A parameter is `weights @ point`, or the exponential of that if it is `positive`."""

    name: str
    weights: tuple[float, ...]
    positive: bool = True


@attrs.frozen(eq=False)
class Family:
    """`log_sf` and `log_pdf` take a point and log times. The density is that of the log time.

    The spread of the log time falls as the shape to the `power` given.
    """

    law: Callable[..., Law]
    parameters: tuple[Parameter, ...]
    log_sf: Callable[[Floats, Floats], Floats]
    log_pdf: Callable[[Floats, Floats], Floats]
    power: float = 1.0

    @property
    def name(self) -> str:
        """The name of the law's class."""
        return self.law.__name__

    def at(self, point: Floats) -> Law:
        """The law at a point."""
        values = {}
        for name, weights, positive in self.parameters:
            value = float(np.dot(weights, point))
            values[name] = float(np.exp(value)) if positive else value
        return self.law(**values)


def _standard(point: Floats, u: Floats) -> Floats:
    return np.asarray((u - point[0]) * np.exp(point[1:].sum(axis=0)))


def _weibull_log_sf(point: Floats, u: Floats) -> Floats:
    return -np.exp(_standard(point, u))


def _weibull_log_pdf(point: Floats, u: Floats) -> Floats:
    z = _standard(point, u)
    return np.asarray(point[1:].sum(axis=0) + z - np.exp(z))


def _lognormal_log_sf(point: Floats, u: Floats) -> Floats:
    return np.asarray(special.log_ndtr(-_standard(point, u)))


def _lognormal_log_pdf(point: Floats, u: Floats) -> Floats:
    return np.asarray(point[1] - _standard(point, u) ** 2 / 2 - math.log(2 * math.pi) / 2)


def _gamma_log_sf(point: Floats, u: Floats) -> Floats:
    shape, x = np.exp(point[1]), np.exp(u - point[0] + point[1])
    # The lower function is several times quicker for small shapes, and serves until its complement is small.
    lower = special.gammainc(shape, x)
    values, far = np.log1p(-lower), lower > _NEAR_ONE
    if point.ndim > 1:
        point, u = np.broadcast_to(point, (2, *x.shape))[:, far], np.broadcast_to(u, x.shape)
        shape = np.exp(point[1])
    upper = special.gammaincc(shape, x[far])
    beyond_floats = _gamma_log_pdf(point, u[far]) - np.log(np.abs(x[far] - shape + 1))
    values[far] = np.where(upper > _UNDERFLOW, np.log(upper), beyond_floats)
    return np.asarray(values)


def _gamma_log_pdf(point: Floats, u: Floats) -> Floats:
    shape, log_x = np.exp(point[1]), u - point[0] + point[1]
    return np.asarray(shape * log_x - np.exp(log_x) - special.gammaln(shape))


EXPONENTIAL = Family(Exponential, (Parameter("rate", (-1,)),), _weibull_log_sf, _weibull_log_pdf)
FAMILIES = (
    EXPONENTIAL,
    Family(
        Weibull, (Parameter("shape", (0, 1)), Parameter("scale", (1, 0))), _weibull_log_sf, _weibull_log_pdf
    ),
    Family(
        Gamma,
        (Parameter("shape", (0, 1)), Parameter("rate", (-1, 1))),
        _gamma_log_sf,
        _gamma_log_pdf,
        power=0.5,
    ),
    Family(
        LogNormal,
        (Parameter("mu", (1, 0), positive=False), Parameter("sigma", (0, -1))),
        _lognormal_log_sf,
        _lognormal_log_pdf,
    ),
)
_SHORT_NAMES = {"exp": "exponential", "expon": "exponential", "lognorm": "lognormal", "weibullmin": "weibull"}


def families_of(laws: object) -> tuple[Family, ...]:
    """The families that `laws` gives by name or by class. None gives all."""
    if laws is None:
        return FAMILIES
    given = list(laws) if isinstance(laws, Iterable) and not isinstance(laws, str) else [laws]
    known = {family.name.lower(): family for family in FAMILIES}
    chosen = set()
    for law in given or [laws]:
        name = law.__name__ if isinstance(law, type) else law
        key = "".join(filter(str.isalpha, name.lower())) if isinstance(name, str) else ""
        if (key := _SHORT_NAMES.get(key, key)) not in known:
            raise ArgumentError(
                f"laws has {name!r}, which cannot be fitted. Choose among 'exponential', 'weibull', 'gamma' "
                "and 'lognormal', by name or by class."
            )
        chosen.add(known[key])
    return tuple(family for family in FAMILIES if family in chosen)
