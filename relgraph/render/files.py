"""Write a picture or a page, with errors that say what to change."""

import os
from pathlib import Path

from relgraph.errors import ArgumentError


def writable(path: str | os.PathLike[str]) -> Path:
    """`path`, if a file can go there. Asking first spares the wait for a drawing that would be lost."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path is {path!r}. It must be the name of a file, such as 'pump.svg'.")
    target = Path(os.path.expanduser(path))
    if os.path.isdir(target):
        raise ArgumentError(f"Cannot write {str(target)!r}: it is a folder. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise ArgumentError(
            f"Cannot write {str(target)!r}: there is no folder {str(target.parent)!r}. Create it first."
        )
    return target


def save(target: Path, data: bytes) -> None:
    """Write `data` to `target`."""
    try:
        target.write_bytes(data)
    except OSError as error:
        raise ArgumentError(f"Cannot write {str(target)!r}: {error.strerror}. Give another path.") from error
