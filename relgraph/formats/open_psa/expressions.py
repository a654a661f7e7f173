"""The value of an expression: a number, or a function of the mission time."""

import functools
import math
import operator
import re
import statistics
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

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

_Quantity: TypeAlias = "float | OfTime | FailureModel"


class OfTime(NamedTuple):
    """constant + slope t + factor exp(exponent t)."""

    constant: float = 0.0
    slope: float = 0.0
    factor: float = 0.0
    exponent: float = 0.0


class Value(NamedTuple):
    """What an expression gives, or its error. That is raised only on use, as its branch may not be taken.

    `unit` is an element that the value depends on, and that declares a unit other than hours.
    """

    of: "_Quantity | ModelError"
    unit: Element | None = None


_Operation: TypeAlias = tuple[int, float, Callable[..., float]]


def _folded(function: Callable[[float, float], float]) -> _Operation:
    return 1, math.inf, lambda *values: functools.reduce(function, values)


# The fewest and the most arguments, and the function.
_OPERATIONS: dict[str, _Operation] = {
    **{name: (1, 1, getattr(math, name)) for name in ("acos", "asin", "atan", "cos", "cosh", "exp", "log")},
    **{name: (1, 1, getattr(math, name)) for name in ("log10", "sin", "sinh", "tan", "tanh", "sqrt")},
    **{name: (1, 1, getattr(math, name)) for name in ("ceil", "floor")},
    "neg": (1, 1, operator.neg),
    "abs": (1, 1, abs),
    "not": (1, 1, operator.not_),
    **{name: _folded(getattr(operator, name)) for name in ("add", "sub", "mul")},
    "div": _folded(operator.truediv),
    "min": _folded(min),
    "max": _folded(max),
    "eq": (2, 2, operator.eq),
    "df": (2, 2, operator.ne),
    "leq": (2, 2, operator.le),
    "geq": (2, 2, operator.ge),
    "lt": (2, 2, operator.lt),
    "gt": (2, 2, operator.gt),
    "pi": (0, 0, lambda: math.pi),
    "mod": (2, 2, math.fmod),
    "pow": (2, 2, math.pow),
    "mean": (1, math.inf, lambda *values: statistics.fmean(values)),
    "and": (1, math.inf, lambda *values: all(values)),
    "or": (1, math.inf, lambda *values: any(values)),
}
_CONSTANTS = ("float", "int", "bool")
_SUPPORTED = {*_OPERATIONS, *DEVIATES, *BUILT_INS, *_CONSTANTS, "system-mission-time"}


class Expressions:
    """Evaluates expressions, and each parameter once."""

    def __init__(self, names: Names) -> None:
        self._names, self._parameters, self._done = names, dict[Definition, Value](), set[Definition]()

    def _referred_to(self, expression: Element, scope: tuple[str, ...]) -> list[Definition]:
        return [
            self._names.referred_to(element, scope)
            for element in expression.descendants()
            if element.tag == "parameter"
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

    def _value(self, expression: Element, scope: tuple[str, ...]) -> _Quantity:
        if expression.tag == "float":
            return _number(expression)

        def needed_by(parameter: Definition) -> list[Definition]:
            return self._referred_to(parameter.element.children[0], parameter.scope)

        for parameter in in_order(self._referred_to(expression, scope), needed_by, self._done):
            value = self._evaluated(parameter.element.children[0], parameter.scope)
            self._parameters[parameter] = _with_unit(value, parameter.element)
        found = self._evaluated(expression, scope)
        if isinstance(found.of, ModelError):
            raise found.of
        if found.unit:
            raise found.unit.fault(
                f"is in {found.unit.attributes['unit']}, where the format's failure models take hours, and "
                "tools differ on whether to convert. Give its value in hours or per hour, and remove the "
                "unit."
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
    """The value of the branch that an <ite> or a <switch> takes."""
    if element.tag == "ite":
        element.require((), 3, 3)
        cases = [element.children[:2]]
    else:
        element.require((), 1, math.inf)
        for case in element.children[:-1]:
            if case.tag != "case":
                raise case.fault("is not last in its <switch>, so it must be a <case>.")
            case.require((), 2, 2)
        cases = [case.children for case in element.children[:-1]]
    for condition, result in cases:
        if not isinstance(holds := values[id(condition)].of, float):
            return Value(holds if isinstance(holds, ModelError) else element.fault(_NO_MODEL))
        if holds:
            return values[id(result)]
    return values[id(element.children[-1])]


def _applied(element: Element, arguments: list[Value]) -> Value:
    if element.tag not in _SUPPORTED:
        return Value(_unsupported(element))
    unit = next((argument.unit for argument in arguments if argument.unit), None)
    values: list[_Quantity] = []
    for argument in arguments:
        if isinstance(argument.of, ModelError):
            return _with_unit(Value(argument.of, unit), element)
        values.append(argument.of)
    try:
        return _with_unit(Value(_result(element, values), unit), element)
    except ModelError as error:
        return Value(error)
    except (ArithmeticError, ValueError):
        shown = (f"{value:g}" if isinstance(value, float) else "a function of time" for value in values)
        return Value(element.fault(f"has no value for {', '.join(shown)}. Check its arguments."))


def _unsupported(element: Element) -> ModelError:
    nearest = suggestion(element.tag, [*_OPERATIONS, *DEVIATES, *BUILT_INS, "float", "parameter"])
    is_misspelt = nearest.endswith("?") and not element.tag.startswith(
        ("histogram", "bin", "extern", "test-")
    )
    return element.fault(f"is not supported. {nearest if is_misspelt else 'Put its value in a <float>.'}")


def _result(element: Element, values: list[_Quantity]) -> _Quantity:
    tag = element.tag
    if tag in _CONSTANTS:
        return float(element.truth()) if tag == "bool" else _number(element)
    if tag == "system-mission-time":
        element.require(["unit"])
        return OfTime(slope=1.0)
    if tag in BUILT_INS:
        return _failure_model(element, values)
    numbers = _numbers_among(values)
    if tag in DEVIATES:
        if len(numbers) < len(values):
            raise element.fault(_NO_MODEL)
        return mean_of(element, numbers)
    least, most, function = _OPERATIONS[tag]
    element.require((), least, most)
    if len(numbers) < len(values):
        return _in_time(element, values)
    if not math.isfinite(found := float(function(*numbers))):
        raise OverflowError
    return found


def _numbers_among(values: list[_Quantity]) -> list[float]:
    return [value for value in values if isinstance(value, float)]


def _failure_model(element: Element, values: list[_Quantity]) -> float | FailureModel:
    """A built-in model, whose last argument is a fixed time or a multiple of the mission time."""
    parameters, time = _numbers_among(values[:-1]), values[-1] if values else 0.0
    if len(parameters) == len(values[:-1]):
        if isinstance(time, float):
            return built_in(element, parameters, time, pace=1.0)
        if isinstance(time, OfTime) and time == OfTime(slope=time.slope) and time.slope > 0:
            return built_in(element, parameters, None, pace=time.slope)
    raise element.fault("must have numbers as its arguments, and last the mission time or a number.")


def _in_time(element: Element, values: list[_Quantity]) -> OfTime | FailureModel:
    """Sums, multiples and exponentials, which is how 1 - exp(-λt) and βQ(t) are written."""
    tag, varying = element.tag, [value for value in values if isinstance(value, OfTime | FailureModel)]
    first = varying[0]
    if len(varying) == 1 and (tag in ("mul", "neg") or (tag == "div" and values[0] is first)):
        k = -1.0 if tag == "neg" else math.prod(_numbers_among(values)) ** (-1 if tag == "div" else 1)
        if isinstance(first, FailureModel):
            return first._replace(share=k * first.share)
        return OfTime(k * first.constant, k * first.slope, k * first.factor, first.exponent)
    if tag in ("add", "sub") and all(isinstance(value, OfTime) for value in varying):
        return _sum(element, [v if isinstance(v, OfTime) else OfTime(cast(float, v)) for v in values])
    if tag == "exp" and isinstance(first, OfTime) and not first.factor:
        return OfTime(factor=math.exp(first.constant), exponent=first.slope)
    raise element.fault(_NO_MODEL)


def _sum(element: Element, terms: list[OfTime]) -> OfTime:
    """The value of an <add> or a <sub>, whose exponential terms must all have one exponent."""
    exponents = {term.exponent for term in terms if term.factor}
    if len(exponents) > 1:
        raise element.fault(_NO_MODEL)
    signed = [(-1 if place and element.tag == "sub" else 1, term) for place, term in enumerate(terms)]
    return OfTime(
        constant=math.fsum(sign * term.constant for sign, term in signed),
        slope=math.fsum(sign * term.slope for sign, term in signed),
        factor=math.fsum(sign * term.factor for sign, term in signed),
        exponent=next(iter(exponents), 0.0),
    )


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
