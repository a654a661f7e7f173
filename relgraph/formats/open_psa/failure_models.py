"""The format's built-in failure models, as components."""

import math
from typing import Literal, NamedTuple

from relgraph.dsl.components import Component, Leaf, Subsystem
from relgraph.dsl.fault_trees import And, Event, Or
from relgraph.dsl.matrices import from_generator
from relgraph.dsl.policies import ProofTest
from relgraph.formats.open_psa.document import Element
from relgraph.laws import Deterministic, Exponential, LawLike, Weibull
from relgraph.laws.bounded import RateTimesTime

_GLM = ("gamma", "lambda", "mu")
_FULL_TEST = ("lambda", "lambda*", "mu", "tau", "theta", "gamma", "pi", "x", "sigma", "omega")
# The names of the arguments that come before the time, in each form.
BUILT_INS: dict[str, list[tuple[str, ...]]] = {
    "exponential": [("lambda",), _GLM],
    "GLM": [_GLM],
    "Weibull": [("alpha", "beta", "t0")],
    "periodic-test": [("lambda", "tau", "theta"), ("lambda", "mu", "tau", "theta"), _FULL_TEST],
}
_PERFECT_TEST = {"gamma": 0, "pi": 0, "sigma": 1, "omega": 0}


class FailureModel(NamedTuple):
    """A probability over time, which is `share` times that of a component's being down.

    `rate` is of failure, or one over a Weibull's scale. `delay` is its shift, or the time of the first test.
    """

    kind: Literal["exponential", "Weibull", "tested", "linear"]
    rate: float
    repair_rate: float = 0.0
    at_start: float = 0.0
    shape: float = 1.0
    delay: float = 0.0
    interval: float = 0.0
    share: float = 1.0

    def at(self, t: float) -> float:
        """The probability at a time, for an exponential or a Weibull model."""
        if self.kind == "Weibull":
            return -math.expm1(-((self.rate * max(t - self.delay, 0.0)) ** self.shape))
        total = self.rate + self.repair_rate
        return self.at_start * math.exp(-total * t) - self.rate / (total or 1.0) * math.expm1(-total * t)


def built_in(element: Element, values: list[float], time: float | None, pace: float) -> float | FailureModel:
    """The probability at a fixed `time`; or for None the model, in which time runs `pace` times as fast."""
    forms = BUILT_INS[element.tag]
    if (names := next((form for form in forms if len(form) == len(values)), None)) is None:
        wanted = " or ".join(str(len(form) + 1) for form in forms)
        raise element.fault(f"has {len(element.children)} arguments, and must have {wanted}.")
    given = dict(zip(names, values, strict=True))
    for name, value in (given | {"time": time or 0.0}).items():
        if allowed := _missed_range(name, value):
            raise element.fault(f"has {name} = {value:g}. It must be {allowed}.")
    if element.tag == "Weibull":
        model = FailureModel("Weibull", pace / given["alpha"], shape=given["beta"], delay=given["t0"] / pace)
    elif element.tag != "periodic-test":
        model = FailureModel(
            "exponential", pace * given["lambda"], pace * given.get("mu", 0), given.get("gamma", 0)
        )
    elif imperfect := [
        f"{name} = {given[name]:g}"
        for name, perfect in _PERFECT_TEST.items()
        if given.get(name, perfect) != perfect
    ]:
        raise element.fault(
            f"has {', '.join(imperfect)}, and a test that takes time or goes wrong is not supported. Use the "
            "form with 5 arguments, and give the test's own unavailability as another basic event."
        )
    elif time is not None:
        raise element.fault("has a fixed time. Give <system-mission-time/> as its last argument.")
    else:
        rates = pace * given["lambda"], pace * given.get("mu", math.inf)
        model = FailureModel("tested", *rates, delay=given["theta"] / pace, interval=given["tau"] / pace)
    return model if time is None else model.at(time)


def _missed_range(name: str, value: float) -> str | None:
    """The range of an argument in words, if the value is outside it."""
    if name == "gamma":
        return "from 0 to 1" if value < 0 or value > 1 else None
    if name in ("alpha", "beta", "tau"):
        return "above 0" if value <= 0 else None
    # A negative shift t0 is an age at the start.
    return "0 or more" if value < 0 and name != "t0" else None


def as_part(name: str, value: float | FailureModel, share: float = 1.0) -> Leaf:
    """A part that is down with a `share` of some probability."""
    if isinstance(value, float):
        return Event(name, probability=share * value)
    share, rate, repair_rate, at_start = share * value.share, value.rate, value.repair_rate, value.at_start
    if not share or not (rate or (at_start and repair_rate)):
        return Event(name, probability=share * at_start)
    if value.kind == "exponential" and repair_rate:
        # A share of this curve is the same kind of curve, with a lower failure rate and the same total rate.
        rate, repair_rate = share * rate, repair_rate + (1 - share) * rate
        at_start, share = share * at_start, 1
    part: Leaf
    if at_start:
        rates, states = [[-rate, rate], [repair_rate, -repair_rate]], ["working", "failed"]
        first = {"working": 1 - at_start, "failed": at_start}
        part = Subsystem(name, from_generator(rates, up=["working"], states=states, initial=first))
    elif value.kind == "Weibull" and value.delay < 0:
        part = _aged(name, value)
    else:
        part = _component(name, value._replace(rate=rate, repair_rate=repair_rate))
    return part if share == 1 else Subsystem(name, And(Event(f"{name} can happen", probability=share), part))


def _aged(name: str, model: FailureModel) -> Event | Subsystem:
    """A Weibull life that began before time 0. It may be over by then, and otherwise the rest of it runs."""
    from scipy import stats

    if (at_start := model.at(0.0)) == 1:
        return Event(name, probability=1.0)
    scale, age = 1 / model.rate, -model.delay * model.rate
    rest = stats.truncweibull_min(model.shape, age, math.inf, loc=-age * scale, scale=scale)
    return Subsystem(
        name, Or(Event(f"{name} at the start", probability=at_start), Component(name, life=rest))
    )


def _component(name: str, model: FailureModel) -> Component:
    life: LawLike = Exponential(rate=model.rate)
    if model.kind == "linear":
        life = RateTimesTime(0, 1 / model.rate)
    elif model.kind == "Weibull" and model.delay:
        from scipy import stats

        life = stats.weibull_min(model.shape, loc=model.delay, scale=1 / model.rate)
    elif model.kind == "Weibull":
        life = Weibull(shape=model.shape, scale=1 / model.rate)
    if not model.repair_rate:
        return Component(name, life=life)
    repair = Deterministic(0) if math.isinf(model.repair_rate) else Exponential(rate=model.repair_rate)
    test = ProofTest(model.interval, first=model.delay) if model.kind == "tested" else None
    return Component(name, life=life, repair=repair, test=test)
