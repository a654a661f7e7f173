"""A progress bar for long work in a terminal or a notebook. Anywhere else it is silent."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

# Short work shows no bar.
_SECONDS_BEFORE_SHOWING = 1.0
# Often enough to look smooth, without flooding a notebook.
_SECONDS_BETWEEN_DRAWINGS = 0.1
# Fits a terminal of 80 columns.
_WIDTH = 72
_thread = threading.local()


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Show no bar for work that this thread begins meanwhile."""
    before, _thread.silent = getattr(_thread, "silent", False), True
    try:
        yield
    finally:
        _thread.silent = before


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the fraction of the work that is done. The bar is erased at the end."""
    redraw = None if getattr(_thread, "silent", False) else _watched_line()
    if redraw is None:
        yield lambda fraction: None
        return
    bar = _Bar(label, redraw)
    try:
        yield bar.show
    finally:
        bar.erase()


@contextlib.contextmanager
def announced(text: str) -> Iterator[None]:
    """Show a line during work whose progress cannot be told. It is erased at the end."""
    redraw = _watched_line() or (lambda text: None)
    redraw(text)
    try:
        yield
    finally:
        redraw("")


def _watched_line() -> Callable[[str], None] | None:
    """A function that replaces the text of one line, where someone may be watching."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _notebook_line(ipython.display)
    return _terminal_line if sys.stderr is not None and sys.stderr.isatty() else None


def _terminal_line(text: str) -> None:
    sys.stderr.write(f"\r{' ' * _width()}\r{text}")
    sys.stderr.flush()


def _notebook_line(module: ModuleType) -> Callable[[str], None]:
    """One output that is updated. Printed lines would pile up in an exported notebook."""
    handles: list[Any] = []

    def redraw(text: str) -> None:
        if handles:
            handles[0].update({"text/plain": text}, raw=True)
        else:
            handles.append(module.display({"text/plain": text}, raw=True, display_id=True))

    return redraw


def _width() -> int:
    return min(_WIDTH, shutil.get_terminal_size().columns - 1)


class _Bar:
    """Drawn as text, since rich's live display needs widgets in a notebook."""

    def __init__(self, label: str, redraw: Callable[[str], None]) -> None:
        self._label, self._redraw = label, redraw
        self._began = time.monotonic()
        self._next_drawing = self._began + _SECONDS_BEFORE_SHOWING
        self._drawn = False

    def show(self, fraction: float) -> None:
        now = time.monotonic()
        if now < self._next_drawing:
            return
        from rich.console import Console
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        self._next_drawing, self._drawn = now + _SECONDS_BETWEEN_DRAWINGS, True
        left = f"{(now - self._began) * (1 - fraction) / fraction:,.0f} s left" if fraction > 0 else ""
        console = Console(force_terminal=True, force_jupyter=False, width=_width())
        row = Table.grid(padding=(0, 1))
        row.add_row(self._label, ProgressBar(total=1, completed=fraction, width=30), f"{fraction:4.0%}", left)
        with console.capture() as captured:
            console.print(row)
        self._redraw(captured.get().partition("\n")[0])

    def erase(self) -> None:
        if self._drawn:
            self._redraw("")
