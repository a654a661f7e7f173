"""Warnings that point at the user's own line, and a way to collect them that is safe among threads."""

import contextlib
import inspect
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import TypeAlias, cast

from relgraph.errors import AccuracyWarning

Caught: TypeAlias = list[tuple[type[Warning], str]]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the nearest line outside relgraph."""
    if _thread.caught is not None and _FILTER not in cast(list[object], warnings.filters):
        # Another thread has left a `warnings.catch_warnings`, and taken the hooks with it.
        _thread.caught.append((category, message))
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "relgraph":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_inaccurate(message: str) -> None:
    """Issue an `AccuracyWarning` in the same way."""
    warn(message, AccuracyWarning)


class _ThisThread(threading.local):
    """What one thread has collected. It also acts as the message pattern of `_FILTER`.

    `match` succeeds only in a thread that is collecting, so the filter leaves other threads alone. It is
    always a compiled pattern's method, so that no other thread runs while Python searches the filters.
    """

    pattern = "(?!)"
    match: Callable[[str], object] = re.compile(pattern).match
    caught: Caught | None = None

    def __reduce__(self) -> tuple[object, tuple[str]]:
        # Some pools send the filters to their workers.
        return re.compile, (self.pattern,)


_thread = _ThisThread()
_FILTER = ("always", _thread, Warning, None, 0)


class _Sorter:
    """Replaces `warnings.showwarning`. It keeps a collecting thread's warnings, and shows the others."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(
        self, message: Warning | str, category: type[Warning], *place: object, **more: object
    ) -> None:
        if _thread.caught is None:
            self.show(message, category, *place, **more)
        elif (category, str(message)) not in _thread.caught:
            _thread.caught.append((category, str(message)))


class _Hooks:
    """Keeps the filter and the sorter in place while any thread collects.

    `warnings.catch_warnings` would replace the filters of all threads, and undo what they change meanwhile.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            filters = cast(list[object], warnings.filters)
            if filters[:1] != [_FILTER]:
                filters[:] = [_FILTER, *(other for other in filters if other is not _FILTER)]
            if not isinstance(warnings.showwarning, _Sorter):
                warnings.showwarning = _Sorter(warnings.showwarning)
            # Python skips a warning that it has shown before, unless the filters have changed since.
            warnings._filters_mutated()  # type: ignore[attr-defined]
        _thread.match = re.compile("").match

    def __exit__(self, *error: object) -> None:
        del _thread.match
        with self._lock:
            self._users -= 1
            if self._users:
                return
            with contextlib.suppress(ValueError):
                cast(list[object], warnings.filters).remove(_FILTER)
            if isinstance(warnings.showwarning, _Sorter):
                warnings.showwarning = warnings.showwarning.show


_hooks = _Hooks()


@contextlib.contextmanager
def collecting() -> Iterator[Caught]:
    """Hold back this thread's warnings, and give the list that gets their categories and messages."""
    before, caught = _thread.caught, Caught()
    with _hooks if before is None else contextlib.nullcontext():
        _thread.caught = caught
        try:
            yield caught
        finally:
            _thread.caught = before


def pass_on(caught: Caught, summary: Callable[[int, str], str]) -> None:
    """Issue collected warnings. Those on accuracy become one, a `summary` of their number and the first."""
    inaccurate = [message for category, message in caught if issubclass(category, AccuracyWarning)]
    if inaccurate:
        warn_inaccurate(summary(len(inaccurate), inaccurate[0]))
    for category, message in caught:
        if not issubclass(category, AccuracyWarning):
            warn(message, category)
