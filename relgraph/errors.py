"""Errors, the one warning, and the wording common to their messages."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Collection, Iterable

# A longer message scrolls off the screen. `ModelError.faults` has them all.
_MOST_FAULTS_SHOWN = 50
# difflib would take seconds to search the names of a large model for a suggestion.
_MOST_NAMES_COMPARED = 5000


class RelgraphError(Exception):
    """The base class of every error that relgraph raises.

    Examples
    --------
    >>> import relgraph as rg
    >>> try:
    ...     rg.compile(rg.Component("pump", life=rg.Exponential(rate=-1)))
    ... except rg.RelgraphError as error:
    ...     print(type(error).__name__)
    ModelError
    """


class ModelError(RelgraphError, ValueError):
    """A declaration does not define a model. It is also a `ValueError`.

    Attributes
    ----------
    faults : tuple of str
        One message for each mistake.

    Examples
    --------
    >>> import relgraph as rg
    >>> try:
    ...     rg.compile(rg.Component("pump", life=rg.Weibull(shape=-2, scale=0)))
    ... except rg.ModelError as error:
    ...     print(len(error.faults))
    2
    """

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(dict.fromkeys(faults))
        if len(self.faults) == 1:
            super().__init__(self.faults[0])
            return
        lines = [f"The model has {len(self.faults)} faults:"]
        lines += [f"- {fault}" for fault in self.faults[:_MOST_FAULTS_SHOWN]]
        if len(self.faults) > _MOST_FAULTS_SHOWN:
            lines.append(f"- and {len(self.faults) - _MOST_FAULTS_SHOWN} more, in this error's `faults`.")
        super().__init__("\n".join(lines))

    def __reduce__(self) -> tuple[type[ModelError], tuple[tuple[str, ...]]]:
        return type(self), (self.faults,)


class CallError(ModelError, TypeError):
    """A declaration was called with the wrong set of arguments."""


class ArgumentError(RelgraphError, ValueError):
    """An argument of a measure, a study or a reader has a value that it cannot take.

    It is also a `ValueError`.

    Examples
    --------
    >>> import relgraph as rg
    >>> rg.Exponential(mean=10).ppf(2)
    Traceback (most recent call last):
    relgraph.errors.ArgumentError: The probability q is 2.0. It must be from 0 to 1.
    """


class UnsupportedError(RelgraphError):
    """The model is valid, but no exact solver gives what was asked.

    Attributes
    ----------
    explanation : str
        Why not.
    reasons : tuple of str
        The reason of each solution method.
    remedy : str or None
        What to do instead, ending with a call that works.

    Examples
    --------
    >>> import relgraph as rg
    >>> model = rg.compile(rg.Component("pump", life=rg.Weibull(shape=2, scale=100)))
    >>> model.kernel.generator()
    Traceback (most recent call last):
    relgraph.errors.UnsupportedError: Only a Markov model has a generator, ...
    """

    def __init__(
        self,
        explanation: str = "",
        *,
        subject: str = "",
        reasons: Iterable[str] = (),
        remedy: str | None = None,
    ) -> None:
        super().__init__(" ".join(filter(None, [subject, explanation, remedy])))
        self.explanation, self.remedy = explanation, remedy
        self.reasons = tuple(map(str, reasons)) or (explanation,)


class UndefinedError(UnsupportedError):
    """What was asked does not exist for this model, so no other engine is tried."""


class AccuracyWarning(UserWarning):
    """A result could not be shown to be as accurate as promised. The message gives its estimated error.

    Examples
    --------
    >>> import warnings
    >>> import relgraph as rg

    To make every such result an error:

    >>> model = rg.compile(rg.Component("pump", life=rg.Exponential(mean=90)))
    >>> with warnings.catch_warnings(action="error", category=rg.AccuracyWarning):
    ...     round(model.mttf(), 6)
    90.0
    """


def listed(names: Collection[object], most: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    shown = ", ".join(repr(name) for name in itertools.islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggestion(name: object, known: Collection[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists the known ones."""
    by_lower_case = {other.lower(): other for other in itertools.islice(known, _MOST_NAMES_COMPARED)}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose among {listed(known)}." if known else "None is declared."
