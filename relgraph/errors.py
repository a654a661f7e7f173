"""Errors, the one warning, and the wording that their messages share."""

import difflib
import itertools
from collections.abc import Collection, Iterable
from typing import Any

_MOST_FAULTS_SHOWN = 50
_MOST_NAMES_COMPARED = 5000


class RelgraphError(Exception):
    """The root of every error that relgraph raises."""


class ModelError(RelgraphError, ValueError):
    """A model has no meaning. `faults` holds one message for each fault."""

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

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.faults,)


class CallError(ModelError, TypeError):
    """A declaration was called with the wrong set of arguments."""


class ArgumentError(RelgraphError, ValueError):
    """An argument of a measure, a study or a reader has a value that it cannot take."""


class UnsupportedError(RelgraphError):
    """The model has a meaning, but no exact solver gives what was asked.

    `explanation` says why, `reasons` has one for each engine, and `remedy` ends with a call that works.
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
    """A result could not be shown to be as accurate as promised."""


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
