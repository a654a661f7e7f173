"""What else may stand in a law's place: a frozen SciPy distribution, or a mistake."""

import warnings
from typing import Any

import attrs
import numpy as np

from relgraph.arrays import Floats
from relgraph.laws.base import Law, short
from relgraph.laws.bounded import Uniform
from relgraph.laws.families import Exponential, Gamma, LogNormal, Weibull
from relgraph.validation import is_number


@attrs.frozen(slots=False, repr=False)
class SciPyLaw(Law):
    """A frozen `scipy.stats` continuous distribution, with its time multiplied by `factor`."""

    frozen: Any
    factor: float = 1.0

    def __repr__(self) -> str:
        given = [repr(value) for value in self.frozen.args]
        given += [f"{name}={value!r}" for name, value in self.frozen.kwds.items()]
        scaling = "" if self.factor == 1 else f" * {self.factor:g}"
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(given)}){scaling}"

    def _faults(self) -> list[str]:
        low, _ = self.frozen.support()
        if np.ndim(low) or np.isnan(low) or low == np.inf:
            return ["its parameters are not valid for SciPy, or are arrays. Give one valid number for each."]
        if low < 0:
            return [
                f"it can be negative (its support starts at {low:g}). Use a law on [0, inf), "
                "such as scipy.stats.truncnorm cut at 0."
            ]
        return []

    def _call(self, method: str, argument: Floats) -> Floats:
        # Far in a tail SciPy warns of overflow on its way to the right answer, 0 or 1.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return np.asarray(getattr(self.frozen, method)(argument), dtype=float)

    def _cdf(self, x: Floats) -> Floats:
        return np.clip(self._call("cdf", x / self.factor), 0, 1)

    def _sf(self, x: Floats) -> Floats:
        return np.clip(self._call("sf", x / self.factor), 0, 1)

    def _log_sf(self, x: Floats) -> Floats:
        return self._call("logsf", x / self.factor)

    def _pdf(self, x: Floats) -> Floats:
        density = self._call("pdf", x / self.factor) / self.factor
        return np.where(np.isnan(density) | (x >= self._end()), 0.0, density)

    def _ppf(self, q: Floats) -> Floats:
        return self._call("ppf", q) * self.factor

    def _isf(self, q: Floats) -> Floats:
        return self._call("isf", q) * self.factor

    def _landmarks(self) -> Floats:
        """Quantiles only where SciPy finds them reliably, and a geometric ladder beyond."""
        tails = np.geomspace(1e-12, 0.5, 24)
        quantiles = np.concatenate([self._ppf(tails), self._isf(tails)])
        ladder = np.nanmax(quantiles[np.isfinite(quantiles)]) * 2.0 ** np.arange(1, 800, 1.5)
        ladder = ladder[ladder < 1e290]
        alive = np.append(self._pdf(ladder) > 1e-300, False)
        return np.concatenate([quantiles, ladder[: np.argmin(alive) + 1]])

    def _mean(self) -> float:
        return float(np.nan_to_num(self.frozen.mean(), nan=np.inf, posinf=np.inf)) * self.factor

    def _var(self) -> float:
        return float(np.nan_to_num(self.frozen.var(), nan=np.inf, posinf=np.inf)) * self.factor**2

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return np.asarray(self.frozen.rvs(size=size, random_state=rng), dtype=float) * self.factor

    def _scaled(self, k: float) -> Law:
        return SciPyLaw(self.frozen, self.factor * k)

    def _start(self) -> float:
        return float(self.frozen.support()[0]) * self.factor

    def _end(self) -> float:
        return float(self.frozen.support()[1]) * self.factor

    def _label(self) -> str:
        return f"{self.frozen.dist.name}(mean {short(self._mean())})"


def as_law(value: Any) -> Any:
    """A `Law` for a frozen SciPy distribution. Anything else comes back as it is, for `law_faults`."""
    if not hasattr(value, "dist") or not hasattr(value.dist, "pdf") or not hasattr(value, "kwds"):
        return value
    law = SciPyLaw(value)
    return law if law._known_faults else _own_family(value) or law


def _own_family(frozen: Any) -> Law | None:
    """The same law under our name, so that `expon` is known to be Markov and `erlang` to have phases."""
    if not type(frozen.dist).__module__.startswith("scipy."):
        return None
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    match frozen.dist.name, given["loc"]:
        case "uniform", low:
            return Uniform(low, low + given["scale"])
        case "expon", 0:
            return Exponential(mean=given["scale"])
        case "weibull_min", 0:
            return Weibull(shape=given["c"], scale=given["scale"])
        case "gamma" | "erlang", 0:
            return Gamma(shape=given["a"], scale=given["scale"])
        case "lognorm", 0:
            return LogNormal(mu=np.log(given["scale"]), sigma=given["s"])
    return None


def law_faults(law: object) -> list[str]:
    """What is wrong with something that stands in a law's place, after `as_law`."""
    if isinstance(law, Law):
        family = repr(law) if isinstance(law, SciPyLaw) else type(law).__name__
        return [f"{family}: {fault}" for fault in law._known_faults]
    if is_number(law):
        return [
            f"the law is the bare number {law}. Write Exponential(rate={law}), Exponential(mean={law}) "
            f"or Deterministic({law}), whichever you mean."
        ]
    return [
        f"the law is {law!r}. Give a law such as Weibull(shape=2, scale=100), "
        "or a frozen continuous distribution of scipy.stats."
    ]
