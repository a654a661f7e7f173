"""The optional packages that some formats need."""

import importlib
from types import ModuleType

from relgraph.errors import ArgumentError


def required(module: str, package: str, kind: str) -> ModuleType:
    """Import `module`, or say which `package` to install for a log of this `kind`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ArgumentError(
            f"The log is {kind}, which needs the package {package}. Save it as CSV or xlsx, or run: "
            f"pip install {package}"
        ) from None
