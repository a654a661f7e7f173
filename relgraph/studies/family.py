"""What every study is given: a function that builds a system, its parameters, and measures."""

import inspect
import operator
from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

from relgraph.compiler import Compilable, compile
from relgraph.dsl.system import System
from relgraph.errors import ArgumentError, listed, suggestion
from relgraph.model import Model

Build: TypeAlias = Callable[..., Compilable]
Measure: TypeAlias = str | Callable[[Model], object]

# The measures that give a mapping, which becomes a column for each entry.
TABLES = ("equivalent_rates", "state_probabilities")
# A parameter may be a whole law or system, whose text would swamp a message.
_LONGEST_VALUE_SHOWN = 60


def built(build: Build, parameters: Mapping[str, object]) -> Model:
    """The model for these parameters. One that `build` compiled itself keeps its `tol`."""
    system = build(**parameters)
    if system is None:
        raise ArgumentError("build returned None. It must return a system, an assembly or a model.")
    return system if isinstance(system, Model) else compile(system)


def require_parameters(build: Build, names: Collection[str]) -> None:
    """Refuse a `build` that cannot be called with just these parameters."""
    if not callable(build) or (isinstance(build, type) and issubclass(build, System)):
        raise ArgumentError(
            f"build is {build!r}. It must be a function that takes the parameters and returns a system."
        )
    try:
        signature = inspect.signature(build)
    except ValueError:
        return
    parameters = signature.parameters.values()
    valid = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    unknown = [name for name in names if name not in valid]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        raise ArgumentError(f"build has no parameter {listed(unknown)}. {_choices(unknown[0], valid)}")
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ArgumentError(f"build is {error}. Give it a value, or a default.") from None


def as_function(measure: Measure, valid: Collection[str]) -> Callable[[Model], object]:
    """A measure as a function of the model. A name must be one of `valid`."""
    if callable(measure):
        return measure
    if not isinstance(measure, str):
        raise ArgumentError(f"A measure is {measure!r}. It must be a name, or a function of the model.")
    if measure in valid:
        return operator.methodcaller(measure)
    if not measure.startswith("_") and inspect.isfunction(getattr(Model, measure, None)):
        raise ArgumentError(
            f"The name {measure!r} alone gives no number. Write a function, as in lambda model: "
            f"model.{measure}(...), or choose among {listed(valid, len(valid))}."
        )
    raise ArgumentError(
        f"There is no measure {measure!r}. {_choices(measure, valid)} A function of the model will do too."
    )


def name_of(measure: Measure) -> str:
    """What to call a measure in a table or a plot."""
    name = measure if isinstance(measure, str) else getattr(measure, "__name__", "")
    return name if name.isidentifier() else "measure"


def written(parameters: Mapping[str, object]) -> str:
    """Parameters as in a call."""
    shown = {k: f"{v:.8g}" if isinstance(v, float) else repr(v) for k, v in parameters.items()}
    return ", ".join(f"{name}={value[:_LONGEST_VALUE_SHOWN]}" for name, value in shown.items())


def described(error: BaseException) -> str:
    """An error's type and message."""
    return f"{type(error).__name__}: {error}"


def _choices(name: str, valid: Collection[str]) -> str:
    if not valid:
        return "It takes none by name."
    nearest, everything = suggestion(name, valid), f"Choose among {listed(valid, len(valid))}."
    return f"{nearest} {everything}" if nearest.endswith("?") else everything
