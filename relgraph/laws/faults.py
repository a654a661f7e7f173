"""The messages for a bad law, and for anything else that was given in a law's place."""

from relgraph._support.validation import is_number
from relgraph.laws.base import Law
from relgraph.laws.scipy_forms import SciPyObject
from relgraph.laws.scipy_law import SciPyLaw, derives_from


def law_faults(law: object) -> list[str]:
    """What is wrong with something that stands in a law's place, after `as_law`."""
    if isinstance(law, Law):
        name = repr(law) if isinstance(law, SciPyLaw) else type(law).__name__
        return [f"{name}: {fault}" for fault in law._known_faults]
    if is_number(law):
        return [
            f"the law is the bare number {law}. Write Exponential(rate={law}), Exponential(mean={law}) "
            f"or Deterministic({law}), whichever you mean."
        ]
    family: SciPyObject = getattr(law, "dist", law)
    if derives_from(family, "rv_discrete") or derives_from(law, "DiscreteDistribution"):
        return [
            f"the law is SciPy's {getattr(family, 'name', law)}, which is discrete. Give a continuous one, "
            "or list the times: Mixture({Deterministic(1): 0.4, Deterministic(2): 0.6})."
        ]
    if derives_from(law, "rv_continuous"):
        return [
            f"the law is SciPy's family {family.name}, without its parameters. "
            f"Call it with values for {family.shapes}."
        ]
    return [
        f"the law is {law!r}. Give a law such as Weibull(shape=2, scale=100), "
        "or a continuous distribution of scipy.stats with its parameters."
    ]
