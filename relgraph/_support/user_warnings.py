"""Warnings that point at the user's own line, and a way to collect them that is safe among threads."""

import contextlib
import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from relgraph.errors import AccuracyWarning

Caught: TypeAlias = list[tuple[type[Warning], str]]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the nearest line outside relgraph."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "relgraph":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_inaccurate(message: str) -> None:
    """Issue an `AccuracyWarning` in the same way."""
    warn(message, AccuracyWarning)


class _Collector:
    """`warnings.catch_warnings` changes global state, so all threads use one and sort what it catches."""

    def __init__(self) -> None:
        self._lock, self._thread = threading.Lock(), threading.local()
        self._users, self._catching = 0, contextlib.ExitStack()
        self._show = warnings.showwarning

    def _sort(self, message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        caught = getattr(self._thread, "caught", None)
        if caught is None:
            self._show(message, category, *place, **more)
        elif (category, str(message)) not in caught:
            caught.append((category, str(message)))

    @contextlib.contextmanager
    def collecting(self) -> Iterator[Caught]:
        """Hold back this thread's warnings, and give the list that gets their categories and messages."""
        with self._lock:
            if not self._users:
                self._show = warnings.showwarning
                self._catching.enter_context(warnings.catch_warnings(action="always"))
                warnings.showwarning = self._sort
            self._users += 1
        before, self._thread.caught = getattr(self._thread, "caught", None), []
        try:
            yield self._thread.caught
        finally:
            self._thread.caught = before
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._catching.close()


collecting = _Collector().collecting


def pass_on(caught: Caught, summary: Callable[[int, str], str]) -> None:
    """Issue collected warnings. Those on accuracy become one, a `summary` of their number and the first."""
    inaccurate = [message for category, message in caught if issubclass(category, AccuracyWarning)]
    if inaccurate:
        warn_inaccurate(summary(len(inaccurate), inaccurate[0]))
    for category, message in caught:
        if not issubclass(category, AccuracyWarning):
            warn(message, category)
