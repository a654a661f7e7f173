"""Run a user's file as a module, and say where it went wrong."""

import contextlib
import os
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path

from relgraph.errors import ArgumentError, RelgraphError, suggestion

# Not the file's own name, which may be that of a module that is needed later, as in queue.py.
MODULE_NAME = "_relgraph_script"
# An error quotes so many characters of its line, which in a generated file may be very long.
_LONGEST_QUOTE = 200


class ScriptError(RelgraphError):
    """A user's file raised an exception."""


def split_target(target: str) -> tuple[Path, str | None]:
    """The existing file and the name of `FILE.py[:NAME]`. A path may have colons of its own."""
    file, colon, name = target.rpartition(":")
    if os.path.exists(target) or not colon or "/" in name or "\\" in name:
        file, name = target, ""
    path = Path(file)
    if os.path.isdir(path):
        raise ArgumentError(f"{file!r} is a folder. Give a Python file that defines a system.")
    if not os.path.exists(path):
        nearby = [str(other) for other in sorted(path.parent.glob("*.py"))]
        raise ArgumentError(
            f"There is no file {file!r}. {suggestion(path, nearby) if nearby else ''}".strip()
        )
    return path, name or None


@contextlib.contextmanager
def imported(path: Path) -> Iterator[dict[str, object]]:
    """The names that a file defines. Its folder stays importable until the block ends."""
    module = types.ModuleType(MODULE_NAME)
    module.__file__ = str(path.absolute())
    sys.modules[MODULE_NAME] = module
    folder, arguments = str(path.resolve().parent), sys.argv
    # A script's plt.show() must not wait for a window to be closed.
    os.environ.setdefault("MPLBACKEND", "Agg")
    sys.path.insert(0, folder)
    sys.argv = [str(path)]
    try:
        try:
            source = path.read_bytes()
        except OSError as error:
            raise ArgumentError(f"Cannot read {str(path)!r}: {error.strerror}.") from None
        try:
            code = compile(source, module.__file__, "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            raise ScriptError(_syntax_message(path, error)) from None
        exec(code, vars(module))
        yield vars(module)
    finally:
        sys.argv = arguments
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn an exception that passed through the file into a `ScriptError` that gives its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        in_script = [frame for frame in frames if frame.filename == str(path.absolute())]
        if not in_script:
            raise
        if isinstance(error, SystemExit):
            what = f"it exits ({error.code!r}) when imported. Put that under `if __name__ == '__main__':`."
        else:
            what = str(error) if isinstance(error, RelgraphError) else f"{type(error).__name__}: {error}"
        raise ScriptError(_located(path, in_script[-1].lineno, what, in_script[-1].line)) from error


def _syntax_message(path: Path, error: SyntaxError | ValueError) -> str:
    if path.suffix != ".py" or not isinstance(error, SyntaxError) or not error.lineno:
        return f"{str(path)!r} is not Python source. Give a .py file that defines a system."
    return _located(path, error.lineno, f"{type(error).__name__}: {error.msg}", error.text)


def _located(path: Path, line: int | None, what: str, source: str | None) -> str:
    return f"{path}, line {line}: {what}" + (f"\n    {source.strip()[:_LONGEST_QUOTE]}" if source else "")
