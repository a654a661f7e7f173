"""The value of an expression: a number, or a function of the mission time."""

import functools
import math
import operator
import re
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from relgraph.errors import ModelError, suggestion
from relgraph.formats.open_psa.deviates import DEVIATES, mean_of
from relgraph.formats.open_psa.document import Element
from relgraph.formats.open_psa.failure_models import BUILT_INS, FailureModel, built_in
from relgraph.formats.open_psa.names import Definition, Names, in_order

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_OTHER_THAN_HOURS = ("years", "years-1", "fit")
_NO_MODEL = (
    "depends on the mission time, but as no failure model does. Use <exponential>, <GLM>, <Weibull> or "
    "<periodic-test>, or put a number in place of the time."
)


class OfTime(NamedTuple):
    """constant + slope t + factor exp(exponent t)."""

    constant: float = 0.0
    slope: float = 0.0
    factor: float = 0.0
    exponent: float = 0.0


class Value(NamedTuple):
    """A mistake is kept until the value is used, as it may lie in a branch that is not taken.

    `unit` is an element on which it rests, and which declares a unit other than hours.
    """

    of: "float | OfTime | FailureModel | ModelError"
    unit: Element | None = None


_Operation: TypeAlias = tuple[int, float, Callable[..., Any]]


def _folded(function: Callable[[Any, Any], Any]) -> _Operation:
    return 1, math.inf, lambda *values: functools.reduce(function, values)


# The fewest and the most arguments, and the function.
_OPERATIONS: dict[str, _Operation] = {
    **{
        name: (1, 1, getattr(math, name))
        for name in ["acos", "asin", "atan", "cos", "cosh", "exp", "log", "log10"]
    },
    **{name: (1, 1, getattr(math, name)) for name in ["sin", "sinh", "tan", "tanh", "sqrt", "ceil", "floor"]},
    "neg": (1, 1, operator.neg),
    "abs": (1, 1, abs),
    "not": (1, 1, operator.not_),
    **{name: _folded(getattr(operator, name)) for name in ("add", "sub", "mul")},
    "div": _folded(operator.truediv),
    "min": _folded(min),
    "max": _folded(max),
    **{
        name: (2, 2, getattr(operator, own))
        for name, own in {"eq": "eq", "df": "ne", "leq": "le", "geq": "ge"}.items()
    },
    **{name: (2, 2, getattr(operator, name)) for name in ("lt", "gt")},
    "pi": (0, 0, lambda: math.pi),
    "mod": (2, 2, math.fmod),
    "pow": (2, 2, math.pow),
    "mean": (1, math.inf, lambda *values: statistics.fmean(values)),
    "and": (1, math.inf, lambda *values: all(values)),
    "or": (1, math.inf, lambda *values: any(values)),
}


class Expressions:
    """Evaluates expressions, and each parameter once."""

    def __init__(self, names: Names) -> None:
        self._names, self._parameters, self._done = names, dict[Definition, Value](), set[Definition]()

    def _referred_to(self, expression: Element, scope: tuple[str, ...]) -> list[Definition]:
        return [
            self._names.referred_to(own, scope) for own in expression.descendants() if own.tag == "parameter"
        ]

    def number(self, expression: Element, scope: tuple[str, ...]) -> float:
        """The value of one that must not depend on time."""
        if isinstance(found := self._value(expression, scope), float):
            return found
        raise expression.fault("depends on the mission time. It must be a number.")

    def probability(self, expression: Element, scope: tuple[str, ...]) -> float | FailureModel:
        """The value of one that gives the probability of a basic event."""
        found = self._value(expression, scope)
        found = _as_model(found, expression) if isinstance(found, OfTime) else found
        if not 0 <= (chance := found if isinstance(found, float) else found.share) <= 1:
            what = "a probability of" if isinstance(found, float) else "a failure model times"
            raise expression.fault(f"gives {what} {chance:g}. That must be from 0 to 1.")
        return found

    def _value(self, expression: Element, scope: tuple[str, ...]) -> float | OfTime | FailureModel:
        if expression.tag == "float":
            return _number(expression)
        needed = self._referred_to(expression, scope)
        for own in in_order(
            needed, lambda own: self._referred_to(own.element.children[0], own.scope), self._done
        ):
            self._parameters[own] = _with_unit(
                self._evaluated(own.element.children[0], own.scope), own.element
            )
        found = self._evaluated(expression, scope)
        if isinstance(found.of, ModelError):
            raise found.of
        if found.unit:
            raise found.unit.fault(
                f"is in {found.unit.attributes['unit']}, where the format's failure models take "
                "hours, and tools "
                "differ on whether to convert. Give its value in hours or per hour, and remove the unit."
            )
        return found.of

    def _evaluated(self, expression: Element, scope: tuple[str, ...]) -> Value:
        values: dict[int, Value] = {}
        for element in expression.descendants():
            if element.tag == "parameter":
                found = _with_unit(self._parameters[self._names.referred_to(element, scope)], element)
            elif element.tag in ("ite", "switch"):
                found = _chosen(element, values)
            elif element.tag == "case":
                found = Value(element.fault("belongs directly in a <switch>."))
            else:
                found = _applied(element, [values[id(child)] for child in element.children])
            values[id(element)] = found
        return values[id(expression)]


def _with_unit(value: Value, element: Element) -> Value:
    return value._replace(unit=element) if element.attributes.get("unit") in _OTHER_THAN_HOURS else value


def _number(element: Element) -> float:
    element.require(["value"])
    if not _NUMBER.fullmatch(text := element.required("value")) or math.isinf(float(text)):
        raise element.fault(
            f'has the value {text!r}. It must be a number with a decimal point, such as "1.5e-3".'
        )
    return float(text)


def _chosen(element: Element, values: dict[int, Value]) -> Value:
    element.require((), *((3, 3) if element.tag == "ite" else (1, math.inf)))
    for case in element.children[:-1] if element.tag == "switch" else ():
        if case.tag != "case":
            raise case.fault("is not last in its <switch>, so it must be a <case>.")
        case.require((), 2, 2)
    cases = (
        [element.children[:2]] if element.tag == "ite" else [own.children for own in element.children[:-1]]
    )
    for condition, result in cases:
        if not isinstance(holds := values[id(condition)].of, float):
            return Value(holds if isinstance(holds, ModelError) else element.fault(_NO_MODEL))
        if holds:
            return values[id(result)]
    return values[id(element.children[-1])]


def _applied(element: Element, arguments: list[Value]) -> Value:
    values, unit = [own.of for own in arguments], next((own.unit for own in arguments if own.unit), None)
    if element.tag not in (
        *_OPERATIONS,
        *DEVIATES,
        *BUILT_INS,
        "float",
        "int",
        "bool",
        "system-mission-time",
    ):
        nearest = suggestion(element.tag, [*_OPERATIONS, *DEVIATES, *BUILT_INS, "float", "parameter"])
        is_of_the_format = (
            element.tag.startswith(("histogram", "bin", "extern", "test-")) or nearest[-1] != "?"
        )
        return Value(
            element.fault(
                f"is not supported. {'Put its value in a <float>.' if is_of_the_format else nearest}"
            )
        )
    try:
        mistake = next((own for own in values if isinstance(own, ModelError)), None)
        return _with_unit(Value(mistake or _result(element, values), unit), element)
    except ModelError as error:
        return Value(error)
    except (ArithmeticError, ValueError):
        shown = ", ".join(f"{own:g}" if isinstance(own, float) else "a function of time" for own in values)
        return Value(element.fault(f"has no value for {shown}. Check its arguments."))


def _result(element: Element, values: list[Any]) -> float | OfTime | FailureModel:
    tag = element.tag
    if tag in ("float", "int", "bool"):
        return float(element.truth()) if tag == "bool" else _number(element)
    if tag == "system-mission-time":
        element.require(["unit"])
        return OfTime(slope=1.0)
    if tag in BUILT_INS:
        *parameters, time = values or [0.0]
        is_a_multiple = isinstance(time, OfTime) and time == OfTime(slope=time.slope) and time.slope > 0
        if not all(isinstance(own, float) for own in parameters) or not (
            is_a_multiple or isinstance(time, float)
        ):
            raise element.fault("must have numbers as its arguments, and last the mission time or a number.")
        return built_in(
            element, parameters, None if is_a_multiple else time, time.slope if is_a_multiple else 1.0
        )
    if tag in DEVIATES:
        if not all(isinstance(value, float) for value in values):
            raise element.fault(_NO_MODEL)
        return mean_of(element, values)
    least, most, function = _OPERATIONS[tag]
    element.require((), least, most)
    if not all(isinstance(own, float) for own in values):
        return _in_time(element, values)
    if not math.isfinite(found := float(function(*values))):
        raise OverflowError
    return found


def _in_time(element: Element, values: list[Any]) -> OfTime | FailureModel:
    """Sums, multiples and exponentials, which is how 1 - exp(-λt) and βQ(t) are written."""
    tag, varying = element.tag, [own for own in values if not isinstance(own, float)]
    numbers, first = [own for own in values if isinstance(own, float)], varying[0]
    if len(varying) == 1 and (tag in ("mul", "neg") or (tag == "div" and values[0] is first)):
        k = -1.0 if tag == "neg" else math.prod(numbers) ** (-1 if tag == "div" else 1)
        if isinstance(first, FailureModel):
            return first._replace(share=k * first.share)
        return OfTime(k * first.constant, k * first.slope, k * first.factor, first.exponent)
    if tag in ("add", "sub") and all(isinstance(own, OfTime) for own in varying):
        terms = [OfTime(own) if isinstance(own, float) else own for own in values]
        signs = [1, *[1 if tag == "add" else -1] * (len(terms) - 1)]
        if len(exponents := {own.exponent for own in terms if own.factor}) < 2:
            sums = (
                math.fsum(sign * own[k] for sign, own in zip(signs, terms, strict=True)) for k in range(3)
            )
            return OfTime._make([*sums, next(iter(exponents), 0.0)])
    if tag == "exp" and isinstance(first, OfTime) and not first.factor:
        return OfTime(factor=math.exp(first.constant), exponent=first.slope)
    raise element.fault(_NO_MODEL)


def _as_model(value: OfTime, element: Element) -> float | FailureModel:
    constant, slope, factor, exponent = value
    if not slope and not (factor and exponent):
        return float(constant + factor)
    if slope > 0 and not constant and not factor:
        return FailureModel("linear", slope)
    if not slope and exponent < 0 and factor == -constant:
        return FailureModel("exponential", -exponent, share=constant)
    if not slope and exponent < 0 and constant == 1 and -1 <= factor < 0:
        return FailureModel("exponential", -exponent, at_start=1 + factor)
    raise element.fault(_NO_MODEL)
