"""SciPy's two kinds of distribution object behind one interface, with their shift and scale taken off."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relgraph._support import pickling
from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property

# A family, a frozen distribution or a random variable. SciPy ships no types.
SciPyObject: TypeAlias = Any

# Where a family's density jumps or bends inside its support, from its shapes.
_KINKS: dict[str, Callable[..., ArrayLike]] = {
    "triang": lambda c: [c],
    "trapezoid": lambda c, d: [c, d],
    "loglaplace": lambda c: [1.0],
    "irwinhall": lambda n: np.arange(1, n),
}
# SciPy takes the logarithms of these densities only after they have underflowed.
_LOG_DENSITIES: dict[str, Callable[..., ArrayLike]] = {
    "foldnorm": lambda x, c: np.logaddexp(-((x - c) ** 2) / 2, -((x + c) ** 2) / 2) - np.log(2 * np.pi) / 2,
    "rice": lambda x, b: np.log(x * special.i0e(x * b)) - (x - b) ** 2 / 2,
}
# These families' CDFs are a slow quadrature of the density at each point.
_INTEGRATED = ("geninvgauss", "studentized_range")


class SciPyForm(ABC):
    """A continuous distribution of SciPy. Forms are equal if they are certainly the same distribution."""

    name: str

    @abstractmethod
    def key(self) -> Hashable:
        """What equal forms have in common."""

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""

    @abstractmethod
    def call(self, method: str, values: Floats) -> Floats:
        """One of pdf, logpdf, cdf, sf and ppf."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """The mean or the variance, as SciPy states it."""

    def has_formula(self, method: str) -> bool:
        """Whether `method` is a formula, and not a slow numerical default."""
        return method == "pdf"

    def kinks(self) -> Floats:
        """Where the density is known to jump or bend."""
        return np.zeros(0)

    def sample(self, size: int, rng: np.random.Generator) -> Floats | None:
        """Random values, if SciPy has a quick way to them."""
        return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SciPyForm) and self.key() == other.key()

    def __hash__(self) -> int:
        return hash(self.key())


class Classic(SciPyForm):
    """An `rv_continuous` with its shapes, at location 0 and scale 1."""

    def __init__(self, family: SciPyObject, shapes: dict[str, float]) -> None:
        from scipy import stats

        self.family, self.shapes = family, shapes
        self._is_histogram = type(family) is stats.rv_histogram
        known: SciPyObject = getattr(stats, str(family.name), None)
        self.is_standard = type(family) is type(known) and (family.a, family.b) == (known.a, known.b)
        unnamed = family.name in (None, "Distribution")
        self.name = type(family).__name__ if unnamed else str(family.name)

    def key(self) -> Hashable:
        if self._is_histogram:
            return self.name, self.family._hbins.tobytes(), self.family._hpdf.tobytes()
        shapes = tuple(np.asarray(shape, dtype=float).tobytes() for shape in self.shapes.values())
        return self.name if self.is_standard else id(self.family), shapes

    def support(self) -> tuple[float, float]:
        low, high = self.family.support(*self.shapes.values())
        return low, high

    def call(self, method: str, values: Floats) -> Floats:
        if method == "logpdf" and self.is_standard and self.name in _LOG_DENSITIES:
            return np.asarray(_LOG_DENSITIES[self.name](values, *self.shapes.values()))
        return np.array(getattr(self.family, method)(values, *self.shapes.values()), dtype=float)

    def moment(self, order: int) -> float:
        return float(self.family.stats(*self.shapes.values(), moments="mv"[order - 1]))

    def has_formula(self, method: str) -> bool:
        from scipy import stats

        if method == "cdf" and self.is_standard and self.name in _INTEGRATED:
            return False
        return getattr(type(self.family), f"_{method}") is not getattr(stats.rv_continuous, f"_{method}")

    def kinks(self) -> Floats:
        if self._is_histogram:
            return np.array(self.family._hbins, dtype=float)
        if self.is_standard and self.name in _KINKS:
            return np.array(_KINKS[self.name](*self.shapes.values()), dtype=float)
        return super().kinks()

    def sample(self, size: int, rng: np.random.Generator) -> Floats | None:
        if not (self.has_formula("rvs") or self.has_formula("ppf")):
            return None
        return np.asarray(self.family.rvs(*self.shapes.values(), size=size, random_state=rng), dtype=float)


class Variable(SciPyForm):
    """One of the random variables that came with SciPy 1.15. Only its density is relied on."""

    def __init__(self, variable: SciPyObject) -> None:
        self.variable = variable
        self.name = str(variable).partition("(")[0].strip("*/ ") or "power"
        if not self.name.isidentifier():
            self.name = "transformed"

    def __reduce__(self) -> tuple[object, ...]:
        # These hold local classes and lambdas, which plain pickle refuses.
        return _unpickled, (pickling.dumps(self.variable),)

    def key(self) -> Hashable:
        return self._key

    @cached_property
    def _key(self) -> Hashable:
        return _variable_key(self.variable)

    def support(self) -> tuple[float, float]:
        low, high = self.variable.support()
        return low, high

    def call(self, method: str, values: Floats) -> Floats:
        name = {"sf": "ccdf", "ppf": "icdf"}.get(method, method)
        return np.array(getattr(self.variable, name)(values), dtype=float)

    def moment(self, order: int) -> float:
        return float(self.variable.mean() if order == 1 else self.variable.variance())

    def kinks(self) -> Floats:
        return _variable_kinks(self.variable)


def _unpickled(data: bytes) -> Variable:
    return Variable(pickle.loads(data))


def of_frozen(frozen: SciPyObject) -> tuple[SciPyForm, float, float]:
    """The form, the location and the scale of a frozen `rv_continuous`."""
    names = _shape_names(frozen.dist)
    given = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    shapes = {name: given[name] for name in names}
    return Classic(frozen.dist, shapes), given.get("loc", 0.0), given.get("scale", 1.0)


def of_variable(variable: SciPyObject) -> tuple[SciPyForm, float, float]:
    """The same for a random variable. One that `make_distribution` made of a family becomes that family."""
    if _kind(variable) == "ShiftedScaledDistribution" and np.all(variable.scale > 0):
        form, loc, scale = of_variable(variable._dist)
        return form, variable.loc + variable.scale * loc, variable.scale * scale
    from scipy import stats

    match _kind(variable):
        case "Uniform":
            return Classic(stats.uniform, {}), variable.a, variable.b - variable.a
        case "Normal" | "StandardNormal":
            return Classic(stats.norm, {}), variable.mu, variable.sigma
        case "MonotonicTransformedDistribution" if getattr(variable, "_g", None) is np.exp:
            form, loc, scale = of_variable(variable._dist)
            if form == Classic(stats.norm, {}):
                return Classic(stats.lognorm, {"s": scale}), 0.0, np.exp(loc)
    family = getattr(getattr(type(variable), "_pdf_formula", None), "__self__", None)
    if isinstance(family, stats.rv_continuous):
        return Classic(family, {name: getattr(variable, name) for name in _shape_names(family)}), 0.0, 1.0
    return Variable(variable), 0.0, 1.0


def _shape_names(family: SciPyObject) -> list[str]:
    return str(family.shapes or "").replace(",", " ").split()


def _kind(variable: SciPyObject) -> str:
    """The name of a class of SciPy's own. Most are not public, so they are not imported."""
    return type(variable).__name__ if type(variable).__module__.startswith("scipy.") else ""


def _variable_key(variable: SciPyObject) -> Hashable:
    given = getattr(variable, "_original_parameters", None)
    if given is None:
        return id(variable)
    parameters = tuple((name, np.asarray(value).tobytes()) for name, value in sorted(given.items()))
    if not (_kind(variable) and hasattr(variable, "_dist")):
        return type(variable), parameters
    form, loc, scale = of_variable(variable._dist)
    return _kind(variable), getattr(variable, "_repr_pattern", ""), parameters, form, float(loc), float(scale)


def _variable_kinks(variable: SciPyObject) -> Floats:
    """The kinks and the ends of what a variable was made from, carried through the transformation."""
    if not (_kind(variable) and hasattr(variable, "_dist")):
        return np.zeros(0)
    form, loc, scale = of_variable(variable._dist)
    kinks: Floats = loc + scale * np.append(form.kinks(), form.support())
    match _kind(variable):
        case "FoldedDistribution":
            return np.abs(kinks)
        case "ShiftedScaledDistribution":
            return np.asarray(variable.loc + variable.scale * kinks)
        case "MonotonicTransformedDistribution":
            return np.asarray(variable._g(kinks))
    return kinks
