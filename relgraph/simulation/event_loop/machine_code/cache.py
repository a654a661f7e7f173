"""Keep machine code on disk, in the first folder that can be written to."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def _folders() -> Iterator[Path]:
    """The one that numba is told to use; or else the package's, the user's, and a temporary one."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "relgraph")
        return
    yield Path(__file__).with_name("__pycache__")
    of_user = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    if os.path.isabs(of_user):
        yield Path(of_user, "relgraph")
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            temporary = Path(tempfile.gettempdir(), f"relgraph-{os.getuid()}")
            temporary.mkdir(mode=0o700, exist_ok=True)
            # Code is run from it, so nobody else may have made it or be able to write there.
            found = temporary.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o077:
                yield temporary


def read(name: str) -> bytes | None:
    """What was kept under a name, unless it is missing or damaged."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                return content[_DIGEST_BYTES:]
    return None


def write(name: str, code: bytes) -> None:
    """Where no folder takes it, each process compiles for itself."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Another process may read it at any moment, so it appears whole or not at all.
            partial = folder / f"{name}.{os.getpid()}"
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(folder / name)
            return
