"""A progress bar for long work in a terminal or a notebook. Anywhere else it is silent."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

_SECONDS_BEFORE_SHOWING = 1.0
_SECONDS_BETWEEN_DRAWINGS = 0.1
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
    """Give a function to call with the share of the work that is done. The bar is erased at the end."""
    stream = None if getattr(_thread, "silent", False) else _watched_stream()
    if stream is None:
        yield lambda share: None
        return
    bar = _Bar(label, stream)
    try:
        yield bar.show
    finally:
        bar.erase()


def _watched_stream() -> TextIO | None:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return sys.stdout
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None


class _Bar:
    """Redrawn after a carriage return, since rich's live display needs widgets in a notebook."""

    def __init__(self, label: str, stream: TextIO) -> None:
        self._label, self._stream = label, stream
        self._began = time.monotonic()
        self._next_drawing = self._began + _SECONDS_BEFORE_SHOWING
        self._drawn = 0

    def show(self, share: float) -> None:
        now = time.monotonic()
        if now < self._next_drawing:
            return
        from rich.console import Console
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        self._next_drawing = now + _SECONDS_BETWEEN_DRAWINGS
        left = f"{(now - self._began) * (1 - share) / share:,.0f} s left" if share > 0 else ""
        console = Console(file=self._stream, force_terminal=True, force_jupyter=False)
        row = Table.grid(padding=(0, 1))
        row.add_row(self._label, ProgressBar(total=1, completed=share, width=30), f"{share:4.0%}", left)
        self._drawn = min(_WIDTH, console.width - 1)
        with console.capture() as captured:
            console.print(row, width=self._drawn)
        self._redraw(captured.get().partition("\n")[0])

    def erase(self) -> None:
        if self._drawn:
            self._redraw("")

    def _redraw(self, line: str) -> None:
        self._stream.write(f"\r{' ' * self._drawn}\r{line}")
        self._stream.flush()
