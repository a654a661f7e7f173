"""A law that first draws which of several laws applies.

`as_law` is here too, since each needs the other: a mixture converts its parts, and SciPy has mixtures.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.spellings import explained
from relgraph._support.validation import is_number, number_faults, sum_faults
from relgraph.errors import CallError
from relgraph.laws.base import Law, LawLike, Noise, short
from relgraph.laws.faults import law_faults
from relgraph.laws.scipy_law import from_scipy

# A mapping is invariant in its keys, so one typed with `LawLike` would refuse a dict of `Weibull`.
WeightedLaws: TypeAlias = Mapping[Any, float] | Iterable[tuple[float, LawLike] | tuple[LawLike, float]]


@explained
@attrs.frozen(init=False, slots=False)
class Mixture(Law):
    """A mixture of distributions, with survival function ``sum(weights[i] * laws[i].sf(t))``.

    Parameters
    ----------
    laws
        The distributions. Without `weights`, a mapping from each to its weight, or (weight, distribution)
        pairs.
    weights
        The probability of each distribution. They sum to 1.

    Examples
    --------
    >>> import relgraph as rg
    >>> repair = rg.Mixture([rg.Exponential(mean=2), rg.Deterministic(42)], weights=[0.75, 0.25])
    >>> repair.mean()  # 0.75 * 2 + 0.25 * 42
    12.0
    """

    laws: tuple[Law, ...]
    weights: tuple[float, ...]

    def __init__(
        self, laws: Iterable[LawLike] | WeightedLaws, weights: Iterable[float] | None = None
    ) -> None:
        given: Any = laws
        try:
            if weights is not None:
                pairs = list(zip(given, weights, strict=True))
            else:
                pairs = [(a, b) for a, b in (given.items() if isinstance(given, Mapping) else given)]
        except (TypeError, ValueError):
            raise CallError(
                f"Mixture got laws={laws!r} and weights={weights!r}. It needs one weight for each law: "
                "write Mixture([law_a, law_b], weights=[0.9, 0.1])."
            ) from None
        pairs = [(b, a) if is_number(a) and not is_number(b) else (a, b) for a, b in pairs]
        self.__attrs_init__(tuple(as_law(law) for law, _ in pairs), tuple(weight for _, weight in pairs))

    def _faults(self) -> list[str]:
        faults = [
            fault
            for i, weight in enumerate(self.weights)
            for fault in number_faults(f"weights[{i}]", weight, "probability")
        ]
        faults = faults or sum_faults("the weights", sum(self.weights))
        return faults + [f"part {i}: {fault}" for i, law in enumerate(self.laws) for fault in law_faults(law)]

    @cached_property
    def _parts(self) -> list[tuple[float, Law]]:
        total = sum(self.weights)
        return [(weight / total, law) for weight, law in zip(self.weights, self.laws, strict=True) if weight]

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(sum(weight * law._cdf(x) for weight, law in self._parts), 1))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(sum(weight * law._sf(x) for weight, law in self._parts), 1))

    def _pdf(self, x: Floats) -> Floats:
        return np.asarray(sum(weight * law._pdf(x) for weight, law in self._parts))

    def _log_sf(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(np.logaddexp.reduce(self._log_parts(x), axis=0), 0))

    def _log_parts(self, x: Floats) -> Floats:
        """The logarithm of each part's term in the survival, as rows."""
        return np.array([np.log(weight) + law._log_sf(x) for weight, law in self._parts])

    def _faint_hazard(self, x: Floats) -> Floats:
        posterior = special.softmax(self._log_parts(x), axis=0)
        hazards = np.array([law._hazard(x) for _, law in self._parts])
        return np.asarray(np.where(posterior == 0, 0.0, posterior * hazards).sum(axis=0))

    def _mean(self) -> float:
        return sum(weight * law._mean() for weight, law in self._parts)

    def _var(self) -> float:
        mean = self._mean()
        if mean == np.inf:
            return np.inf
        return sum(weight * (law._var() + (law._mean() - mean) ** 2) for weight, law in self._parts)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self._parts), size, p=[weight for weight, _ in self._parts])
        times = np.empty(size)
        for index, (_, law) in enumerate(self._parts):
            times[chosen == index] = law._sample(int((chosen == index).sum()), rng)
        return times

    def _scaled(self, k: float) -> Law:
        return Mixture([law._scaled(k) for law in self.laws], self.weights)

    def _start(self) -> float:
        return min(law._start() for _, law in self._parts)

    def _end(self) -> float:
        return max(law._end() for _, law in self._parts)

    def _atoms(self) -> tuple[Floats, Floats]:
        values, place = np.unique(
            np.concatenate([law._atoms()[0] for _, law in self._parts]), return_inverse=True
        )
        masses = np.concatenate([weight * law._atoms()[1] for weight, law in self._parts])
        return values, np.bincount(place, masses, len(values)).astype(float)

    def _breaks(self) -> Floats:
        return np.unique(np.concatenate([law._breaks() for _, law in self._parts]))

    def _landmarks(self) -> Floats:
        return np.concatenate([law._landmarks() for _, law in self._parts])

    def _rate(self) -> float | None:
        rates = {law._rate() for _, law in self._parts}
        return rates.pop() if len(rates) == 1 else None

    def _phase_count(self) -> int | None:
        counts = [law._phase_count() for _, law in self._parts]
        return None if None in counts else sum(count or 0 for count in counts)

    def _phases(self) -> tuple[Floats, Floats]:
        from scipy.linalg import block_diag

        phases = [(weight, *law._phases()) for weight, law in self._parts]
        initial = np.concatenate([weight * alpha for weight, alpha, _ in phases])
        return initial, block_diag(*(T for *_, T in phases))

    def _moment_error(self) -> float:
        return max(law._moment_error() for _, law in self._parts)

    def _variance_error(self) -> float:
        return max(law._variance_error() for _, law in self._parts)

    def _noise(self, x: Floats) -> Noise | None:
        noises = [weight * np.array(noise) for weight, law in self._parts if (noise := law._noise(x))]
        return Noise(*np.sum(noises, axis=0)) if noises else None

    def _label(self) -> str:
        return f"Mix{len(self.laws)}(mean {short(self._mean())})"


def as_law(value: object) -> Any:
    """A `Law` for a continuous distribution of SciPy. Anything else comes back as it is, for `law_faults`."""
    # Whoever has such a distribution has imported scipy.stats, which is slow to import.
    stats = sys.modules.get("scipy.stats")
    if stats is None or isinstance(value, Law):
        return value
    if isinstance(value, stats.Mixture):
        return Mixture(value.components, value.weights.tolist())
    return from_scipy(value) or value
