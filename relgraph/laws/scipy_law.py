"""A continuous distribution of SciPy as a `Law`."""

from __future__ import annotations

import math
import sys

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph.laws.base import Law, Noise, short
from relgraph.laws.bounded import Uniform
from relgraph.laws.families import Exponential, Gamma, LogNormal, Weibull, as_float
from relgraph.laws.from_cdf import CdfLaw
from relgraph.laws.scipy_checked import Checked, checked
from relgraph.laws.scipy_forms import Classic, SciPyForm, SciPyObject, of_frozen, of_variable

# A support that starts this share of its location below 0 does so by rounding, as a normal law cut at 0 may.
_ROUNDING = 1e-15


@attrs.frozen(slots=False, repr=False)
class SciPyLaw(Law):
    """`factor` times the SciPy distribution that is written as `text`, which is `loc + scale * form`."""

    form: SciPyForm
    loc: float = attrs.field(converter=as_float)
    scale: float = attrs.field(converter=as_float)
    text: str = attrs.field(eq=False)
    factor: float = 1.0

    def __repr__(self) -> str:
        return self.text if self.factor == 1 else f"({self.text}) * {self.factor:g}"

    def __reduce__(self) -> tuple[object, ...]:
        return SciPyLaw, (self.form, self.loc, self.scale, self.text, self.factor)

    def _faults(self) -> list[str]:
        return self._support_faults() or self._checked.faults()

    def _support_faults(self) -> list[str]:
        with np.errstate(all="ignore"):
            low, high = (self.loc + self.scale * end for end in self.form.support())
        if np.ndim(low) or not (low < high and 0 < self.scale < np.inf):
            return ["its parameters are not valid for SciPy, or are arrays. Give one valid number for each."]
        if low < -_ROUNDING * abs(self.loc):
            return [
                f"it can be negative (its support starts at {low:g}). Use a law on [0, inf), "
                "such as scipy.stats.truncate(scipy.stats.Normal(mu=10, sigma=2), lb=0)."
            ]
        return []

    @cached_property
    def _checked(self) -> Checked:
        return checked(self.form)

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = (float(self.loc + self.scale * end) for end in self.form.support())
        return low * self.factor if low > _ROUNDING * abs(self.loc) else 0.0, high * self.factor

    @property
    def _unit(self) -> float:
        return self.scale * self.factor

    def _standard(self, x: Floats) -> Floats:
        return np.where(x >= self._end(), self._checked.width, (x - self._start()) / self._unit)

    def _time(self, u: Floats) -> Floats:
        return np.minimum(self._start() + self._unit * u, self._end())

    @np.errstate(all="ignore")
    def _cdf(self, x: Floats) -> Floats:
        return self._checked.chance(self._standard(x), upper=False)

    @np.errstate(all="ignore")
    def _sf(self, x: Floats) -> Floats:
        return self._checked.chance(self._standard(x), upper=True)

    @np.errstate(all="ignore")
    def _log_sf(self, x: Floats) -> Floats:
        return self._checked.log_sf(self._standard(x))

    @np.errstate(all="ignore")
    def _pdf(self, x: Floats) -> Floats:
        inside = (x >= self._start()) & (x < self._end())
        return np.where(inside, self._checked.pdf(self._standard(x)) / self._unit, 0.0)

    @np.errstate(all="ignore")
    def _hazard(self, x: Floats) -> Floats:
        return np.where(x < self._start(), 0.0, self._checked.hazard(self._standard(x)) / self._unit)

    @np.errstate(all="ignore")
    def _ppf(self, q: Floats) -> Floats:
        return self._time(self._checked.quantile(q, upper=False))

    @np.errstate(all="ignore")
    def _isf(self, q: Floats) -> Floats:
        return self._time(self._checked.quantile(q, upper=True))

    @np.errstate(all="ignore")
    def _landmarks(self) -> Floats:
        return self._time(self._checked.landmarks)

    @np.errstate(all="ignore")
    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._time(self._checked.sample(size, rng))

    @np.errstate(all="ignore")
    def _mean(self) -> float:
        return self._start() + self._unit * self._checked.mean[0]

    @np.errstate(all="ignore")
    def _var(self) -> float:
        return self._unit * self._unit * self._checked.variance[0]

    def _moment_error(self) -> float:
        mean, error = self._mean(), self._checked.mean[1]
        return error if mean == np.inf else self._unit * error / mean

    def _variance_error(self) -> float:
        variance, error = self._var(), self._checked.variance[1]
        return error if variance == np.inf else error / self._checked.variance[0]

    @np.errstate(all="ignore")
    def _noise(self, x: Floats) -> Noise | None:
        noise = self._checked.noise(self._standard(x))
        return noise and noise._replace(pdf=noise.pdf / self._unit)

    def _scaled(self, k: float) -> Law:
        return attrs.evolve(self, factor=self.factor * k)

    def _start(self) -> float:
        return self._support[0]

    def _end(self) -> float:
        return self._support[1]

    def _breaks(self) -> Floats:
        return np.union1d(self._support, self._time(self._checked.kinks))

    def _label(self) -> str:
        return f"{self.form.name}(mean {short(self._mean())})"


def from_scipy(value: SciPyObject) -> Law | None:
    """The law of a continuous distribution of SciPy that is no mixture. None for anything else."""
    from scipy import stats

    if isinstance(value, stats.rv_continuous) and not value.numargs:
        law = SciPyLaw(Classic(value, {}), 0.0, 1.0, _spelling(Classic(value, {}), (), {}))
    elif isinstance(getattr(value, "dist", None), stats.rv_continuous):
        form, loc, scale = of_frozen(value)
        law = SciPyLaw(form, loc, scale, _spelling(form, value.args, value.kwds))
    elif derives_from(value, "ContinuousDistribution"):
        law = SciPyLaw(*of_variable(value), " ".join(str(value).split()))
    else:
        return None
    return law if law._support_faults() else _native_law(law) or law


def derives_from(value: object, name: str) -> bool:
    """Whether `value` is of a class of SciPy's with this name. Most are private, so none is imported."""
    return any(kind.__name__ == name and kind.__module__.startswith("scipy.") for kind in type(value).__mro__)


def _spelling(form: SciPyForm, args: tuple[object, ...], kwds: dict[str, object]) -> str:
    given = [*map(str, args), *(f"{name}={value}" for name, value in kwds.items())]
    if form.name == "rv_histogram":
        given.insert(0, f"<{len(form.kinks()) - 1} bins>")
    module = "scipy.stats." if hasattr(sys.modules["scipy.stats"], form.name) else ""
    return f"{module}{form.name}({', '.join(given)})"


def _native_law(law: SciPyLaw) -> Law | None:
    """The same law under our name, so that `expon` is known to be Markov and `erlang` to have phases."""
    form, scale = law.form, law.scale
    if not isinstance(form, Classic):
        return None
    if not form.has_formula("pdf"):
        # SciPy would take differences of the CDF, with a fixed step.
        return CdfLaw(form.family(*form.shapes.values(), loc=law.loc, scale=scale).cdf)
    if not form.is_standard:
        return None
    match form.name, law.loc, list(form.shapes.values()):
        case "uniform", low, []:
            return Uniform(low, low + scale)
        case "expon", 0, []:
            return Exponential(mean=scale)
        case "weibull_min", 0, [shape]:
            return Weibull(shape=shape, scale=scale)
        case "rayleigh", 0, []:
            return Weibull(shape=2, scale=scale * math.sqrt(2))
        case "gamma" | "erlang", 0, [shape]:
            return Gamma(shape=shape, scale=scale)
        case "chi2", 0, [freedom]:
            return Gamma(shape=freedom / 2, scale=2 * scale)
        case "lognorm", 0, [sigma]:
            return LogNormal(mu=math.log(scale), sigma=sigma)
    return None
